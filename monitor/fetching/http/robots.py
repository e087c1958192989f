"""Cache each origin's robots.txt, and say what it allows (RFC 9309)."""

import asyncio
import re
import time
import zlib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from weakref import WeakValueDictionary

from yarl import URL

from monitor.fetching.cache import Cache
from monitor.fetching.failures import FetchError
from monitor.fetching.types import Fault
from monitor.times import DAY, HOUR, MINUTE

MAX_BYTES = 512 * 1024  # the rest of a longer file is ignored (section 2.5)

_KEEP_FOR = DAY  # section 2.4
_RETRY_AFTER = HOUR  # how long an old copy is used when a new one cannot be had
_CACHE_BYTES = 48 * 2**20
_BYTES_PER_FILE, _BYTES_PER_VERDICT = 500, 160  # estimates of the overhead in the cache
_MAX_VERDICTS = 1024  # for one file
_MAX_CRAWL_DELAY = 10 * MINUTE  # some sites ask for a day, with crawlers of whole sites in mind
_MAX_WAIT = 30.0  # seconds that a probe waits for its turn
_AGENT_LINE = re.compile(r"\s*user(?:-|\s*)agent[\s:]+([\w*-]*)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class _File:
    """One robots.txt. Parsed rules take far more memory, so we keep the text and the verdicts."""

    compressed: bytes  # empty if there is no file
    expires: float
    # By the hash of agent and URL: whether it is allowed, and the Crawl-delay.
    verdicts: dict[int, tuple[bool, float]] = field(default_factory=dict)


class Robots:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._files: Cache[str, _File] = Cache(_CACHE_BYTES)
        self._downloads: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._last_requests: Cache[str, float] = Cache(10_000)  # only origins with a Crawl-delay

    async def check(
        self, url: URL, agent: str, download: Callable[[URL], Awaitable[bytes]]
    ) -> float:
        """Raise unless `agent` may fetch `url`, and return the Crawl-delay, or 0."""
        origin = _origin(url)
        file = self._current(origin)
        if file is None:
            async with self._downloads.setdefault(origin, asyncio.Lock()):
                file = self._current(origin) or await self._renew(origin, download)
        if not file.compressed:
            return 0.0
        key = hash((agent, url.raw_path_qs))
        verdict = file.verdicts.get(key)
        if verdict is None:
            verdict = await asyncio.to_thread(_judge, file.compressed, agent, str(url))
            if len(file.verdicts) < _MAX_VERDICTS:
                file.verdicts[key] = verdict
                self._keep(origin, file)
        allowed, delay = verdict
        if not allowed:
            message = f"{origin}/robots.txt disallows this address (`robots: false` overrides it)"
            raise FetchError(Fault.REFUSED, message)
        return delay

    def take_turn(self, url: URL, delay: float) -> float:
        """Book the origin's next turn, `delay` after the last. Returns the seconds until then."""
        if not delay:
            return 0.0
        now, last = time.monotonic(), self._last_requests.get(_origin(url))
        wait = 0.0 if last is None else min(max(0.0, last + delay - now), _MAX_WAIT)
        self._last_requests.put(_origin(url), now + wait)
        return wait

    def _current(self, origin: str) -> _File | None:
        file = self._files.get(origin)
        return file if file and 0 < file.expires - self._clock() <= _KEEP_FOR else None

    async def _renew(self, origin: str, download: Callable[[URL], Awaitable[bytes]]) -> _File:
        try:
            text = await download(URL(f"{origin}/robots.txt", encoded=True))
        except FetchError as error:
            old = self._files.get(origin)
            if old is None or error.fault is Fault.THROTTLED:
                raise
            file = replace(old, expires=self._clock() + _RETRY_AFTER)
        else:
            if len(text) > MAX_BYTES:
                text = text[:MAX_BYTES].rpartition(b"\n")[0]  # half a rule would match too much
            file = _File(zlib.compress(text, 1) if text else b"", self._clock() + _KEEP_FOR)
        self._keep(origin, file)
        return file

    def _keep(self, origin: str, file: _File) -> None:
        size = _BYTES_PER_FILE + len(file.compressed) + _BYTES_PER_VERDICT * len(file.verdicts)
        self._files.put(origin, file, size)


def _origin(url: URL) -> str:
    return f"{url.scheme}://{url.host_port_subcomponent}"


def _judge(compressed: bytes, agent: str, url: str) -> tuple[bool, float]:
    """Whether the rules allow `url`, and their Crawl-delay."""
    from protego import Protego

    data = zlib.decompress(compressed)
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    names = set(re.findall(r"[\w-]+", agent.lower()))
    lines = (_relabel(line, names) for line in data.decode(encoding, "replace").splitlines())
    rules = Protego.parse("\n".join(lines))
    delay = rules.crawl_delay("us") or 0.0
    return rules.can_fetch(url, "us"), min(delay, _MAX_CRAWL_DELAY) if delay > 0 else 0.0


def _relabel(line: str, names: set[str]) -> str:
    """Rename each of the file's agents to `us`, `*` or `other`.

    Otherwise Protego would match parts of names. It would also copy each rule to each agent of
    its group, which takes time that grows with the square of the file's size.
    """
    match = _AGENT_LINE.match(line)
    if match is None:
        return line
    name = match[1].lower()
    return "user-agent: " + ("*" if name == "*" else "us" if name.strip("*") in names else "other")

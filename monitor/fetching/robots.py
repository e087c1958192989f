"""robots.txt, by RFC 9309."""

import asyncio
import re
import zlib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from weakref import WeakValueDictionary

from yarl import URL

from monitor.fetching.cache import Cache
from monitor.fetching.failures import FetchError
from monitor.fetching.values import Fault

SIZE = 512 * 1024  # the rest of a longer file is ignored (section 2.5)

_DAY = 86400.0  # section 2.4
_RETRY = 3600.0  # while an old copy stands in for an unreachable one
_MEMORY = 48 * 2**20
_OVERHEAD = 500  # bytes an entry, roughly
_VERDICTS = 1024
_AGENT_LINE = re.compile(r"\s*user(?:-|\s*)agent[\s:]+([\w*-]*)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class _File:
    """Parsed rules are many times the size of their text, so only the verdicts are kept."""

    packed: bytes
    expires: float
    verdicts: dict[int, bool] = field(default_factory=dict)  # by the hash of agent and URL


class Robots:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._files: Cache[str, _File] = Cache(_MEMORY)
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def check(
        self, url: URL, agent: str, download: Callable[[URL], Awaitable[bytes]]
    ) -> None:
        """Raise unless `agent` may fetch `url`. `download` gives b"" where there is no file."""
        origin = f"{url.scheme}://{url.host_port_subcomponent}"
        file = self._current(origin)
        if file is None:
            async with self._turns.setdefault(origin, asyncio.Lock()):
                file = self._current(origin) or await self._renew(origin, download)
        if not file.packed:
            return
        key = hash((agent, url.raw_path_qs))
        allowed = file.verdicts.get(key)
        if allowed is None:
            allowed = await asyncio.to_thread(_allows, file.packed, agent, str(url))
            if len(file.verdicts) < _VERDICTS:
                file.verdicts[key] = allowed
                self._keep(origin, file)
        if not allowed:
            raise FetchError(
                Fault.REFUSED,
                f"{origin}/robots.txt disallows this address (`robots: false` overrides it)",
            )

    def _current(self, origin: str) -> _File | None:
        file = self._files.get(origin)
        return file if file and 0 < file.expires - self._clock() <= _DAY else None

    async def _renew(self, origin: str, download: Callable[[URL], Awaitable[bytes]]) -> _File:
        try:
            text = await download(URL(f"{origin}/robots.txt", encoded=True))
        except FetchError as error:
            old = self._files.get(origin)
            if old is None or error.fault is Fault.THROTTLED:
                raise
            file = replace(old, expires=self._clock() + _RETRY)
        else:
            if len(text) > SIZE:
                text = text[:SIZE].rpartition(b"\n")[0]  # half a rule would match too much
            file = _File(zlib.compress(text, 1) if text else b"", self._clock() + _DAY)
        self._keep(origin, file)
        return file

    def _keep(self, origin: str, file: _File) -> None:
        self._files.put(origin, file, _OVERHEAD + len(file.packed) + 80 * len(file.verdicts))


def _allows(packed: bytes, agent: str, url: str) -> bool:
    from protego import Protego

    data = zlib.decompress(packed)
    text = data.decode(
        "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    )
    names = set(re.findall(r"[\w-]+", agent.lower()))
    lines = (_relabel(line, names) for line in text.splitlines())
    return Protego.parse("\n".join(lines)).can_fetch(url, "us")


def _relabel(line: str, names: set[str]) -> str:
    """Reduce the file's agents to three.

    Protego matches parts of names, and copies each rule to each agent of its group: work that
    grows with the square of the file's size.
    """
    match = _AGENT_LINE.match(line)
    if match is None:
        return line
    name = match[1].lower()
    return "user-agent: " + ("*" if name == "*" else "us" if name.strip("*") in names else "other")

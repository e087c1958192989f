"""Read one setting from its text. Each function raises a ValueError that says what to write.

Only values that cannot be secrets are quoted, and one from a variable is quoted as written.
"""

import difflib
import math
import re
from collections.abc import Callable, Collection
from typing import TypeVar
from zoneinfo import available_timezones

from monitor.config.addresses import Address, Header, join_url, read_address
from monitor.config.problems import AlreadyReported
from monitor.config.variables import Unfilled, as_written, parts_of
from monitor.durations import parse_duration, parse_rate
from monitor.text import one_line
from monitor.urls import host_of, looks_secret, normalise, redact

T = TypeVar("T")

MAX_NAME_LENGTH = 500
OFF = ("off", "never", "none", "no", "false", "forever", "inf", ".inf")
METHODS = (
    "GET",
    "HEAD",
    "POST",
    "PUT",
    "PATCH",
    "DELETE",
    "OPTIONS",
    "QUERY",
    "PROPFIND",
    "REPORT",
)
_ON = ("true", "yes", "on", "1")
_SOCKS = ("socks5", "socks5h", "socks4", "socks4a")
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SIZE = re.compile(r"([0-9]{1,15}(?:\.[0-9]+)?) ?(?:([kmg])(i?))?(?:b|bytes)?")


def text(value: object) -> str:
    """Any text, unchanged."""
    if type(value) is Unfilled:
        raise AlreadyReported
    if isinstance(value, str) and value.strip():
        return value
    if isinstance(value, dict | list):
        found = "a mapping" if isinstance(value, dict) else "a list"
        raise ValueError(f"expected one value, not {found}; quote text that has `: `, [ or {{")
    raise ValueError("has no value (text that starts with # needs quotes)")


def trimmed(value: object) -> str:
    return text(value).strip()


def label(value: object) -> str:
    """A name or a group: it will be shown everywhere."""
    written = text(value)
    if type(written) is not str and any(part.declared for part in parts_of(written)):
        raise ValueError("is shown in logs and metrics, so it cannot come from a secret")
    clean = written.isprintable() and "  " not in written
    name = (written if clean else one_line(written)).strip()
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"must have 1 to {MAX_NAME_LENGTH} printable characters")
    return redact(name) if "://" in name else name


def whole(least: int, most: int = 10**9) -> Callable[[object], int]:
    def read(value: object) -> int:
        digits = re.fullmatch(r"\+?([0-9]{1,18}|[0-9]{1,3}(?:_[0-9]{3})+)(?:\.0+)?", trimmed(value))
        if digits is None or not least <= int(digits[1]) <= most:
            raise ValueError(f"{_quoted(value)} is not a whole number from {least} to {most:,}")
        return int(digits[1])

    return read


def number(value: object) -> float:
    if _NUMBER.fullmatch(written := trimmed(value)) and math.isfinite(float(written)):
        return float(written)
    raise ValueError(
        f"{_quoted(value)} is not a plain number: write 1299.50, with no unit or comma"
    )


def weight(value: object) -> float:
    if _NUMBER.fullmatch(written := trimmed(value)) and 1e-9 <= float(written) <= 1e9:
        return float(written)
    raise ValueError(f"{_quoted(value)} is not a number from 1e-9 to 1e9, such as 4 or 0.5")


def switch(value: object) -> bool:
    word = trimmed(value).lower()
    if word not in (*_ON, "false", "no", "off", "0"):
        raise ValueError(f"{_quoted(value)} is not true or false")
    return word in _ON


def choice(options: Collection[str]) -> Callable[[object], str]:
    def read(value: object) -> str:
        word = re.sub(r"[\s_]+", "-", trimmed(value).lower())
        if word in options:
            return word
        guess = "feed" if word in ("rss", "atom") else "page" if word == "html" else word
        close = difflib.get_close_matches(guess, options, n=1)
        advice = f"; did you mean '{close[0]}'?" if close else ""
        raise ValueError(f"{_quoted(value)} is not one of {', '.join(options)}{advice}")

    return read


def pattern(value: object) -> str:
    import regex

    try:
        regex.compile(text(value))
    except (regex.error, KeyError, OverflowError, RecursionError) as error:
        raise ValueError(f"{_quoted(value)} is not a valid regular expression: {error}") from None
    return str(value)


def method(value: object) -> str:
    if (word := trimmed(value).upper()) not in METHODS:
        raise ValueError(f"{_quoted(value)} is not one of {', '.join(METHODS)}")
    return word


def duration(value: object) -> float:
    return _parsed(parse_duration, value)


def positive_duration(value: object) -> float:
    seconds = duration(value)
    if seconds < 0.001:
        raise ValueError("must be at least 1ms")
    return seconds


def lifetime(value: object) -> float:
    """A duration, or `off` for no end."""
    if trimmed(value).lower() in OFF:
        return math.inf
    if duration(value) == 0:
        raise ValueError("must be more than 0; to turn it off, write `off`")
    return duration(value)


def ceiling(value: object) -> float:
    """A duration, or `off` or 0 for no bound."""
    return math.inf if trimmed(value).lower() in OFF else duration(value) or math.inf


def rate(value: object) -> float:
    per_second = _parsed(parse_rate, value)
    if not 1e-15 <= per_second <= 1e9:
        raise ValueError("must be more than 0, and at most 1e9/s")
    return per_second


def size(value: object) -> int:
    if match := _SIZE.fullmatch(trimmed(value).lower()):
        power = " kmg".index(match[2] or " ")
        if count := int(float(match[1]) * (1024 if match[3] else 1000) ** power):
            return count
    raise ValueError(f"{_quoted(value)} is not a size: write 500kB, 128MiB or a number of bytes")


def memory(value: object) -> int:
    if size(value) < 100 * 2**20:
        raise ValueError("must be at least 100MiB")
    return size(value)


def timezone(value: object) -> str:
    """The zone's name in its proper case. Whether it exists is for detection to say."""
    name = trimmed(value)
    if name[0].isupper() and "/" in name and not name.isupper():
        return name
    return next((zone for zone in available_timezones() if zone.lower() == name.lower()), name)


def statuses(value: object) -> tuple[int, ...]:
    """`200`, `2xx` or `200-204`."""
    word = trimmed(value).lower()
    if re.fullmatch(r"[1-5]xx", word):
        word = f"{word[0]}00-{word[0]}99"
    match = re.fullmatch(r"([1-5][0-9][0-9])(?: ?- ?([1-5][0-9][0-9]))?", word)
    codes = tuple(range(int(match[1]), int(match[2] or match[1]) + 1)) if match else ()
    if not codes:
        raise ValueError(f"{_quoted(value)} is not an HTTP status: write 200, 2xx or 200-204")
    return codes


def address(value: object) -> Address:
    written = text(value)
    result = read_address(written)
    # A lost dash or colon makes YAML fold the next line into the URL.
    if " " in written and " " in re.sub(r"\$\{[^{}]*\}", "x", as_written(written)).strip():
        raise ValueError(
            "the URL has a space in it, or runs on to the next line; write a real space as %20"
        )
    return result


def proxy(value: object) -> str:
    if value == "" or trimmed(value).lower() in (*OFF, "direct"):
        return ""
    url = join_url(text(value)).strip()
    scheme, _, rest = url.partition("://") if "://" in url else ("http", "", url)
    if (scheme := scheme.lower()) in _SOCKS:
        # `normalise` knows only HTTP's schemes, and drops the port that is a scheme's own.
        as_http = normalise(f"{'https' if ':80' in rest else 'http'}://{rest}")
        return f"{scheme}://{as_http.partition('://')[2]}"
    if scheme not in ("http", "https"):
        raise ValueError(f"the URL's scheme must be one of http, https, {', '.join(_SOCKS)}")
    return normalise(f"{scheme}://{rest}")


def contact(value: object) -> str:
    """For the comment in a User-Agent, which a parenthesis would end."""
    written = trimmed(value)
    if re.match("https?://", written, re.IGNORECASE) and " " not in written:
        return normalise(written).replace("(", "%28").replace(")", "%29")
    if re.fullmatch(r"(mailto:)?[\w.+'=-]+@[\w.-]+", written, re.ASCII):
        return written
    raise ValueError(f"{_quoted(value)} is not a URL or a mail address")


def base_url(value: object) -> str:
    base = address(value)
    if base.authorization or "?" in base.url:
        raise ValueError("must have no password and no query, as in https://monitor.example.org")
    return base.url.rstrip("/")


def allowed_host(value: object) -> str:
    """A name with no port. `*.` before it stands for its subdomains."""
    name = re.sub(r"\.?(:[0-9]+)?\Z", "", domain(value), count=1)
    return f"*.{name}" if trimmed(value).startswith(("*.", ".")) else name


def domain(value: object) -> str:
    name = trimmed(value).removeprefix("*").removeprefix(".")
    if re.search(r"[/@?#]", name):
        raise ValueError("write only the domain, such as example.org")
    try:
        host = host_of(normalise(f"http://{name}"))
    except ValueError:
        raise ValueError("is not a domain such as example.org") from None
    return host.removesuffix(":443")


def listen(value: object) -> tuple[str, int]:
    written = trimmed(value).removeprefix("http://").removesuffix("/")
    match = re.fullmatch(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*|\*)):)?([0-9]{1,5})", written)
    if match is None or int(match[3]) > 65535:
        raise ValueError(f"{_quoted(value)} is not HOST:PORT, such as 127.0.0.1:9742 or [::1]:9742")
    host = "0.0.0.0" if match[2] in ("", "*") else match[1] or match[2] or "127.0.0.1"
    return host, int(match[3])


def header_name(value: object) -> str:
    name = trimmed(value)
    if not _HEADER_NAME.fullmatch(name):
        raise ValueError("is not a header name: use letters, digits and hyphens")
    if name.lower() in ("content-length", "transfer-encoding"):
        raise ValueError("is set by the HTTP client")
    return name


def header_value(value: object) -> str:
    """Text that is safe in a header. Not trimmed, as that would lose which parts are secret."""
    if re.search(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]", trimmed(value)):
        raise ValueError("must not contain a line break or a control character")
    return text(value)


def header(name: str, value: str | None) -> Header:
    if value is None:
        return Header(name, None)
    secrets = [part.text.strip() for part in parts_of(value) if part.secret]
    if looks_secret(name):
        # Without its scheme, as in `Bearer abc`; and each value of `a=1; b=2`.
        secrets += [value.split()[-1], *re.findall(r"=([^;,\s=]{16,})", value)]
    return Header(name, value.strip(), tuple(secrets))


def _parsed(parse: Callable[[str], T], value: object) -> T:
    written = text(value)
    try:
        return parse(written)
    except ValueError as error:
        cause = str(error).rpartition("' is ")[2]
        raise ValueError(f"{_quoted(value)} is {cause}") from None


def _quoted(value: object) -> str:
    return f"'{one_line(redact(as_written(str(value) if value is None else text(value))), 40)}'"

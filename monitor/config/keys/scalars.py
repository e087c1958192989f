"""Read one value from its text. Each function raises a ValueError that says what to write.

An error quotes only values that cannot be secrets. If the value came from a variable, it quotes
`${NAME}` as the file has it.
"""

import difflib
import math
import re
from collections.abc import Callable, Collection
from zoneinfo import available_timezones

from monitor.config.problems import AlreadyReported
from monitor.config.variables import Filled, Unfilled, as_written
from monitor.durations import QuantityError, parse_duration, parse_rate
from monitor.text import one_line
from monitor.urls import redact

MAX_NAME_LENGTH = 500
OFF = ("off", "never", "none", "no", "false", "forever", "inf", ".inf")
_ON = ("true", "yes", "on", "1")
_LIKELY_MEANT = {"rss": "feed", "atom": "feed", "html": "page"}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SIZE = re.compile(r"([0-9]{1,15}(?:\.[0-9]+)?) ?(?:([kmg])(i?))?(?:b|bytes)?")


def text(value: object) -> str:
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
    """A name or a group. It is shown everywhere, so it must hold no secret."""
    written = text(value)
    if isinstance(written, Filled) and any(part.known_secret for part in written.parts):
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
            raise ValueError(f"{quoted(value)} is not a whole number from {least} to {most:,}")
        return int(digits[1])

    return read


def number(value: object) -> float:
    if _NUMBER.fullmatch(written := trimmed(value)) and math.isfinite(float(written)):
        return float(written)
    raise ValueError(f"{quoted(value)} is not a plain number: write 1299.50, with no unit or comma")


def weight(value: object) -> float:
    if _NUMBER.fullmatch(written := trimmed(value)) and 1e-9 <= float(written) <= 1e9:
        return float(written)
    raise ValueError(f"{quoted(value)} is not a number from 1e-9 to 1e9, such as 4 or 0.5")


def switch(value: object) -> bool:
    word = trimmed(value).lower()
    if word not in (*_ON, "false", "no", "off", "0"):
        raise ValueError(f"{quoted(value)} is not true or false")
    return word in _ON


def choice(options: Collection[str]) -> Callable[[object], str]:
    def read(value: object) -> str:
        word = re.sub(r"[\s_]+", "-", trimmed(value).lower())
        if word in options:
            return word
        close = difflib.get_close_matches(_LIKELY_MEANT.get(word, word), options, n=1)
        advice = f"; did you mean '{close[0]}'?" if close else ""
        raise ValueError(f"{quoted(value)} is not one of {', '.join(options)}{advice}")

    return read


def pattern(value: object) -> str:
    import regex

    try:
        regex.compile(text(value))
    except (regex.error, KeyError, OverflowError, RecursionError) as error:
        raise ValueError(f"{quoted(value)} is not a valid regular expression: {error}") from None
    return str(value)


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
    raise ValueError(f"{quoted(value)} is not a size: write 500kB, 128MiB or a number of bytes")


def memory(value: object) -> int:
    if size(value) < 100 * 2**20:
        raise ValueError("must be at least 100MiB")
    return size(value)


def timezone(value: object) -> str:
    """The zone's name in its proper case. Detection checks that it exists."""
    name = trimmed(value)
    if name[0].isupper() and "/" in name and not name.isupper():
        return name  # it looks right already, and listing all the zones is slow
    return next((zone for zone in available_timezones() if zone.lower() == name.lower()), name)


def listen(value: object) -> tuple[str, int]:
    written = trimmed(value).removeprefix("http://").removesuffix("/")
    match = re.fullmatch(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*|\*)):)?([0-9]{1,5})", written)
    if match is None or int(match[3]) > 65535:
        raise ValueError(f"{quoted(value)} is not HOST:PORT, such as 127.0.0.1:9742 or [::1]:9742")
    host = "0.0.0.0" if match[2] in ("", "*") else match[1] or match[2] or "127.0.0.1"
    return host, int(match[3])


def quoted(value: object) -> str:
    """The value for an error message: as written, masked and cut short."""
    return f"'{one_line(redact(as_written(text(value))), 40)}'"


def _parsed(parse: Callable[[str], float], value: object) -> float:
    """Quote the value our own way in the error, since it may have come from a variable."""
    try:
        return parse(text(value))
    except QuantityError as error:
        raise ValueError(f"{quoted(value)} {error.cause}") from None

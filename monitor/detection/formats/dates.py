"""Read a date as publishers write it, and say how far it can be trusted.

A library will not do: the delay is only as good as the date, so a doubtful one must be known as
such, while feedparser takes zones that it does not know for UTC and says nothing.
"""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from monitor.detection.formats.date_words import (
    AMBIGUOUS_ZONES,
    HALVES,
    MONTHS,
    REGIONS,
    ZONES,
    fold,
)


class Quality(StrEnum):
    EXACT = "exact"
    TARGET_ZONE = "in the target's time zone"
    NO_ZONE = "no time zone: taken as UTC"
    AMBIGUOUS_ZONE = "ambiguous time zone"
    AMBIGUOUS_DAY = "day and month could be swapped"
    DATE_ONLY = "no time of day"
    UNREADABLE = "unreadable"
    ABSENT = "no date"


class Stamp(NamedTuple):
    instant: float | None  # Unix seconds; a best guess unless `exact`
    quality: Quality

    @property
    def exact(self) -> bool:
        return self.quality is Quality.EXACT or self.quality is Quality.TARGET_ZONE


_UNREADABLE = Stamp(None, Quality.UNREADABLE)
_LONGEST = 100
# Years outside these are placeholders, or of another calendar: Persian, Islamic, Hebrew.
_EARLIEST, _LATEST = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1600, 2400))

_RFC_3339 = re.compile(
    r"\d{4}-\d\d-\d\dT[012]\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-](?:0\d|1[0-4]):[0-5]\d)"
)
_RFC_822 = re.compile(r"\w{3}, (\d\d?) (\w{3}) (\d{4}) (\d\d):(\d\d):(\d\d) (?:GMT|\+0000)")
_UNIX = re.compile(r"(\d{10}(?:\.\d+)?)|(\d{13})(?:\d{3}){0,2}")
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?)?(?![\d:])")
_UNITS = re.compile(r"(\d) ?[时時시] ?(\d\d?) ?[分분] ?(?:(\d\d?) ?[秒초])?")
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,]\d+)?))?(?!\d)"
    r"|(?= ?[ap]\.?m\b))(?: ?(?P<half>[ap])(?:\. ?)?m\b\.?)?"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?(?![\d.])")
_OFFSET = re.compile(
    r"(?:^ ?| |(?<=gmt)|(?<=utc)|(?<=ut))([+-]) ?(\d\d?)(?::?(\d\d))?(?::00)?(?!\d)"
)
_REGION = re.compile(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+){1,2}")
_WORD = re.compile(r"[^\W\d_]+")
_NUMBER = re.compile(r"\d+")
_FILLERS = frozenset({"uhr", "h", "hs", "hrs", "uur", "on", "de", "st", "nd", "rd", "th"})
_BUDDHIST_YEARS, _BUDDHIST_ERA = range(2500, 2700), 543


def read_date(raw: str, timezone: str | None = None) -> Stamp:
    """`timezone` is the target's, for dates that state none or an ambiguous one."""
    raw = raw.strip()
    if not raw:
        return Stamp(None, Quality.ABSENT)
    return _read(raw, timezone) if len(raw) <= _LONGEST else _UNREADABLE


@lru_cache(maxsize=256)  # a new entry's date is read twice: for its identity, and for its item
def _read(raw: str, timezone: str | None) -> Stamp:
    try:
        stamp = _standard(raw)
        if stamp is None or (stamp.instant or 0) >= _LATEST:
            stamp = _free_form(raw, timezone)
    except (ValueError, OverflowError):
        return _UNREADABLE
    plausible = stamp.instant is not None and _EARLIEST <= stamp.instant < _LATEST
    return stamp if plausible else _UNREADABLE


def named_zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def _standard(raw: str) -> Stamp | None:
    """The forms that nearly every feed uses, at a tenth of the cost of the general reader."""
    try:
        if _RFC_3339.fullmatch(raw):
            return Stamp(datetime.fromisoformat(raw).timestamp(), Quality.EXACT)
        if match := _RFC_822.fullmatch(raw):
            day, month, year, hour, minute, second = match.groups()
            date = int(year), MONTHS[month.lower()], int(day)
            moment = datetime(*date, int(hour), int(minute), int(second), tzinfo=UTC)
            return Stamp(moment.timestamp(), Quality.EXACT)
    except (ValueError, KeyError):
        return None  # perhaps a leap second, or 24:00
    if match := _UNIX.fullmatch(raw):
        return Stamp(float(match[1]) if match[1] else int(match[2]) / 1000, Quality.EXACT)
    return None


def _free_form(raw: str, timezone: str | None) -> Stamp:
    region = _REGION.search(raw)
    stated = named_zone(region[0]) if region else None
    text = _tidy(_REGION.sub(" ", raw) if stated else raw)
    local = stated or (named_zone(timezone) if timezone else None)
    clock = _CLOCK.search(text)
    if not clock:
        midnight, _ = _day(re.sub(r"(?<=\d)[+-]\d\d:?\d\d$", "", text))
        return Stamp(midnight.replace(tzinfo=local or UTC).timestamp(), Quality.DATE_ONLY)
    before, after = text[: clock.start()], text[clock.end() :]
    offset = _OFFSET.search(after)
    if offset:
        after = f"{after[: offset.start()]} {after[offset.end() :]}"
    after = after.partition("(")[0] if offset else after  # a comment that names the zone again
    midnight, sure = _day(f"{before} {after}" if len(_NUMBER.findall(before)) < 3 else before)
    half = clock["half"] or _half_of_day(before, after)
    moment = midnight + _time_of_day(clock, half)
    if offset:
        stamp = Stamp(moment.timestamp() - _seconds_east(offset), Quality.EXACT)
    else:
        stamp = _in_zone(moment, _WORD.findall(after.replace(".", "")), local)
        if stated and stamp.exact:
            stamp = Stamp(stamp.instant, Quality.EXACT)
    return stamp if sure else Stamp(stamp.instant, Quality.AMBIGUOUS_DAY)


def _tidy(raw: str) -> str:
    text = fold(" ".join(_UNITS.sub(_with_colons, raw).split())).replace("\u2212", "-")
    text = _COMPACT.sub(
        lambda m: f"{m[1]}-{m[2]}-{m[3]} " + (f"{m[4]}:{m[5]}:{m[6] or 0}" if m[4] else ""), text
    )
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(_with_colons, text)
    # An offset straight after a day is no time of day.
    return re.sub(r"^(\d{4}-\d\d-\d\d)[+-]\d\d:\d\d$", r"\1", text)


def _with_colons(match: re.Match[str]) -> str:
    return f"{match[1]}:{match[2]}:{match[3] or 0}"


def _day(text: str) -> tuple[datetime, bool]:
    """Midnight of the day, and whether the order of day and month is sure."""
    numbers = _NUMBER.findall(text)
    # The last month word, because `mar` is also Tuesday.
    months = [MONTHS[word] for word in _WORD.findall(text) if word in MONTHS]
    sure = True
    if months and len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        month = months[-1]
    elif len(numbers) == 3 and len(numbers[0]) == 4:
        year, month, day = numbers[0], int(numbers[1]), numbers[2]
    elif len(numbers) == 3:
        first, second, year = numbers
        dotted = f"{first}." in text
        day_first = int(first) > 12 or (int(second) <= 12 and "/" not in text)
        day, month = (first, int(second)) if day_first else (second, int(first))
        sure = dotted or (len(year) == 4 and (int(day) > 12 or int(day) == month))
    else:
        raise ValueError("no day, month and year")
    if len(year) not in (2, 4):
        raise ValueError("no year")
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    if int(year) in _BUDDHIST_YEARS:
        century = -_BUDDHIST_ERA
    return datetime(century + int(year), month, int(day), tzinfo=UTC), sure


def _half_of_day(before: str, after: str) -> str | None:
    """The letter a or p, if a word next to the time of day says so."""
    before, words = before.rstrip(), _WORD.findall(after.replace(".", ""))[:1]
    leading = (
        half for word, half in HALVES.items() if not word.isascii() and before.endswith(word)
    )
    return next(leading, None) or (HALVES.get(words[0]) if words else None)


def _time_of_day(clock: re.Match[str], half: str | None) -> timedelta:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "p" else 0)
    if minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0):
        raise ValueError("no such time of day")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _seconds_east(offset: re.Match[str]) -> int:
    hours, minutes = int(offset[2]), int(offset[3] or 0)
    if hours > 14 or minutes > 59:
        raise ValueError("no such offset")
    return (hours * 3600 + minutes * 60) * (-1 if offset[1] == "-" else 1)


def _in_zone(moment: datetime, words: list[str], local: tzinfo | None) -> Stamp:
    """`moment` is a reading of the wall clock, labelled UTC; `words` may name its zone."""
    names = [
        word for word in words if word not in _FILLERS and word not in MONTHS and word not in HALVES
    ]
    name = names[0] if names else None
    if local and name and (moment.replace(tzinfo=local).tzname() or "").lower() == name:
        return _on_wall_clock(moment, local, Quality.TARGET_ZONE)  # China's CST, India's IST
    if name in ZONES:
        return Stamp(moment.timestamp() - ZONES[name], Quality.EXACT)
    if name in REGIONS and (region := named_zone(REGIONS[name])):
        return _on_wall_clock(moment, region, Quality.EXACT)
    if local and (name is None or name in AMBIGUOUS_ZONES):
        return _on_wall_clock(moment, local, Quality.TARGET_ZONE)
    return Stamp(moment.timestamp(), Quality.AMBIGUOUS_ZONE if name else Quality.NO_ZONE)


def _on_wall_clock(moment: datetime, zone: tzinfo, quality: Quality) -> Stamp:
    """An hour that the clocks repeat or skip has no one meaning."""
    early, late = (moment.replace(tzinfo=zone, fold=side).timestamp() for side in (0, 1))
    return Stamp(early, quality if early == late else Quality.AMBIGUOUS_ZONE)

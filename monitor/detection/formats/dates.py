"""Read a date as publishers write it, and say how far it can be trusted.

An item's delay is computed from its date, so a doubtful date must be marked as such. That rules
out feedparser's date parser, which silently takes a zone that it does not know for UTC.
"""

import re
import unicodedata
from datetime import UTC, datetime, timedelta, tzinfo
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo


class Quality(StrEnum):
    EXACT = "exact"
    TARGET_ZONE = "in the target's time zone"
    NO_ZONE = "no time zone: taken as UTC"
    AMBIGUOUS_ZONE = "ambiguous time zone"
    AMBIGUOUS_DAY = "day and month could be swapped"
    DATE_ONLY = "no time of day"
    UNREADABLE = "unreadable"
    ABSENT = "no date"


class ParsedDate(NamedTuple):
    instant: float | None  # Unix seconds; a best guess unless `exact`
    quality: Quality

    @property
    def exact(self) -> bool:
        return self.quality is Quality.EXACT or self.quality is Quality.TARGET_ZONE


_UNREADABLE = ParsedDate(None, Quality.UNREADABLE)
_LONGEST = 100  # characters
# A year outside this range is a placeholder, or from the Persian, Islamic or Hebrew calendar.
_EARLIEST, _LATEST = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1600, 2400))

_RFC_3339 = re.compile(
    r"\d{4}-\d\d-\d\dT[012]\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-](?:0\d|1[0-4]):[0-5]\d)"
)
_RFC_822 = re.compile(r"\w{3}, (\d\d?) (\w{3}) (\d{4}) (\d\d):(\d\d):(\d\d) (?:GMT|\+0000)")
# A Unix time in seconds, or in milliseconds or finer.
_UNIX = re.compile(r"(\d{10}(?:\.\d+)?)|(\d{13})(?:\d{3}){0,2}")

# The parts of a free-form date. `_CLOCK` finds 14:30, 14h30 and 2 p.m.; `_COMPACT` 20240304t1430.
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?)?(?![\d:])")
_CJK_CLOCK = re.compile(r"(\d) ?[时時시] ?(\d\d?) ?[分분] ?(?:(\d\d?) ?[秒초])?")
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,]\d+)?))?(?!\d)"
    r"|(?= ?[ap]\.?m\b))(?: ?(?P<half>[ap])(?:\. ?)?m\b\.?)?"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?(?![\d.])")
_OFFSET = re.compile(
    r"(?:^ ?| |(?<=gmt)|(?<=utc)|(?<=ut))([+-]) ?(\d\d?)(?::?(\d\d))?(?::00)?(?!\d)"
)
_IANA_ZONE = re.compile(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+){1,2}")
_WORD = re.compile(r"[^\W\d_]+")
_NUMBER = re.compile(r"\d+")
# Thai feeds count years in the Buddhist era.
_BUDDHIST_YEARS, _BUDDHIST_ERA = range(2500, 2700), 543

# English, German, French, Italian, Spanish, Portuguese, Dutch, the Scandinavian languages,
# Polish, Turkish and Russian. A name may be cut to three letters or more.
_MONTH_NAMES = (
    "january januar jänner janvier gennaio enero janeiro januari stycznia ocak января январь",
    "february februar février febbraio febrero fevereiro februari lutego şubat февраля февраль",
    "march märz maerz mrz mars marzo março maart mrt marts marca mart марта",
    "april avril aprile abril kwietnia nisan апреля апрель",
    "may mai maggio mayo maio mei maj maja mayıs мая май",
    "june juni juin giugno junio junho czerwca haziran июня июнь",
    "july juli juillet luglio julio julho lipca temmuz июля июль",
    "august août agosto augustus augusti sierpnia ağustos августа",
    "september septembre settembre septiembre setiembre setembro września eylül сентября сентябрь",
    "october oktober octobre ottobre octubre outubro października ekim октября октябрь",
    "november novembre noviembre novembro listopada kasım ноября ноябрь",
    "december dezember décembre dicembre diciembre dezembro desember grudnia aralık"
    " декабря декабрь",
)


def _fold(text: str) -> str:
    """Lower case with no accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _month_prefixes() -> dict[str, int]:
    """The number of the month for each prefix of its names that no other month shares."""
    meanings: dict[str, set[int]] = {}
    for number, names in enumerate(_MONTH_NAMES, 1):
        for name in _fold(names).split():
            for length in range(3, len(name) + 1):
                meanings.setdefault(name[:length], set()).add(number)
    return {start: min(numbers) for start, numbers in meanings.items() if len(numbers) == 1}


_MONTHS = _month_prefixes()

# Before and after noon in Chinese, Japanese, Korean, Vietnamese, Greek, Arabic and Persian.
_AM_PM_WORDS = {"a": "上午 早上 凌晨 午前 오전 sa πμ ص قظ", "p": "下午 晚上 午後 오후 ch μμ م بظ"}
_AM_PM = {_fold(word): half for half, words in _AM_PM_WORDS.items() for word in words.split()}

# Words that may follow a time of day, and are not the name of a zone.
_NOT_ZONES = {"uhr", "h", "hs", "hrs", "uur", "on", "de", "st", "nd", "rd", "th", *_MONTHS, *_AM_PM}

_HOURS_EAST = {
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "cst mdt",
    -5: "est cdt cot pet",
    -4: "edt clt vet",
    -3.5: "nst",
    -3: "adt art brt clst uyt",
    -2.5: "ndt",
    -2: "brst",
    0: "z ut utc gmt wet",
    1: "cet met mez bst west wat",
    2: "cest mest mesz eet sast cat",
    3: "eest msk eat trt idt",
    3.5: "irst",
    5: "pkt",
    5.75: "npt",
    7: "ict wib",
    8: "hkt sgt myt pht awst wita",
    9: "jst kst wit",
    9.5: "acst",
    10: "aest",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_ZONES = {name: hours * 3600 for hours, names in _HOURS_EAST.items() for name in names.split()}

# Each names several zones. So do CST, PST and the like, but RFC 822 gives those to North America.
_AMBIGUOUS_ZONES = frozenset({"ist", "ast", "amt", "gst", "sst", "ect", "act"})

# The offset of these depends on the season.
_REGIONAL_ZONES = {
    "et": "America/New_York",
    "ct": "America/Chicago",
    "mt": "America/Denver",
    "pt": "America/Los_Angeles",
}


def read_date(raw: str, timezone: str | None = None) -> ParsedDate:
    """`timezone` is the target's, for dates that state none or an ambiguous one."""
    raw = raw.strip()
    if not raw:
        return ParsedDate(None, Quality.ABSENT)
    return _read(raw, timezone) if len(raw) <= _LONGEST else _UNREADABLE


def named_zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


@lru_cache(maxsize=256)  # a new entry's date is read twice: for its identity, and for its item
def _read(raw: str, timezone: str | None) -> ParsedDate:
    try:
        parsed = _standard(raw)
        if parsed is None or (parsed.instant or 0) >= _LATEST:
            parsed = _free_form(raw, timezone)
    except (ValueError, OverflowError):
        return _UNREADABLE
    plausible = parsed.instant is not None and _EARLIEST <= parsed.instant < _LATEST
    return parsed if plausible else _UNREADABLE


def _standard(raw: str) -> ParsedDate | None:
    """The forms that nearly every feed uses, at a tenth of the cost of the general reader."""
    try:
        if _RFC_3339.fullmatch(raw):
            return ParsedDate(datetime.fromisoformat(raw).timestamp(), Quality.EXACT)
        if match := _RFC_822.fullmatch(raw):
            day, month, year, hour, minute, second = match.groups()
            date = int(year), _MONTHS[month.lower()], int(day)
            moment = datetime(*date, int(hour), int(minute), int(second), tzinfo=UTC)
            return ParsedDate(moment.timestamp(), Quality.EXACT)
    except (ValueError, KeyError):
        return None  # perhaps a leap second, or 24:00
    if match := _UNIX.fullmatch(raw):
        return ParsedDate(float(match[1]) if match[1] else int(match[2]) / 1000, Quality.EXACT)
    return None


def _free_form(raw: str, timezone: str | None) -> ParsedDate:
    region = _IANA_ZONE.search(raw)
    stated_zone = named_zone(region[0]) if region else None
    text = _normalize(_IANA_ZONE.sub(" ", raw) if stated_zone else raw)
    local = stated_zone or (named_zone(timezone) if timezone else None)
    clock = _CLOCK.search(text)
    if not clock:
        midnight, _ = _day(re.sub(r"(?<=\d)[+-]\d\d:?\d\d$", "", text))
        return ParsedDate(midnight.replace(tzinfo=local or UTC).timestamp(), Quality.DATE_ONLY)
    before, after = text[: clock.start()], text[clock.end() :]
    offset = _OFFSET.search(after)
    if offset:
        after = f"{after[: offset.start()]} {after[offset.end() :]}"
        after = after.partition("(")[0]  # drop a comment that names the zone again
    midnight, sure = _day(f"{before} {after}" if len(_NUMBER.findall(before)) < 3 else before)
    words_after = _WORD.findall(after.replace(".", ""))
    moment = midnight + _time_of_day(clock, clock["half"] or _am_or_pm(before, words_after))
    if offset:
        parsed = ParsedDate(moment.timestamp() - _seconds_east(offset), Quality.EXACT)
    else:
        parsed = _in_zone(moment, words_after, local)
        if stated_zone and parsed.exact:
            parsed = ParsedDate(parsed.instant, Quality.EXACT)
    return parsed if sure else ParsedDate(parsed.instant, Quality.AMBIGUOUS_DAY)


def _normalize(raw: str) -> str:
    text = _fold(" ".join(_CJK_CLOCK.sub(_with_colons, raw).split())).replace("\u2212", "-")
    text = _COMPACT.sub(
        lambda m: f"{m[1]}-{m[2]}-{m[3]} " + (f"{m[4]}:{m[5]}:{m[6] or 0}" if m[4] else ""), text
    )
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(_with_colons, text)
    # Drop an offset that directly follows the day, or it would be read as the time of day.
    return re.sub(r"^(\d{4}-\d\d-\d\d)[+-]\d\d:\d\d$", r"\1", text)


def _with_colons(match: re.Match[str]) -> str:
    return f"{match[1]}:{match[2]}:{match[3] or 0}"


def _day(text: str) -> tuple[datetime, bool]:
    """Midnight of the day, and whether the order of day and month is sure."""
    numbers = _NUMBER.findall(text)
    # Of several month names the last counts, because `mar` is also Tuesday in some languages.
    months = [_MONTHS[word] for word in _WORD.findall(text) if word in _MONTHS]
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


def _am_or_pm(before: str, words_after: list[str]) -> str | None:
    """The letter a or p, if a word next to the time of day says so."""
    for word, half in _AM_PM.items():
        if not word.isascii() and before.rstrip().endswith(word):
            return half
    return _AM_PM.get(words_after[0]) if words_after else None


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


def _in_zone(moment: datetime, words: list[str], local: tzinfo | None) -> ParsedDate:
    """Place a wall-clock time, given as if in UTC, in the zone that `words` name, or in `local`."""
    name = next((word for word in words if word not in _NOT_ZONES), None)
    # The target's own zone decides what its abbreviation means, as with China's CST.
    own_name = (moment.replace(tzinfo=local).tzname() or "").lower()
    if local and (name is None or name == own_name or name in _AMBIGUOUS_ZONES):
        return _on_wall_clock(moment, local, Quality.TARGET_ZONE)
    if name in _ZONES:
        return ParsedDate(moment.timestamp() - _ZONES[name], Quality.EXACT)
    if name in _REGIONAL_ZONES and (region := named_zone(_REGIONAL_ZONES[name])):
        return _on_wall_clock(moment, region, Quality.EXACT)
    return ParsedDate(moment.timestamp(), Quality.AMBIGUOUS_ZONE if name else Quality.NO_ZONE)


def _on_wall_clock(moment: datetime, zone: tzinfo, quality: Quality) -> ParsedDate:
    """A time in the hour that daylight saving repeats or skips is marked as ambiguous."""
    early, late = (moment.replace(tzinfo=zone, fold=side).timestamp() for side in (0, 1))
    return ParsedDate(early, quality if early == late else Quality.AMBIGUOUS_ZONE)

"""Search and filter text. Patterns from the config have a time limit, as one may never finish."""

import re
from functools import lru_cache
from typing import TYPE_CHECKING

from monitor.detection.limits import PATTERN_TIME
from monitor.detection.types import DetectionError, LimitExceeded
from monitor.target import Limits

if TYPE_CHECKING:
    from regex import Pattern

_NUMBER = r"\d{1,4}(?:[.,]\d)?"
_COUNT = (
    rf"(?:{_NUMBER} ?|(?:an?|one|two|three|four|five|six|seven|eight|nine|ten|a few|several"
    r"|a couple of|half an?) )"
)
_UNIT = r"(?:(?:second|sec|minute|min|hour|hr|day|week|wk|month|mo|year|yr|moment)s?|[smhdwy])\.?"
_ABOUT = r"(?:(?:about|around|over|almost|nearly|less than|more than) |[<~] ?)?"
_TIME_AGO = re.compile(
    rf"(?<!\w)(?:{_ABOUT}(?:{_COUNT}{_UNIT}(?:,| and)? ?){{1,4}} ?ago|(?:moments|seconds) ago"
    r"|just now|yesterday|last (?:week|month|year)"
    rf"|vor (?:etwa )?(?:{_NUMBER}|eine[mr]|wenigen) "
    r"(?:sek|min|std|stunde|tag|woche|monat|jahr)\w{0,5}"
    r"|gerade eben|gestern"
    rf"|il y a (?:environ )?(?:{_NUMBER}|une?|quelques) ?"
    r"(?:(?:seconde|minute|heure|jour|semaine|an)s?|mois|min|[shj])|à l.instant"
    rf"|(?:hace|há) (?:{_NUMBER}|una?|uma?|unos) "
    r"(?:(?:segundo|minuto|momento|hora|d[ií]a|semana|a[ñn]o)s?|m[eê]s(?:es)?|min|h)"
    rf"|(?:{_NUMBER} |una? |un.)"
    r"(?:second[oi]|minut[oi]|or[ae]|giorn[oi]|settiman[ae]|mes[ei]|ann[oi]) fa"
    rf"|(?:{_NUMBER}|een) "
    r"(?:seconden?|minuut|minuten|uur|dag|dagen|week|weken|maand|maanden|jaar) geleden"
    r")(?!\w)",
    re.I,
)


@lru_cache(maxsize=256)
def compiled(pattern: str) -> "Pattern[str]":
    import regex

    try:
        return regex.compile(pattern, regex.MULTILINE)
    except (regex.error, ValueError, KeyError, OverflowError, RecursionError) as error:
        raise DetectionError(f"{pattern!r} is not a valid regular expression: {error}") from None


def remove(pattern: str, text: str, limits: Limits) -> str:
    allowed = _time_limit(text, limits)
    try:
        return compiled(pattern).sub("", text, timeout=allowed)
    except TimeoutError:
        raise _too_slow(pattern, allowed) from None


def occurs(pattern: str, text: str, limits: Limits) -> bool:
    allowed = _time_limit(text, limits)
    try:
        return compiled(pattern).search(text, timeout=allowed) is not None
    except TimeoutError:
        raise _too_slow(pattern, allowed) from None


def remove_relative_times(text: str) -> str:
    """Remove "3 minutes ago", which changes by itself. Keep "ships in 3 days", which is news."""
    return _TIME_AGO.sub("", text)


def _time_limit(text: str, limits: Limits) -> float:
    """Less than `parse_time`, so that this limit is hit first and the error names the pattern."""
    return min(PATTERN_TIME + len(text) / 1e6, limits.parse_time / 2)


def _too_slow(pattern: str, allowed: float) -> LimitExceeded:
    return LimitExceeded(f"the pattern {pattern!r} ran past its time limit of {allowed:.2g}s")

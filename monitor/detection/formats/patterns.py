"""Operators' regular expressions, run on targets' text under a time limit."""

from functools import lru_cache
from typing import TYPE_CHECKING

from monitor.detection.limits import PATTERN_TIME
from monitor.detection.values import DetectionError, LimitExceeded
from monitor.target import Limits

if TYPE_CHECKING:
    from regex import Pattern


@lru_cache(maxsize=256)
def compiled(pattern: str) -> "Pattern[str]":
    import regex

    try:
        return regex.compile(pattern, regex.MULTILINE)
    except (regex.error, ValueError, KeyError, OverflowError, RecursionError) as error:
        raise DetectionError(f"{pattern!r} is not a valid regular expression: {error}") from None


def remove(pattern: str, text: str, limits: Limits) -> str:
    allowed = _allowance(text, limits)
    try:
        return compiled(pattern).sub("", text, timeout=allowed)
    except TimeoutError:
        raise _too_slow(pattern, allowed) from None


def occurs(pattern: str, text: str, limits: Limits) -> bool:
    allowed = _allowance(text, limits)
    try:
        return compiled(pattern).search(text, timeout=allowed) is not None
    except TimeoutError:
        raise _too_slow(pattern, allowed) from None


def _allowance(text: str, limits: Limits) -> float:
    """Short of `parse_time`, so that the error can name the pattern."""
    return min(PATTERN_TIME + len(text) / 1e6, limits.parse_time / 2)


def _too_slow(pattern: str, allowed: float) -> LimitExceeded:
    return LimitExceeded(f"the pattern {pattern!r} ran past its time limit of {allowed:.2g}s")

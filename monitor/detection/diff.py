"""Describe how a text changed, line by line, in time linear in its length."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import takewhile
from operator import eq
from typing import NamedTuple

from monitor.text import one_line, printable

WHOLE_BYTES = 64_000
_CUT = "… (the rest of the diff is left out)"
_CONTEXT = 2  # unchanged lines shown on each side of a change
_WHOLE_WIDTH = 8000  # characters in a line
_SUMMARY_LINES = 6  # removed ones, and as many added ones
_SUMMARY_WIDTH = 160
_LEAD = 40  # characters kept ahead of the first difference in a long line


class Diff(NamedTuple):
    summary: str  # the first few removed lines, then the first few added ones
    whole: str  # every change with its context. Lines start with "- ", "+ " or two spaces
    first_added: str  # empty when nothing was added


def describe(old: str, new: str) -> Diff | None:
    """None when the texts have the same lines."""
    before, after = old.splitlines(), new.splitlines()
    if before == after:
        return None
    # Most changes are local, so pass quickly over the lines that both texts start and end with.
    start = _common_start(before, after)
    end = max(0, _common_start(reversed(before[start:]), reversed(after[start:])) - _CONTEXT)
    start = max(0, start - _CONTEXT)
    edits = list(_edits(before[start : len(before) - end], after[start : len(after) - end]))
    removed, added = ([line for sign, line in edits if sign == wanted] for wanted in "-+")
    # A line that has only moved is left out of the summary.
    if not set(removed).isdisjoint(added):
        removed, added = _only_in(removed, added), _only_in(added, removed)
    _trim_common_starts(removed, added, _SUMMARY_WIDTH)
    summary = "\n".join(_summary_lines("-", removed) + _summary_lines("+", added))
    first_added = one_line(added[0][: 2 * _SUMMARY_WIDTH], _SUMMARY_WIDTH) if added else ""
    return Diff(summary or "The same lines, in another order.", _whole(edits), first_added)


def _common_start(one: Iterable[str], other: Iterable[str]) -> int:
    """How many lines, or characters, the two start with in common."""
    return sum(takewhile(bool, map(eq, one, other)))


def _edits(before: list[str], after: list[str]) -> Iterator[tuple[str, str]]:
    """The lines of both texts, each marked as removed (-), added (+) or unchanged (a space).

    The diff is not always the shortest, because finding that one takes quadratic time.
    """
    old_ahead, new_ahead = Counter(before), Counter(after)  # the lines that are still to come
    i = j = 0
    while i < len(before) and j < len(after):
        old, new = before[i], after[j]
        if old == new:
            sign = " "
        elif new_ahead[old] and new_ahead[new] > old_ahead[new]:
            sign = "+"  # the old line comes later, and the new text has more copies of this one
        else:
            sign = "-"
        yield sign, new if sign == "+" else old
        if sign != "+":
            old_ahead[old] -= 1
            i += 1
        if sign != "-":
            new_ahead[new] -= 1
            j += 1
    yield from (("-", line) for line in before[i:])
    yield from (("+", line) for line in after[j:])


def _only_in(lines: list[str], others: list[str]) -> list[str]:
    """The lines that are left when each of `others` cancels one that is equal to it."""
    unused = Counter(others)
    alone = []
    for line in lines:
        if unused[line]:
            unused[line] -= 1
        else:
            alone.append(line)
    return alone


def _trim_common_starts(removed: list[str], added: list[str], width: int) -> None:
    """Drop the start that two long lines share, so that their difference fits in `width`."""
    for index, pair in enumerate(zip(removed, added, strict=False)):
        if len(pair[0]) > width - _LEAD and (shared := _common_start(*pair)) > width - _LEAD:
            removed[index], added[index] = ("…" + line[shared - _LEAD :] for line in pair)


def _summary_lines(sign: str, lines: list[str]) -> list[str]:
    shown = [
        f"{sign} {one_line(line[: 2 * _SUMMARY_WIDTH], _SUMMARY_WIDTH)}"
        for line in lines[:_SUMMARY_LINES]
    ]
    more = len(lines) - len(shown)
    return [*shown, f"{sign} … and {more} more"] if more else shown


def _whole(edits: list[tuple[str, str]]) -> str:
    lines, room = [], WHOLE_BYTES - len(_CUT.encode())
    for line in _with_context(edits):
        lines.append(printable(line if len(line) <= _WHOLE_WIDTH else line[:_WHOLE_WIDTH] + "…"))
        room -= len(lines[-1].encode()) + 1
        if room < 0:
            lines[-1] = _CUT
            break
    return "\n".join(lines)


def _with_context(edits: list[tuple[str, str]]) -> Iterator[str]:
    """Each run of changes between its unchanged neighbours. "…" stands for the lines between."""
    signs = "".join(sign for sign, _ in edits)
    shown = 0  # the index of the first edit that has not been shown or skipped
    for run in re.finditer(r"[-+]+", signs):
        start, end = run.span()
        if shown and start - _CONTEXT > shown:
            yield "…"
        yield from (f"  {line}" for _, line in edits[max(shown, start - _CONTEXT) : start])
        removed, added = ([line for s, line in edits[start:end] if s == sign] for sign in "-+")
        _trim_common_starts(removed, added, _WHOLE_WIDTH)
        yield from (f"- {line}" for line in removed)
        yield from (f"+ {line}" for line in added)
        shown = end + _common_start(signs[end : end + _CONTEXT], " " * _CONTEXT)
        yield from (f"  {line}" for _, line in edits[end:shown])

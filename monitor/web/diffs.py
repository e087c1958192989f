"""Split a stored diff into lines for a page, marking the words that changed within a line."""

import itertools
import re
from typing import NamedTuple

_LINE = re.compile(r"[-+ ] |…")
_WORDS = re.compile(r"\s+|\S+")


class DiffLine(NamedTuple):
    sign: str  # "-", "+", or empty for a line that did not change
    start: str
    marked: str = ""  # what differs from the line that replaces it, or that it replaces
    end: str = ""


def diff_lines(text: str | None) -> list[DiffLine]:
    """Empty if the text is not a diff."""
    lines = text.split("\n") if text else []
    if not all(map(_LINE.match, lines)):
        return []
    found: list[DiffLine] = []
    for changed, group in itertools.groupby(lines, lambda line: line[0] in "-+"):
        run = list(group)
        if changed:
            found += _marked(*([line[2:] for line in run if line[0] == sign] for sign in "-+"))
        else:
            found += (DiffLine("", line.removeprefix("  ")) for line in run)
    return found


def _marked(removed: list[str], added: list[str]) -> list[DiffLine]:
    if len(removed) != len(added):  # then it is not plain which line replaces which
        return [DiffLine("-", line) for line in removed] + [DiffLine("+", line) for line in added]
    pairs = [_compare(old, new) for old, new in zip(removed, added, strict=True)]
    return [old for old, _ in pairs] + [new for _, new in pairs]


def _compare(old: str, new: str) -> tuple[DiffLine, DiffLine]:
    before, after = _WORDS.findall(old), _WORDS.findall(new)
    head = _shared(before, after)
    tail = _shared(before[head:][::-1], after[head:][::-1])

    def line(sign: str, words: list[str]) -> DiffLine:
        end = len(words) - tail
        parts = ("".join(part) for part in (words[:head], words[head:end], words[end:]))
        return DiffLine(sign, *parts) if head or tail else DiffLine(sign, "".join(words))

    return line("-", before), line("+", after)


def _shared(first: list[str], second: list[str]) -> int:
    """How many words both start with."""
    pairs = enumerate(zip(first, second, strict=False))
    return next((n for n, (a, b) in pairs if a != b), min(len(first), len(second)))

"""A short account of how a text changed, in time linear in its length."""

from collections import Counter

from monitor.text import one_line

_LINES = 6  # of each sign
_WIDTH = 160
_LEAD = 40  # characters kept ahead of the first difference in a long line


def summarise(old: str, new: str) -> str | None:
    """Removed lines, then added ones. None when the texts are the same."""
    before, after = old.splitlines(), new.splitlines()
    removed, added = _only_in(before, after), _only_in(after, before)
    if not removed and not added:
        return None if before == after else "The same lines, in another order."
    for index in range(min(len(removed), len(added), _LINES)):
        pair = removed[index], added[index]
        shared = next((n for n, (a, b) in enumerate(zip(*pair, strict=False)) if a != b), None)
        shared = min(map(len, pair)) if shared is None else shared
        if shared > _WIDTH - _LEAD:
            removed[index], added[index] = ("…" + line[shared - _LEAD :] for line in pair)
    return "\n".join(_signed("-", removed) + _signed("+", added))


def _only_in(lines: list[str], others: list[str]) -> list[str]:
    unused = Counter(others)
    alone = []
    for line in lines:
        if unused[line]:
            unused[line] -= 1
        else:
            alone.append(line)
    return alone


def _signed(sign: str, lines: list[str]) -> list[str]:
    shown = [f"{sign} {one_line(line[: 2 * _WIDTH], _WIDTH)}" for line in lines[:_LINES]]
    return shown + ([f"{sign} … and {len(lines) - _LINES} more"] if len(lines) > _LINES else [])

"""The view for pipes and logs: a line now and then, and a table at the end."""

import contextlib
from collections.abc import Callable, Iterator

from monitor.demo import wording
from monitor.demo.scores import Progress

_HEADER = ("TARGET", "TRUE/MIN", "LEARNED/MIN", "SHARE", "IDEAL")
_COLUMNS = "{:<14}  {:>8}  {:>11}  {:>6}  {:>5}"


@contextlib.contextmanager
def showing(policy: str, url: str) -> Iterator[Callable[[Progress], None]]:
    last: Progress | None = None
    due = 2.0

    def show(score: Progress) -> None:
        nonlocal last, due
        last = score
        if score.elapsed >= due:
            due = score.elapsed // 1 + (2 if score.elapsed < 60 else 60)
            delay = f"mean delay {wording.seconds(score.delay)}"
            print(f"{score.elapsed:4.0f} s  {delay}  {wording.totals(score)}", flush=True)

    print(wording.setting(policy))
    print(f"Status page: {url}", flush=True)
    yield show
    if last:
        _sum_up(last, policy)


def _sum_up(score: Progress, policy: str) -> None:
    print()
    print(_COLUMNS.format(*_HEADER))
    for row in score.rows:
        print(_COLUMNS.format(row.label, *wording.figures(row)))
    print()
    print(wording.delay(score, policy))
    for name, spend, origin in wording.spends(score, policy):
        print(f"Probes a second for that delay, {name}: {spend:.1f} ({origin})")
    print(wording.saving(score))
    print(wording.totals(score))

"""What both views say, in plain ASCII."""

from monitor.demo.scenario import DELAY_GOAL, PUBLISHERS
from monitor.demo.scores import WINDOW, Progress, ProgressRow, probes_in_turn


def setting(policy: str) -> str:
    return f"{len(PUBLISHERS)} local publishers, delay goal {DELAY_GOAL} s, policy {policy}"


def figures(row: ProgressRow) -> tuple[str, str, str, str]:
    """The true and the learned rate, then the measured and the ideal share."""
    if row.broken:
        return "-", "failing", f"{row.share:.1%}", "-"
    learned = "-" if row.learned_rate is None else _per_minute(row.learned_rate)
    return _per_minute(row.true_rate), learned, f"{row.share:.1%}", f"{row.ideal_share:.1%}"


def delay(score: Progress, policy: str) -> str:
    recent = min(score.elapsed, WINDOW)
    return f"Mean delay, {policy}: {seconds(score.delay)} (measured, last {recent:.0f} s)"


def spends(score: Progress, policy: str) -> list[tuple[str, float, str]]:
    """Probes a second for the measured delay, each with its name and where it comes from."""
    reached = score.delay or DELAY_GOAL
    return [
        (policy, score.spend, "measured"),
        ("polling in turn", probes_in_turn(reached), "calculated"),
    ]


def saving(score: Progress) -> str:
    if not score.delay:
        return ""
    saved = 1 - score.spend / probes_in_turn(score.delay)
    return f"{abs(saved):.0%} {'fewer' if saved >= 0 else 'more'} requests than polling in turn"


def seconds(delay: float | None) -> str:
    return "-" if delay is None else f"{delay:.2f} s"


def totals(score: Progress) -> str:
    return f"{score.probes:,} probes, {score.items:,} items, {score.webhooks:,} webhooks"


def _per_minute(rate: float) -> str:
    return f"{rate * 60:.1f}"

"""What both views say, in plain ASCII."""

from monitor.demo.scenario import BUDGET, PUBLISHERS, TICK
from monitor.demo.scores import IDEAL_DELAY, ROUND_ROBIN_DELAY, WINDOW, Progress, ProgressRow


def setting(policy: str) -> str:
    return (
        f"{len(PUBLISHERS)} local publishers, {BUDGET / TICK:.0f} probes a second, policy {policy}"
    )


def figures(row: ProgressRow) -> tuple[str, str, str, str]:
    """The true and the learned rate, then the measured and the ideal share."""
    if row.broken:
        return "-", "failing", f"{row.share:.1%}", "-"
    learned = "-" if row.learned_rate is None else _per_minute(row.learned_rate)
    return _per_minute(row.true_rate), learned, f"{row.share:.1%}", f"{row.ideal_share:.1%}"


def delays(score: Progress, policy: str) -> list[tuple[str, float | None, str]]:
    """Each with its name and where it comes from."""
    return [
        (policy, score.delay, f"measured, last {min(score.elapsed, WINDOW):.0f} s"),
        ("polling in turn", ROUND_ROBIN_DELAY, "calculated"),
        ("ideal schedule", IDEAL_DELAY, "calculated"),
    ]


def seconds(delay: float | None) -> str:
    return "-" if delay is None else f"{delay:.2f} s"


def totals(score: Progress) -> str:
    return f"{score.probes:,} probes, {score.items:,} items, {score.webhooks:,} webhooks"


def _per_minute(rate: float) -> str:
    return f"{rate * 60:.1f}"

"""How long to leave a target or a host alone. Every wait is capped: nothing is ever disabled."""

from random import Random

HOUR = 3600.0
DAY = 24 * HOUR


def after_failure(failures: int, base: float, failing_for: float, rng: Random) -> float:
    """Doubles from `base` to half an hour, and to six hours for what has been dead for days."""
    cap = min(max(HOUR / 2, failing_for / 24), 6 * HOUR)
    return min(base * 2.0 ** min(failures - 1, 40), cap) * rng.uniform(0.75, 1.0)


def after_throttling(retry_after: float | None, strikes: int, base: float, rng: Random) -> float:
    """Never less than the server asked, up to a day. With no useful figure, back off."""
    if retry_after is None or retry_after <= 0:
        return after_failure(strikes + 1, max(base, 1.0), 0.0, rng)
    return min(retry_after * rng.uniform(1.0, 1.1), DAY)


def after_gone(rng: Random) -> float:
    return DAY * rng.uniform(0.75, 1.0)


def while_fresh(hint: float, max_interval: float) -> float:
    """Servers claim long lifetimes carelessly, so a hint holds for an hour at most."""
    return min(hint, HOUR, max_interval)

"""How long to wait before asking a server again, for targets, hosts and hubs alike."""

from random import Random

from monitor.times import DAY, HOUR

LONGEST_COOLDOWN = DAY


def after_failure(failures: int, base: float, failing_for: float, rng: Random) -> float:
    """The wait after so many failures in a row. It doubles from `base`, up to a cap.

    The cap is half an hour. It grows to six hours for a server that has been failing for days.
    """
    cap = min(max(HOUR / 2, failing_for / 24), 6 * HOUR)
    return min(base * 2.0 ** min(failures - 1, 40), cap) * rng.uniform(0.75, 1.0)


def after_throttling(retry_after: float | None, earlier: int, base: float, rng: Random) -> float:
    """The seconds to wait: as many as the server asked for, up to a day.

    If it gave no useful figure, double `base` for each of the `earlier` refusals in a row.
    """
    if retry_after is None or retry_after <= 0:
        return after_failure(earlier + 1, max(base, 1.0), 0.0, rng)
    return with_jitter(retry_after, rng)


def with_jitter(asked: float, rng: Random) -> float:
    return min(asked * rng.uniform(1.0, 1.1), LONGEST_COOLDOWN)

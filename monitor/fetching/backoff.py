"""How long to wait before asking a server again, for targets, hosts and hubs alike."""

from random import Random

from monitor.times import HOUR


def after_failure(failures: int, base: float, failing_for: float, rng: Random) -> float:
    """The wait after so many failures in a row. It doubles from `base`, up to a cap.

    The cap is half an hour. It grows to six hours for a server that has been failing for days.
    """
    cap = min(max(HOUR / 2, failing_for / 24), 6 * HOUR)
    return min(base * 2.0 ** min(failures - 1, 40), cap) * rng.uniform(0.75, 1.0)

"""Keep Python's cycle collector from walking objects that are not garbage."""

import gc

from monitor.settings import Config

_OBJECTS_FOR_EACH_PROBE_A_SECOND = 10
_FEWEST, _MOST = 10_000, 100_000


def pause_collection() -> None:
    """For start-up, which makes many objects and keeps them all."""
    gc.disable()


def tune_collection(config: Config, many_new_targets: bool) -> None:
    # Probes make no cycles, so a collection while they wait for their commit is wasted.
    in_use = round(_OBJECTS_FOR_EACH_PROBE_A_SECOND * config.budget / config.tick)
    gc.set_threshold(min(max(in_use, _FEWEST), _MOST))
    if many_new_targets or not gc.isenabled():
        gc.freeze()  # or each full collection would walk every target, and stall a tick
        gc.enable()

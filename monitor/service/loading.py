"""The half of a config load that runs in a worker process."""

import pickle
from dataclasses import dataclass, replace
from pathlib import Path

from monitor.config import ConfigError, load
from monitor.settings import Config
from monitor.simulation.advice import schedule_warnings

_CHUNK = 2000


@dataclass(frozen=True, slots=True)
class Loaded:
    config: Config | str  # without its targets; or why it was refused
    files: tuple[Path, ...]
    patterns: tuple[str, ...]
    chunks: tuple[bytes, ...] = ()  # the targets, pickled in parts small enough not to stall


def read(path: Path) -> Loaded:
    try:
        config = load(path)
    except ConfigError as error:
        return Loaded(str(error), tuple(error.files), tuple(error.patterns))
    starts = range(0, len(config.targets), _CHUNK)
    chunks = tuple(pickle.dumps(config.targets[start : start + _CHUNK]) for start in starts)
    warnings = (*config.warnings, *schedule_warnings(config))
    return Loaded(
        replace(config, targets=(), warnings=warnings), config.files, config.patterns, chunks
    )

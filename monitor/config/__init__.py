"""Read and validate the config.

The parsers are imported only when a function here is called, so a process that is handed a
`Config` by another never pays for them.
"""

from collections.abc import Mapping
from pathlib import Path

from monitor.config.environment import variables_for
from monitor.config.problems import ConfigError
from monitor.settings import Config
from monitor.target import Target

__all__ = [
    "Config",
    "ConfigError",
    "load",
    "load_database",
    "load_settings",
    "target_for",
    "with_keys",
]


def load(path: Path, environ: Mapping[str, str] | None = None) -> Config:
    """The config in `path` and its includes, or a ConfigError that lists what is wrong."""
    from monitor.config.loader import read_config

    return read_config(path, variables_for(path, environ))


def load_database(path: Path, environ: Mapping[str, str] | None = None) -> str:
    """Only the database URL. No other setting is checked, and no other secret is needed."""
    from monitor.config.database import read_database

    return read_database(path, variables_for(path, environ))


def load_settings(path: Path) -> Config:
    """The config without its targets, destinations and token, so none of their secrets."""
    from monitor.config.loader import read_settings

    return read_settings(path, variables_for(path, None))


def target_for(url: str, **keys: object) -> Target:
    """A target outside any config, with `keys` as in `with_keys`."""
    from monitor.config.lone import lone_target

    return with_keys(lone_target(url, keys.get("render") is True), keys)


def with_keys(target: Target, keys: Mapping[str, object]) -> Target:
    """The target with these config keys, written as in the file. None and () mean unset."""
    from monitor.config.lone import apply_keys

    return apply_keys(target, keys)

"""Read and validate the config file.

`loader.py` puts a `Config` together. The file is parsed by `yaml_tree.py`, `variables.py` fills in
its `${...}`, `keys/` checks each value, and `targets/` makes the targets. Whatever is wrong on the
way is collected in `problems.py`. `editing/` writes configs, for the commands that do so.

The functions here import their parsers only when they are called, so that a process which is
handed a `Config` by another never pays for them.
"""

from collections.abc import Mapping
from pathlib import Path

from monitor.config.problems import ConfigError
from monitor.settings import Config
from monitor.target import Target

__all__ = ["Config", "ConfigError", "load", "load_database", "load_settings", "target_for"]


def load(
    path: Path, environ: Mapping[str, str] | None = None, mean_delay: float | None = None
) -> Config:
    """The config in `path` and its includes. Raises a ConfigError that lists what is wrong.

    `mean_delay` takes the place of that key under the main file's `defaults`.
    """
    from monitor.config.loader import read_config

    return read_config(path, environ, mean_delay)


def load_database(path: Path, environ: Mapping[str, str] | None = None) -> str:
    """Only the database URL. No other setting is checked, and no other secret is needed."""
    from monitor.config.database import read_database

    return read_database(path, environ)


def load_settings(path: Path) -> Config:
    """The config without its targets, destinations and token, so their secrets are not needed."""
    from monitor.config.loader import read_settings

    return read_settings(path)


def target_for(url: str, **keys: object) -> Target:
    """A target outside any config. `keys` are target keys, with values as in the file."""
    from monitor.config.targets.prototypes import new_target

    return new_target(url, keys)

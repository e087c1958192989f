"""The few settings that give the stored figures their meaning."""

import os
from pathlib import Path

from monitor.config.database import database_of, read_root
from monitor.config.loader import _settings
from monitor.config.problems import Report
from monitor.config.settings import Config
from monitor.config.validation import without
from monitor.config.variables import Source


def load_settings(path: Path) -> Config:
    """The config without its targets, destinations and token, so none of their secrets."""
    source = Source(path, os.environ, Report())
    root = without(read_root(source), ["token"])
    settings, database = _settings(root, source), database_of(root, source)
    source.report.raise_problems()
    return Config(**settings, database=database)

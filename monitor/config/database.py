"""Find the database's URL, and write it in the one form that storage takes."""

import os
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote, urlencode

from monitor.config.keys import scalars
from monitor.config.keys.urls import join_url
from monitor.config.problems import Place
from monitor.config.variables import Source, variables_for
from monitor.config.yaml_tree import Map, read_main_file
from monitor.settings import Config
from monitor.storage.postgres_url import read_postgres_url

_VARIABLE = "MONITOR_DATABASE"
_KEYWORDS = re.compile(r"\s*(?:host|hostaddr|port|dbname|user|password|service|sslmode)=")
_FORMS = "write sqlite:///monitor.db or postgresql://user:password@host/name"


def read_database(path: Path, environ: Mapping[str, str] | None) -> str:
    source = Source(path, variables_for(path, environ))
    root = Map() if source.environ.get(_VARIABLE) else read_main_file(path, source.problems)
    url = database_of(root, source)
    source.problems.raise_if_any()
    return url


def database_of(root: Map, source: Source) -> str:
    """The URL from the variable, or else the file. Empty if it has a problem, which is reported."""
    value: object = Config().database
    place = source.at(0)
    if source.environ.get(_VARIABLE):
        value, place = source.environ[_VARIABLE], Place(_VARIABLE)
        if "database" in root:
            # The systemd unit and the Docker image set the variable, which is easy to miss.
            cause = f"`database` is not used, because {_VARIABLE} is set"
            source.warn(root.line_of("database"), cause)
    elif "database" in root:
        place = source.at(root.line_of("database"))
        value = source.fill(root["database"], place.line)
    with source.problems.catching(place, "database"):
        return database_url(scalars.text(value), source.path.parent)
    return ""


def database_url(text: str, folder: Path) -> str:
    """`sqlite:///` and an absolute path, or `postgresql://...`. Paths start at `folder`."""
    if _KEYWORDS.match(text):
        text = _from_keywords(text)
    match = re.match(r"\s*(?:jdbc:)?([A-Za-z0-9]+)(?:\+\w+)?://", text)
    scheme = match[1].lower() if match else None
    if scheme in ("postgres", "postgresql"):
        url = "postgresql://" + join_url(text).strip().partition("://")[2]
        read_postgres_url(url)  # only for its error, if an option is not supported
        return url
    name = text.strip()
    if scheme in ("sqlite", "sqlite3"):
        rest = name.partition("://")[2]
        if not rest.startswith("/"):
            raise ValueError("a relative path follows sqlite:///, an absolute one sqlite:////")
        name = rest[1:]
    elif re.search(r"[:=@]", name):
        raise ValueError(f"only SQLite and PostgreSQL are supported: {_FORMS}")
    if name in ("", ":memory:") or "?" in name or not name.isprintable():
        raise ValueError(f"SQLite needs the name of a file, with no options: {_FORMS}")
    return f"sqlite:///{(folder / os.path.expanduser(name)).absolute()}"


def _from_keywords(text: str) -> str:
    """libpq's other form, `host=db user=me`, as a URL."""
    pairs = [word.partition("=") for word in shlex.split(text)]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError("expected `key=value` pairs; put a value with spaces in single quotes")
    return "postgresql://?" + urlencode([(key, value) for key, _, value in pairs], quote_via=quote)

"""Add a target to the config file. The file is written only once its new text has loaded."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from monitor.config.editing import with_target
from monitor.config.environment import variables_for
from monitor.config.loader import read_config
from monitor.config.problems import ConfigError, Report
from monitor.config.saving import locked, save
from monitor.config.starter import EXAMPLE_TARGET, STARTER
from monitor.config.unique import canonical, reads_a_feed
from monitor.config.yaml_tree import MAX_FILE_SIZE, Map, Seq, parse_yaml
from monitor.errors import UsageError
from monitor.settings import Config
from monitor.target import Kind, Target
from monitor.textfile import clean_text, decode_text, encoding_of, read_bytes

_DUPLICATE = re.compile(r"duplicate URL (\S+): also at (.+)")


@dataclass(frozen=True, slots=True)
class Addition:
    """What the config would be with one more target."""

    data: bytes
    config: Config
    target: Target
    warnings: tuple[str, ...]  # those that the entry brings


def plan(path: Path, entry: Mapping[str, object], comment: str = "") -> Addition:
    """Raises a UsageError if the file is not valid with this entry of `targets`."""
    text, encoding = _saved_text(path)
    environ, before = variables_for(path, None), _root(text, path)
    old = read_config(path, environ, before)
    new_text = with_target(text, entry, comment)
    try:
        config = read_config(path, environ, _root(new_text, path))
    except ConfigError as error:  # the entry is to blame, and it has no line in the file yet
        cause = re.sub(rf"(?m)^{re.escape(str(path))}:\d+: ", "", str(error))
        raise UsageError(_DUPLICATE.sub(r"\1 is watched already, at \2", cause)) from None
    target = config.targets[len(before["targets"] or ())]  # those of includes come after
    _check_is_new(target, old.targets, config, has_settings=bool(entry.keys() - {"url", "kind"}))
    known = set(map(_without_lines, old.warnings))
    warnings = tuple(each for each in config.warnings if _without_lines(each) not in known)
    return Addition(new_text.encode(encoding), config, target, warnings)


def add(path: Path, entry: Mapping[str, object], comment: str = "") -> Addition:
    with locked(path):
        addition = plan(path, entry, comment)
        save(path, addition.data)
    return addition


def _without_lines(warning: str) -> str:
    """The entry moves the lines below it, which does not make their warnings new."""
    return re.sub(r":\d+: ", ": ", warning)


def _saved_text(path: Path) -> tuple[str, str]:
    """The text as it is saved, and its encoding."""
    if not os.path.lexists(path):
        return STARTER.replace(EXAMPLE_TARGET, ""), "utf-8"
    data = read_bytes(path, MAX_FILE_SIZE)
    decode_text(data, str(path))  # for its error
    return data.decode(encoding_of(data)), encoding_of(data)


def _root(text: str, path: Path) -> Map:
    """The file's top mapping. One that has no `targets` yet gets an empty list."""
    text, report = clean_text(text), Report()
    is_blank = all(line.strip()[:1] in ("", "#") for line in text.split("\n"))
    root = parse_yaml("{}" if is_blank else text, str(path), report)
    report.raise_problems()
    if not isinstance(root, Map):
        raise UsageError(f"{path}:1: expected `key: value` lines, such as `targets:`")
    if root.get("targets") is None:
        root = root.without(["targets"])
        root["targets"] = entries = Seq()
        entries.lines = []
        root.lines.append(1)
    return root


def _check_is_new(
    target: Target, old: Sequence[Target], config: Config, has_settings: bool
) -> None:
    """A config may hold one URL as `auto` and as `feed`, but that would report each item twice."""
    gives_settings_to_an_included_feed = has_settings and len(config.targets) == len(old)
    for other in old:
        if _watch_the_same(target, other) and not gives_settings_to_an_included_feed:
            raise UsageError(f"{target.shown_url} is watched already, as the target {other.name}")
    renamed = {(t.name, t.url) for t in old} - {(t.name, t.url) for t in config.targets}
    if renamed and len(config.targets) > len(old):  # it would lose its history
        raise UsageError(f"the name {min(renamed)[0]} is taken: choose another with --name")


def _watch_the_same(a: Target, b: Target) -> bool:
    if (canonical(a.url), a.access.body, a.match) != (canonical(b.url), b.access.body, b.match):
        return False
    undecided = Kind.AUTO in (a.reading.kind, b.reading.kind)
    if Kind.HEALTH in (a.reading.kind, b.reading.kind) or not undecided:
        return a.reading == b.reading or (reads_a_feed(a) and reads_a_feed(b))
    return replace(a.reading, kind=Kind.AUTO) == replace(b.reading, kind=Kind.AUTO)

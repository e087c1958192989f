"""Put a `Config` together from its files and the environment."""

import dataclasses
import gc
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from monitor.config.capacity import capacity_warnings
from monitor.config.database import database_of
from monitor.config.destinations import read_destinations
from monitor.config.keys import http, scalars
from monitor.config.keys.models import HostSettings, Main
from monitor.config.keys.validation import validate
from monitor.config.problems import NOWHERE, Place, Problem, Problems
from monitor.config.targets.defaults import read_defaults, read_groups
from monitor.config.targets.layers import Layer
from monitor.config.targets.reader import TargetCollector, other_settings
from monitor.config.targets.unique import Mention, unique_targets
from monitor.config.variables import Source, variables_for
from monitor.config.yaml_tree import Map, read_main_file
from monitor.settings import (
    POLICIES_NEEDING_RATES,
    Config,
    HostLimit,
    HostLimits,
    Retention,
    WebSubSettings,
)
from monitor.target import Limits

# The keys that an environment variable overrides, each with the variable and its reader.
_OVERRIDES = {
    "listen": ("MONITOR_LISTEN", scalars.listen),
    "token": ("MONITOR_TOKEN", http.header_value),
}
_MOST_NAMED = 5  # targets that one warning names


def read_config(
    path: Path, environ: Mapping[str, str] | None, mean_delay: float | None = None
) -> Config:
    return config_from(Source(path, variables_for(path, environ)), mean_delay=mean_delay)


def config_from(source: Source, root: Map | None = None, mean_delay: float | None = None) -> Config:
    """The config in `source`. With `root`, the file is not read and is taken to hold that."""
    # A large config makes a million objects and no garbage, so collecting would only cost time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with source.problems.catching_all(source.at(1)):
            if root is None:
                root = read_main_file(source.path, source.problems)
            return _config(root, source, mean_delay)
        raise source.problems.as_error()
    finally:
        if was_collecting:
            gc.enable()


def read_settings(path: Path) -> Config:
    source = Source(path, variables_for(path))
    root = read_main_file(path, source.problems).without(["token", "contact", "allowed_hosts"])
    settings, database = _settings(root.without(["websub"]), source), database_of(root, source)
    # Problems in `websub` are ignored: a variable that only the daemon has must stop no command.
    websub = _settings(root.without(root.keys() - {"websub"}), Source(path, source.environ))
    source.problems.raise_if_any()
    return Config(**settings, database=database, websub=websub.get("websub"))


def _config(root: Map, source: Source, mean_delay: float | None) -> Config:
    problems = source.problems
    settings, database = _settings(root, source), database_of(root, source)
    contact = Layer({"contact": settings.pop("contact", None)})
    defaults = read_defaults(root, source, contact)
    if mean_delay:
        defaults = Layer({"mean_delay": mean_delay}).over(defaults)
    groups = read_groups(root, source, defaults)
    collector = TargetCollector(problems, groups)
    collector.collect(root, source, defaults)
    mentions = unique_targets(collector.mentions, problems)
    targets = tuple(mention.target for mention in mentions)
    used_groups = {target.group for target in targets}
    for name in sorted(groups.keys() - used_groups):
        source.warn(root.line_of("groups"), f"groups: no target is in the group '{name}'")
    if root.get("notify") is not None:
        line = root.line_of("notify")
        settings["notify"] = read_destinations(root["notify"], line, source, used_groups)
    config = Config(targets, **settings, database=database)

    if config.policy in POLICIES_NEEDING_RATES:
        cause = f"policy {config.policy} needs every target's `rate`, such as 12/day"
        for mention in mentions:
            target = mention.target
            if target.rate is None and not target.paused and target.mean_delay == math.inf:
                problems.add(mention.place, cause)
    if config.websub and config.websub.listen == config.listen and config.listen[1]:
        cause = "websub.listen: is the same as `listen`, which serves the callbacks without it"
        source.report(root.line_of("websub"), cause)
    problems.raise_if_any()

    if not targets:
        source.warn(0, "there are no targets")
    _warn_of_unverified(mentions, problems)
    problems.warnings += [Problem(NOWHERE, cause) for cause in capacity_warnings(config)]
    return dataclasses.replace(
        config,
        files=tuple(problems.files),
        patterns=tuple(problems.patterns),
        warnings=tuple(map(str, problems.warnings)),
    )


def _settings(root: Map, source: Source) -> dict[str, Any]:
    """The top-level keys as fields of `Config`, except the targets, `database` and `notify`."""
    overridden = [key for key, (name, _) in _OVERRIDES.items() if source.environ.get(name)]
    node = other_settings(root).without(["database", "notify", "groups", *overridden])
    main = validate(Main, node, 1, source)
    settings = main.given() if main else {}
    for key in overridden:
        name, read = _OVERRIDES[key]
        with source.problems.catching(Place(name), key):
            settings[key] = read(source.environ[name])
    if "token" in settings:
        settings["token"] = settings["token"].strip() or None
    if "hosts" in settings:
        settings["hosts"] = _host_limits(settings["hosts"])
    if "allowed_hosts" in settings:
        settings["allowed_hosts"] = tuple(settings["allowed_hosts"])
    for key, cls in (("limits", Limits), ("retention", Retention), ("websub", WebSubSettings)):
        if key in settings:
            settings[key] = cls(**settings[key].given())
    return settings


def _host_limits(hosts: HostSettings) -> HostLimits:
    given = hosts.given()
    overrides = given.pop("overrides", {})
    by_domain = {domain: HostLimit(**given | own.given()) for domain, own in overrides.items()}
    return HostLimits(HostLimit(**given), tuple(by_domain.items()))


def _warn_of_unverified(mentions: Sequence[Mention], problems: Problems) -> None:
    if unverified := [mention for mention in mentions if not mention.target.access.tls_verify]:
        names = ", ".join(mention.target.name for mention in unverified[:_MOST_NAMED])
        if (unnamed := len(unverified) - _MOST_NAMED) > 0:
            names += f" and {unnamed:,} more"
        problems.warn(
            unverified[0].place,
            f"tls_verify is false for {names}: anyone on the way can read and forge the"
            " traffic; `ca_file` trusts a private certificate safely",
        )

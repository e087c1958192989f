"""Put a `Config` together from the main file, its includes and the environment."""

import dataclasses
import gc
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from monitor.config import http_scalars, scalars
from monitor.config.capacity import capacity_warnings
from monitor.config.database import database_of, read_root
from monitor.config.defaults import Layer
from monitor.config.destinations import read_destinations
from monitor.config.includes import TargetCollector, other_settings
from monitor.config.models import HostSettings, Main
from monitor.config.problems import Place, Report
from monitor.config.unique import UniqueTargets
from monitor.config.validation import validate
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map
from monitor.settings import Config, HostLimit, HostLimits, Retention, WebSubSettings
from monitor.target import Limits

_OVERRIDES = {
    "listen": ("MONITOR_LISTEN", scalars.listen),
    "token": ("MONITOR_TOKEN", http_scalars.header_value),
}
_NAMED = 5
_NEED_RATES = ("memoryless", "cyclic")


def read_config(path: Path, environ: Mapping[str, str], root: Map | None = None) -> Config:
    """With `root`, as if the file held that."""
    source = Source(path, environ, Report())
    # A large config makes a million objects and no garbage, so collecting would only cost time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        with source.report.guarding(source.at(1)):
            return _config(source, read_root(source) if root is None else root)
        raise source.report.error()
    finally:
        if collecting:
            gc.enable()


def read_settings(path: Path, environ: Mapping[str, str]) -> Config:
    source = Source(path, environ, Report())
    root = read_root(source).without(["token", "contact", "allowed_hosts"])
    settings, database = _settings(root.without(["websub"]), source), database_of(root, source)
    # On its own, so that a variable in it that is not set here stops no command.
    websub = _settings(root.without(root.keys() - {"websub"}), Source(path, environ, Report()))
    source.report.raise_problems()
    return Config(**settings, database=database, websub=websub.get("websub"))


def _config(source: Source, root: Map) -> Config:
    report = source.report
    settings = _settings(root, source)
    database = database_of(root, source)
    collector = TargetCollector(report)
    contact = settings.pop("contact", None)
    collector.collect(root, source, Layer({"contact": contact}))
    targets = collector.targets.finish()
    if root.get("notify") is not None:
        groups = {target.group for target in targets}
        settings["notify"] = read_destinations(
            root["notify"], root.line_of("notify"), source, groups
        )
    if settings.get("policy") in _NEED_RATES:
        _require_rates(collector.targets, settings["policy"], report)
    config = Config(targets, **settings, database=database)
    if config.websub and config.websub.listen == config.listen and config.listen[1]:
        cause = "websub.listen: is the same as `listen`, which serves the callbacks without it"
        report.problem(source.at(root.line_of("websub")), cause)
    report.raise_problems()
    if not targets:
        report.warn(source.at(0), "there are no targets")
    _warn_of_unverified(collector.targets, report)
    return dataclasses.replace(
        config,
        files=tuple(report.files),
        patterns=tuple(report.patterns),
        warnings=(*report.warnings, *capacity_warnings(config)),
    )


def _settings(root: Map, source: Source) -> dict[str, Any]:
    overridden = [key for key, (name, _) in _OVERRIDES.items() if source.environ.get(name)]
    node = other_settings(root).without(["database", "notify", *overridden])
    main = validate(Main, node, 1, source)
    settings = main.given() if main else {}
    for key in overridden:
        name, read = _OVERRIDES[key]
        with source.report.catching(Place(name), key):
            settings[key] = read(source.environ[name])
    if "token" in settings:
        settings["token"] = settings["token"].strip() or None
    if "hosts" in settings:
        settings["hosts"] = _host_limits(settings["hosts"])
    if "allowed_hosts" in settings:
        settings["allowed_hosts"] = tuple(settings["allowed_hosts"])
    if "websub" in settings:
        settings["websub"] = WebSubSettings(**settings["websub"].given())
    for key, cls in (("limits", Limits), ("retention", Retention)):
        if key in settings:
            settings[key] = cls(**settings[key].given())
    return settings


def _host_limits(hosts: HostSettings) -> HostLimits:
    given = hosts.given()
    overrides = given.pop("overrides", {})
    return HostLimits(
        HostLimit(**given),
        tuple((domain, HostLimit(**given | overrides[domain].given())) for domain in overrides),
    )


def _warn_of_unverified(unique: UniqueTargets, report: Report) -> None:
    if unverified := [mention for mention in unique if not mention.target.access.tls_verify]:
        names = ", ".join(mention.target.name for mention in unverified[:_NAMED])
        more = f" and {len(unverified) - _NAMED:,} more" if len(unverified) > _NAMED else ""
        report.warn(
            unverified[0].place,
            f"tls_verify is false for {names}{more}: anyone on the way can read and forge the"
            " traffic; `ca_file` trusts a private certificate safely",
        )


def _require_rates(unique: UniqueTargets, policy: str, report: Report) -> None:
    for mention in unique:
        if mention.target.rate is None and not mention.target.paused:
            report.problem(
                mention.place, f"policy {policy} needs every target's `rate`, such as 12/day"
            )

"""A flag for each target key of the config, made from the config's own model."""

import argparse
import dataclasses
from typing import Any

from monitor.config import with_keys
from monitor.config.models import TargetSettings
from monitor.durations import parse_duration
from monitor.errors import UsageError
from monitor.target import Fields, Target

# These matter only over several probes.
_LEFT_OUT = {
    *("group", "weight", "rate", "paused", "interval", "min_interval", "max_interval"),
    *("cache_hints", "remind"),
}
_LISTS = {"ignore", "ignore_patterns", "unless", "expect_status", "match", "exclude"}
_MAPPINGS = {"fields": "NAME=PATH", "form": "NAME=VALUE", "headers": "NAME:VALUE"}
_SINGULAR = {"ignore_patterns": "ignore_pattern", "fields": "field", "headers": "header"}
_FIELDS = [field.name for field in dataclasses.fields(Fields)]
_KEYS = {key: spec for key, spec in TargetSettings.model_fields.items() if key not in _LEFT_OUT}


def add_target_flags(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument_group("settings to try, as in the config").add_argument
    for key, spec in _KEYS.items():
        flag, text = _flag(key), (spec.description or "").replace("%", "%%")
        if isinstance(spec.default, bool):
            option(flag, dest=key, action=argparse.BooleanOptionalAction, help=text)
        elif key in _LISTS or key in _MAPPINGS:
            metavar = _MAPPINGS.get(key, "VALUE")
            option(flag, dest=key, action="append", metavar=metavar, help=f"{text} Repeatable.")
        elif key == "basic_auth":
            option(flag, dest=key, metavar="USER:PASSWORD", help=text)
        else:
            option(flag, dest=key, metavar="VALUE", help=text)


def given_keys(args: argparse.Namespace) -> dict[str, Any]:
    """The keys that flags set, as they would be written in the config."""
    keys = {key: value for key in _KEYS if (value := getattr(args, key)) is not None}
    for key in _MAPPINGS.keys() & keys.keys():
        keys[key] = dict(_pair(key, text) for text in keys[key])
    if "basic_auth" in keys:
        user, _, password = keys["basic_auth"].partition(":")
        keys["basic_auth"] = {"username": user, "password": password}
    if "timeout" in keys:
        _check_timeout(keys["timeout"])
    return keys


def with_flags(target: Target, args: argparse.Namespace) -> Target:
    keys = given_keys(args)
    if "fields" in keys:
        keys["fields"] = dataclasses.replace(target.reading.fields or Fields(), **keys["fields"])
    return with_keys(target, keys) if keys else target


def _flag(key: str) -> str:
    return "--" + _SINGULAR.get(key, key).replace("_", "-")


def _pair(key: str, text: str) -> tuple[str, str]:
    name, separator, value = text.partition(":" if key == "headers" else "=")
    if key == "fields" and not (name in _FIELDS and value):
        raise UsageError(f"--field takes NAME=PATH, where NAME is {', '.join(_FIELDS)}")
    if not separator:
        raise UsageError(f"{_flag(key)} takes {_MAPPINGS[key]}")
    return name, value.strip() if key == "headers" else value


def _check_timeout(text: str) -> None:
    try:
        if parse_duration(text) <= 0:
            raise ValueError("it must be longer than 0")
    except ValueError as error:
        raise UsageError(f"--timeout: {error}") from None

"""The flags of `monitor probe` and `monitor add`, made from the declarations of the target keys."""

import argparse
from dataclasses import asdict
from typing import Any

from monitor.config.keys.models import TargetSettings
from monitor.config.targets.prototypes import with_keys
from monitor.durations import parse_duration
from monitor.errors import UsageError
from monitor.target import DEFAULTS, KEYS, Fields, Target

# The keys that have a flag, with their help. `interval` is short for two keys that have none.
_HELP = {
    key: (spec.description or "").replace("%", "%%")
    for key, spec in TargetSettings.model_fields.items()
    if (KEYS[key].flag if key in KEYS else key != "interval")
}
_MAPPINGS = {"fields": "NAME=PATH", "form": "NAME=VALUE", "headers": "NAME:VALUE"}
_SINGULAR = {"ignore_patterns": "ignore_pattern", "fields": "field", "headers": "header"}
_FIELDS = list(asdict(Fields()))


def add_target_flags(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument_group("settings to try, as in the config").add_argument
    for key, text in _HELP.items():
        flag, default = _flag(key), DEFAULTS.get(key)
        if isinstance(default, bool):
            option(flag, dest=key, action=argparse.BooleanOptionalAction, help=text)
        elif isinstance(default, tuple) or key in _MAPPINGS:
            metavar = _MAPPINGS.get(key, "VALUE")
            option(flag, dest=key, action="append", metavar=metavar, help=f"{text} Repeatable.")
        elif key == "basic_auth":
            option(flag, dest=key, metavar="USER:PASSWORD", help=text)
        else:
            option(flag, dest=key, metavar="VALUE", help=text)


def given_keys(args: argparse.Namespace) -> dict[str, Any]:
    """The keys that flags set, as they would be written in the config."""
    keys = {key: value for key in _HELP if (value := getattr(args, key)) is not None}
    for key in _MAPPINGS.keys() & keys.keys():
        keys[key] = dict(_pair(key, text) for text in keys[key])
    if "basic_auth" in keys:
        user, _, password = keys["basic_auth"].partition(":")
        keys["basic_auth"] = {"username": user, "password": password}
    if "timeout" in keys:
        try:
            if parse_duration(keys["timeout"]) <= 0:
                raise ValueError("it must be longer than 0")
        except ValueError as error:
            raise UsageError(f"--timeout: {error}") from None
    return keys


def with_flags(target: Target, args: argparse.Namespace) -> Target:
    """The target with the flags applied. `--field` keeps the paths that it does not name."""
    keys = given_keys(args)
    if "fields" in keys:
        keys["fields"] = asdict(target.reading.fields or Fields()) | keys["fields"]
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

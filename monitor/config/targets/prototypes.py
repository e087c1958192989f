"""Check a target's settings as a whole, and turn them into a `Target`.

A large config has many targets but few distinct sets of settings. Each set is therefore validated
and converted only once, into a `Prototype`, from which its targets are made cheaply. A command's
flags get the same checks, through `new_target` and `with_keys`.
"""

import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from monitor.config.keys.http import AUTHORIZATION, BODILESS_METHODS, headers_to_send
from monitor.config.keys.urls import Address, Header, proxy_secrets, read_address, spellings
from monitor.config.targets.layers import (
    MIXABLE_KEYS,
    KeyProblem,
    Layer,
    can_ignore,
    evident_kind,
    read_layer,
    report_key_problems,
)
from monitor.config.variables import Source, escape_references
from monitor.config.yaml_tree import Map, Node, Seq
from monitor.errors import UsageError
from monitor.target import DEFAULTS, KEYS, TRAITS, Access, Kind, Reading, Target, non_default_values

_BLANK = Target("", "", "", "")  # every setting is at its built-in default


class Prototype:
    """The settings that many targets share: everything but the name and the URL."""

    def __init__(self, layer: Layer, own_credentials: bool = False) -> None:
        self.template = with_layer(layer)
        self.own_credentials = own_credentials  # it has a login that is not from `defaults`
        self._layer = layer
        # Every field of `Target`, in the order of its arguments.
        self._fields = {name: getattr(self.template, name) for name in Target.__dataclass_fields__}

    def target(self, address: Address, own: Mapping[str, Any]) -> Target:
        """The target at `address`. `own` are the fields that it does not share, such as `name`."""
        if address.authorization:
            login = Layer(headers={AUTHORIZATION: address.authorization})
            with_login = Prototype(login.over(self._layer))
            return with_login.target(address._replace(authorization=None), own)
        if address.fragment and self.template.access.render:
            address = address.with_fragment()
        # `dataclasses.replace` would do the same, but double the time of a large load.
        fields = self._fields.copy()
        fields["name"] = fields["shown_url"] = address.shown
        fields["url"], fields["identity_url"] = address.url, address.identity
        fields["host"] = sys.intern(address.host)  # many targets may share one
        if secrets := self.template.secrets + address.secrets:
            fields["secrets"] = spellings(secrets)
        fields.update(own)
        return Target(*fields.values())


def new_target(url: str, keys: Mapping[str, object]) -> Target:
    try:
        address = read_address(url)
    except ValueError as error:
        raise UsageError(str(error)) from None
    if keys.get("render") is True:
        address = address.with_fragment()
    return with_keys(Prototype(Layer()).target(address, {}), keys)


def with_keys(target: Target, keys: Mapping[str, object]) -> Target:
    """The target with these keys changed. Values are as in the file; None and () mean unset."""
    source = Source(Path("-"), {})
    if own := read_layer(_as_yaml(keys), 0, source):
        target = _for_kind(target, own.values.get("kind", target.reading.kind))
        changed = with_layer(own, target)
        stated = {**non_default_values(target.access, target.reading), **own.values}
        if not report_key_problems(target_problems(changed, stated, own), None, 0, source):
            return replace(changed, secrets=spellings(changed.secrets))
    raise UsageError("\n".join(error.cause for error in source.problems.errors))


def with_layer(layer: Layer, base: Target = _BLANK) -> Target:
    """`base` with the settings of `layer`. Each value goes to the field of the same name."""
    secrets = [secret for header in layer.headers.values() for secret in header.secrets]
    if proxy := layer.values.get("proxy"):
        secrets += proxy_secrets(proxy)
    if body := layer.values.get("body"):
        secrets += body.secrets
    return replace(
        base,
        **layer.values_for(Target),
        access=_shared(_access(layer, base.access)),
        reading=_shared(replace(base.reading, **layer.values_for(Reading))),
        secrets=(*base.secrets, *secrets),
    )


def target_problems(target: Target, stated: Mapping[str, Any], own: Layer) -> list[KeyProblem]:
    """`stated` are all the values that it was made from, and `own` those not inherited."""
    return [*_misplaced_keys(target.reading, stated, own)] or [*unworkable_settings(target, stated)]


def unworkable_settings(target: Target, stated: Mapping[str, Any]) -> Iterator[KeyProblem]:
    """The settings with which the target could not be fetched or read."""
    # Check the stated method, because a body turns a HEAD into a POST in the target itself.
    access, reading, method = target.access, target.reading, stated.get("method")
    if method == "HEAD" and not TRAITS[reading.kind].any_answer:
        yield "method", "HEAD gets no body to read, so it needs `kind: health`"
    elif method == "HEAD" and (reading.expect_body or reading.expect_json):
        yield "method", "HEAD gets no body for `expect_body` or `expect_json` to match"
    if access.render and not find_spec("playwright"):
        yield "render", "needs Playwright: pip install 'adaptive-monitor[render]'"
    elif access.render and access.method != "GET":
        yield "render", "a browser loads a page with GET: remove `method`, `body` and `form`"
    yield from _reading_problems(reading)


def _access(layer: Layer, base: Access) -> Access:
    """Headers are merged by name, and a body brings its Content-Type and the method POST."""
    values = layer.values_for(Access)
    headers = {name.lower(): Header(name, value) for name, value in base.headers}
    if "body" in values and base.body is not None:
        # These two describe the body that is being replaced.
        headers.pop("content-type", None)
        values["identity_body"] = None
    headers |= layer.headers
    if body := values.get("body"):
        values |= {"body": body.data, "identity_body": body.masked}
        headers.setdefault("content-type", Header("Content-Type", body.content_type))
        if values.get("method", base.method) in BODILESS_METHODS:
            values["method"] = "POST"
    return replace(base, **values, headers=headers_to_send(headers))


def _misplaced_keys(reading: Reading, keys: Iterable[str], own: Layer) -> Iterator[KeyProblem]:
    """The keys that the target's kind has no use for."""
    kind, evident = reading.kind, evident_kind(reading)
    for key in sorted(keys):
        if not KEYS[key].is_for(evident) and not (kind is Kind.AUTO and key in MIXABLE_KEYS):
            wanted = " or ".join(each for each in Kind if each in KEYS[key].kinds)
            yield key, f"needs `kind: {wanted}`, and this target's kind is {evident}"
    ignored = own.values.get("ignore", ())
    if KEYS["ignore"].is_for(kind) and not all(can_ignore(kind, each) for each in ignored):
        wanted = "JSONPaths, such as $.updated," if kind is Kind.JSON else "CSS or xpath: selectors"
        yield "ignore", f"takes {wanted} on a target whose kind is {kind}"


@lru_cache(maxsize=1024)
def _reading_problems(reading: Reading) -> tuple[KeyProblem, ...]:
    """The selectors, patterns and time zones that detection could not work with."""
    if reading == _BLANK.reading:  # the usual case, which need not import detection
        return ()
    from monitor.detection import check_reading

    return tuple(check_reading(reading))


@lru_cache(maxsize=1024)
def _shared(part: Access | Reading) -> Any:
    """An equal object that other targets already have, if there is one, to save memory."""
    return part


def _for_kind(target: Target, kind: Kind) -> Target:
    """Reset the settings that `kind` does not take, so that `--kind` works on any target."""

    def reset(part: Access | Reading) -> Any:
        unusable = [key for key in non_default_values(part) if not KEYS[key].is_for(kind)]
        return replace(part, **{key: DEFAULTS[key] for key in unusable})

    return replace(target, access=reset(target.access), reading=reset(target.reading))


def _as_yaml(value: object) -> Node:
    """The value as the YAML parser would give it, without the keys that are unset."""
    node: Map | Seq
    if isinstance(value, Mapping):
        given = {key: each for key, each in value.items() if each not in (None, (), [])}
        node = Map((key, _as_yaml(each)) for key, each in given.items())
    elif isinstance(value, list | tuple):
        node = Seq(map(_as_yaml, value))
    else:
        return escape_references(str(value))
    node.lines = [0] * len(node)
    return node

"""Check a target's settings as a whole, and turn them into a `Target`.

A large config has many targets but few distinct sets of settings. Each set is therefore validated
and converted only once, into a `Prototype`, from which its targets are made cheaply.
"""

import sys
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from importlib.util import find_spec
from typing import Any

from monitor.config.keys.bodies import BODILESS_METHODS
from monitor.config.keys.http import AUTHORIZATION, headers_to_send
from monitor.config.keys.urls import Address, Header, proxy_secrets, spellings
from monitor.config.targets.layers import (
    MIXABLE_KEYS,
    KeyProblem,
    Layer,
    can_ignore,
    evident_kind,
    inherit,
    read_layer,
    report_key_problems,
)
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node, Quoted, Seq
from monitor.target import KEYS, TRAITS, Access, Kind, Reading, Target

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


class Prototypes:
    """The prototypes of the targets that one file lists under one layer of defaults."""

    def __init__(self, source: Source, defaults: Layer) -> None:
        self.plain = Prototype(inherit(Layer(), defaults))  # for a target with no settings
        self._source = source
        self._defaults = defaults
        self._known: dict[Hashable, Prototype] = {(): self.plain}

    @cached_property
    def opml_feed(self) -> Prototype:
        """The prototype for an entry of OPML, which is a feed unless the defaults state a kind."""
        if self._defaults.kind is not Kind.AUTO:
            return self.plain
        return Prototype(inherit(Layer({"kind": Kind.FEED, "from_opml": True}), self._defaults))

    def of_entry(self, entry: Map, line: int, ignored: Collection[str]) -> Prototype | None:
        """The prototype for an entry's keys, less the `ignored`. None if they have problems."""
        settings = tuple([(key, _hashable(entry[key])) for key in entry if key not in ignored])
        if known := self._known.get(settings):
            return known
        with self._source.problems.catching_all(self._source.at(line)):
            # A failure is not kept, so that a mistake is reported wherever it is made.
            if prototype := self._read(entry.without(ignored), line):
                self._known[settings] = prototype
        return self._known.get(settings)

    def _read(self, node: Map, line: int) -> Prototype | None:
        own = read_layer(node, line, self._source)
        if own is None:
            return None
        layer = inherit(own, self._defaults)
        authorization = own.headers.get(AUTHORIZATION)
        prototype = Prototype(layer, own_credentials=bool(authorization and authorization.value))
        problems = target_problems(prototype.template, layer.values, own)
        return None if report_key_problems(problems, node, line, self._source) else prototype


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
    """What is wrong with a target's settings taken together.

    `stated` are all the values that it was made from, and `own` is the part that is not inherited.
    """
    return [*_misplaced_keys(target.reading, stated, own)] or unworkable_settings(target, stated)


def unworkable_settings(target: Target, stated: Mapping[str, Any]) -> list[KeyProblem]:
    """The settings with which the target could not be fetched or read."""
    # Check the stated method, because a body turns a HEAD into a POST in the target itself.
    return [*_request_problems(target, stated.get("method")), *_reading_problems(target.reading)]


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


def _request_problems(target: Target, method: str | None) -> Iterator[KeyProblem]:
    """Requests that cannot be made, or cannot give what the target reads."""
    access, reading = target.access, target.reading
    if method == "HEAD" and not TRAITS[reading.kind].any_answer:
        yield "method", "HEAD gets no body to read, so it needs `kind: health`"
    elif method == "HEAD" and (reading.expect_body or reading.expect_json):
        yield "method", "HEAD gets no body for `expect_body` or `expect_json` to match"
    if access.render and not find_spec("playwright"):
        yield "render", "needs Playwright: pip install 'adaptive-monitor[render]'"
    elif access.render and access.method != "GET":
        yield "render", "a browser loads a page with GET: remove `method`, `body` and `form`"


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


def _hashable(node: Node) -> Hashable:
    """Equal for nodes that mean the same."""
    if isinstance(node, Map):
        return (Map, *((key, _hashable(value)) for key, value in node.items()))
    if isinstance(node, Seq):
        return (Seq, *map(_hashable, node))
    return (Quoted, node) if isinstance(node, Quoted) else node

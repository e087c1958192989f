"""Make targets from the entries of a `targets:` list, or from the feeds of a list file.

A pydantic model is built once for each distinct set of settings. The keys that differ from one
target to the next are read directly, which is what lets 100,000 targets load in seconds.
"""

import sys
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from monitor.config import scalars
from monitor.config.addresses import Address, read_address, spellings
from monitor.config.credentials import AUTHORIZATION, TWO_CREDENTIALS
from monitor.config.defaults import Layer, Profile, Profiles, inherit, unused_keys
from monitor.config.problems import AlreadyReported, Place
from monitor.config.unique import UniqueTargets
from monitor.config.url_lists import ListedFeed
from monitor.config.validation import without
from monitor.config.variables import Source, as_written
from monitor.config.yaml_tree import Map, Node, Seq
from monitor.errors import UsageError
from monitor.target import Kind, Target
from monitor.text import one_line

_OWN_KEYS: Mapping[str, Callable[[object], object]] = {
    "name": scalars.label,
    "url": scalars.address,
    "group": scalars.label,
    "weight": scalars.weight,
    "rate": scalars.rate,
}


class TargetReader:
    """Reads the targets of one file, under the defaults in force there."""

    def __init__(
        self, source: Source, defaults: Layer, profiles: Profiles, unique: UniqueTargets
    ) -> None:
        self._source = source
        self._file = str(source.path)
        self._report = source.report
        self._defaults = defaults
        self._profiles = profiles
        self._roster = unique
        self._plain = profiles.of(inherit(Layer(), defaults))
        self._known: dict[Hashable, Profile | None] = {(): self._plain}

    def read_entries(self, entries: Seq) -> None:
        for entry, line in zip(entries, entries.lines, strict=True):
            if isinstance(entry, Map):
                self._read_mapping(entry, line)
            elif isinstance(entry, str):
                if address := self._read_value("url", entry, line):
                    self._add(address, self._plain, {}, line, entry)
            else:
                self._report.problem(
                    Place(self._file, line), "a target is a URL, or a mapping with a `url`"
                )

    def read_feed(self, feed: ListedFeed) -> None:
        """A feed from OPML or a URL list. These are data: `${...}` in them is not filled in."""
        with self._report.catching(Place(self._file, feed.line), ""):
            group = _tidy(feed.group)
            own = {"group": group} if group else {}
            self._add(
                read_address(feed.url), self._plain, own, feed.line, feed.url, _tidy(feed.title)
            )

    def _read_mapping(self, entry: Map, line: int) -> None:
        own, shared = {}, []
        for (key, value), key_line in zip(entry.items(), entry.lines, strict=True):
            if key in _OWN_KEYS:
                own[key] = self._read_value(key, value, key_line)
            else:
                shared.append((key, _frozen(value)))
        settings = tuple(shared)
        if self._known.get(settings) is None:  # a mistake is reported wherever it is made
            node = without(entry, _OWN_KEYS)
            self._known[settings] = self._profiles.read(node, line, self._source, self._defaults)
        profile = self._known[settings]
        if "url" not in own:
            self._report.problem(Place(self._file, line), "the target has no `url`")
        elif profile and None not in own.values():
            self._add(own.pop("url"), profile, own, line, str(entry["url"]))

    def _read_value(self, key: str, value: Node, line: int) -> Any:
        try:
            if isinstance(value, str) and "${" in value:
                value = self._source.fill(value, line)
            return _OWN_KEYS[key](value)
        except AlreadyReported:
            pass
        except ValueError as error:
            self._report.problem(Place(self._file, line), f"{key}: {error}")
        return None

    def _add(
        self,
        address: Address,
        profile: Profile,
        own: Mapping[str, Any],
        line: int,
        written: str,
        title: str | None = None,
    ) -> None:
        place = Place(self._file, line)
        if address.authorization and profile.own_credentials:
            self._report.problem(place, TWO_CREDENTIALS)
        target = _target(address, profile, self._profiles, own, title)
        self._roster.add(target, place, None if "name" in own else as_written(written))


def lone_target(url: str, reading: Mapping[str, Any]) -> Target:
    values = {key: value for key, value in reading.items() if value not in (None, (), [])}
    values |= {key: tuple(value) for key, value in values.items() if isinstance(value, list)}
    profiles = Profiles()
    try:
        address = read_address(url)
        values["kind"] = Kind(scalars.choice([*Kind])(values.get("kind", Kind.AUTO)))
    except ValueError as error:
        raise UsageError(str(error)) from None
    faults = [*unused_keys(values, values["kind"]), *profiles.faults(Layer(values))]
    if faults:
        raise UsageError("\n".join(f"{key}: {cause}" for key, cause in faults))
    return _target(address, profiles.of(Layer(values)), profiles, {}, None)


def _target(
    address: Address,
    profile: Profile,
    profiles: Profiles,
    own: Mapping[str, Any],
    title: str | None,
) -> Target:
    if address.authorization:
        login = Layer(headers={AUTHORIZATION: address.authorization})
        profile = profiles.of(login.over(profile.layer))
    template = profile.template
    secrets = template.secrets + address.secrets
    return Target(
        own.get("name") or title or address.shown,
        address.url,
        address.shown,
        sys.intern(address.host),
        sys.intern(own.get("group", template.group)),
        own.get("weight", template.weight),
        own.get("rate", template.rate),
        template.min_interval,
        template.max_interval,
        template.access,
        template.reading,
        spellings(secrets) if secrets else (),
    )


def _tidy(label: str | None) -> str | None:
    # Many exporters use the URL as the title, secrets and all.
    if label is None or "://" in label:
        return None
    return " ".join(one_line(label, scalars.MAX_NAME_LENGTH // 2).split())


def _frozen(node: Node) -> Hashable:
    if isinstance(node, Map):
        return (Map, *((key, _frozen(value)) for key, value in node.items()))
    return (Seq, *map(_frozen, node)) if isinstance(node, Seq) else node

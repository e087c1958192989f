"""Write the feeds of OPML files and URL lists as a `targets:` block that loads."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import yaml

from monitor.config.defaults import Layer
from monitor.config.includes import feeds_in
from monitor.config.problems import Place, Report
from monitor.config.prototypes import Prototypes
from monitor.config.targets import TargetReader
from monitor.config.unique import UniqueTargets, canonical
from monitor.config.variables import Source, escape_references
from monitor.target import Target
from monitor.urls import normalise, redact


@dataclass(frozen=True, slots=True)
class Imported:
    yaml: str
    remarks: tuple[str, ...]
    complete: bool  # no feed was left out, except as the repeat of another


def import_feeds(files: Iterable[tuple[str, str]]) -> Imported:
    """`files` are pairs of a name and a text."""
    report = Report()
    unique, prototypes = UniqueTargets(report), Prototypes()
    places: dict[str, Place] = {}
    urls, repeats, unusable = [], [], []
    for file, text in files:
        reader = TargetReader(Source(Path(file), {}, report), Layer(), prototypes, unique)
        for feed in feeds_in(text, file, report):
            place = Place(file, feed.line)
            try:
                url = normalise(feed.url)
            except ValueError as error:
                unusable.append(f"{place}: left out: {error}")
                continue
            if (first := places.setdefault(canonical(url), place)) is not place:
                repeats.append(f"{place}: {redact(url)} is also at {first}, and is listed once")
                continue
            urls.append(url)
            reader.read_feed(feed)
    targets = unique.finish()
    report.raise_problems()
    if not targets:
        raise report.error(*unusable[:10])
    entries = yaml.safe_dump(
        list(map(_entry, targets, urls)), allow_unicode=True, sort_keys=False, width=math.inf
    )
    block = "targets:\n" + "".join(f"  {line}\n" for line in entries.splitlines())
    return Imported(block, (*report.warnings, *repeats, *unusable), not unusable)


def _entry(target: Target, url: str) -> str | dict[str, str]:
    entry = {"name": target.name, "url": url, "group": target.group, "kind": "feed"}
    if not target.reading.from_opml:
        del entry["kind"]
    if not target.named:
        del entry["name"]
    if target.group == "default":
        del entry["group"]
    return url if len(entry) == 1 else {key: escape_references(text) for key, text in entry.items()}

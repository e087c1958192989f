"""Convert between targets and lists of feeds, for `monitor import` and `monitor export`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import yaml

from monitor.config.problems import Place, Problems
from monitor.config.targets.layers import Layer
from monitor.config.targets.lists import feeds_in
from monitor.config.targets.reader import TargetReader
from monitor.config.targets.unique import Mention, canonical, reads_a_feed, unique_targets
from monitor.config.variables import Source, escape_references
from monitor.target import DEFAULTS, Target
from monitor.urls import normalise, redact


@dataclass(frozen=True, slots=True)
class Imported:
    yaml: str  # a `targets:` block
    remarks: tuple[str, ...]  # on what was left out
    complete: bool  # no feed was left out, except as the repeat of another


def import_feeds(files: Iterable[tuple[str, str]]) -> Imported:
    """The feeds of OPML files and URL lists, each given as its name and its text."""
    problems = Problems()
    mentions: list[Mention] = []
    first_places: dict[str, Place] = {}
    urls, repeats, unusable = [], [], []
    for file, text in files:
        reader = TargetReader(Source(Path(file), {}, problems), Layer(), {}, mentions)
        for feed in feeds_in(text, file, problems):
            place = Place(file, feed.line)
            try:
                url = normalise(feed.url)
            except ValueError as error:
                unusable.append(f"{place}: left out: {error}")
                continue
            if (first := first_places.setdefault(canonical(url), place)) is not place:
                repeats.append(f"{place}: {redact(url)} is also at {first}, and is listed once")
                continue
            urls.append(url)
            reader.read_feed(feed)
    targets = [mention.target for mention in unique_targets(mentions, problems)]
    problems.raise_if_any()
    if not targets:
        raise problems.as_error(*unusable[:10])
    entries = yaml.safe_dump(
        list(map(_entry, targets, urls)), allow_unicode=True, sort_keys=False, width=math.inf
    )
    block = "targets:\n" + "".join(f"  {line}\n" for line in entries.splitlines())
    return Imported(block, (*map(str, problems.warnings), *repeats, *unusable), not unusable)


def to_opml(targets: Iterable[Target], secrets: bool = False) -> bytes:
    """Groups become folders. Targets other than feeds become links, which readers do not poll."""
    root = Element("opml", version="2.0")
    head, body = (SubElement(root, tag) for tag in ("head", "body"))
    SubElement(head, "title").text = "adaptive-monitor"
    folders = {DEFAULTS["group"]: body}
    for target in targets:
        if (group := target.group) not in folders:
            folders[group] = SubElement(body, "outline", text=group, title=group)
        url = target.url if secrets else target.shown_url
        outline = SubElement(folders[group], "outline", text=target.name, title=target.name)
        if reads_a_feed(target):
            outline.attrib.update(type="rss", xmlUrl=url)
        else:
            outline.attrib.update(type="link", url=url)
    indent(root)
    document: bytes = tostring(root, "utf-8", xml_declaration=True)
    return document + b"\n"


def _entry(target: Target, url: str) -> str | dict[str, str]:
    """The shortest entry of `targets` that gives this target."""
    entry = {"name": target.name} if target.named else {}
    entry["url"] = url
    if target.group != DEFAULTS["group"]:
        entry["group"] = target.group
    if target.reading.from_opml:
        entry["kind"] = "feed"
    return url if len(entry) == 1 else {key: escape_references(text) for key, text in entry.items()}

"""The targets of all files together: no URL twice, and no name twice."""

import dataclasses
import hashlib
from collections import Counter
from collections.abc import Callable, Iterator

from monitor.config.problems import Place, Report
from monitor.config.scalars import MAX_NAME_LENGTH
from monitor.target import Target
from monitor.text import one_line


class UniqueTargets:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._targets: list[Target] = []
        self._places: list[Place] = []
        self._written: list[str | None] = []

    def add(self, target: Target, place: Place, written: str | None) -> None:
        """`written` is the URL as the file has it, or None if the user chose the name."""
        self._targets.append(target)
        self._places.append(place)
        self._written.append(target.url if written == target.url else written)

    def __iter__(self) -> Iterator[tuple[Target, Place]]:
        return zip(self._targets, self._places, strict=True)

    def finish(self) -> tuple[Target, ...]:
        repeated = self._report_repeated_urls()
        self._rename(_with_url)
        self._rename(_with_hash)
        first: dict[str, Place] = {}
        for index, (target, place) in enumerate(self):
            if index not in repeated and first.setdefault(target.name, place) is not place:
                self._report.problem(
                    place,
                    f"duplicate name '{one_line(target.name, 80)}': also at {first[target.name]};"
                    " give each target a `name` of its own",
                )
        return tuple(self._targets)

    def _report_repeated_urls(self) -> set[int]:
        counts = Counter(canonical(target.url) for target in self._targets)
        first: dict[object, Place] = {}
        repeated = set()
        for index, (target, place) in enumerate(self):
            url = canonical(target.url)
            if counts[url] > 1:
                other = first.setdefault((url, target.reading, target.access.headers), place)
                if other is not place:
                    repeated.add(index)
                    self._report.problem(
                        place, f"duplicate URL {target.shown_url}: also at {other}"
                    )
        return repeated

    def _rename(self, longer: Callable[[Target, str], str]) -> None:
        """Lengthen all the generated names that clash, so that none depends on the file's order."""
        counts = Counter(target.name for target in self._targets)
        if len(counts) == len(self._targets):
            return
        for index, (target, written) in enumerate(zip(self._targets, self._written, strict=True)):
            if written is not None and counts[target.name] > 1:
                self._targets[index] = dataclasses.replace(target, name=longer(target, written))


def canonical(url: str) -> str:
    """The same text for URLs that make the same request."""
    return url if url.count("/") > 2 else url + "/"


def short_hash(text: str) -> str:
    # 32 bits are enough to tell names apart, and too few to reveal a secret in the text.
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]


def _with_url(target: Target, written: str) -> str:
    if target.name == target.shown_url:
        return target.name
    return f"{target.name} - {one_line(target.shown_url, MAX_NAME_LENGTH // 2 - 20)}"


def _with_hash(target: Target, written: str) -> str:
    # Of the URL as written, so that a new value for its variable keeps the name.
    return f"{target.name} ({short_hash(written)})"

"""Read feeds from a plain list of URLs, or from newsboat's `urls` file."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from monitor.config.problems import Place, Report

_WORD = re.compile(r'"((?:[^"\\]|\\.)*+)"?|(#.*)|(\S+)')
_NEWSBOAT_ONLY = ("query:", "exec:", "filter:")


class ListedFeed(NamedTuple):
    line: int
    url: str  # as written
    title: str | None = None
    group: str | None = None
    in_opml: bool = False


def parse_url_list(text: str, file: str, report: Report) -> Iterator[ListedFeed]:
    """One URL a line, then newsboat's `"~A title"` and tags. The first tag is the group."""
    for number, line in enumerate(text.split("\n"), 1):
        words = _words(line)
        if not words:
            continue
        place, (url, *rest) = Place(file, number), words
        if url.startswith(_NEWSBOAT_ONLY):
            report.warn(place, f"skipped a `{url.partition(':')[0]}:` feed: only newsboat runs it")
        elif re.search(r"[,;]https?://", url.partition("?")[0]) or any("://" in w for w in rest):
            report.problem(place, "more than one URL on the line")
        else:
            if "${" in url:
                report.warn(place, "`${...}` is filled in only in YAML files")
            title = next((word[1:] for word in rest if word.startswith("~")), None)
            group = next((word for word in rest if word.strip() and word[0] not in "~!"), None)
            yield ListedFeed(number, url, title, group)


def _words(line: str) -> list[str]:
    return [
        bare or re.sub(r"\\(.)", r"\1", quoted)
        for quoted, comment, bare in _WORD.findall(line)
        if not comment
    ]

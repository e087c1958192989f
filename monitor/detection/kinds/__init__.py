"""The table of kinds. A new kind is one module and one line here."""

from collections.abc import Callable
from typing import NamedTuple

from monitor.detection.context import ParseContext
from monitor.detection.kinds import feed, health, json, page, sitemap
from monitor.detection.values import Explanation, Finding
from monitor.target import Kind


class Reader(NamedTuple):
    examine: Callable[[ParseContext], Finding]
    explain: Callable[[ParseContext, str], Explanation]


KINDS = {
    Kind.FEED: Reader(feed.examine, feed.explain),
    Kind.PAGE: Reader(page.examine, page.explain),
    Kind.JSON: Reader(json.examine, json.explain),
    Kind.SITEMAP: Reader(sitemap.examine, sitemap.explain),
    Kind.HEALTH: Reader(health.examine, health.explain),
}

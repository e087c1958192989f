"""The table of kinds. A new kind is one module and one line here."""

from collections.abc import Callable
from typing import NamedTuple

from monitor.detection.context import ParseContext
from monitor.detection.kinds import feed, health, sitemap
from monitor.detection.kinds.json import reader as json
from monitor.detection.kinds.page import reader as page
from monitor.detection.types import Explanation, Finding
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

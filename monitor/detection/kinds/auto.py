"""Kind `auto`: settle on a kind. The choice is kept, so a doubtful answer is an error instead."""

from monitor.detection import obstacles
from monitor.detection.case import Case
from monitor.detection.formats import feed_json
from monitor.detection.kinds import feed, sitemap_files
from monitor.detection.values import DetectionError, LimitExceeded
from monitor.target import Kind, Reading

_FEED_TYPES = ("rss+xml", "atom+xml", "feed+json")
_FEED_ENDINGS = (".rss", ".atom", ".xml", ".xml.gz")


def implied(reading: Reading) -> tuple[Kind, str] | None:
    """The kind that the target's other settings make evident, and why."""
    if reading.fields:
        return Kind.JSON, "the target has `fields`"
    if reading.items:
        return Kind.PAGE, "the target has `items`"
    if reading.select and reading.select.lstrip().startswith("$"):
        return Kind.JSON, "`select` is a JSONPath"
    if reading.select:
        return Kind.PAGE, "`select` is a CSS selector"
    if reading.ignore or reading.ignore_patterns:
        return Kind.PAGE, "the target has text to ignore"
    return None


def settle(case: Case) -> tuple[Kind, str]:
    """The kind, and why."""
    if choice := implied(case.reading) or _by_content(case):
        return choice
    path = case.document.url.partition("?")[0].lower()
    promised = case.media_type.endswith(_FEED_TYPES) or path.endswith(_FEED_ENDINGS)
    other_xml = not case.is_html and case.text[:1024].lstrip().startswith(b"<")
    if case.is_blank or obstacles.find(case) or (promised and not other_xml):
        error = obstacles.instead_of("a feed or a sitemap" if promised else "content", case)
        if obstacles.find(case) is obstacles.Obstacle.CHALLENGE:
            raise error
        raise DetectionError(f"{error}; to watch just that, set `kind: page`")
    if "sitemap" in path and not case.is_html and sitemap_files.from_text(case):
        return Kind.SITEMAP, "the body is a list of URLs"
    what = "HTML" if case.is_html else "not a feed, a sitemap or JSON"
    return Kind.PAGE, f"the body is {what}"


def _by_content(case: Case) -> tuple[Kind, str] | None:
    if case.root:
        kind = Kind.FEED if case.root.name in feed.ROOTS else Kind.SITEMAP
        return kind, f"the root element is <{case.root.name}>"
    labelled = case.media_type.endswith(("/json", "+json"))
    if case.is_blank or case.is_html or not (labelled or case.opens_as_json):
        return None
    try:
        value = case.json
    except DetectionError as error:
        if labelled or isinstance(error, LimitExceeded) or "cut off" in str(error):
            raise
        return None
    if feed_json.is_feed(value) or case.media_type.endswith("feed+json"):
        return Kind.FEED, "the body is a JSON Feed"
    return Kind.JSON, "the body is JSON"

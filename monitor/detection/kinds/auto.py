"""Kind `auto`: choose a kind by the target's other keys, or else by its first document.

The target keeps that kind. So a doubtful document, such as a login page, is an error, and the
choice is left to a later probe.
"""

from monitor.detection.blocked.detect import BlockPage, find_block_page, wrong_document
from monitor.detection.context import ParseContext
from monitor.detection.feeds import json_feed
from monitor.detection.kinds import feed, sitemap
from monitor.detection.kinds.page import is_file
from monitor.detection.types import CutOff, DetectionError, LimitExceeded
from monitor.target import Kind, Reading

_FEED_TYPES = ("rss+xml", "atom+xml", "feed+json")
_FEED_ENDINGS = (".rss", ".atom", ".xml", ".xml.gz")


def implied_kind(reading: Reading) -> Kind:
    """The kind as far as the settings tell. It is `auto` when only a document can tell."""
    choice = _by_keys(reading) if reading.kind is Kind.AUTO else None
    return choice[0] if choice else reading.kind


def choose(context: ParseContext) -> tuple[Kind, str]:
    """The kind for a target that has none yet, and why."""
    if choice := _by_keys(context.reading) or _by_content(context):
        return choice
    path = context.document.url.partition("?")[0].lower()
    named_as_feed = context.media_type.endswith(_FEED_TYPES) or path.endswith(_FEED_ENDINGS)
    is_other_xml = not context.is_html and context.text[:1024].lstrip().startswith(b"<")
    block_page = find_block_page(context)
    if block_page or (named_as_feed and not is_other_xml):
        expected = "a feed or a sitemap" if named_as_feed else "content"
        error = wrong_document(expected, context)
        if block_page in (None, BlockPage.LOGIN):
            raise DetectionError(f"{error}; to watch just that, set `kind: page`")
        raise error
    if "sitemap" in path and not context.is_html and sitemap.read_plain_text(context):
        return Kind.SITEMAP, "the body is a list of URLs"
    what = "HTML" if context.is_html else "not a feed, a sitemap or JSON"
    return Kind.PAGE, f"the body is {what}"


def reconsider(context: ParseContext) -> tuple[Kind, str] | None:
    """A new kind, if a target that was taken for a page or JSON now sends a feed or a sitemap."""
    if context.previous.kind not in (Kind.PAGE, Kind.JSON):
        return None
    if _by_keys(context.reading) or is_file(context):
        return None
    might_be = context.root or (context.opens_as_json and b'"items"' in context.text)
    choice = _by_content(context) if might_be else None
    return choice if choice and choice[0] is not Kind.JSON else None


def is_feed(context: ParseContext) -> bool:
    choice = _by_content(context)
    return choice is not None and choice[0] is Kind.FEED


def _by_keys(reading: Reading) -> tuple[Kind, str] | None:
    if reading.fields or reading.embedded:
        return Kind.JSON, f"the target has `{'fields' if reading.fields else 'embedded'}`"
    if reading.items:
        return Kind.PAGE, "the target has `items`"
    if reading.select and reading.select.lstrip().startswith("$"):
        return Kind.JSON, "`select` is a JSONPath"
    if reading.select:
        what = "an XPath" if reading.select.startswith("xpath:") else "a CSS selector"
        return Kind.PAGE, f"`select` is {what}"
    if any(each.startswith("$") for each in reading.ignore):
        return Kind.JSON, "`ignore` has a JSONPath"
    if reading.ignore or reading.ignore_patterns:
        return Kind.PAGE, "the target has text to ignore"
    return None


def _by_content(context: ParseContext) -> tuple[Kind, str] | None:
    """None unless the body is clearly a feed, a sitemap in XML, or JSON."""
    if context.root:
        kind = Kind.FEED if context.root.name in feed.ROOTS else Kind.SITEMAP
        return kind, f"the root element is <{context.root.name}>"
    labelled = context.media_type.endswith(("/json", "+json"))
    if context.is_blank or context.is_html or not (labelled or context.opens_as_json):
        return None
    try:
        value = context.json
    except (CutOff, LimitExceeded):
        raise
    except DetectionError:
        return None  # it is some other text, which is only labelled as JSON or starts like it
    if json_feed.is_feed(value) or context.media_type.endswith("feed+json"):
        return Kind.FEED, "the body is a JSON Feed"
    return Kind.JSON, "the body is JSON"

"""Write targets as OPML 2.0, with a folder for each group."""

from collections.abc import Iterable
from xml.etree import ElementTree

from monitor.config.unique import reads_a_feed
from monitor.target import Target


def to_opml(targets: Iterable[Target], secrets: bool = False) -> bytes:
    """Feeds are subscriptions. Other targets are links, which a feed reader does not poll."""
    root = ElementTree.Element("opml", version="2.0")
    head, body = (ElementTree.SubElement(root, tag) for tag in ("head", "body"))
    ElementTree.SubElement(head, "title").text = "adaptive-monitor"
    folders = {"default": body}
    for target in targets:
        if (group := target.group) not in folders:
            folders[group] = ElementTree.SubElement(body, "outline", text=group, title=group)
        url = target.url if secrets else target.shown_url
        where = (
            {"type": "rss", "xmlUrl": url} if reads_a_feed(target) else {"type": "link", "url": url}
        )
        ElementTree.SubElement(
            folders[group], "outline", {"text": target.name, "title": target.name, **where}
        )
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return document + b"\n"

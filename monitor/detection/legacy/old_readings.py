"""Read a document as the first release did, so that it can be compared with that one's memory.

That release knew fewer names of charsets, repaired fewer faults in feeds, did not mask secrets, and
read neither CDATA nor attributes in pages. None of those differences may be reported as news.

The `add_to_` functions attach the old reading to today's: as `Entry.former` for the entries of a
list, and as `Content.read_as_stored` for a page or a value.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from monitor.detection import state_changes
from monitor.detection.context import ParseContext
from monitor.detection.feeds import xml_feed
from monitor.detection.formats import decoding, htmltext, jsonpath, selection, xmltext
from monitor.detection.formats.jsontext import canonical
from monitor.detection.kinds import json_rows, json_value, page_text
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.seen import SeenItems
from monitor.detection.memory import digest
from monitor.detection.state_changes import Content, state_of
from monitor.detection.types import Finding
from monitor.target import Fields, Kind


def add_to_feed_entries(context: ParseContext, entries: list[Entry]) -> list[Entry]:
    text = _as_decoded_then(context).text
    if not context.root or not (root := xmltext.find_root(text)):
        return entries
    return _paired(entries, xml_feed.read(context, text, root, legacy=True).entries)


def add_to_page_entries(context: ParseContext, selector: str, entries: list[Entry]) -> list[Entry]:
    then = _as_decoded_then(context)
    clean = partial(page_text.without_patterns, then)
    return _paired(entries, page_text.read_matches(then, selector, then.html, clean))


def add_to_json_entries(
    context: ParseContext, rows: list[Any], entries: list[Entry]
) -> list[Entry]:
    """The first release knew only the usual keys, in their exact spelling."""
    fields = context.reading.fields or Fields()
    return _paired(entries, [json_rows.to_entry(row, fields, json_rows.USUAL_KEYS) for row in rows])


def add_to_page_content(context: ParseContext, content: Content) -> Content:
    def read() -> Content:
        then = _as_decoded_then(context)
        if page_text.is_markup(then):
            ignored = page_text.ignored_parts(then, then.html)
            parts = page_text.selected_parts(then, then.html)
            text = "\n".join(selection.text_of(part, ignored) for part in parts)
        else:
            text = htmltext.tidy(then.text.decode())
        text = page_text.without_patterns(then, text)
        return Content(page_text.state_digest(then, text), text)

    return replace(content, read_as_stored=read)


def add_to_json_content(context: ParseContext, content: Content) -> Content:
    def read() -> Content:
        document, path = _as_decoded_then(context).json, context.reading.select or "$"
        node = jsonpath.compiled(path).find_one(document) if path != "$" else None
        value = node.value if node else document
        text = json_value.as_lines(value, path, name_rows=False)
        return Content(digest(canonical(value)).hex(), text)

    return replace(content, read_as_stored=read)


def compare_value_with_list(
    context: ParseContext, seen: SeenItems, rows: list[Any], content: Content
) -> Finding:
    """Replace a list's memory by a value's: the first release took every JSON search for a list.

    The value is reported as a change unless it is what that list last held.
    """
    entries = add_to_json_entries(context, rows, json_rows.entries(context, rows))
    last = {version.fingerprint for version in seen.last_document()}
    if not entries or last == {(entry.former or entry).fingerprint() for entry in entries}:
        return Finding(Kind.JSON, state_of(context, content).write(), note=content.note)
    return state_changes.compare(context, Kind.JSON, content, state_of(context, json_value.EMPTY))


def _as_decoded_then(context: ParseContext) -> ParseContext:
    then = replace(context)  # without the forms of the body that are cached
    then.text = decoding.to_utf8(context.body, context.document.content_type, legacy=True)
    return then


def _paired(entries: list[Entry], formers: list[Entry]) -> list[Entry]:
    """Set `Entry.former` wherever the two readings differ, if they have the same entries at all."""
    if len(formers) != len(entries):
        return entries
    pairs = zip(entries, formers, strict=True)
    return [entry if entry == former else entry._replace(former=former) for entry, former in pairs]

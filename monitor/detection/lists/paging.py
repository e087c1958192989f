"""Walk through the pages of a list in rounds, one page a probe.

A round starts at the configured address, follows `next` links up to the target's `pages`, and
returns. All pages share one memory, so an entry that moves between them is known. After a failed
probe the daemon goes back to the configured address, which starts the next round.
"""

from monitor.detection.context import ParseContext
from monitor.detection.formats.urls import address_hash, fetchable
from monitor.detection.lists.identity.seen import NO_ADDRESS, Round
from monitor.detection.types import Follow

_BACK_TO_START = Follow("", urgent=False)


def enter_page(context: ParseContext, before: Round, *, restart: bool) -> Round:
    """The round with this document as its current page. `restart`: all pages need a baseline."""
    if context.reading.pages <= 1:
        return Round(page=1, baseline_from=1 if restart else 0)
    if not restart and before.next_page == address_hash(context.document.url):
        return before._replace(page=before.page + 1)
    # A round that was cut short did not count the whole list, so the one before may know better.
    finished = before.next_page == NO_ADDRESS
    return Round(
        page=1,
        baseline_from=1 if restart else before.baseline_from,
        last_entries=before.entries if finished else max(before.entries, before.last_entries),
        since=context.previous.last_success or 0.0,
    )


def needs_baseline(current: Round) -> bool:
    return 0 < current.baseline_from <= current.page


def leave_page(
    context: ParseContext, current: Round, entries: int, next_link: str
) -> tuple[Round, Follow | None]:
    """The round to remember after a page with this many entries, and where to go next."""
    if context.reading.pages <= 1:
        return Round(), None
    current = current._replace(entries=current.entries + entries)
    url = _next_address(context, next_link) if entries else None
    if url is None or current.page >= context.reading.pages:
        follow = _BACK_TO_START if current.page > 1 else None
        return current._replace(next_page=NO_ADDRESS, baseline_from=0), follow
    baseline_from = current.page + 1 if needs_baseline(current) else current.baseline_from
    return current._replace(next_page=address_hash(url), baseline_from=baseline_from), Follow(url)


def _next_address(context: ParseContext, link_in_body: str) -> str | None:
    """A Link header comes before the body's link. A link to the page itself is ignored."""
    document = context.document
    link = next((url for relation, url in document.links if relation == "next"), link_in_body)
    url = fetchable(link, document.base_url) if link else None
    this_page = address_hash(document.url), address_hash(document.base_url)
    return None if url is None or address_hash(url) in this_page else url

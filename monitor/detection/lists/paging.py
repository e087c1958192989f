"""Walk the pages of a list in rounds, one page a probe.

A round starts at the configured address, follows `next` links up to the target's `pages`, and
returns. All pages share one memory, so an entry that moves between them is known. After a failed
probe the daemon goes back to the configured address, which starts the next round.
"""

from monitor.detection.context import ParseContext
from monitor.detection.formats.addresses import address_hash, fetchable
from monitor.detection.lists.identity.seen import NOWHERE, Round
from monitor.detection.types import Follow

_HOME = Follow("", urgent=False)
_NO_ROUND, _ONLY_PAGE, _ONLY_PAGE_UNREAD = Round(), Round(page=1), Round(page=1, unread_from=1)


def arrive(context: ParseContext, before: Round, *, afresh: bool) -> Round:
    """The round with this document as its page. `afresh`: every page needs a baseline."""
    if context.reading.pages <= 1:
        return _ONLY_PAGE_UNREAD if afresh else _ONLY_PAGE
    if not afresh and before.following == address_hash(context.document.url):
        return before._replace(page=before.page + 1)
    # A round that was cut short says too little about the length of the list.
    whole = before.following == NOWHERE
    size = before.entries if whole else max(before.entries, before.last_entries)
    since = context.past.last_success or 0.0
    return Round(NOWHERE, 1, 1 if afresh else before.unread_from, 0, size, since)


def is_unread(here: Round) -> bool:
    return 0 < here.unread_from <= here.page


def leave(
    context: ParseContext, here: Round, entries: int, own_link: str
) -> tuple[Round, Follow | None]:
    """The round to remember, and where to go next. `own_link` is the body's own next link."""
    if context.reading.pages <= 1:
        return _NO_ROUND, None
    here = here._replace(entries=here.entries + entries)
    url = _next_address(context, own_link) if entries else None
    if url is None or here.page >= context.reading.pages:
        return here._replace(following=NOWHERE, unread_from=0), _HOME if here.page > 1 else None
    unread_from = here.page + 1 if is_unread(here) else here.unread_from
    return here._replace(following=address_hash(url), unread_from=unread_from), Follow(url)


def _next_address(context: ParseContext, own_link: str) -> str | None:
    document = context.document
    link = next((url for relation, url in document.links if relation == "next"), own_link)
    url = fetchable(link, document.base_url) if link else None
    here = address_hash(document.url), address_hash(document.base_url)
    return None if url is None or address_hash(url) in here else url

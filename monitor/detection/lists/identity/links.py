"""Match entries that have only a link to go by, when that link changes or is shared.

This runs after the ordinary rules, on the entries that they left unmatched.
"""

from monitor.detection.formats.urls import has_token, may_have_token
from monitor.detection.lists.identity.matcher import Matcher
from monitor.detection.lists.identity.reuse import is_latest_link
from monitor.detection.lists.identity.rules import Rule
from monitor.detection.lists.identity.seen import Version

# A link's stem is the link without its host and without the parameters that could be tokens.
_SAME_STEM_AND_TITLE = Rule("link_stem title date", lambda c: c.new.title and not c.same("link"))
_SAME_STEM = Rule("link_stem", lambda c: c.new.link_stem and c.new.link_stem != c.new.link_path)
_SAME_TITLE = Rule("title date", lambda c: c.new.title and c.old.link and not c.same("link"))


def match_changed_links(matcher: Matcher, was_volatile: bool) -> bool:
    """Match known entries under new links. Returns whether this list's links are volatile.

    Links are volatile when they change at every request, as with a session token. One known title
    with a new link does not show that: it may be this week's report. So it is matched only if the
    link has a parameter that is named like a token, or if several links have changed at once.
    """
    steady = len(matcher.claims)  # entries that the ordinary rules could match
    eligible = _known_only_by_link(matcher)
    if not eligible or not matcher.has_candidates():
        return was_volatile and not steady

    def matches(rule: Rule) -> dict[int, int]:
        return {index: serial for index, serial, _ in matcher.matches(rule) if index in eligible}

    by_stem_and_title = matches(_SAME_STEM_AND_TITLE)
    by_stem = matches(_SAME_STEM) | by_stem_and_title
    by_title = {
        index
        for index, _, found in matcher.matches(_SAME_TITLE)
        if index in eligible and index not in by_stem and found.recent and found.same("detail")
    }
    changed = by_stem.keys() | by_title
    may_be_tokens = all(may_have_token(matcher.entries[index].link) for index in changed)
    volatile = (
        (len(changed) >= 3 and (may_be_tokens or len(changed) > steady))
        or (len(changed) == 2 and may_be_tokens and not steady)
        or (was_volatile and (bool(changed) or not steady))
    )
    for index, serial in by_stem_and_title.items():
        if volatile or has_token(matcher.entries[index].link):
            matcher.claim(index, serial)
    if volatile:
        # If most stems stay the same, go by them alone: they tell apart entries of one title.
        for rule in (_SAME_STEM,) if len(by_stem) > len(by_title) else (_SAME_STEM, _SAME_TITLE):
            for index, serial in matches(rule).items():
                matcher.claim(index, serial)
        key = "title date" if len(by_title) > len(by_stem) else "link_stem title date"
        matcher.pair_lookalikes(key, sorted(eligible))
    return volatile


def match_reworded(matcher: Matcher, last_document: list[Version]) -> None:
    """Match the entries of a page that links to one article several times, by their order.

    If the page has as many links to the article as before, new words in one of them are an edit.
    This is skipped when all entries have the same link, since only their words tell them apart.
    """
    eligible = _known_only_by_link(matcher)
    if not eligible or len({hashes.link for hashes in matcher.hashes}) == 1:
        return
    before: dict[int, list[Version]] = {}
    for version in reversed(last_document):
        before.setdefault(version.hashes.link, []).append(version)
    now: dict[int, list[int]] = {}
    for index, hashes in enumerate(matcher.hashes):
        now.setdefault(hashes.link, []).append(index)
    for link, indexes in now.items():
        if len(indexes) != len(before.get(link, ())):
            continue
        for index, (_, serial, old) in zip(indexes, before[link], strict=True):
            if index not in eligible or serial in matcher.claimed:
                continue
            new, address = matcher.hashes[index], matcher.entries[index].link
            if new.link_path and new.date == old.date and not is_latest_link(address):
                matcher.claim(index, serial)


def _known_only_by_link(matcher: Matcher) -> set[int]:
    """The unmatched entries that have a link, and no id of their own other than that link."""
    return {
        index
        for index in matcher.unmatched()
        if index not in matcher.vetoed and (hashes := matcher.hashes[index]).link
        if hashes.id in (0, hashes.link) or not matcher.has_own_id(hashes)
    }

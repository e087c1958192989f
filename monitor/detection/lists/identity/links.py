"""Match the entries whose links do not identify them: links that change, and shared ones.

These rules run after all others, on entries that have no id but their link.
"""

from monitor.detection.formats.addresses import has_token, may_have_token
from monitor.detection.lists.identity.entries import FieldHashes
from monitor.detection.lists.identity.matcher import Matcher
from monitor.detection.lists.identity.reuse import is_standing_link
from monitor.detection.lists.identity.rules import Rule
from monitor.detection.lists.identity.seen import SeenVersion

_STEM_AND_TITLE = Rule("link_stem title date", lambda c: c.new.title and not c.same("link"))
_STEM = Rule("link_stem", lambda c: c.new.link_stem and c.new.link_stem != c.new.link_path)
_TITLE = Rule("title date", lambda c: c.new.title and c.old.link and not c.same("link"))


def match_volatile(matcher: Matcher, was_volatile: bool) -> bool:
    """Match entries whose links changed. Returns whether that is the habit of this list.

    One known title with a new link is a new entry, such as this week's report. It takes a
    parameter named like a token, or several such entries at once, to show otherwise.
    """
    steady = len(matcher.claims)
    eligible = set(_without_ids(matcher))

    def matches(rule: Rule) -> dict[int, int]:
        return {index: serial for index, serial, _ in matcher.matches(rule) if index in eligible}

    if not eligible or matcher.exhausted:
        return was_volatile and not steady
    same_stem = matches(_STEM_AND_TITLE)
    by_stem = matches(_STEM) | same_stem
    by_title = {
        index
        for index, _, found in matcher.matches(_TITLE)
        if index in eligible and index not in by_stem and found.recent and found.same("detail")
    }
    signs = by_stem.keys() | by_title
    tokens = all(may_have_token(matcher.entries[index].link) for index in signs)
    volatile = (
        (len(signs) >= 3 and (tokens or len(signs) > steady))
        or (len(signs) == 2 and tokens and not steady)
        or (was_volatile and (bool(signs) or not steady))
    )
    for index, serial in same_stem.items():
        if volatile or has_token(matcher.entries[index].link):
            matcher.claim(index, serial)
    if volatile:
        # Where the rest of the link holds still, it tells apart entries of one title.
        for rule in (_STEM, _TITLE) if len(by_title) >= len(by_stem) else (_STEM,):
            for index, serial in matches(rule).items():
                matcher.claim(index, serial)
        key = "title date" if len(by_title) > len(by_stem) else "link_stem title date"
        matcher.pair_lookalikes(key, sorted(eligible))
    return volatile


def match_reworded(matcher: Matcher, last_document: list[SeenVersion]) -> None:
    """A page may link to one article several times. New words in the same place are an edit.

    Where every entry has the same link, the words are all that tells them apart.
    """
    eligible = set(_without_ids(matcher))
    if not eligible or len({hashes.link for hashes in matcher.hashes}) == 1:
        return
    before: dict[int, list[SeenVersion]] = {}
    for version in reversed(last_document):
        before.setdefault(version.hashes.link, []).append(version)
    now: dict[int, list[int]] = {}
    for index, hashes in enumerate(matcher.hashes):
        now.setdefault(hashes.link, []).append(index)
    for link, indexes in now.items():
        if len(indexes) != len(before.get(link, ())):
            continue
        for index, (_, serial, old) in zip(indexes, before[link], strict=True):
            free = index in eligible and serial not in matcher.taken
            if free and _is_same_article(matcher, index, old):
                matcher.claim(index, serial)


def _is_same_article(matcher: Matcher, index: int, old: FieldHashes) -> bool:
    new, link = matcher.hashes[index], matcher.entries[index].link
    return bool(new.link_path) and new.date == old.date and not is_standing_link(link)


def _without_ids(matcher: Matcher) -> list[int]:
    return [
        index
        for index in matcher.open
        if index not in matcher.claims and index not in matcher.refused
        if (hashes := matcher.hashes[index]).link
        if hashes.id in (0, hashes.link) or not matcher.named(hashes)
    ]

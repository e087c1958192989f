"""Find what is best watched at an address: its feed if it has one, or else what it serves."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import urlsplit

from monitor.config.targets.prototypes import with_keys
from monitor.config.targets.unique import reads_a_feed
from monitor.detection import Explanation
from monitor.errors import MonitorError
from monitor.probe.dry_run import OnStep, try_target
from monitor.site_feeds import channel_feed, known_feed, usual_feeds
from monitor.target import Kind, Limits, Target
from monitor.urls import host_of, redact


class Watchable(NamedTuple):
    explanation: Explanation
    feed: str | None = None  # the address to watch instead of the one that was given
    advertised: tuple[str, ...] = ()  # all the feeds that the page advertises, `feed` first


async def discover(target: Target, limits: Limits, say: OnStep) -> Watchable:
    """Raises MonitorError when nothing there can be watched."""
    if not reads_a_feed(target) or target.access.body:
        return Watchable((await try_target(target, limits, say))[0])
    # Guess nothing from a URL with a secret: the guess would put that secret into the config.
    may_guess = target.url == target.shown_url
    if may_guess and (found := await _first_feed(target, [known_feed(target.url)], limits, say)):
        return found
    steps = set()

    def record(label: str, text: str | None) -> None:
        steps.add(label)
        say(label, text)

    try:
        page, document = await try_target(with_keys(target, {"kind": Kind.AUTO}), limits, record)
    except MonitorError:
        if "status" not in steps:  # the server gave no page, so more requests would fail too
            raise
        # The page cannot be read, perhaps because it is only scripts. It may still have a feed.
        guesses: list[str | None] = [*usual_feeds(target.url)] if may_guess else []
        found = await _advertised_feed(target, limits) or await _first_feed(target, guesses, limits)
        if found:
            return found
        raise
    if page.kind is Kind.FEED:
        return Watchable(page)
    if page.feeds and (found := await _advertised_feed(target, limits, say)):
        return found._replace(advertised=page.feeds if found.feed else ())
    if page.kind is Kind.PAGE and may_guess:
        same_site = [url for url in page.feeds[1:3] if same_origin(url, target.url)]
        guesses = [*same_site, channel_feed(target.url, document.body), *usual_feeds(target.url)]
        if found := await _first_feed(target, guesses, limits):
            return found
    if target.reading.kind is Kind.FEED:
        raise MonitorError("found no feed there; without `--kind feed` the page itself is watched")
    return Watchable(page)


async def _advertised_feed(
    target: Target, limits: Limits, say: OnStep | None = None
) -> Watchable | None:
    """The first feed that the page advertises, fetched under the daemon's rules for links."""
    try:
        explanation, document = await try_target(with_keys(target, {"kind": Kind.FEED}), limits)
    except MonitorError as error:
        if say:
            say("note", f"that feed cannot be used: {error}")
        return None
    # Keep the page's address if the feed's would put a secret into the config, or send headers to
    # a host that the user did not name. The daemon then follows the page's link to the feed.
    headers_would_move = target.access.headers and not same_origin(document.url, target.url)
    keep_page = headers_would_move or target.url != target.shown_url
    return Watchable(explanation, None if keep_page else document.url)


async def _first_feed(
    target: Target, urls: Iterable[str | None], limits: Limits, say: OnStep | None = None
) -> Watchable | None:
    """The first of these addresses that serves a feed. Headers go only to the target's own host."""
    feed = with_keys(target, {"kind": Kind.FEED})
    for url in filter(None, urls):
        host = host_of(url)
        access = feed.access if host == feed.host else replace(feed.access, headers=())
        guess = replace(feed, url=url, shown_url=redact(url), host=host, access=access)
        try:
            explanation, _ = await try_target(guess, limits)
        except MonitorError as error:
            if say:
                say("note", f"no feed at {guess.shown_url}: {error}")
        else:
            return Watchable(explanation, url)
    return None


def same_origin(url: str, other: str) -> bool:
    return urlsplit(url)[:2] == urlsplit(other)[:2]

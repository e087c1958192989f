"""Guess where a page's feed is from the page's address. A guess counts once it reads as a feed."""

import re
from urllib.parse import urlsplit

_NAME = r"(?![\w.-]*\.(?:rss|atom|xml|json)\b)[\w.-]+"  # not a feed's file name already
_YOUTUBE = r"(?:www\.|m\.)?youtube\.com"
_GITHUB = r"(?:www\.)?github\.com"
_REDDIT = r"(?:\w+\.)?reddit\.com"
_ANY_HOST = r".*"
_VIDEOS = "/feeds/videos.xml"

# Patterns for a page's host and for its path and query, then the path of its feed. Distinctive
# paths apply to any host, since Mastodon, Gitea and front ends to YouTube and Reddit run on many.
_FEED_PATHS = (
    (_ANY_HOST, r"/channel/(UC[\w-]+)(?:[/?].*)?", rf"{_VIDEOS}?channel_id=\1"),
    (_YOUTUBE, r"/user/([\w.-]+)(?:[/?].*)?", rf"{_VIDEOS}?user=\1"),
    (_YOUTUBE, r"/playlist\?(?:.*&)?list=([\w-]+).*", rf"{_VIDEOS}?playlist_id=\1"),
    (_YOUTUBE, r"/@.*", None),  # only its page knows the channel's id
    (
        _ANY_HOST,
        rf"(/{_NAME}/{_NAME})/releases(?:/|/latest|/tag/.*)?(?:\?.*)?",
        r"\1/releases.atom",
    ),
    (_GITHUB, r"(/[\w-]+/[\w.-]+)/tags/?", r"\1/tags.atom"),
    (_GITHUB, rf"(/[\w-]+/[\w.-]+/commits(?:/{_NAME})*)/?", r"\1.atom"),
    (_GITHUB, r"(/[\w-]+/[\w.-]+?)(?:\.git)?/?(?:\?.*)?", r"\1/releases.atom"),
    (_ANY_HOST, r"(/r/[\w+]+(?:/(?:new|top|hot|rising))?)/?(\?.*)?", r"\1/.rss\2"),
    (_REDDIT, r"/u(?:ser)?/([\w-]+)/?", r"/user/\1/.rss"),
    (_ANY_HOST, rf"(/(?:@|users/){_NAME})/?", r"\1.rss"),
)
_USUAL_PATHS = ("feed", "feed.xml", "rss.xml", "atom.xml", "index.xml")


def known_feed(url: str) -> str | None:
    """The feed of a YouTube channel, a GitHub project, a subreddit or a Mastodon account."""
    scheme, host, path, query, _ = urlsplit(url)
    # An account as another Mastodon server shows it: only its own server has the feed.
    if account := re.fullmatch(r"/(@[\w.-]+)@([\w-]+(?:\.[\w-]+)+)/?", path):
        return f"https://{account[2].lower()}/{account[1]}.rss"
    for hosts, page, feed in _FEED_PATHS:
        match = re.fullmatch(page, f"{path}?{query}" if query else path)
        if match and re.fullmatch(hosts, host):
            home = "www.youtube.com" if re.fullmatch(_YOUTUBE, host) else host
            return feed and f"{scheme}://{home}{match.expand(feed)}"
    return None


def certain_feed(url: str) -> str | None:
    """As `known_feed`, but only for the hosts where the guess needs no probe to confirm it."""
    is_certain = re.fullmatch(f"{_YOUTUBE}|{_GITHUB}|{_REDDIT}", urlsplit(url).netloc)
    return known_feed(url) if is_certain else None


def channel_feed(url: str, page: bytes) -> str | None:
    """The feed of the YouTube channel that the page at /@handle or /c/name belongs to."""
    channel = re.search(
        rb'(?:"externalId":\s*"|rel="canonical" href="[^"]{0,100}/channel/)(UC[\w-]{22})', page
    )
    scheme, host, *_ = urlsplit(url)
    return known_feed(f"{scheme}://{host}/channel/{channel[1].decode()}") if channel else None


def usual_feeds(url: str) -> list[str]:
    """Where blog software puts the feed of a site or a section that does not advertise one."""
    parts = urlsplit(url)
    if parts.query or "." in parts.path.rpartition("/")[2]:
        return []
    return [f"{url.rstrip('/')}/{path}" for path in _USUAL_PATHS]

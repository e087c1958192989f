"""A stand-in for the daemon's side of detection, and documents to show it."""

import pickle
from dataclasses import dataclass, replace
from email.utils import formatdate
from xml.sax.saxutils import escape

from monitor.detection import Document, PreviousState, examine, examine_quickly
from monitor.target import Kind, Limits, Reading

URL = "https://example.org/source"
NOW = 1_750_000_000.0
DAY = 86400


class Watcher:
    """Keeps what the daemon keeps between probes. Each probe also checks the quick path."""

    def __init__(self, kind=Kind.AUTO, *, url=URL, limits=Limits(), **reading):
        self.reading, self.limits, self.url = Reading(kind, **reading), limits, url
        self.past, self.now, self.follow = PreviousState(), NOW, None

    @property
    def address(self):
        return (self.follow and self.follow.url) or self.url

    def show(self, body, after=60, **answer):
        self.now += after
        body = body.encode() if isinstance(body, str) else body
        document = Document(self.address, answer.pop("base_url", self.address), body, self.now)
        arguments = self.reading, replace(document, **answer), self.past, self.limits
        follow, self.follow = self.follow, None  # a failure leads back to the configured address
        finding = examine(*arguments)
        assert examine_quickly(*arguments) in (None, finding)
        self.follow = finding.follow or follow
        self.past = replace(self.past, memory=finding.memory or self.past.memory, kind=finding.kind)
        if not finding.discovery_only:
            self.past = replace(self.past, last_success=self.now, edited=False)
        return finding

    def skip(self, after=60):
        """A probe that the daemon does not read: a 304, or the same body."""
        self.now += after
        self.past = replace(self.past, last_success=self.now)

    def news(self, body, **answer):
        return [item.title for item in self.show(body, **answer).new]

    def edit(self, url=None, **reading):
        self.url, self.reading = url or self.url, replace(self.reading, **reading)
        self.past, self.follow = replace(self.past, kind=None, edited=True), None

    def restart(self):
        self.past = pickle.loads(pickle.dumps(self.past))


def watching(body, *arguments, **settings):
    """A watcher that has taken its baseline."""
    watcher = Watcher(*arguments, **settings)
    assert not watcher.show(body).new
    return watcher


@dataclass(frozen=True)
class Post:
    guid: str | None = None
    link: str | None = None
    title: str | None = None
    date: str | float | None = None
    text: str | None = None

    def xml(self):
        date = formatdate(self.date) if isinstance(self.date, int | float) else self.date
        parts = zip(
            ("guid", "link", "title", "pubDate", "description"),
            (self.guid, self.link, self.title, date, self.text),
            strict=True,
        )
        inner = (f"<{tag}>{escape(text)}</{tag}>" for tag, text in parts if text is not None)
        return f"<item>{''.join(inner)}</item>"


def post(n, **changes):
    whole = Post(f"id-{n}", f"https://example.org/{n}", f"Post {n}", NOW - 400 * DAY + 3607 * n)
    return replace(whole, **changes)


def posts(*numbers, **changes):
    """A callable change is given the post's number."""
    return [
        post(n, **{key: value(n) if callable(value) else value for key, value in changes.items()})
        for n in numbers
    ]


def rss(*entries, head=""):
    items = "".join(entry if isinstance(entry, str) else entry.xml() for entry in entries)
    return f'<rss version="2.0"><channel><title>News</title>{head}{items}</channel></rss>'


def html(body, head="<title>Shop</title>"):
    return f"<!doctype html><html><head>{head}</head><body>{body}</body></html>"


LOGIN = html('<form><input name="u"><input type="password"></form>', "<title>Sign in</title>")
CHALLENGE = html(
    "<p>Checking your browser</p><script>go()</script>", "<title>Just a moment...</title>"
)

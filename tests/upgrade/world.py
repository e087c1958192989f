"""One target of every kind, each with one more item at every step, and a webhook.

The stored databases were recorded against these documents. Changing one means recording again.
"""

import itertools
import json
import zlib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from aiohttp import web

from tests.support.daemon import until

LAST_RECORDED = 2  # the step at which the recording stopped
# Every target exists in both groups. Those of the second change while no daemon runs.
GROUPS = ("steady", "meanwhile")
PROSE = "<p>We make sturdy kettles, and have done so for many years in the same small town.</p>"


def _entries(step, template):
    """Three entries at step 0, the newest first."""
    return "".join(template.format(n=n) for n in range(step + 3, 0, -1))


def rss(step, base):
    entry = (
        '<item><guid isPermaLink="false">post-{n}</guid><title>Post {n}</title>'
        f"<link>{base}/posts/{{n}}</link><pubDate>{{n}} Jan 2020 10:00:00 GMT</pubDate></item>"
    )
    body = f'<rss version="2.0"><channel><title>Blog</title>{_entries(step, entry)}</channel></rss>'
    return "application/rss+xml", body


def atom(step, base):
    entry = (
        "<entry><id>tag:notes,2020:{n}</id><title>Note {n}</title>"
        "<updated>2020-01-0{n}T10:00:00Z</updated></entry>"
    )
    body = f'<feed xmlns="http://www.w3.org/2005/Atom">{_entries(step, entry)}</feed>'
    return "application/atom+xml", body


def bare(step, base):
    entries = _entries(step, "<item><title>Bulletin {n}</title></item>")
    return "text/xml", f'<rss version="2.0"><channel>{entries}</channel></rss>'


def json_feed(step, base):
    items = [{"id": str(n), "title": f"Episode {n}"} for n in range(step + 3, 0, -1)]
    return "application/feed+json", json.dumps(
        {"version": "https://jsonfeed.org/version/1.1", "items": items}
    )


def _html(body, head=""):
    return "text/html", f"<!doctype html><html><head>{head}</head><body>{PROSE}{body}</body></html>"


def page(step, base):
    return _html(f'<h1>Kettle</h1><img src="k.png" alt="A kettle"><p id="price">{20 + step} €</p>')


def home(step, base):
    link = f'<link rel="alternate" type="application/rss+xml" href="{base}/rss">'
    return _html(_entries(step, "<h2>Post {n}</h2>"), link)


def jobs(step, base):
    job = '<li class="job"><a href="/jobs/{n}">Job {n}</a></li>'
    return _html(f"<ul>{_entries(step, job)}</ul>")


def text(step, base):
    return "text/plain", f"version 1.{step}\n"


def rows(step, base):
    incidents = [{"id": n, "name": f"Incident {n}"} for n in range(step + 3, 0, -1)]
    return "application/json", json.dumps({"incidents": incidents})


def odd_rows(step, base):
    """Keys that the first release did not know, so it took each row by its whole value."""
    orders = [{"orderId": n, "Title": f"Order {n}"} for n in range(step + 3, 0, -1)]
    return "application/json", json.dumps({"orders": orders})


def value(step, base):
    return "application/json", json.dumps({"version": f"2.{step}", "channel": "stable"})


_SITEMAPS = 'xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"'


def sitemap(step, base):
    urls = _entries(step, f"<url><loc>{base}/pages/{{n}}</loc></url>")
    return "application/xml", f"<urlset {_SITEMAPS}>{urls}</urlset>"


def index(step, base):
    file = f"<sitemap><loc>{base}/sitemap?part=1</loc></sitemap>"
    return "application/xml", f"<sitemapindex {_SITEMAPS}>{file}</sitemapindex>"


def health(step, base):
    return "text/plain", "fine" if step % 2 else "broken"


def edited(step, base):
    """Its entries stay the same, and one of them is edited."""
    incident = f"<item><guid>outage</guid><title>Outage</title><description>Update {step}"
    entries = f"{incident}</description></item>" + _entries(0, "<item><guid>{n}</guid></item>")
    return "text/xml", f'<rss version="2.0"><channel>{entries}</channel></rss>'


def edited_rows(step, base):
    incidents = [{"id": 1, "state": f"phase {step}"}, {"id": 2, "state": "closed"}]
    return "application/json", json.dumps({"incidents": incidents})


_REQUESTS = itertools.count()


def jobs_and_advert(step, base):
    """The advert differs at every request, so one row always awaits confirmation."""
    advert = '<li class="job"><a href="/ads/{0}">Advert {0}</a></li>'.format(next(_REQUESTS))
    media_type, body = jobs(step, base)
    return media_type, body.replace("</ul>", f"{advert}</ul>")


def offer(step, base):
    return _html(f'<p id="price">{40 if step % 2 else 60} €</p>')


def script(step, base):
    return _html(f'<script id="data" type="application/json">{{"stock": {step}}}</script>')


DOCUMENTS = {
    each.__name__: each
    for each in (
        *(rss, atom, bare, json_feed, page, home, jobs, text),
        *(rows, odd_rows, value, sitemap, index, health),
        *(edited, edited_rows, jobs_and_advert, offer, script),
    )
}
# By name: the document, and the settings.
FIRST_TARGETS = {
    "rss": ("rss", {"kind": "feed"}),
    "atom": ("atom", {}),
    "bare": ("bare", {}),
    "json_feed": ("json_feed", {}),
    "discovered": ("home", {"kind": "feed"}),
    "token": ("rss?token=${FEED_TOKEN}", {}),
    "page": ("page", {}),
    "price": ("page", {"select": "#price", "headers": {"X-Shop": "1"}, "timeout": "9s"}),
    "jobs": ("jobs", {"items": "li.job"}),
    "text": ("text", {}),
    "rows": ("rows", {"select": "$.incidents[*]", "fields": {"id": "id", "title": "name"}}),
    "odd_rows": ("odd_rows", {"select": "$.orders[*]"}),
    "value": ("value", {"select": "$.version"}),
    "whole_json": ("value", {}),
    "sitemap": ("sitemap", {}),
    "index": ("index", {"kind": "sitemap"}),
    "health": ("health", {"kind": "health", "expect_body": "fine"}),
}
SECOND_TARGETS = FIRST_TARGETS | {
    "edited": ("edited", {"updates": True}),
    "edited_rows": ("edited_rows", {"select": "$.incidents[*]", "updates": True}),
    "confirmed_page": ("page", {"confirmations": 2}),
    "confirmed_jobs": ("jobs_and_advert", {"items": "li.job", "confirmations": 2}),
    "unordered": ("page", {"ignore_order": True, "ignore_relative_times": True}),
    "threshold": ("offer", {"select": "#price", "below": 50}),
    "embedded": ("script", {"embedded": "#data", "select": "$.stock"}),
}
# The first release took the second of these OPML entries for a page.
LISTED = {"steady/listed": "steady/atom", "meanwhile/listed": "meanwhile/atom"}
LISTED |= {"steady/listed_home": "steady/home"}


class Release(NamedTuple):
    schema: str
    ports: dict  # by kind of database. A target's URL is stored, so each recording has a fixed one.
    targets: dict
    settings: dict

    @property
    def names(self):
        return [*(f"{group}/{name}" for group in GROUPS for name in self.targets), *LISTED]

    def items_by(self, step, name):
        """Since the second release, a health check that starts out down has an item for that."""
        return step + (self.schema != "0001" and name.endswith("/health"))

    def dump(self, kind):
        return Path(__file__).with_name(f"{self.schema}_{kind}.sql")


RELEASES = {  # by commit
    "b49314b": Release("0001", {"sqlite": 19741, "postgres": 19742}, FIRST_TARGETS, {}),
    # With these settings it stores a price, and models of version 2.
    "56a3477": Release(
        "0002",
        {"sqlite": 19743, "postgres": 19744},
        SECOND_TARGETS,
        {"policy": "paced", "delay_goal": "1s"},
    ),
}


class World:
    def __init__(self, release, kind, step, conditional=True):
        self.names, self._release, self._port = release.names, release, release.ports[kind]
        self.base = f"http://127.0.0.1:{self._port}"
        self.steps = dict.fromkeys(GROUPS, step)
        self.conditional = conditional
        self.padding = ""  # changes every document's bytes, and not its meaning
        self.hook_status = 200
        self.delivered = []
        self.sent_validators = defaultdict(list)  # by target, for each request

    async def __aenter__(self):
        self._runner = web.ServerRunner(web.Server(self._answer, access_log=None))
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self._port).start()
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    def settings(self, folder):
        """The config, whose OPML file is written into `folder`."""
        outlines = "".join(
            f'<outline text="{name}" xmlUrl="{self.base}/{path}?for={name}"/>'
            for name, path in LISTED.items()
        )
        (folder / "feeds.opml").write_text(f"<opml><body>{outlines}</body></opml>")
        targets = [
            {
                "name": f"{group}/{name}",
                "url": f"{self.base}/{group}/{path}{'&' if '?' in path else '?'}for={group}/{name}",
                **settings,
            }
            for group in GROUPS
            for name, (path, settings) in self._release.targets.items()
        ]
        return {
            **self._release.settings,
            "budget": 16,
            "retention": "off",
            "defaults": {"min_interval": 0, "max_interval": "200ms"},
            "targets": [{**each, "min_interval": 0, "max_interval": "200ms"} for each in targets],
            "include": ["feeds.opml"],
            "notify": [{"name": "hook", "webhook": f"{self.base}/hook"}],
        }

    async def _answer(self, request):
        if request.path == "/hook":
            message = await request.json()
            if self.hook_status == 200 and message["type"] != "target.still_down":
                self.delivered.append(message["data"])
            return web.Response(status=self.hook_status)
        group, _, name = request.path[1:].partition("/")
        if name not in DOCUMENTS:
            return web.Response(status=404)
        media_type, body = DOCUMENTS[name](self.steps[group], f"{self.base}/{group}")
        if media_type != "text/plain":
            body += self.padding
        etag, asked = f'"{zlib.crc32(body.encode())}"', request.headers.get("If-None-Match")
        self.sent_validators[request.query.get("for")].append(asked)
        if self.conditional and asked == etag:
            return web.Response(status=304, headers={"ETag": etag})
        return web.Response(text=body, content_type=media_type, headers={"ETag": etag})


def identity(item):
    """An update has the id of its entry, so its text tells it from the others."""
    return f"{item['id']} {item['summary']}" if item.get("change") == "updated" else item["id"]


async def stored_news(daemon, names):
    """The `identity` of each target's items, baselines left out."""
    ids = {name: [] for name in names}
    for item in await daemon.api("items"):
        ids[item["target"]].append(identity(item))
    return ids


async def probe_everything(daemon, names, rounds=4):
    """Returns when every target has been probed this many more times, and none is failing."""
    seen = defaultdict(set)

    async def done():
        for target in (targets := await daemon.api("targets")):
            seen[target["name"]].add(target["last_probe"])
        assert {each["name"]: each["last_error"] for each in targets if each["last_error"]} == {}
        return all(len(seen[name]) > rounds for name in names)

    await until(done, pause=0.2)

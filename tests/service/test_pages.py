"""Pages, JSON and health checks through the real process. One daemon watches every case."""

import asyncio
import json
from typing import NamedTuple
from zlib import crc32

import pytest
from aiohttp import web

from tests.detection.pdfs import pdf
from tests.detection.watcher import html, posts, rss
from tests.support.daemon import Daemon, until
from tests.support.publishers import Publishers


class Case(NamedTuple):
    settings: dict
    answers: list  # one for each probe; the last is given from then on
    news: list  # the titles of the items


def held(form, *values, probes=3):
    make = form if callable(form) else lambda value: form.replace("@@", str(value))
    return [make(value) for value in values for _ in range(probes)]


def ticking(form, *values):
    """`##` differs at every probe."""
    return [body.replace("##", str(n)) for n, body in enumerate(held(form, *values))]


BOLD = html("<h1>Kettle</h1><b>@@</b>")
ROWS = '{"rows": [{"Name": "db", "state": "@@", "at": ##}]}'
MAINTENANCE = html("<h1>Down for maintenance</h1>")
CASES = {
    "returns": Case({}, held("@@", *"ABAB"), [*"BAB"]),
    "settles": Case({}, [*"ABABABAB", *"AAA", *"BABAB", *"BBB"], [*"BAB", "A", "B"]),
    "confirmed": Case({"confirmations": 2}, [*"AABAACCC"], ["C"]),
    "confirmed-rows": Case(
        {"select": "$[*]", "confirmations": 2}, ["[1]", "[1, 2]", "[1]", "[1, 3]"], ["3"]
    ),
    "filter": Case(
        {"select": "$.rows[?@.Name=='db'].state"},
        ticking(ROWS, "ok", "bad", "ok", "bad"),
        ["bad", "ok", "bad"],
    ),
    "updates": Case(
        {"select": "$.rows", "updates": True, "ignore": ["$..at"]},
        ticking(ROWS, "ok", "bad", "ok"),
        ["db", "db"],
    ),
    "updated-items": Case(
        {"items": "li", "updates": True},
        held(html('<li><h2><a href="/1">Ferry</a></h2><p>@@</p></li>'), "On time", "Late"),
        ["Ferry"],
    ),
    "block-page": Case({}, [*held(BOLD, 1), MAINTENANCE, *held(BOLD, 1, 2)], ["Shop"]),
    "late-feed": Case({}, [html("Hello"), rss(*posts(2, 1)), rss(*posts(3, 2, 1))], ["Post 3"]),
    "xpath": Case(
        {"select": "xpath://a/@href"}, ticking(html('<a href="@@">##</a>'), 1, 2), ["Shop: 2"]
    ),
    "embedded": Case(
        {"embedded": "script", "select": "$.price"},
        ticking(html('##<script type="application/ld+json">{"price": @@}</script>'), 5, 6),
        ["6"],
    ),
    "order": Case({"ignore_order": True}, held("@@", "a\nb", "b\na", "b\nc"), ["c"]),
    "unless": Case({"unless": "^Busy"}, ["A", "Busy", "A", "B"], ["B"]),
    "empty": Case(
        {"select": "b", "allow_empty": True},
        held(BOLD, "", "Ice", ""),
        ["Shop: Ice", "Shop: (nothing)"],
    ),
    "times": Case({"ignore_relative_times": True}, ticking("@@ ## minutes ago", *"AB"), ["B"]),
    "report.pdf": Case(
        {}, [pdf("Soup"), pdf("Soup", producer="Writer 2"), pdf("Stew")], ["report.pdf"]
    ),
    "price": Case(
        {"select": "b", "below": 1000},
        held(BOLD, "1.299,00 €", "1.099,00 €", "999,00 €", "899,00 €", "1.000 €"),
        ["Shop: 999,00 € is below 1000", "Shop: 1.000 € is not below 1000"],
    ),
    "health": Case(
        {"kind": "health", "expect_json": "$[?$.db=='ok']"},
        held('{"db": "@@"}', "gone", "ok", "full"),
        ["down", "up", "down"],
    ),
    "shell": Case({}, [html("<script>go()</script>")], []),
    "advertises": Case(
        {}, [html("Hi", '<link rel="alternate" type="application/rss+xml" href="/posts.rss">')], []
    ),
}


def serve(publishers, name, answers):
    async def answer(request):
        body = answers(len(page.requests) - 1)
        body = body if isinstance(body, bytes) else body.encode()
        headers = {"ETag": f'"{crc32(body)}"'}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, headers=headers)

    page = publishers.add(name, answer=answer)
    return {"name": name, "url": page.url, "robots": False}


async def watch(folder):
    async with Publishers(hosts=2) as publishers:
        targets = [serve(publishers, "alternates", lambda n: "AB"[n % 2])]
        for name, (settings, answers, _) in CASES.items():
            script = lambda n, answers=answers: answers[min(n, len(answers) - 1)]  # noqa: E731
            targets.append(serve(publishers, name, script) | settings)
        # Enough probes of the last answer for an alternation to end, and for that to be stored.
        probes = {name: len(case.answers) + 8 for name, case in CASES.items()}
        probes |= {"alternates": 12, "shell": 2}
        async with Daemon(folder, budget=len(targets), targets=targets) as daemon:
            pages = publishers.feeds
            await until(lambda: all(len(pages[name].requests) >= n for name, n in probes.items()))
            status = {target["name"]: target for target in await daemon.api("targets")}
            return await daemon.api("items"), status


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    return asyncio.run(watch(tmp_path_factory.mktemp("pages")))


def news(watched, name):
    return [item for item in watched[0] if item["target"] == name and not item["baseline"]]


@pytest.mark.parametrize("name", CASES)
def test_each_real_change_is_reported_and_nothing_else(watched, name):
    assert [item["title"] for item in news(watched, name)] == CASES[name].news


def test_a_target_that_alternates_gives_a_few_items_and_says_so_until_it_settles(watched):
    _, status = watched
    assert len(news(watched, "alternates")) == 3
    assert (status["alternates"]["state"], status["settles"]["state"]) == ("alternating", "ok")


def test_the_status_says_what_to_do_and_why(watched):
    _, status = watched
    assert status["shell"]["state"] == "failing" and "render" in status["shell"]["last_error"]
    assert status["advertises"]["kind"] == "page"
    assert "/posts.rss" in json.dumps(status["advertises"]["notes"])
    assert status["late-feed"]["kind"] == "feed"
    assert '{"db": "full"}' in status["health"]["down_cause"]

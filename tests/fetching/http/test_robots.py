import asyncio
import time

import pytest

from monitor.fetching.types import Fault, Response
from monitor.target import Kind
from tests.support.fetching import NOW, failed, loopback_fetcher, target
from tests.support.servers import answer, redirect

CLOSED = answer(200, b"User-agent: *\nDisallow: /page\n")


@pytest.fixture
def site(serve):
    return serve({"/robots.txt": CLOSED, "/page": answer(), "/open": answer()})


def page(server, path="/page", **access):
    return target(server.url(path), Kind.PAGE, **access)


@pytest.mark.parametrize("kind", [Kind.PAGE, Kind.SITEMAP])
async def test_a_disallowed_page_or_sitemap_is_not_fetched(fetcher, site, kind):
    result = await fetcher.fetch(target(site.url("/page"), kind))
    failed(result, Fault.REFUSED, "robots.txt", "robots: false")
    assert site.paths == ["/robots.txt"]


@pytest.mark.parametrize("kind", [Kind.AUTO, Kind.FEED, Kind.JSON, Kind.HEALTH])
async def test_other_kinds_do_not_ask(fetcher, site, kind):
    await fetcher.fetch(target(site.url("/page"), kind))
    assert site.paths == ["/page"]


async def test_the_kind_that_auto_settled_on_decides(fetcher, site):
    result = await fetcher.fetch(target(site.url("/page"), Kind.AUTO), kind=Kind.PAGE)
    failed(result, Fault.REFUSED)


async def test_a_target_can_switch_it_off(fetcher, site):
    await fetcher.fetch(page(site, robots=False))
    assert site.paths == ["/page"]


@pytest.mark.parametrize(
    ("text", "allowed"),
    [
        (b"", True),
        (b"<html>Not found</html>", True),
        (b"User-agent: *\nDisallow:", True),
        (b"User-agent: *\nDisallow: /\nAllow: /page", True),
        (b"User-agent: *\nDisallow: /*ge$", False),
        (b"\xef\xbb\xbfUser-agent: *\r\nDisallow: / # caf\xe9\r\n", False),
        ("User-agent: *\nDisallow: /".encode("utf-16"), False),
        (b"User-agent: other\nDisallow: /", True),
        (b"User-agent: monitor\nDisallow: /", True),
        (b"User-agent: a\nUSER-AGENT : Adaptive-Monitor/1.0\nUser-agent: b\nDisallow: /", False),
        (b"User-agent: *\nDisallow: /\n\nUser-agent: adaptive-monitor\nDisallow:", True),
        (b"User-agent: *\nDisallow: /x\nUser-agent: a\nDisallow: /", True),
    ],
)
async def test_rules_are_read_by_rfc_9309(fetcher, site, text, allowed):
    site.routes["/robots.txt"] = answer(200, text)
    assert isinstance(await fetcher.fetch(page(site)), Response) is allowed


async def test_a_configured_user_agent_has_its_own_rules(fetcher, site):
    site.routes["/robots.txt"] = answer(200, b"User-agent: acme\nDisallow: /")
    assert (await fetcher.fetch(page(site))).status == 200
    failed(await fetcher.fetch(page(site, user_agent="Mozilla/5.0 (Acme/2)")), Fault.REFUSED)


@pytest.mark.parametrize("route", [answer(404), answer(401), answer(403), redirect("/robots.txt")])
async def test_no_file_allows_everything(fetcher, site, route):
    site.routes["/robots.txt"] = route
    for _ in range(2):
        assert (await fetcher.fetch(page(site))).status == 200
    assert site.paths.count("/robots.txt") == 1


@pytest.mark.parametrize(
    ("route", "fault"),
    [(answer(500), Fault.HTTP), (answer(429), Fault.THROTTLED), (lambda _: None, Fault.NETWORK)],
)
async def test_an_unreachable_file_allows_nothing_until_it_is_back(fetcher, site, route, fault):
    site.routes["/robots.txt"] = route
    failed(await fetcher.fetch(page(site)), fault, "cannot read robots.txt")
    site.routes["/robots.txt"] = answer(404)
    assert (await fetcher.fetch(page(site))).status == 200


async def test_it_is_part_of_the_probes_time(fetcher, site):
    site.routes["/robots.txt"] = site.hang
    failed(await fetcher.fetch(page(site, timeout=0.1)), Fault.TIMEOUT, "robots.txt")


async def test_the_file_may_have_moved(serve, fetcher, site):
    site.routes["/robots.txt"] = redirect(serve({"/": CLOSED}).url())
    failed(await fetcher.fetch(page(site)), Fault.REFUSED)


async def test_every_hop_is_checked_at_its_own_origin(fetch, site):
    failed(await fetch(redirect(site.url("/page")), kind=Kind.PAGE), Fault.REFUSED)
    assert site.paths == ["/robots.txt"]


async def test_concurrent_probes_share_one_fetch(fetcher, site):
    site.routes["/robots.txt"] = lambda request: time.sleep(0.05) or CLOSED
    results = await asyncio.gather(*(fetcher.fetch(page(site, "/open")) for _ in range(5)))
    assert [result.status for result in results] == [200] * 5
    assert site.paths.count("/robots.txt") == 1


async def test_a_probe_that_gives_up_does_not_strand_those_waiting(fetcher, site):
    site.routes["/robots.txt"] = site.hang
    first = asyncio.create_task(fetcher.fetch(page(site, "/open")))
    while not site.requests:
        await asyncio.sleep(0.005)
    second = asyncio.create_task(fetcher.fetch(page(site, "/open")))
    await asyncio.sleep(0.05)
    site.routes["/robots.txt"] = CLOSED
    first.cancel()
    assert (await second).status == 200


async def test_a_copy_lasts_a_day_and_stands_in_for_an_unreachable_file(site):
    hours = 0
    async with loopback_fetcher(clock=lambda: NOW + hours * 3600) as fetcher:
        failed(await fetcher.fetch(page(site)), Fault.REFUSED)
        site.routes["/robots.txt"], hours = answer(404), 23
        failed(await fetcher.fetch(page(site)), Fault.REFUSED)
        site.routes["/robots.txt"], hours = answer(500), 25
        assert (await fetcher.fetch(page(site, "/open"))).status == 200
        failed(await fetcher.fetch(page(site)), Fault.REFUSED)
        site.routes["/robots.txt"], hours = answer(404), 27
        assert (await fetcher.fetch(page(site))).status == 200


async def test_only_the_start_of_a_huge_file_is_read(fetcher, site):
    text = b"User-agent: *\nDisallow: /page\n" + b"# filler\n" * 200_000 + b"Disallow: /open\n"
    site.routes["/robots.txt"] = answer(200, text)
    failed(await fetcher.fetch(page(site)), Fault.REFUSED)
    assert (await fetcher.fetch(page(site, "/open"))).status == 200


async def test_many_agents_sharing_many_rules_are_read_in_time(fetcher, site):
    agents = b"".join(b"User-agent: bot%d\n" % n for n in range(12_000))
    rules = b"".join(b"Disallow: /%d\n" % n for n in range(12_000))
    site.routes["/robots.txt"] = answer(200, agents + b"User-agent: *\nDisallow: /page\n" + rules)
    failed(await fetcher.fetch(page(site)), Fault.REFUSED)


async def test_the_oldest_copies_are_forgotten_when_memory_is_full(serve, monkeypatch):
    monkeypatch.setattr("monitor.fetching.http.robots._CACHE_BYTES", 1200)
    first, second, third = serve(), serve(), serve()
    async with loopback_fetcher() as fetcher:
        for server in (first, second, third, second, first):
            await fetcher.fetch(page(server))
    assert [server.paths.count("/robots.txt") for server in (first, second, third)] == [2, 1, 1]


@pytest.mark.parametrize(
    ("stated", "delay"), [("2.5", 2.5), ("86400", 600), ("soon", 0), ("-1", 0)]
)
async def test_the_crawl_delay_of_our_group_is_reported(fetcher, site, stated, delay):
    text = f"User-agent: other\nCrawl-delay: 9\n\nUser-agent: *\nCrawl-delay: {stated}\n"
    site.routes["/robots.txt"] = answer(200, text.encode())
    assert (await fetcher.fetch(page(site))).crawl_delay == delay


async def test_probes_that_began_before_the_crawl_delay_was_known_keep_it(fetcher, site):
    site.routes["/robots.txt"] = answer(200, b"User-agent: *\nCrawl-delay: 0.3\n")
    began = time.monotonic()
    responses = await asyncio.gather(*(fetcher.fetch(page(site)) for _ in range(3)))
    assert [response.status for response in responses] == [200] * 3
    assert time.monotonic() - began >= 0.59

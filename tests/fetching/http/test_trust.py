import pytest

from monitor.fetching.http.trust import is_public
from monitor.fetching.types import Fault
from monitor.target import Kind
from tests.support.fetching import PRIVATE, PUBLIC, failed, loopback_fetcher, target
from tests.support.servers import answer, redirect

SPELLINGS = [
    "127.0.0.1",
    "127.0.0.1.",
    "127.1",
    "2130706433",
    "0x7f000001",
    "0177.0.0.01",
    "%31%32%37.0.0.1",
    "１２７。０。０。１",
    "[::ffff:127.0.0.1]",
    "[::ffff:7f00:1]",
    "outside.test@127.0.0.1",
    "localhost",
    "inside.test",
]


@pytest.fixture
def inside(serve):
    return serve({"/": answer(200, b"private")}, PRIVATE)


@pytest.fixture
def outside(serve):
    return serve({"/": answer(200, b"public")}, PUBLIC)


@pytest.mark.parametrize(
    "address",
    [
        *("0.0.0.0", "10.1.2.3", "100.64.0.1", "127.8.8.8", "169.254.1.1", "172.31.0.1"),
        *("192.0.0.100", "192.168.0.1", "198.18.0.1", "224.0.0.1", "255.255.255.255"),
        *("::", "::1", "fd00::1", "fe80::1%eth0", "fec0::1", "ff0e::1", "2001::1"),
        *("::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::10.0.0.1", "64:ff9b:1::1", "2002:a00:1::"),
    ],
)
def test_addresses_off_the_open_internet_are_not_public(address):
    assert not is_public(address)


@pytest.mark.parametrize(
    "address", ["11.0.0.1", "172.32.0.1", "2a00::1", "::ffff:11.0.0.1", "64:ff9b::11.0.0.1"]
)
def test_addresses_on_the_open_internet_are_public(address):
    assert is_public(address)


async def test_a_private_target_may_redirect_to_a_private_address(fetch, inside):
    assert (await fetch(redirect(inside.url()))).body == b"private"


async def test_a_public_target_may_redirect_to_a_public_address(serve, fetcher, outside):
    start = serve({"/": redirect(outside.url(host="outside.test"))}, "127.0.0.3")
    assert (await fetcher.fetch(target(start.url()))).body == b"public"


@pytest.mark.parametrize("host", SPELLINGS)
async def test_a_public_address_cannot_redirect_to_a_private_one(fetcher, inside, outside, host):
    outside.routes["/"] = redirect(inside.url(host=host))
    result = await fetcher.fetch(target(outside.url()))
    failed(result, Fault.REFUSED, "public", "private")
    assert (len(result.hops), inside.accepted) == (1, 0)


async def test_the_rule_holds_for_health_targets(fetcher, inside, outside):
    outside.routes["/"] = redirect(inside.url())
    failed(await fetcher.fetch(target(outside.url(), Kind.HEALTH)), Fault.REFUSED)


async def test_a_public_hop_ends_the_trust_in_a_private_target(fetcher, inside, outside):
    inside.routes["/out"] = redirect(outside.url())
    outside.routes["/"] = redirect(inside.url())
    failed(await fetcher.fetch(target(inside.url("/out"))), Fault.REFUSED)
    assert inside.paths == ["/out"]


async def test_an_open_connection_to_a_private_address_is_not_lent(fetcher, inside, outside):
    outside.routes["/"] = redirect(inside.url())
    assert (await fetcher.fetch(target(inside.url()))).body == b"private"
    failed(await fetcher.fetch(target(outside.url())), Fault.REFUSED)
    assert len(inside.requests) == 1


async def test_a_pooled_connection_is_judged_like_a_new_one(fetcher, inside, outside):
    outside.routes["/in"] = redirect(inside.url())
    await fetcher.fetch(target(outside.url()))
    failed(await fetcher.fetch(target(outside.url("/in"))), Fault.REFUSED)
    assert outside.accepted == 1


async def test_only_the_public_addresses_of_a_name_are_dialled(fetcher, outside):
    outside.routes["/go"] = redirect(outside.url(host="both.test"))
    assert (await fetcher.fetch(target(outside.url("/go")))).body == b"public"


async def test_a_name_with_only_private_addresses_is_refused(inside, outside):
    outside.routes["/"] = redirect(inside.url(host="two.test"))
    async with loopback_fetcher(
        classify=lambda address: address == PUBLIC, lookup=lambda name: [PRIVATE, "127.0.0.3"]
    ) as fetcher:
        failed(await fetcher.fetch(target(outside.url())), Fault.REFUSED)


async def test_a_name_that_turns_private_cannot_redirect_to_itself(outside, monkeypatch):
    monkeypatch.setattr("monitor.fetching.http.resolver._CACHE_SECONDS", 0)
    answers = iter([[PUBLIC], [PRIVATE]])
    outside.routes["/"] = redirect("/admin")
    async with loopback_fetcher(lookup=lambda name: next(answers)) as fetcher:
        failed(await fetcher.fetch(target(outside.url(host="turncoat.test"))), Fault.REFUSED)


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("host", [PUBLIC, "outside.test"])
async def test_a_public_targets_link_cannot_be_private(fetcher, inside, outside, host, restarted):
    page = target(outside.url(host=host))
    if not restarted:
        await fetcher.fetch(page)
    failed(await fetcher.fetch(page, url=inside.url()), Fault.REFUSED)
    assert inside.accepted == 0


async def test_a_target_that_no_longer_resolves_counts_as_public(fetcher, inside):
    failed(await fetcher.fetch(target("http://gone.test/"), url=inside.url()), Fault.REFUSED)


@pytest.mark.parametrize("restarted", [False, True])
async def test_a_private_targets_link_may_be_private(serve, fetcher, inside, restarted):
    home = serve({"/": answer()})
    if not restarted:
        await fetcher.fetch(target(home.url()))
    for _ in range(2):
        assert (await fetcher.fetch(target(home.url()), url=inside.url())).body == b"private"
    assert home.paths == ["/"]


async def test_a_link_within_a_private_origin_costs_one_request(fetcher, inside):
    assert (await fetcher.fetch(target(inside.url("/page")), url=inside.url())).body == b"private"
    assert inside.paths == ["/"]


@pytest.mark.parametrize("restarted", [False, True])
async def test_a_link_is_judged_by_where_the_target_led(serve, fetcher, inside, outside, restarted):
    page = target(serve({"/": redirect(outside.url())}).url())
    if not restarted:
        await fetcher.fetch(page)
    failed(await fetcher.fetch(page, url=inside.url()), Fault.REFUSED)


async def test_a_public_file_in_a_private_index_cannot_link_back_in(
    serve, fetcher, inside, outside
):
    home = serve({"/": answer(), "/own": answer(200, b"own")})
    index = target(home.url())
    await fetcher.fetch(index)
    await fetcher.fetch(index, url=outside.url())
    failed(await fetcher.fetch(index, url=inside.url()), Fault.REFUSED)
    assert (await fetcher.fetch(index, url=home.url("/own"))).body == b"own"


async def test_a_link_out_of_http_is_refused(fetcher, inside):
    failed(await fetcher.fetch(target(inside.url()), url="file:///nowhere"), Fault.REFUSED, "file")


async def test_robots_txt_is_no_way_in(fetcher, inside, outside):
    outside.routes["/robots.txt"] = redirect(inside.url())
    outside.routes["/in"] = redirect(inside.url())
    assert (await fetcher.fetch(target(outside.url(), Kind.PAGE))).body == b"public"
    failed(await fetcher.fetch(target(outside.url("/in"), Kind.PAGE)), Fault.REFUSED, "private")
    assert inside.accepted == 0


async def test_a_public_targets_hub_cannot_be_private(fetcher, inside, outside):
    outside.routes["/hub"] = redirect(inside.url(), 307)
    for hub in (inside.url(), outside.url("/hub")):
        failed(await fetcher.post_form(target(outside.url()), hub, {"a": "b"}), Fault.REFUSED)
    assert inside.accepted == 0

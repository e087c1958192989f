"""Rate limits in virtual time: `Hosts` with targets that are all due all the time."""

from collections import Counter
from dataclasses import dataclass
from random import Random

import pytest

from monitor.fetching import backoff
from monitor.fetching.ratelimit.hosts import Hosts
from monitor.fetching.types import Failure, Fault, Quota, Response, Validators
from monitor.settings import HostLimit, HostLimits

OK = Response("u", 200, b"", "", Validators())
BARE_403 = Failure(Fault.HTTP, "", 403)
BARE_429 = Failure(Fault.THROTTLED, "", 429)
STEP = 0.1
DEFAULT = HostLimit()


@dataclass
class Feed:
    name: str
    host: str = "h.test"
    failures: int = 0
    has_answered: bool = False
    not_before: float = 0.0


class World:
    def __init__(self, feeds, limit=DEFAULT, base=1.0):
        self.now, self.slept = 1000.0, 0.0
        self.stored = {}  # the last cooldown of each host, and when it ends
        self.feeds, self.base, self.rng = feeds, base, Random(0)
        self.limits = HostLimits(limit)
        self.restart()
        for feed in feeds:
            self.hosts.get(feed.host)

    async def run(self, seconds, server, slots=4):
        """How often each status came. The probes of one step are under way together."""
        statuses, end = Counter(), self.now + seconds
        while self.now < end:
            shut = len(self.hosts.closed(self.now)) == len({feed.host for feed in self.feeds})
            due = [] if shut else [feed for feed in self.feeds if feed.not_before <= self.now]
            self.rng.shuffle(due)
            started = []
            for feed in due:
                host = self.hosts.get(feed.host)
                if len(started) < slots and await self.hosts.enter(host, self.now):
                    started.append((feed, server(self.now, feed)))
            self.now += STEP
            for feed, answer in started:
                self.hosts.leave(self.hosts.get(feed.host), STEP)
                self.report(feed, answer)
                statuses[answer.status] += 1
        return statuses

    def report(self, feed, answer):
        cooldown = self.hosts.report(
            self.hosts.get(feed.host),
            answer,
            target=feed.name,
            duration=STEP,
            failures=feed.failures,
            has_answered=feed.has_answered,
            base=self.base,
        )
        if cooldown:
            self.stored |= dict.fromkeys(cooldown.hosts, (self.now + cooldown.seconds, cooldown))
        if isinstance(answer, Response):
            feed.failures, feed.has_answered, wait = 0, True, self.base
        else:
            feed.failures += 1
            wait = backoff.after_failure(feed.failures, self.base, 0, self.rng)
        feed.not_before = self.now + (cooldown.seconds if cooldown and cooldown.throttled else wait)
        return cooldown

    def restart(self):
        self.hosts = Hosts(self.limits, lambda: self.now, self.rng, lambda: self.slept)
        for name, (until, cooldown) in self.stored.items():
            self.hosts.resume_cooldown(name, until - self.now, cooldown.gap, cooldown.holds_health)

    def is_open(self, name="h.test", health=False):
        return self.hosts.get(name, health).number not in self.hosts.closed(self.now + 10)


def feeds(count, host="h.test"):
    return [Feed(f"feed-{n}", host.format(n)) for n in range(count)]


def one_in(seconds, refusal=BARE_403, refusals_count=False):
    last = -seconds

    def server(now, feed):
        nonlocal last
        allowed = now - last >= seconds
        last = now if allowed or refusals_count else last
        return OK if allowed else refusal

    return server


def so_many_a_minute(count):
    used = Counter()

    def server(now, feed):
        used[now // 60] += 1
        return OK if used[now // 60] <= count else BARE_403

    return server


@pytest.mark.parametrize("limit", [HostLimit(), HostLimit(16, 0)], ids=["default", "no gap"])
@pytest.mark.parametrize("count", [3, 20])
@pytest.mark.parametrize("refusals_count", [False, True])
@pytest.mark.parametrize(
    "refusal",
    [BARE_403, BARE_429, Failure(Fault.THROTTLED, "", 403, 6.0)],
    ids=["403", "429", "6s"],
)
async def test_the_gap_of_a_limit_is_learned(limit, count, refusal, refusals_count):
    world = World(feeds(count), limit)
    statuses = await world.run(120, one_in(6, refusal, refusals_count))
    assert statuses[200] >= 12, statuses
    assert statuses[refusal.status] <= statuses[200] * 0.75, statuses


@pytest.mark.parametrize(
    ("server", "allowed"),
    [(one_in(2), 600), (one_in(6), 200), (one_in(30), 40), (so_many_a_minute(10), 200)],
)
async def test_in_the_long_run_most_of_a_limit_is_used_with_few_refusals(server, allowed):
    statuses = await World(feeds(20), HostLimit(2, 0), base=5).run(1200, server)
    assert statuses[200] >= 0.6 * allowed, statuses
    assert statuses[403] <= 0.4 * statuses[200], statuses


@pytest.mark.parametrize("pattern", ["h.test", "blog{}.service.test"])
@pytest.mark.parametrize("refusal", [BARE_403, BARE_429], ids=["403", "429"])
async def test_a_wide_first_burst_is_not_sent_all_at_once(pattern, refusal):
    statuses = await World(feeds(60, pattern), HostLimit(16, 0)).run(120, one_in(6, refusal), 32)
    assert statuses[200] >= 12, statuses
    assert statuses[refusal.status] <= statuses[200] * 0.75, statuses


@pytest.mark.parametrize("pattern", ["h.test", "blog{}.service.test"])
async def test_a_learned_gap_outlasts_a_restart_until_the_limit_goes(pattern):
    world, server = World(feeds(20, pattern), HostLimit(16, 0)), one_in(6)
    await world.run(20, server)
    world.restart()
    statuses = await world.run(30, server)
    assert (statuses[200] >= 3, statuses[403]) == (True, 0), statuses
    await world.run(900, lambda now, feed: OK, slots=1)
    world.restart()
    assert (await world.run(5, lambda now, feed: OK))[200] >= 80


async def test_the_configured_gap_comes_back_when_the_limit_goes():
    world = World(feeds(10))
    await world.run(60, one_in(6))
    await world.run(600, lambda now, feed: OK)
    assert (await world.run(100, lambda now, feed: OK))[200] >= 90


@pytest.mark.parametrize("limit", [HostLimit(), HostLimit(16, 0)], ids=["default", "no gap"])
@pytest.mark.parametrize("was_public", [False, True])
async def test_one_private_feed_does_not_slow_its_neighbours(limit, was_public):
    def server(now, feed):
        return BARE_403 if feed.name == "feed-0" else OK

    free = (await World(feeds(9), limit).run(100, lambda now, feed: OK)).total()
    world = World(feeds(10), limit)
    world.feeds[0].has_answered = was_public
    assert (await world.run(100, server)).total() >= free


@pytest.mark.parametrize("was_public", [False, True])
async def test_several_private_feeds_slow_them_only_for_a_while(was_public):
    def server(now, feed):
        return BARE_403 if feed.name < "feed-3" else OK

    world = World(feeds(10))
    for feed in world.feeds:
        feed.has_answered = was_public
    await world.run(900 if was_public else 0, server)
    assert (await world.run(100, server)).total() >= 90


async def test_a_host_that_never_answers_gets_no_cooldown():
    world = World(feeds(5))
    assert [world.report(feed, BARE_403) for feed in world.feeds] == [None] * 5


@pytest.mark.parametrize("pattern", ["blog{}.service.test", "blog{}.service.co.uk"])
@pytest.mark.parametrize("refusal", [BARE_403, BARE_429], ids=["403", "429"])
async def test_subdomains_that_are_refused_together_share_a_limiter(pattern, refusal):
    statuses = await World(feeds(20, pattern)).run(120, one_in(6, refusal))
    assert statuses[200] >= 12, statuses
    assert statuses[refusal.status] <= statuses[200] * 0.75, statuses


@pytest.mark.parametrize(
    ("pattern", "covered"),
    [("b{}.service.test", True), ("shop{}.co.uk", False), ("10.0.0.{}", False)],
)
def test_a_cooldown_covers_a_domain_only_when_two_of_its_hosts_ask(pattern, covered):
    world, asked = World(feeds(3, pattern)), Failure(Fault.THROTTLED, "", 429, 300.0)
    first, second, third = world.feeds
    assert world.report(first, asked).hosts == (first.host,)
    assert (third.host in world.report(second, asked).hosts) is covered
    assert world.is_open(third.host) is not covered


async def test_subdomains_part_again_when_the_limit_goes():
    world = World(feeds(4, "blog{}.service.test"))
    await world.run(30, one_in(6))
    await world.run(600, lambda now, feed: OK)
    assert (await world.run(10, lambda now, feed: OK))[200] >= 30


@pytest.mark.parametrize(("shared", "probes"), [(True, 10), (False, 50)])
async def test_a_domain_under_overrides_can_share_one_limiter(shared, probes):
    world = World(feeds(5, "blog{}.service.test"))
    override = ("service.test", HostLimit(2, 1.95, shared))
    world.hosts.configure(HostLimits(overrides=(override,)))
    assert (await world.run(19.5, lambda now, feed: OK))[200] == probes


def test_a_used_up_quota_starts_a_cooldown_before_the_host_refuses():
    world = World(feeds(1))
    assert world.report(world.feeds[0], OK._replace(quota=Quota(1, 100))) is None
    cooldown = world.report(world.feeds[0], OK._replace(quota=Quota(0, 100)))
    assert (100 <= cooldown.seconds <= 110, cooldown.throttled, world.is_open()) == (
        True,
        False,
        False,
    )


async def test_a_crawl_delay_widens_the_gap_but_not_for_health_checks():
    world = World(feeds(5))
    assert (await world.run(100, lambda now, feed: OK._replace(crawl_delay=25.0)))[200] == 4
    world.now += 25
    await world.run(2, lambda now, feed: OK)
    assert (world.is_open(), world.is_open(health=True)) == (False, True)


@pytest.mark.parametrize(("status", "checked"), [(503, True), (429, False)])
def test_health_checks_go_on_during_a_cooldown_after_a_503(status, checked):
    world = World(feeds(1))
    world.hosts.get("h.test", health=True)
    world.report(world.feeds[0], Failure(Fault.THROTTLED, "", status, 3600.0))
    assert (world.is_open(), world.is_open(health=True)) == (False, checked)
    world.restart()
    assert (world.is_open(), world.is_open(health=True)) == (False, checked)


def test_a_suspend_counts_towards_a_cooldown():
    world = World(feeds(1))
    world.report(world.feeds[0], Failure(Fault.THROTTLED, "", 429, 3600.0))
    world.slept = 3000
    assert not world.is_open()
    world.slept = 4000
    assert world.is_open()


async def test_a_subdomain_keeps_its_own_override_when_its_domain_shares_a_limiter():
    world = World(feeds(3, "b{}.service.test"))
    world.hosts.configure(HostLimits(overrides=(("b2.service.test", HostLimit(1, 60)),)))
    for feed in world.feeds[:2]:
        world.report(feed, BARE_429)
    world.feeds = world.feeds[2:]
    assert (await world.run(100, lambda now, feed: OK))[200] == 2

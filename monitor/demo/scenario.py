"""Who publishes what in the demo, and the config that watches them."""

from dataclasses import dataclass

from monitor.target import Kind

BUDGET = 4
TICK = 0.1
DELAY_GOAL = 0.5
SPEND = 30  # probes a second

_TOLD_THE_RATES = ("memoryless", "cyclic")


@dataclass(frozen=True, slots=True)
class Publisher:
    name: str
    group: str
    rate: float  # items a second
    kind: Kind = Kind.FEED
    broken: bool = False


@dataclass(frozen=True, slots=True)
class PublisherGroup:
    """Publishers that the view shows together."""

    label: str
    publishers: tuple[Publisher, ...]


_NOTABLE = (
    Publisher("newswire", "news", 12.0),
    Publisher("markets", "news", 4.0),
    Publisher("forum", "community", 1.5),
    Publisher("releases", "community", 0.5),
    Publisher("price-page", "vendors", 0.2, Kind.PAGE),
    Publisher("health-check", "vendors", 0.1, Kind.HEALTH),
)
# As in most real lists, the many are quiet and the few make nearly all the items.
_QUIET = tuple(Publisher(f"blog-{number:02}", "blogs", 0.05) for number in range(1, 31))
_BROKEN = Publisher("broken-feed", "blogs", 0.0, broken=True)

LINES = (
    *(PublisherGroup(publisher.name, (publisher,)) for publisher in _NOTABLE),
    PublisherGroup(f"{len(_QUIET)} blogs, each", _QUIET),
    PublisherGroup(_BROKEN.name, (_BROKEN,)),
)
PUBLISHERS = tuple(publisher for line in LINES for publisher in line.publishers)


def config_for(origin: str, policy: str) -> dict[str, object]:
    """Only the policies that cannot learn are told the rates."""
    targets = [
        {"name": each.name, "url": f"{origin}/{each.name}", "kind": each.kind, "group": each.group}
        | ({"rate": f"{each.rate or 0.001}/s"} if policy in _TOLD_THE_RATES else {})
        for each in PUBLISHERS
    ]
    return {
        "budget": BUDGET,
        "tick": TICK,
        "policy": policy,
        "delay_goal": DELAY_GOAL,
        "spend": f"{SPEND}/s",
        "hosts": {"concurrency": BUDGET, "gap": 0},
        "defaults": {"min_interval": 0, "timeout": "5s"},
        "targets": targets,
        "notify": [{"name": "demo", "webhook": f"{origin}/hook", "groups": ["community"]}],
        # It may be left running for days, in a folder that is held in memory.
        "retention": {"items": "10m", "outbox": "1m"},
        "limits": {"identities": 500},
        "drain": "2s",
    }

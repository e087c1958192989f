"""A small internet on loopback: 127.0.0.1 is private, and the rest of 127/8 counts as public."""

import socket
from email.utils import formatdate

from monitor.fetching.fetchers import Fetchers
from monitor.fetching.types import Failure
from monitor.target import Access, Kind, Limits, Reading, Target
from monitor.urls import host_of, redact

PRIVATE = "127.0.0.1"
PUBLIC = "127.0.0.2"
NOW = 1_800_000_000.0

_NAMES = {
    "localhost": [PRIVATE],
    "inside.test": [PRIVATE],
    "outside.test": [PUBLIC],
    "xn--bcher-kva.test": [PUBLIC],
    "both.test": [PRIVATE, PUBLIC],
}


def lookup(name):
    if name not in _NAMES:
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
    return _NAMES[name]


def loopback_fetcher(limits=Limits(), **options):
    defaults = {
        "classify": lambda address: address.startswith("127.") and address != PRIVATE,
        "lookup": lookup,
        "clock": lambda: NOW,
    }
    return Fetchers(limits, **{**defaults, **options})


def target(url, kind=Kind.FEED, secrets=(), expect_status=(), **access):
    return Target(
        name="target",
        url=url,
        shown_url=redact(url),
        host=host_of(url),
        access=Access(**access),
        reading=Reading(kind, expect_status=expect_status),
        secrets=secrets,
    )


def date(seconds_from_now=0):
    return formatdate(NOW + seconds_from_now, usegmt=True)


def failed(result, fault, *words):
    """Assert the kind of failure, and that its message has these words."""
    assert isinstance(result, Failure), result
    assert result.fault is fault, result
    assert all(word in result.message for word in words), result.message

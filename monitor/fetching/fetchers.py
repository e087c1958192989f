"""The one object that a process opens to fetch: it gives each target the fetcher that it needs."""

import time
from collections.abc import Callable
from typing import Self

from monitor.fetching.http import HttpFetcher
from monitor.fetching.memory import BodyMemory, Reservation
from monitor.fetching.resolver import Lookup, system_lookup
from monitor.fetching.trust import Classifier, is_public
from monitor.fetching.values import NO_VALIDATORS, Failure, Response, Validators
from monitor.target import Kind, Limits, Target


class Fetchers:
    """Use it as `async with Fetchers(limits) as fetchers`. `limits` may be reassigned."""

    def __init__(
        self,
        limits: Limits = Limits(),
        *,
        classify: Classifier = is_public,
        lookup: Lookup = system_lookup,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._memory = BodyMemory()
        self._http = HttpFetcher(limits, classify=classify, lookup=lookup, clock=clock)

    async def __aenter__(self) -> Self:
        await self._http.__aenter__()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._http.__aexit__()

    @property
    def limits(self) -> Limits:
        return self._http.limits

    @limits.setter
    def limits(self, limits: Limits) -> None:
        self._http.limits = limits

    def forget_clocks(self) -> None:
        """Our own clock was stepped, so every server's lag has changed."""
        self._http.forget_clocks()

    def reserve(self) -> Reservation:
        """Memory for one body. Pass it to `fetch`, and hold it until the body has been read."""
        return Reservation(self._memory)

    async def fetch(
        self,
        target: Target,
        validators: Validators = NO_VALIDATORS,
        url: str | None = None,
        kind: Kind | None = None,
        reservation: Reservation | None = None,
    ) -> Response | Failure:
        return await self._http.fetch(target, validators, url, kind)

"""The items expected of many targets at once, from their histories: see `history`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.columns import Floats, Rows
from monitor.scheduling.planned import history
from monitor.scheduling.planned.history import DAY, ENTRY, HEADER, QUARTER, WEEK, Pool
from monitor.scheduling.rates.rhythm import DAYS, HOURS, MINUTES

_QUARTERS = WEEK // QUARTER
# Blurring is a product of spectra. These are the smooth own shapes', and the pooled week's.
_SPECTRA = np.fft.rfft(history.KERNELS[:, :-1].T / WEEK).real[:, : _QUARTERS // 2 + 1]
_POOLED_SPECTRUM = np.fft.rfft(history.kernel(WEEK, 60) / WEEK).real[: _QUARTERS // 2 + 1]
_FLAT_ITEMS = 10.0  # added to the pool, so that a few items make no rhythm
_SEASONED = 20.0  # items, beyond which a target has no more say in the starting weights


class _Histories(NamedTuple):
    headers: NDArray[Any]
    owner: Rows  # of each entry
    minute: Rows
    items: Floats
    totals: Floats  # of each history

    @classmethod
    def read(cls, histories: Sequence[bytes]) -> "_Histories":
        size = HEADER.itemsize
        headers = np.frombuffer(b"".join([each[:size] for each in histories]), HEADER)
        entries = np.frombuffer(b"".join([each[size:] for each in histories]), ENTRY)
        lengths = [(len(each) - size) // ENTRY.itemsize for each in histories]
        owner = np.arange(len(histories)).repeat(lengths)
        items = entries["items"].astype(np.float64)
        totals = np.bincount(owner, items, len(histories)).astype(np.float64)
        return cls(headers, owner, entries["minute"].astype(np.intp), items, totals)

    def table(self, cells: Rows, width: int) -> Floats:
        """A row for each history, with its items added up by cell."""
        size = len(self.totals) * width
        sums = np.bincount(self.owner * width + cells, self.items, size)
        return sums.astype(np.float64, copy=False).reshape(-1, width)


def pool_of(histories: Sequence[bytes], now: float) -> Pool:
    """Each target counts by the square root of its items, as it does for probes."""
    known, usual = _Histories.read(histories), Pool()
    whole_weeks = now - known.headers["since"] >= 60 * WEEK
    say = known.items * (whole_weeks / np.sqrt(np.maximum(1.0, known.totals)))[known.owner]
    week = np.bincount(known.minute // QUARTER, say, _QUARTERS) + _FLAT_ITEMS / _QUARTERS
    week = np.fft.irfft(np.fft.rfft(week) * _POOLED_SPECTRUM)
    minutes = np.bincount(known.minute % 60, say, 60) + _FLAT_ITEMS

    def earned(credit: NDArray[Any], prior: Floats) -> Floats:
        parts = credit / np.maximum(1.0, credit.sum(axis=1, keepdims=True) / _SEASONED)
        summed: Floats = parts.sum(axis=0) + _SEASONED * prior
        summed /= summed.sum()
        return summed

    return Pool(
        week / week.mean(),
        minutes / minutes.mean(),
        earned(known.headers["credit"], usual.shapes),
        earned(known.headers["minute_credit"], usual.minute_shapes),
    )


class Forecast:
    """Row i is about the target with `histories[i]`, `levels[i]` and `profiles[i]`."""

    def __init__(
        self,
        histories: Sequence[bytes],
        levels: Floats,
        profiles: NDArray[Any],
        pool: Pool,
        now: float,
    ) -> None:
        known, size = _Histories.read(histories), len(histories)
        headers, totals = known.headers, known.totals[:, None]
        weights = history.weights(headers["credit"], pool.shapes)
        own = weights[:, history.OWN] * history.belief(totals, now - headers["since"][:, None])
        pooled = weights[:, history.POOLED] + (weights[:, history.OWN] - own).sum(axis=1)
        own /= np.maximum(totals, 1e-9)

        spectra = np.fft.rfft(known.table(known.minute // QUARTER, _QUARTERS))
        spectra *= np.einsum("ij,jk->ik", own[:, :-1] * _QUARTERS, _SPECTRA)
        smooth = np.fft.irfft(spectra)
        smooth += pooled[:, None] * pool.week
        days = weights[:, history.CYCLES, None] * profiles[:, DAYS]
        hours = days[:, :, None] * profiles[:, None, HOURS] + weights[:, history.FLAT, None, None]
        smooth += hours.reshape(size, -1).repeat(60 // QUARTER, axis=1)

        mix = history.weights(headers["minute_credit"], pool.minute_shapes)
        minutes = mix[:, :1] + mix[:, 1:2] * pool.minutes + mix[:, 2:] * profiles[:, MINUTES]
        quarters = minutes.reshape(size, -1, QUARTER)
        by_quarter = smooth * np.tile(quarters.sum(axis=2), WEEK // 60)
        exact = known.table(known.minute % DAY, DAY)

        # Each table comes with its running sum, so that any stretch of time takes two look-ups.
        self._smooth, self._smooth_through = smooth, by_quarter.cumsum(axis=1)
        self._minutes = minutes
        self._minutes_left = quarters[:, :, ::-1].cumsum(axis=2)[:, :, ::-1].reshape(size, 60)
        self._exact, self._exact_through = exact, exact.cumsum(axis=1)
        self._exact_weight = own[:, -1:] * DAY
        self._bursts = weights[:, history.BURSTS] * headers["bursts"]
        self._latest = np.minimum(headers["latest"], now)[:, None]
        self._per_minute = 60 * levels[:, None]
        self._rows = np.arange(size)[:, None]
        self._origin = now - now % (60 * WEEK)

    def items_until(self, instants: Floats) -> Floats:
        """Λ: a running count of expected items, at a row of instants for each target."""
        elapsed = (instants - self._origin) / 60
        whole = np.floor(elapsed)
        gone, minute = elapsed - whole, whole.astype(np.intp)
        weeks, days = minute // WEEK, minute // DAY
        quarter = (minute - weeks * WEEK) // QUARTER + self._rows * _QUARTERS
        of_day = minute + (self._rows - days) * DAY
        of_hour = minute + (self._rows - minute // 60) * 60

        left = self._minutes_left.take(of_hour) - gone * self._minutes.take(of_hour)
        count: Floats = self._smooth_through.take(quarter) - left * self._smooth.take(quarter)
        count += weeks * self._smooth_through[:, -1:]
        exact = self._exact_through.take(of_day) - (1 - gone) * self._exact.take(of_day)
        count += self._exact_weight * (exact + days * self._exact_through[:, -1:])
        count *= self._per_minute
        before = np.minimum(0.0, self._latest - instants)
        for index, seconds in enumerate(history.BURST_SECONDS):
            count -= self._bursts[:, index, None] * np.exp(before / seconds)
        return count

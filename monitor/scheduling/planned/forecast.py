"""Forecast the items of many targets at once, by mixing the shapes that `history` describes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.planned import history
from monitor.scheduling.planned.history import ENTRY, HEADER, QUARTER, WEEK, Pool
from monitor.scheduling.rates.rhythm import BY_DAY, BY_HOUR, BY_MINUTE, DAY_MINUTES, WEEK_MINUTES
from monitor.scheduling.values import Floats, Rows

_QUARTERS = WEEK_MINUTES // QUARTER  # in a week
# Blurring is a convolution, which is done as a product of Fourier transforms. These are the
# transforms of the kernels of the smooth own shapes, and of the pooled week.
_FREQUENCIES = _QUARTERS // 2 + 1
_OWN_BLURS = np.fft.rfft(history.KERNELS[:, :-1].T / WEEK_MINUTES).real[:, :_FREQUENCIES]
_POOL_BLUR = np.fft.rfft(history.kernel(WEEK_MINUTES, 60) / WEEK_MINUTES).real[:_FREQUENCIES]

_FLAT_ITEMS = 10.0  # a flat prior in the pool, so that a few items form no pattern
_MOST_POOLED_CREDIT = 20.0  # the most that one target adds to the pool's weights


class Forecast:
    """Row i is about the target with `histories[i]`, `levels[i]` and `profiles[i]`.

    The mixture is kept as three terms: the smooth shapes, the exact minute, and the bursts. The
    first two are tables with running sums, so the items up to any instant take a few look-ups.
    """

    def __init__(
        self, histories: list[bytes], levels: Floats, profiles: NDArray[Any], pool: Pool, now: float
    ) -> None:
        past, size = _Histories(histories), len(histories)
        headers, totals = past.headers, past.totals[:, None]
        self._rows = np.arange(size)[:, None]
        self._week_start = now - now % WEEK
        self._items_a_minute = 60 * levels[:, None]

        # The weight of an own shape is split between the target's items and the pooled week.
        weights = history.weights(headers["credit"], pool.shapes)
        own = weights[:, history.OWN] * history.own_part(totals, now - headers["since"][:, None])
        pooled = weights[:, history.POOLED] + (weights[:, history.OWN] - own).sum(axis=1)
        own /= np.maximum(totals, 1e-9)  # the weight of one item

        # The smooth shapes, for each quarter of an hour of the week.
        transform = np.fft.rfft(past.table(past.minute // QUARTER, _QUARTERS))
        transform *= np.einsum("ij,jk->ik", own[:, :-1] * _QUARTERS, _OWN_BLURS)
        self._smooth = np.fft.irfft(transform)
        self._smooth += pooled[:, None] * pool.week
        days = weights[:, history.RHYTHM, None] * profiles[:, BY_DAY]
        hours = days[:, :, None] * profiles[:, None, BY_HOUR] + weights[:, history.FLAT, None, None]
        self._smooth += hours.reshape(size, -1).repeat(60 // QUARTER, axis=1)

        # The pattern within the hour, which multiplies them.
        mix = history.weights(headers["minute_credit"], pool.minute_shapes)
        self._minutes = mix[:, :1] + mix[:, 1:2] * pool.minutes
        self._minutes += mix[:, 2:] * profiles[:, BY_MINUTE]
        quarters = self._minutes.reshape(size, -1, QUARTER)
        # For each minute, the sum of that pattern from there to the end of its quarter.
        self._rest_of_quarter = quarters[:, :, ::-1].cumsum(axis=2)[:, :, ::-1].reshape(size, 60)
        by_quarter = self._smooth * np.tile(quarters.sum(axis=2), WEEK_MINUTES // 60)
        self._smooth_sum = by_quarter.cumsum(axis=1)

        # The exact shape, for each minute of the day.
        self._exact = past.table(past.minute % DAY_MINUTES, DAY_MINUTES)
        self._exact_sum = self._exact.cumsum(axis=1)
        self._exact_weight = own[:, -1:] * DAY_MINUTES

        # The further items that the bursts expect after the latest item.
        self._bursts = weights[:, history.BURSTS] * headers["bursts"]
        self._latest = np.minimum(headers["latest"], now)[:, None]

    def items_until(self, instants: Floats) -> Floats:
        """Λ(t): the running count of expected items, at a row of instants for each target.

        It starts from an arbitrary value, so only its differences have a meaning.
        """
        elapsed = (instants - self._week_start) / 60
        whole = np.floor(elapsed)
        fraction, minute = elapsed - whole, whole.astype(np.intp)
        weeks, days = minute // WEEK_MINUTES, minute // DAY_MINUTES
        # Indices into the flattened tables.
        quarter = (minute - weeks * WEEK_MINUTES) // QUARTER + self._rows * _QUARTERS
        of_day = minute + (self._rows - days) * DAY_MINUTES
        of_hour = minute + (self._rows - minute // 60) * 60

        # A running sum reaches to the end of its cell, so subtract what is still to come there.
        to_come = self._rest_of_quarter.take(of_hour) - fraction * self._minutes.take(of_hour)
        count: Floats = self._smooth_sum.take(quarter) - to_come * self._smooth.take(quarter)
        count += weeks * self._smooth_sum[:, -1:]
        exact = self._exact_sum.take(of_day) - (1 - fraction) * self._exact.take(of_day)
        count += self._exact_weight * (exact + days * self._exact_sum[:, -1:])
        count *= self._items_a_minute

        # Likewise subtract the items of each burst that are still to come.
        minus_age = np.minimum(0.0, self._latest - instants)
        for index, seconds in enumerate(history.BURST_SECONDS):
            count -= self._bursts[:, index, None] * np.exp(minus_age / seconds)
        return count


def pool_of(histories: list[bytes], now: float) -> Pool:
    """What these histories have in common.

    A target counts by the square root of its items, as it does in the shares of the probes. One
    that has been watched for less than a week is left out of the pooled week and minutes.
    """
    past, default = _Histories(histories), Pool()
    has_whole_week = now - past.headers["since"] >= WEEK
    items = past.items * (has_whole_week / np.sqrt(np.maximum(1.0, past.totals)))[past.owner]
    week = np.bincount(past.minute // QUARTER, items, _QUARTERS) + _FLAT_ITEMS / _QUARTERS
    week = np.fft.irfft(np.fft.rfft(week) * _POOL_BLUR)
    minutes = np.bincount(past.minute % 60, items, 60) + _FLAT_ITEMS
    return Pool(
        week / week.mean(),
        minutes / minutes.mean(),
        _pooled_weights(past.headers["credit"], default.shapes),
        _pooled_weights(past.headers["minute_credit"], default.minute_shapes),
    )


def _pooled_weights(credit: NDArray[Any], prior: Floats) -> Floats:
    """The weights that all targets' credit gives. The prior counts as one more target."""
    capped = credit / np.maximum(1.0, credit.sum(axis=1, keepdims=True) / _MOST_POOLED_CREDIT)
    total: Floats = capped.sum(axis=0) + _MOST_POOLED_CREDIT * prior
    total /= total.sum()
    return total


class _Histories:
    """Many histories as arrays."""

    def __init__(self, histories: list[bytes]) -> None:
        size = HEADER.itemsize
        self.headers = np.frombuffer(b"".join([each[:size] for each in histories]), HEADER)
        entries = np.frombuffer(b"".join([each[size:] for each in histories]), ENTRY)
        lengths = [(len(each) - size) // ENTRY.itemsize for each in histories]
        self.owner = np.arange(len(histories)).repeat(lengths)  # the history of each entry
        self.minute: Rows = entries["minute"].astype(np.intp)
        self.items: Floats = entries["items"].astype(np.float64)
        self.totals = np.bincount(self.owner, self.items, len(histories)).astype(np.float64)

    def table(self, cells: Rows, width: int) -> Floats:
        """A row of `width` sums for each history. `cells` says which sum each entry goes to."""
        size = len(self.totals) * width
        sums = np.bincount(self.owner * width + cells, self.items, size)
        return sums.astype(np.float64, copy=False).reshape(-1, width)

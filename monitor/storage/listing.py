"""Find, search, sort and page targets. The database does the work, away from the event loop."""

from collections.abc import AsyncIterator, Collection
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, case, func, or_, select

from monitor.storage.reports import TARGET_ROWS, Reports, TargetReport
from monitor.storage.tables import models, targets
from monitor.storage.values import TargetState, key_of

CHUNK = 200  # rows handled between two turns of the event loop


class Condition(StrEnum):
    """How a target is doing. Each is in exactly one."""

    OK = "ok"
    PENDING = "pending"  # no baseline yet
    FAILING = "failing"
    DOWN = "down"  # a health target's confirmed state

    @classmethod
    def of(cls, state: TargetState) -> "Condition":
        if state.failures:
            return cls.FAILING
        if state.down:
            return cls.DOWN
        return cls.PENDING if state.last_success is None else cls.OK


CONDITION = case(
    (targets.c.failures > 0, Condition.FAILING.value),
    (targets.c.down, Condition.DOWN.value),
    (targets.c.last_success.is_(None), Condition.PENDING.value),
    else_=Condition.OK.value,
)


class Sort(StrEnum):
    NAME = "name"
    RATE = "rate"
    SHARE = "share"
    COUNT = "count"
    LAST_PROBE = "last_probe"


@dataclass(frozen=True, slots=True)
class TargetFilter:
    """Which of the configured targets."""

    search: str = ""  # each word must be in the name, the URL or the group
    group: str | None = None
    condition: Condition | None = None

    def clauses(self) -> list[ColumnElement[bool]]:
        clauses = [targets.c.active, *map(_mentions, self.search.split())]
        if self.group is not None:
            clauses.append(targets.c.group_name == self.group)
        if self.condition is not None:
            clauses.append(CONDITION.in_([self.condition.value]))
        return clauses


def demand_of(default_demand: float) -> ColumnElement[float]:
    """A target's demand on the budget. `default_demand` stands in until its first success."""
    return case(
        (targets.c.failures > 0, 0.0), else_=func.coalesce(targets.c.demand, default_demand)
    )


async def count_targets(reports: Reports, selection: TargetFilter) -> int:
    rows = await reports.rows(select(func.count()).where(*selection.clauses()))
    return int(rows[0][0])


async def walk_targets(
    reports: Reports, selection: TargetFilter, after: int = 0
) -> AsyncIterator[list[TargetReport]]:
    """In the order they were added, a few at a time."""
    query = TARGET_ROWS.where(*selection.clauses()).order_by(targets.c.id).limit(CHUNK)
    while rows := await reports.rows(query.where(targets.c.id > after)):
        yield [TargetReport.of(row) for row in rows]
        if len(rows) < CHUNK:
            return
        after = rows[-1][0]


async def page_of_targets(
    reports: Reports,
    selection: TargetFilter,
    sort: Sort,
    descending: bool,
    places: range,
    default_demand: float,
) -> list[TargetReport]:
    keys: dict[Sort, ColumnElement[Any]] = {
        Sort.NAME: func.lower(targets.c.name),
        Sort.RATE: targets.c.rate,
        Sort.SHARE: demand_of(default_demand),
        Sort.COUNT: targets.c["count"],
        Sort.LAST_PROBE: targets.c.last_probe,
    }
    key = keys[sort].desc() if descending else keys[sort].asc()
    # Sorting ids alone is several times quicker than sorting whole rows.
    query = select(targets.c.id).where(*selection.clauses())
    query = query.order_by(key.nulls_last(), targets.c.id).offset(places.start).limit(len(places))
    ids = [row[0] for row in await reports.rows(query)]
    rows = await reports.rows(TARGET_ROWS.where(targets.c.id.in_(ids)))
    return sorted(map(TargetReport.of, rows), key=lambda target: ids.index(target.id))


async def find_target(reports: Reports, text: str, retired: bool = False) -> TargetReport | None:
    """The target with this name or else this URL. With `retired`, one that left the config too."""
    key = key_of(text)
    query = TARGET_ROWS.where(or_(targets.c.name_key == key, targets.c.url_key == key))
    query = query.order_by(targets.c.active.desc(), targets.c.name_key != key, targets.c.id.desc())
    rows = await reports.rows((query if retired else query.where(targets.c.active)).limit(1))
    return TargetReport.of(rows[0]) if rows else None


async def read_names(reports: Reports) -> list[str]:
    return [row[0] for row in await reports.rows(select(targets.c.name).where(targets.c.active))]


async def read_models(reports: Reports, ids: Collection[int]) -> dict[int, bytes]:
    rows = await reports.rows(select(models).where(models.c.target_id.in_(ids)))
    return {row[0]: row[1] for row in rows}


def _mentions(word: str) -> ColumnElement[bool]:
    # SQLite folds the case of ASCII alone, so other words are tried in their usual spellings.
    spellings = {word} if word.isascii() else {word, word.lower(), word.upper(), word.title()}
    text = targets.c.name + " " + targets.c.url + " " + targets.c.group_name
    return or_(*(text.icontains(spelling, autoescape=True) for spelling in sorted(spellings)))

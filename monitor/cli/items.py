"""`monitor items`: the detected items, oldest first, in bounded memory."""

import argparse
import asyncio
import sys
import time
from collections.abc import AsyncIterator, Sequence

from rich.cells import cell_len

from monitor.cli.options import add_config, add_json
from monitor.cli.output import note, print_json
from monitor.config import load, load_database
from monitor.errors import UsageError
from monitor.reporting.names import unknown_target
from monitor.reporting.records import item_record
from monitor.reporting.since import parse_since
from monitor.storage import item_log, listing
from monitor.storage.database import DatabaseError
from monitor.storage.item_log import ItemFilter, ItemReport
from monitor.storage.reports import Reports, open_reports
from monitor.storage.schema import NothingStored
from monitor.text import one_line
from monitor.times import rfc3339, span

_CHUNK = 2000
_POLL_SECONDS = 0.5
_WIDEST_NAME = 40  # a longer one is printed whole, but does not widen the column


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_json(parser)
    parser.add_argument("--all", action="store_true", help="add the items of baselines")
    parser.add_argument(
        "--since", metavar="WHEN", help="a duration such as 2h, or an RFC 3339 time or date"
    )
    parser.add_argument("--target", metavar="TARGET", help="only this target: a name or a URL")
    parser.add_argument("--group", metavar="GROUP", help="only the targets of this group")
    parser.add_argument("-f", "--follow", action="store_true", help="wait for more")


def run(args: argparse.Namespace) -> int:
    try:
        since = None if args.since is None else parse_since(args.since, time.time())
    except ValueError as error:
        raise UsageError(f"--since: {error}") from None
    url = load_database(args.config)
    told = False
    while True:
        try:
            asyncio.run(_list(args, url, since))
        except NothingStored as nothing:
            if not told:
                _require_configured(args)
                note(str(nothing))
                told = True
            if args.follow:
                time.sleep(_POLL_SECONDS)
                continue
        return 0


def _require_configured(args: argparse.Namespace) -> None:
    """With nothing stored, only the config can tell a slip from a target that is yet to come."""
    if args.target is not None:
        targets = load(args.config).targets
        if not any(args.target in (each.name, each.url) for each in targets):
            raise unknown_target(args.target, (each.name for each in targets))


async def _list(args: argparse.Namespace, url: str, since: float | None) -> None:
    async with open_reports(url) as reports:
        target_id = None if args.target is None else await _target_id(reports, args.target)
        selection = ItemFilter(target_id, args.group and one_line(args.group), since, args.all)
        printer = _Printer(args.json)
        cursor = await item_log.last_seq(reports)
        async for chunk in item_log.walk_items_by_time(reports, selection, cursor, _CHUNK):
            printer.print(chunk)
        if args.follow:
            async for chunk in _follow(reports, selection, cursor):
                printer.print(chunk)
        elif not printer.started and not args.json:
            note("no items" if args.all else "no items; --all adds those of the baselines")


async def _target_id(reports: Reports, text: str) -> int:
    if target := await listing.find_target(reports, text, retired=True):
        return target.id
    if names := await listing.read_names(reports):
        raise unknown_target(text, names)
    raise NothingStored(f"database {reports.database.name} holds no targets yet")


async def _follow(
    reports: Reports, selection: ItemFilter, cursor: int
) -> AsyncIterator[list[ItemReport]]:
    """Goes on through an outage of the database, from where it was."""
    failing = False
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        try:
            last = await item_log.last_seq(reports)
            async for chunk in item_log.walk_items(reports, selection, cursor, last, _CHUNK):
                cursor = chunk[-1].seq
                yield chunk
            cursor, failing = max(cursor, last), False
        except DatabaseError as error:
            if not failing:
                note(f"{error}; trying again")
            failing = True


class _Printer:
    """Lines as they come. The table cannot wait for its widest cell, so its column grows."""

    def __init__(self, as_json: bool) -> None:
        self.started = False
        self._json = as_json
        self._width = len("target")

    def print(self, chunk: Sequence[ItemReport]) -> None:
        if self._json:
            for report in chunk:
                print_json(item_record(report))
        else:
            self._table(chunk)
        self.started = True
        sys.stdout.flush()

    def _table(self, chunk: Sequence[ItemReport]) -> None:
        widest = max(cell_len(report.target) for report in chunk)
        self._width = max(self._width, min(widest, _WIDEST_NAME))
        if not self.started:
            self._line("DETECTED", "DELAY", "TARGET", "ITEM")
        for _, target, _, item in chunk:
            delay = "baseline" if item.delay is None else span(item.delay)
            mark = "~" if item.basis == "estimated" else ""
            what = "  ".join(one_line(part) for part in (item.title or item.id, item.url) if part)
            self._line(rfc3339(int(item.detected)), mark + delay, one_line(target), what)

    def _line(self, detected: str | None, delay: str, target: str, what: str) -> None:
        padding = " " * (self._width - cell_len(target))
        print(f"{detected:<20}  {delay:>8}  {target}{padding}  {what}")

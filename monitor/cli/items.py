"""`monitor items`: list the detected items, oldest first, reading them a chunk at a time."""

import argparse
import asyncio
import contextlib
import sys
import textwrap
import time
from collections.abc import Sequence

from rich.cells import cell_len

from monitor.cli.arguments import add_config, add_json, parse_option
from monitor.cli.output import note, print_json
from monitor.config import load, load_database
from monitor.reporting.records import item_record
from monitor.reporting.user_input import parse_since, require_configured, require_target
from monitor.storage import item_queries
from monitor.storage.database import DatabaseError
from monitor.storage.item_queries import ItemQuery, ItemReport
from monitor.storage.migrate import NothingStored
from monitor.storage.reports import CHUNK, Reports, open_reports
from monitor.storage.rows import FoundBy, ItemRow
from monitor.text import one_line, printable
from monitor.times import rfc3339, span

_CHUNK = 2000  # items in one read; fewer are read when they come with their diffs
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
    parser.add_argument(
        "--search", default="", metavar="TEXT", help="only items with each of these words"
    )
    parser.add_argument("--diff", action="store_true", help="show the whole diff of each change")
    parser.add_argument("-f", "--follow", action="store_true", help="wait for more")


def run(args: argparse.Namespace) -> int:
    since = None
    if args.since is not None:
        since = parse_option("--since", lambda text: parse_since(text, time.time()), args.since)
    url = load_database(args.config)
    try:
        asyncio.run(_list(args, url, since))
    except NothingStored as nothing:
        if args.target is not None:  # catch a misspelt name
            require_configured(load(args.config), args.target)
        note(str(nothing))
        while args.follow:  # wait until a daemon has stored something
            time.sleep(_POLL_SECONDS)
            with contextlib.suppress(NothingStored):
                asyncio.run(_list(args, url, since))
    return 0


async def _list(args: argparse.Namespace, url: str, since: float | None) -> None:
    async with open_reports(url) as reports:
        target_id = None
        if args.target is not None:
            target_id = (await require_target(reports, args.target, retired=True)).id
        group, search = args.group and one_line(args.group), one_line(args.search)
        query = ItemQuery(target_id, group, since, search, baseline=args.all, diffs=args.diff)
        printer = ItemPrinter(args.json, args.diff)
        cursor = await item_queries.last_seq(reports)
        size = CHUNK if args.diff else _CHUNK
        async for chunk in item_queries.walk_items_by_time(reports, query, cursor, size):
            printer.print(chunk)
        if args.follow:
            await _follow(reports, query, cursor, printer)
        elif not printer.count and not args.json:
            note("no items" if args.all else "no items; --all adds those of the baselines")


async def _follow(reports: Reports, query: ItemQuery, cursor: int, printer: "ItemPrinter") -> None:
    """Print new items for ever. After a database outage, carry on from the same cursor."""
    failing = False
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        try:
            last = await item_queries.last_seq(reports)
            async for chunk in item_queries.walk_items(reports, query, cursor, last):
                cursor = chunk[-1].seq
                printer.print(chunk)
            cursor, failing = max(cursor, last), False
        except DatabaseError as error:
            if not failing:
                note(f"{error}; trying again")
            failing = True


class ItemPrinter:
    """Prints items a chunk at a time. The target column widens when a longer name appears."""

    def __init__(self, as_json: bool, diffs: bool) -> None:
        self.count = 0  # of the items printed
        self._diffs = diffs
        self._json = as_json
        self._width = len("target")

    def print(self, chunk: Sequence[ItemReport]) -> None:
        if self._json:
            for report in chunk:
                print_json(item_record(report, self._diffs))
        else:
            self._print_rows(chunk)
        self.count += len(chunk)
        sys.stdout.flush()

    def _print_rows(self, chunk: Sequence[ItemReport]) -> None:
        names = [one_line(each.target_title or each.target) for each in chunk]
        self._width = max(self._width, min(max(map(cell_len, names)), _WIDEST_NAME))
        if not self.count:
            self._print_line("DETECTED", "DELAY", "TARGET", "ITEM")
        for name, report in zip(names, chunk, strict=True):
            item = report.item
            delay = "baseline" if item.delay is None else span(item.delay)
            mark = "~" if item.basis == "estimated" else ""
            parts = (item.title or item.id, item.url, _remarks(item))
            what = "  ".join(one_line(part) for part in dict.fromkeys(parts) if part)
            self._print_line(rfc3339(int(item.detected)), mark + delay, name, what)
            if self._diffs and (text := item.diff or item.summary):
                print(textwrap.indent(printable(text), "    "), end="\n\n")

    def _print_line(self, detected: str | None, delay: str, target: str, what: str) -> None:
        padding = " " * (self._width - cell_len(target))
        print(f"{detected:<20}  {delay:>8}  {target}{padding}  {what}")


def _remarks(item: ItemRow) -> str | None:
    remarks = [
        "updated" if item.change == "updated" else None,
        f"by {item.found_by}" if item.found_by != FoundBy.POLL else None,
        None if item.announced or item.baseline else "held back",
    ]
    return f"({', '.join(filter(None, remarks))})" if any(remarks) else None

"""`monitor refresh`: ask the running daemon to probe a target now, and print what it found."""

import argparse
import asyncio
import time

from monitor.cli.arguments import add_config, add_json, parse_option
from monitor.cli.items import ItemPrinter
from monitor.cli.output import note
from monitor.config import load_database
from monitor.durations import parse_duration
from monitor.errors import MonitorError
from monitor.reporting import target_details, wording
from monitor.reporting.user_input import require_target
from monitor.storage import item_queries
from monitor.storage.item_queries import ItemQuery
from monitor.storage.probes import is_refresh_pending, request_refresh
from monitor.storage.reports import Reports, TargetReport, open_reports, read_replicas
from monitor.storage.rows import FoundBy, Outcome
from monitor.text import one_line
from monitor.times import span

_POLL_SECONDS = 0.1
_QUIET_SECONDS = 3.0  # after this long, the command says what it is waiting for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", metavar="TARGET", help="a name or a URL")
    add_config(parser)
    add_json(parser)
    parser.add_argument(
        "--timeout", default="2m", metavar="DURATION", help="how long to wait (default: 2m)"
    )
    parser.add_argument("--no-wait", action="store_true", help="ask, and return at once")


def run(args: argparse.Namespace) -> int:
    timeout = parse_option("--timeout", parse_duration, args.timeout)
    asyncio.run(_refresh(args, load_database(args.config), timeout))
    return 0


async def _refresh(args: argparse.Namespace, url: str, timeout: float) -> None:
    async with open_reports(url) as reports:
        target = await require_target(reports, args.target)
        name = target.definition.name
        if target.definition.paused:
            raise MonitorError(f"{name} is paused, so it is not probed")
        await _require_daemon(reports)
        seq_before = await item_queries.last_seq(reports)
        await request_refresh(reports.database, target.id, FoundBy.REFRESH, time.time())
        if args.no_wait:
            return
        await _wait_for_probe(reports, target, timeout)
        printer, query = ItemPrinter(args.json, diffs=True), ItemQuery(target.id, diffs=True)
        seq_after = await item_queries.last_seq(reports)
        async for chunk in item_queries.walk_items(reports, query, seq_before, seq_after):
            printer.print(chunk)
        probed = await require_target(reports, name)
    if probed.state.failures:
        raise MonitorError(f"{name}: the probe failed: {one_line(probed.state.last_error or '')}")
    (note if args.json else print)(one_line(f"{name}: {_result(probed, printer.count)}"))


async def _require_daemon(reports: Reports) -> None:
    if not await read_replicas(reports):
        raise MonitorError("no daemon is running: start `monitor run`, or try `monitor probe`")


async def _wait_for_probe(reports: Reports, target: TargetReport, timeout: float) -> None:
    name, started, explained = target.definition.name, time.monotonic(), False
    while await is_refresh_pending(reports.database, target.id):
        await _require_daemon(reports)
        waited = time.monotonic() - started
        if waited > timeout:
            why = await _waiting_for(reports, name)
            raise MonitorError(
                f"{name} was not probed in {span(timeout)} and stays queued for {why}"
            )
        if waited > _QUIET_SECONDS and not explained:
            note(f"waiting for {await _waiting_for(reports, name)}")
            explained = True
        await asyncio.sleep(_POLL_SECONDS)


async def _waiting_for(reports: Reports, name: str) -> str:
    target, now = await require_target(reports, name), time.time()
    if target.cooldown and target.cooldown > now:
        return f"its host's cooldown, which ends {wording.relative(target.cooldown, now)}"
    return "a tick with room in the budget and in its host's limits"


def _result(target: TargetReport, found: int) -> str:
    if found:
        result = wording.counted(found, "new item")
    elif target.state.outcome == Outcome.BASELINE:
        result = "the baseline is stored; what comes after it will be new"
    elif target.state.outcome == Outcome.FOLLOWED:
        result = "its answer pointed to another address, which is probed next"
    else:
        result = "nothing new"
    return "; ".join(filter(None, (result, target_details.trouble(target, time.time()))))

"""`monitor status`: what the database knows about each target, and who is probing it."""

import argparse
import asyncio
import time
from collections import Counter
from collections.abc import Sequence

from monitor.cli.options import add_config, add_json
from monitor.cli.output import note, print_json, print_table
from monitor.config import Config, load, load_settings
from monitor.reporting import wording
from monitor.reporting.names import unknown_target
from monitor.reporting.overview import Overview, read_overview
from monitor.reporting.records import pi_hat, target_record
from monitor.reporting.waiting import waiting
from monitor.scheduling import rhythm
from monitor.storage import listing
from monitor.storage.listing import Condition, TargetFilter
from monitor.storage.reports import Reports, TargetReport, open_reports
from monitor.storage.schema import NothingStored
from monitor.storage.totals import Totals
from monitor.storage.values import TargetConfigRow, TargetState
from monitor.text import one_line
from monitor.times import span

_HEADER = ("name", "state", "count", "rate", "pi_hat", "share", "last success", "waiting")
_BARS = "▁▂▃▄▅▆▇█"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "target", nargs="?", metavar="TARGET", help="a name or a URL: show this one in full"
    )
    add_config(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    try:
        asyncio.run(_show_stored(args, load_settings(args.config)))
    except NothingStored as nothing:
        note(str(nothing))
        _show_configured(args, load(args.config))
    return 0


async def _show_stored(args: argparse.Namespace, config: Config) -> None:
    async with open_reports(config.database) as reports:
        overview = await read_overview(reports, config, time.time())
        if not overview.totals.conditions:
            raise NothingStored(f"database {reports.database.name} holds no targets yet")
        if args.target is not None:
            await _show_named(reports, overview, args)
        elif args.json:
            async for chunk in listing.walk_targets(reports, TargetFilter()):
                _print_records(chunk, overview)
        else:
            _print_targets(await reports.targets(), overview)
            _print_summary(overview)


async def _show_named(reports: Reports, overview: Overview, args: argparse.Namespace) -> None:
    target = await listing.find_target(reports, args.target)
    if target is None:
        raise unknown_target(args.target, await listing.read_names(reports))
    if args.json:
        _print_records([target], overview)
    else:
        models = await listing.read_models(reports, [target.id])
        _print_facts(target, overview, models.get(target.id))


def _show_configured(args: argparse.Namespace, config: Config) -> None:
    chosen = [each for each in config.targets if args.target in (None, each.name, each.url)]
    if args.target is not None and not chosen:
        raise unknown_target(args.target, (each.name for each in config.targets))
    targets = [TargetReport(0, TargetConfigRow.of(each), TargetState()) for each in chosen]
    overview = Overview(config, time.time(), Totals(Counter(), Counter(), 0.0, 0))
    if args.json:
        _print_records(targets, overview)
    elif args.target is not None:
        _print_facts(targets[0], overview, None)
    elif targets:
        _print_targets(targets, overview)


def _print_records(targets: Sequence[TargetReport], overview: Overview) -> None:
    for target in targets:
        print_json(target_record(target, overview))


def _print_facts(target: TargetReport, overview: Overview, model: bytes | None) -> None:
    lines = [("name", target.definition.name), *wording.facts(target, overview)]
    hours = rhythm(model)
    if max(hours) > 1.05 * min(hours):
        bars = "".join(_BARS[round(hour / max(hours) * (len(_BARS) - 1))] for hour in hours)
        lines.append(("rhythm", f"00h {bars} 24h UTC"))
    for label, text in lines:
        print(f"{label:<14} {one_line(text)}")


def _print_targets(targets: Sequence[TargetReport], overview: Overview) -> None:
    fleet = len(overview.replicas) > 1
    header = (*_HEADER[:-1], "owner", _HEADER[-1]) if fleet else _HEADER
    rows = (_row(target, overview, fleet) for target in targets)
    print_table(header, rows, right=("count", "rate", "pi_hat", "share"))


def _row(target: TargetReport, overview: Overview, fleet: bool) -> list[object]:
    state = target.state
    owner = overview.owner(target.definition.shard)
    wait = waiting(target, overview)
    sayings = [wait.reason, *wording.notes(state)]
    if state.last_error and state.last_error not in wait.reason:
        sayings.insert(1, f"last error: {state.last_error}")
    return [
        target.definition.name,
        Condition.of(state),
        state.count,
        wording.rate(state.rate),
        f"{pi_hat(target, overview):.3g}",
        wording.percent(overview.share(state)),
        wording.relative(state.last_success, overview.now),
        *([owner and owner.id] if fleet else []),
        "; ".join(sayings),
    ]


def _print_summary(overview: Overview) -> None:
    config, conditions = overview.config, overview.totals.conditions
    if overview.replicas:
        print()
        print_table(
            ("replica", "pid", "listen", "version", "targets", "budget"),
            (
                (r.id, r.pid, r.listen, r.version, overview.targets_of(r), wording.percent(r.share))
                for r in overview.replicas
            ),
            right=("pid", "targets", "budget"),
        )
    parts = [f"{conditions[each]:,} {each}" for each in Condition if conditions[each]]
    if overview.replicas and (unowned := overview.unowned()):
        parts.append(f"{unowned:,} with no owner")
    print(
        f"\n{wording.counted(conditions.total(), 'target')} ({', '.join(parts)}),"
        f" {wording.counted(overview.totals.count, 'item')} detected;"
        f" a budget of {config.budget} every {span(config.tick)}, policy {config.policy}"
    )

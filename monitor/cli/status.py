"""`monitor status`: what the database knows about each target, and who is probing it."""

import argparse
import asyncio
import time
from collections import Counter
from collections.abc import Sequence

from monitor.cli.arguments import add_config, add_json
from monitor.cli.output import note, print_json, print_table
from monitor.config import Config, load, load_settings
from monitor.reporting import target_details, wording
from monitor.reporting.overview import Alert, Overview, read_alerts, read_overview
from monitor.reporting.records import target_record
from monitor.reporting.target_details import TargetDetails, read_details
from monitor.reporting.user_input import require_configured, require_target
from monitor.reporting.waiting import waiting
from monitor.scheduling import rhythm
from monitor.storage import target_queries
from monitor.storage.migrate import NothingStored
from monitor.storage.reports import Reports, TargetReport, open_reports
from monitor.storage.rows import TargetConfigRow, TargetState
from monitor.storage.target_queries import Condition, TargetFilter, Totals, read_hosts
from monitor.text import one_line
from monitor.times import span

_NUMERIC_COLUMNS = ("count", "rate", "pi_hat", "share", "requests/day")
_WIDEST_TITLE = 40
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
            target = await require_target(reports, args.target)
            if args.json:
                print_json(target_record(target, overview))
            else:
                _print_details(target, await read_details(reports, target), overview)
        elif args.json:
            async for chunk in target_queries.walk_targets(reports, TargetFilter()):
                for target in chunk:
                    print_json(target_record(target, overview))
        else:
            await _print_everything(reports, overview)


def _show_configured(args: argparse.Namespace, config: Config) -> None:
    """List the config's targets with empty values, for when nothing is stored yet."""
    chosen = config.targets if args.target is None else require_configured(config, args.target)
    targets = [TargetReport(0, TargetConfigRow.of(each), TargetState()) for each in chosen]
    totals = Totals(Counter(map(Condition.of, targets)), Counter(), 0.0, 0)
    overview = Overview(config, time.time(), totals)
    if args.json:
        for target in targets:
            print_json(target_record(target, overview))
    elif args.target is not None:
        _print_details(targets[0], TargetDetails(), overview)
    elif targets:
        _print_targets(targets, overview)
        _print_summary(overview)


async def _print_everything(reports: Reports, overview: Overview) -> None:
    _print_targets(await reports.targets(), overview)

    print()
    hosts = ((h.host, h.targets, wording.a_day(h.probe_rate)) for h in await read_hosts(reports))
    print_table(("host", "targets", "requests/day"), hosts, right=("targets", "requests/day"))

    if overview.replicas:
        print()
        replicas = (
            (r.id, r.pid, r.listen, r.version, overview.targets_of(r), wording.percent(r.share))
            for r in overview.replicas
        )
        header = ("replica", "pid", "listen", "version", "targets", "budget")
        print_table(header, replicas, right=("pid", "targets", "budget"))

    _print_summary(overview)

    stopped = Alert("No daemon is running, so nothing is being watched.")
    if alerts := await read_alerts(reports, overview, [] if overview.replicas else [stopped]):
        print()
        for alert in alerts:
            print(one_line(f"! {alert.headline} {alert.detail}"))


def _print_details(target: TargetReport, details: TargetDetails, overview: Overview) -> None:
    lines = [("name", target.definition.name)]
    if trouble := target_details.trouble(target, overview.now):
        lines.append(("trouble", trouble))
    lines += (("note", each) for each in target_details.notes(target, overview))
    lines += target_details.labelled_lines(target, details, overview)
    hours = rhythm(details.model)
    if target_details.has_rhythm(hours):
        bars = "".join(_BARS[round(hour / max(hours) * (len(_BARS) - 1))] for hour in hours)
        lines.append(("rhythm", f"00h {bars} 24h UTC"))
    for label, text in lines:
        print(f"{label:<14} {one_line(text)}")


def _print_targets(targets: Sequence[TargetReport], overview: Overview) -> None:
    show_owner = len(overview.replicas) > 1
    owner = ["owner"] if show_owner else []
    header = ("name", "state", *_NUMERIC_COLUMNS, "last success", *owner, "waiting")
    rows = (_row(target, overview, show_owner) for target in targets)
    print_table(header, rows, right=_NUMERIC_COLUMNS)


def _row(target: TargetReport, overview: Overview, show_owner: bool) -> list[object]:
    name, state, now = target.definition.name, target.state, overview.now
    owner = overview.owner(target.definition.shard)
    reason = waiting(target, overview).reason
    error_in_reason = state.last_error is not None and state.last_error in reason
    pushed = "subscribed at its hub" if target_details.subscribed_until(target, now) else None
    trouble = None if error_in_reason else target_details.trouble(target, now)
    remarks = (trouble, reason, pushed, *target_details.notes(target, overview))
    return [
        f"{one_line(target.title, _WIDEST_TITLE)} ({name})" if target.title else name,
        Condition.of(target),
        state.count,
        wording.rate(target.rate),
        f"{target_details.pi_hat(target, overview):.3g}" if state.count else None,
        wording.percent(overview.share(target)),
        wording.a_day(target.probe_rate),
        wording.relative(state.last_success, now),
        *([owner and owner.id] if show_owner else []),
        "; ".join(filter(None, remarks)),
    ]


def _print_summary(overview: Overview) -> None:
    config, conditions = overview.config, overview.totals.conditions
    parts = [f"{conditions[each]:,} {each}" for each in Condition if conditions[each]]
    if overview.replicas and (unowned := overview.unowned()):
        parts.append(f"{unowned:,} with no owner")
    print(
        f"\n{wording.counted(conditions.total(), 'target')} ({', '.join(parts)}),"
        f" {wording.counted(overview.totals.count, 'item')} detected;"
        f" a budget of {config.budget} every {span(config.tick)}, policy {config.policy}"
    )
    if seconds := overview.baseline_seconds():
        print(f"The baselines will take about {span(seconds)}.")
    if spend := overview.planned_spend():
        limit = f", of {wording.a_day(config.spend)} to spend" if config.spend else ""
        measured = overview.measured_spend()
        lately = f" Measured lately: {wording.a_day(measured)} a day." if measured else ""
        print(f"About {wording.a_day(spend)} requests a day{limit}.{lately}")
    if config.delay_goal and (delay := overview.expected_delay()):
        print(f"The goal is a mean delay of {span(config.delay_goal)}; {span(delay)} is expected.")

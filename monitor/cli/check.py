"""`monitor check`: validate the config and list its targets."""

import argparse
import json
from collections.abc import Iterator

from monitor.cli.arguments import add_config, add_json
from monitor.cli.output import note, print_json, print_table
from monitor.config import load
from monitor.config.keys.models import json_schema
from monitor.settings import Config
from monitor.simulation.advice import policy_note, predicted_warnings, schedule_warnings
from monitor.times import DAY, span


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_json(parser)
    parser.add_argument("-q", "--quiet", action="store_true", help="do not list the targets")
    parser.add_argument(
        "--schema", action="store_true", help="print the config's JSON Schema, for editors"
    )


def run(args: argparse.Namespace) -> int:
    if args.schema:
        print(json.dumps(json_schema(), indent=None if args.json else 2))
        return 0
    config = load(args.config)
    header = ("name", "kind", "group", "url")
    rows = [(t.name, t.reading.kind, t.group, t.shown_url) for t in config.targets]
    if args.json:
        for row in rows:
            print_json(dict(zip(header, row, strict=True)))
    elif rows and not args.quiet:
        print_table(header, rows)
    for warning in (*config.warnings, *schedule_warnings(config), *predicted_warnings(config)):
        note(f"warning: {warning}")
    if advice := policy_note(config):
        note(f"note: {advice}")
    note(f"{args.config} is valid: {', '.join(_summary(config))}")
    return 0


def _summary(config: Config) -> Iterator[str]:
    count, paused = len(config.targets), sum(target.paused for target in config.targets)
    targets = "1 target" if count == 1 else f"{count:,} targets"
    yield f"{targets} ({paused:,} paused)" if paused else targets
    yield f"a budget of {config.budget} every {span(config.tick)}"
    if config.spend:
        yield f"a spend of {config.spend * DAY:,.10g}/day"
    if config.delay_goal:
        yield f"a delay goal of {span(config.delay_goal)}"
    yield f"policy {config.policy}"

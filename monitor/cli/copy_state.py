"""`monitor copy-state`: copy everything stored from SQLite to Postgres, or back."""

import argparse
import asyncio
from pathlib import Path

from monitor.cli.arguments import add_config, add_json, parse_option
from monitor.cli.output import note, print_json, print_table
from monitor.config import load_database
from monitor.config.database import database_url
from monitor.storage.copying import copy_state
from monitor.storage.database import Database


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_json(parser)
    parser.add_argument("--to", required=True, metavar="URL", help="an empty database")
    parser.add_argument(
        "--from", dest="source", metavar="URL", help="the source (default: the config's database)"
    )


def run(args: argparse.Namespace) -> int:
    destination = Database(parse_option("--to", _url, args.to))
    if args.source is None:
        source = Database(load_database(args.config))
    else:
        source = Database(parse_option("--from", _url, args.source))
    counts = asyncio.run(_copy(source, destination))
    if args.json:
        for table, rows in counts.items():
            print_json({"table": table, "rows": rows})
    else:
        print_table(("table", "rows"), counts.items(), right=("rows",))
    note(f"copied {source.name} to {destination.name}; set `database` to it and start the daemon")
    return 0


def _url(text: str) -> str:
    return database_url(text, Path.cwd())


async def _copy(source: Database, destination: Database) -> dict[str, int]:
    async with source, destination:
        return await copy_state(source, destination)

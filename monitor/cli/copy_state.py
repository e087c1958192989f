"""`monitor copy-state`: move from SQLite to Postgres, or back."""

import argparse
import asyncio
from pathlib import Path

from monitor.cli.options import add_config, add_json
from monitor.cli.output import note, print_json, print_table
from monitor.config import load_database
from monitor.config.database import database_url
from monitor.errors import UsageError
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
    destination = Database(_url("--to", args.to))
    given = args.source is not None
    source = Database(_url("--from", args.source) if given else load_database(args.config))
    counts = asyncio.run(_copy(source, destination))
    if args.json:
        for table, rows in counts.items():
            print_json({"table": table, "rows": rows})
    else:
        print_table(("table", "rows"), counts.items(), right=("rows",))
    note(f"copied {source.name} to {destination.name}; set `database` to it and start the daemon")
    return 0


def _url(option: str, text: str) -> str:
    try:
        return database_url(text, Path.cwd())
    except ValueError as error:
        raise UsageError(f"{option}: {error}") from None


async def _copy(source: Database, destination: Database) -> dict[str, int]:
    async with source, destination:
        return await copy_state(source, destination)

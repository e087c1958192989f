"""`monitor forget`: delete what is stored about a target that has left the config."""

import argparse
import asyncio

from monitor.cli.arguments import add_config, add_json
from monitor.cli.output import note, print_json
from monitor.config import ConfigError, load, load_database
from monitor.errors import UsageError
from monitor.reporting.user_input import unknown_target
from monitor.storage.database import Database
from monitor.storage.file_lock import require_writable
from monitor.storage.keys import key_of
from monitor.storage.migrate import require_current
from monitor.storage.replicas import has_daemon
from monitor.storage.retention import forget
from monitor.storage.target_rows import NamedRow, find_rows, read_all_names
from monitor.target import Target
from monitor.text import one_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_json(parser)
    parser.add_argument("target", metavar="TARGET", help="its name or URL")


def run(args: argparse.Namespace) -> int:
    database = Database(load_database(args.config))
    configured: tuple[Target, ...] | ConfigError
    try:
        configured = load(args.config).targets
    except ConfigError as error:  # for example, it needs a secret that only the daemon has
        configured = error
    targets, items = asyncio.run(_forget(database, args.target, configured))
    if args.json:
        print_json({"target": args.target, "targets": targets, "items": items})
    else:
        note(f"forgot '{one_line(args.target, 200)}' and its {items} item(s), baseline included")
    return 0


async def _forget(
    database: Database, text: str, configured: tuple[Target, ...] | ConfigError
) -> tuple[int, int]:
    """Return how many targets and items were deleted."""
    async with database:
        require_writable(database)
        await require_current(database)
        if not (rows := await find_rows(database, text)):
            raise unknown_target(text, await read_all_names(database))
        running = await has_daemon(database)
        if isinstance(configured, ConfigError):
            # Without a config, go by which targets the daemon last stored as active.
            left = [row for row in rows if not row.active]
            if not left and not running:
                raise configured
        else:
            left = [row for row in rows if _has_left(row, rows, configured)]
        name = one_line(rows[0].name, 200)
        if not left:
            raise UsageError(
                f"'{name}' is still in the config: remove it there first,"
                " or set `paused: true` to keep its history"
            )
        if running and any(row.active for row in left):
            raise UsageError(
                f"the running daemon still watches '{name}'. It reloads within seconds,"
                " unless its log says that it refused the config"
            )
        return await forget(database, [row.id for row in left])


def _has_left(row: NamedRow, rows: list[NamedRow], configured: tuple[Target, ...]) -> bool:
    """Whether this stored target is no longer in the config. `rows` are all that matched."""
    if not row.active and any(each.active and each.name == row.name for each in rows):
        return True  # a removed target, whose name another one has since taken
    # An active row with the URL of a configured target has only been renamed, so it stays.
    return not any(
        target.name == row.name or (row.active and key_of(target.url) == row.url_key)
        for target in configured
    )

"""`monitor notify-test`: send a test message, without the database or the daemon."""

import argparse
import asyncio
import time
from collections.abc import Sequence

from monitor.cli.arguments import add_config, add_json
from monitor.cli.output import print_json, print_table
from monitor.config import load
from monitor.delivery.channels import TRANSPORTS, send_within
from monitor.delivery.messages import message_for_test
from monitor.errors import UsageError
from monitor.settings import Destination


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="one destination (default: all)")
    add_config(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    configured = load(args.config).notify
    if not configured:
        raise UsageError(f"{args.config} has no destination: add one under `notify`")
    chosen = [each for each in configured if args.name in (None, each.name)]
    if not chosen:
        names = ", ".join(each.name for each in configured)
        raise UsageError(f"no destination is named '{args.name}'; {args.config} has {names}")
    results = list(zip(chosen, asyncio.run(_send_all(chosen)), strict=True))
    if args.json:
        for each, error in results:
            print_json(
                {"name": each.name, "channel": each.channel, "ok": not error, "error": error}
            )
    else:
        rows = [(each.name, each.channel, error or "sent") for each, error in results]
        print_table(("name", "channel", "result"), rows)
    return int(any(error for _, error in results))


async def _send_all(destinations: Sequence[Destination]) -> list[str | None]:
    return await asyncio.gather(*map(_send_test, destinations))


async def _send_test(destination: Destination) -> str | None:
    """Return the error, or None if the message was accepted."""
    transport = TRANSPORTS[destination.channel](destination)
    try:
        message = message_for_test(destination, time.time())
        failure = await send_within(destination.timeout, transport, [message])
    finally:
        await transport.close()
    return failure.error if failure else None

"""`monitor demo`: the real daemon against built-in publishers on loopback."""

import argparse
import math
import os
import sys

from monitor.cli.arguments import duration, parse_option
from monitor.scheduling import POLICIES

_SECONDS_WITHOUT_TERMINAL = 30.0  # in a script, nobody is there to press Ctrl-C


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration",
        type=_duration_or_off,
        help="such as 30s, 5m or off (default: until Ctrl-C on a terminal, otherwise 30s)",
    )
    parser.add_argument(
        "--policy", choices=POLICIES, default="paced", type=str.lower, help="(default: paced)"
    )
    parser.add_argument(
        "--listen",
        metavar="HOST:PORT",
        help="for the status page and /metrics (default: $MONITOR_LISTEN, or a free loopback port)",
    )


def run(args: argparse.Namespace) -> int:
    import asyncio

    from monitor.demo.run import run_demo
    from monitor.demo.views import live_view, plain_view

    terminal = sys.stdout.isatty()
    unicode = sys.stdout.encoding.lower().startswith("utf")
    live = terminal and unicode and os.environ.get("TERM") != "dumb"
    seconds = args.duration or (math.inf if terminal else _SECONDS_WITHOUT_TERMINAL)
    view = live_view if live else plain_view
    asyncio.run(run_demo(view, args.policy, _listen(args.listen), seconds))
    return 0


def _duration_or_off(text: str) -> float:
    seconds = math.inf if text.strip().lower() == "off" else duration(text)
    if not seconds:
        raise argparse.ArgumentTypeError("must be above zero; `off` runs until it is stopped")
    return seconds


def _listen(given: str | None) -> str:
    if given is None:
        return os.environ.get("MONITOR_LISTEN") or "127.0.0.1:0"

    from monitor.config.keys.scalars import listen

    parse_option("--listen", listen, given)  # only to check it: the daemon takes the text
    return given

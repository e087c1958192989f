"""`monitor run`: the daemon."""

import argparse
import os
import signal

from monitor import logs
from monitor.cli.arguments import add_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--log-level", choices=("debug", "info", "warning", "error"), default="info", type=str.lower
    )
    parser.add_argument("--log-format", choices=logs.FORMATS, default="text")
    parser.add_argument(
        "--json",
        dest="log_format",
        action="store_const",
        const="json",
        help="the same as --log-format json",
    )


def run(args: argparse.Namespace) -> int:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until the daemon installs its reload handler
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy's idle threads only cost memory
    logs.configure(args.log_level, args.log_format)

    # Imported only now: this takes a while, and numpy reads the variable above as it loads.
    import asyncio

    from monitor.service.startup import serve

    asyncio.run(serve(args.config))
    return 0

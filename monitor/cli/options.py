"""Options that several commands share."""

import argparse
import os
from pathlib import Path


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-c",
        "--config",
        type=Path,
        default=Path(os.environ.get("MONITOR_CONFIG") or "monitor.yml"),
        metavar="FILE",
        help="the config file (default: $MONITOR_CONFIG, or monitor.yml)",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON Lines")

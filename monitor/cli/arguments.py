"""The options and argument types that several commands share."""

import argparse
import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from monitor.durations import parse_duration, parse_rate
from monitor.errors import UsageError

T = TypeVar("T")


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


def add_price(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how many probes to make, within the budget."""
    parser.add_argument(
        "--spend", type=rate, metavar="RATE", help="the mean number of probes, such as 5000/day"
    )
    parser.add_argument(
        "--delay-goal",
        type=positive_duration,
        metavar="DURATION",
        help="spend the least that gives this mean delay over all items",
    )
    parser.add_argument(
        "--mean-delay",
        type=positive_duration,
        metavar="DURATION",
        help="give each target this mean delay, as that key under `defaults` does",
    )


def parse_option(option: str, parse: Callable[[str], T], text: str) -> T:
    """Parse an option's value after argparse has run. The error names the option."""
    try:
        return parse(text)
    except ValueError as error:
        raise UsageError(f"{option}: {error}") from None


# The rest are values for argparse's `type=`.


def duration(text: str) -> float:
    """Seconds, from text such as `5m`."""
    try:
        return parse_duration(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def positive_duration(text: str) -> float:
    if (seconds := duration(text)) < 0.001:
        raise argparse.ArgumentTypeError(f"{text!r} is shorter than 1ms")
    return seconds


def rate(text: str) -> float:
    """Probes a second, from text such as `5000/day`."""
    try:
        per_second = parse_rate(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if not 1e-9 <= per_second <= 1e9:
        raise argparse.ArgumentTypeError(f"{text!r} is not a usable rate: write such as 5000/day")
    return per_second


def fraction(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= (part := float(text[:-1]) / 100 if text.endswith("%") else float(text)) <= 1:
            return part
    raise argparse.ArgumentTypeError(f"{text!r} is not a part from 0 to 1, such as 0.2 or 20%")


def whole_number(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        with contextlib.suppress(ValueError):
            if least <= (number := int(text)) <= most:
                return number
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most:,}")

    return read


budget = whole_number(1, 1_000_000)

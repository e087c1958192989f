"""Argument types for the commands that take budgets, rates and durations."""

import argparse
from collections.abc import Callable

from monitor.durations import parse_duration, parse_rate


def duration(text: str) -> float:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def positive_duration(text: str) -> float:
    if (seconds := duration(text)) < 0.001:
        raise argparse.ArgumentTypeError(f"{text!r} is shorter than 1ms")
    return seconds


def rate(text: str) -> float:
    """Probes a second, from such as `5000/day`."""
    try:
        per_second = parse_rate(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if not 1e-9 <= per_second <= 1e9:
        raise argparse.ArgumentTypeError(f"{text!r} is not a usable rate: write such as 5000/day")
    return per_second


def fraction(text: str) -> float:
    try:
        if 0 <= (part := float(text[:-1]) / 100 if text.endswith("%") else float(text)) <= 1:
            return part
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a part from 0 to 1, such as 0.2 or 20%")


def add_price(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--spend", type=rate, metavar="RATE", help="the mean number of probes, such as 5000/day")
    add(
        "--delay-goal",
        type=positive_duration,
        metavar="DURATION",
        help="spend the least that gives this mean delay",
    )


def whole_number(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        try:
            if least <= (number := int(text)) <= most:
                return number
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most:,}")

    return read


budget = whole_number(1, 1_000_000)

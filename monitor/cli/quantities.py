"""Argument types for the commands that take budgets and durations."""

import argparse
from collections.abc import Callable

from monitor.durations import parse_duration


def duration(text: str) -> float:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def positive_duration(text: str) -> float:
    if (seconds := duration(text)) < 0.001:
        raise argparse.ArgumentTypeError(f"{text!r} is shorter than 1ms")
    return seconds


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

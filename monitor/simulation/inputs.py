"""Read the input files of `monitor simulate`, in the forms that editors and spreadsheets save."""

import csv
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from datetime import datetime
from itertools import chain, islice
from pathlib import Path

from monitor.errors import UsageError
from monitor.simulation.simulator import Trace
from monitor.text import one_line
from monitor.textfile import decode_text

_LARGEST_FILE = 2**30  # bytes, after decompression
_LARGEST_RATE = 10_000  # items a tick
# As Unix seconds this is the year 5138. As milliseconds it is 1973, so those are refused.
_LATEST = 1e11
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_TOP_ROWS = 20  # a header is looked for in this many rows
_DELIMITERS = ",;\t|"
_RATE_HEADINGS = ("rate", "rates", "pi", "π", "pi_hat")
_TARGET_HEADINGS = ("target", "name", "feed", "source", "url")
_TIME_HEADINGS = ("timestamp", "time", "published", "date")


def read_rates(path: Path) -> list[float]:
    """One rate a line, in items a tick. Blank lines, `#` comments and a heading are skipped."""
    rates: list[float] = []
    for number, line in enumerate(_text(path).split("\n"), 1):
        cell = line.partition("#")[0].strip().rstrip(_DELIMITERS + " ").strip("\"'").strip()
        if not cell or (not rates and cell.lower() in _RATE_HEADINGS):
            continue
        if not _NUMBER.fullmatch(cell):
            cause = "is not a number: write one rate a line, with a decimal point, such as 0.25"
        elif not 0 <= float(cell) <= _LARGEST_RATE:
            cause = f"is not a rate from 0 to {_LARGEST_RATE:,} items a tick"
        else:
            rates.append(float(cell))
            continue
        raise UsageError(f"{path}:{number}: '{one_line(cell, 40)}' {cause}")
    if not any(rates):
        raise UsageError(f"{path}: holds no rate above zero")
    return rates


def read_trace(path: Path) -> Trace:
    """CSV rows of `target,timestamp` in any order. A header may name the columns."""
    rows = _rows(path)
    top = list(islice(rows, _TOP_ROWS))
    columns, width, heading = (0, 1), 2, None
    for index, (_, cells) in enumerate(top):
        if named := _header(cells):  # any rows above it are a title, and are skipped
            columns, width, heading, top = named, len(cells), cells, top[index + 1 :]
            break
        if _looks_like_item(cells):  # so there is no header
            break
    items = []
    for number, cells in chain(top, rows):
        if cells == heading:  # the header of another file that was appended
            continue
        try:
            if not max(columns) < len(cells) <= width:
                raise ValueError(f"expected target,timestamp but found {len(cells)} field(s)")
            if not cells[columns[0]]:
                raise ValueError("the target is empty")
            items.append((cells[columns[0]], _instant(cells[columns[1]])))
        except ValueError as error:
            raise UsageError(f"{path}:{number}: {error}") from None
    if not items:
        raise UsageError(f"{path}: holds no items: write rows of target,timestamp")
    return Trace.of(items)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells, without blank rows, comments, or empty cells at the end."""
    text = _text(path)
    # The delimiter is the one that the most lines have, outside quotes.
    sample = re.sub(r'"[^"]*"', "", text[:20_000]).split("\n")
    delimiter = max(_DELIMITERS, key=lambda mark: sum(mark in line for line in sample))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            # Skip comments and a spreadsheet's `sep=`, but not an item such as `#news,1700000000`.
            if cells and (_looks_like_item(cells) or not cells[0].startswith(("#", "sep="))):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise UsageError(f"{path}:{number}: is not CSV: {error}") from None


def _looks_like_item(cells: list[str]) -> bool:
    return len(cells) > 1 and cells[1][:1].isdigit()


def _header(cells: list[str]) -> tuple[int, int] | None:
    """The columns of the target and of the time, if this row is a header."""
    names = [cell.lower() for cell in cells]
    target = next((names.index(name) for name in _TARGET_HEADINGS if name in names), None)
    time = next((names.index(name) for name in _TIME_HEADINGS if name in names), None)
    return None if target is None or time is None else (target, time)


def _instant(cell: str) -> float:
    if _NUMBER.fullmatch(cell):
        if 0 <= (instant := float(cell)) < _LATEST:
            return instant
        hint = ": is it in milliseconds?" if 0 < instant < math.inf else ""
        raise ValueError(f"'{one_line(cell, 40)}' is out of range for Unix seconds{hint}")
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise ValueError(f"'{one_line(cell, 40)}' is not Unix seconds or RFC 3339") from None
    if moment.tzinfo is None:
        raise ValueError(f"'{one_line(cell, 40)}' has no time zone: add Z or an offset")
    return moment.timestamp()


def _text(path: Path) -> str:
    try:
        with open(path, "rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            data = source.read(_LARGEST_FILE + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise UsageError(f"{path}: the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise UsageError(f"{path}: is larger than the limit of 1 GiB")
    return decode_text(data, str(path))

"""What commands print: tables for people, JSON Lines for scripts, and notes on stderr."""

import json
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence

from rich.cells import cell_len, set_cell_size

from monitor.text import one_line


def print_json(record: Mapping[str, object]) -> None:
    print(json.dumps(record, allow_nan=False))


def note(message: str) -> None:
    """Print one line on stderr, so that it stays out of the output that scripts read."""
    print(one_line(message), file=sys.stderr)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], right: Collection[str] = ()
) -> None:
    """Print aligned columns. A row is never wrapped, so that the output can be searched.

    `right` names the columns that are aligned to the right.
    """
    lines = [[name.upper() for name in header]]
    lines += [["-" if cell is None else one_line(str(cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            " " * (width - cell_len(cell)) + cell if name in right else set_cell_size(cell, width)
            for name, cell, width in zip(header, line, widths, strict=True)
        )
        print("  ".join(cells).rstrip())

"""Tables for people and JSON Lines for scripts."""

import json
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence

from rich.cells import cell_len, set_cell_size

from monitor.text import one_line


def print_json(record: Mapping[str, object]) -> None:
    print(json.dumps(record, allow_nan=False))


def note(message: str) -> None:
    """Say something to the person, out of the way of scripts."""
    print(one_line(message), file=sys.stderr)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], right: Collection[str] = ()
) -> None:
    """Aligned columns, one line a row, so that the output can be piped and searched."""
    lines = [[name.upper() for name in header]]
    lines += [["-" if cell is None else one_line(str(cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            " " * (width - cell_len(cell)) + cell if name in right else set_cell_size(cell, width)
            for name, cell, width in zip(header, line, widths, strict=True)
        )
        print("  ".join(cells).rstrip())

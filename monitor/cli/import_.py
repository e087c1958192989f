"""`monitor import`: print OPML or a list of URLs as a `targets:` block."""

import argparse
import sys
from pathlib import Path

from monitor.cli.output import note
from monitor.config.importing import import_feeds
from monitor.textfile import decode_text, read_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="OPML, a list of URLs or newsboat's urls file; - for standard input",
    )


def run(args: argparse.Namespace) -> int:
    imported = import_feeds(map(_read, args.files))
    # A config is UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(imported.yaml.encode())
    sys.stdout.flush()
    for remark in imported.remarks:
        note(remark)
    return 0 if imported.complete else 1


def _read(name: str) -> tuple[str, str]:
    if name == "-":
        return "stdin", decode_text(sys.stdin.buffer.read(), "stdin")
    return name, read_text(Path(name))

"""`monitor import` and `monitor export`: from lists of feeds to targets, and back to OPML."""

import argparse
import sys
from pathlib import Path

from monitor.cli.arguments import add_config
from monitor.cli.output import note
from monitor.config import load
from monitor.config.editing.convert import import_feeds, to_opml
from monitor.config.targets.unique import reads_a_feed
from monitor.textfile import decode_text, read_text


def add_import_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="OPML, a list of URLs or newsboat's urls file; - for standard input",
    )


def run_import(args: argparse.Namespace) -> int:
    imported = import_feeds(map(_read, args.files))
    _print_bytes(imported.yaml.encode())
    for remark in imported.remarks:
        note(remark)
    return 0 if imported.complete else 1


def add_export_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--secrets", action="store_true", help="leave the tokens in URLs, instead of masking them"
    )


def run_export(args: argparse.Namespace) -> int:
    targets = load(args.config).targets
    _print_bytes(to_opml(targets, args.secrets))
    if links := sum(not reads_a_feed(target) for target in targets):
        note(f"Targets that are not feeds ({links:,}) are links, which readers and `include` skip.")
    masked = sum(target.url != target.shown_url for target in targets)
    if masked and not args.secrets:
        note(f"Secrets are masked in {masked:,} of the URLs; --secrets leaves them in.")
    return 0


def _read(name: str) -> tuple[str, str]:
    if name == "-":
        return "stdin", decode_text(sys.stdin.buffer.read(), "stdin")
    return name, read_text(Path(name))


def _print_bytes(data: bytes) -> None:
    """Both commands print a file, which is UTF-8 whatever the terminal's encoding."""
    sys.stdout.buffer.write(data)
    sys.stdout.flush()

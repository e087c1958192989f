"""`monitor export`: print the targets as OPML."""

import argparse
import sys

from monitor.cli.options import add_config
from monitor.cli.output import note
from monitor.config import load
from monitor.config.exporting import to_opml
from monitor.config.unique import reads_a_feed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--secrets", action="store_true", help="leave the tokens in URLs, instead of masking them"
    )


def run(args: argparse.Namespace) -> int:
    targets = load(args.config).targets
    sys.stdout.buffer.write(to_opml(targets, args.secrets))  # UTF-8, whatever the terminal's
    sys.stdout.flush()
    if links := sum(not reads_a_feed(target) for target in targets):
        note(f"Targets that are not feeds ({links:,}) are links, which readers and `include` skip.")
    masked = sum(target.url != target.shown_url for target in targets)
    if masked and not args.secrets:
        note(f"Secrets are masked in {masked:,} of the URLs; --secrets leaves them in.")
    return 0

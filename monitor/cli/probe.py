"""`monitor probe`: fetch and read one URL, file or target, and explain every step."""

import argparse
import asyncio
import difflib
import os
import re
import sys
import time
from contextlib import nullcontext
from urllib.parse import unquote, urlsplit

from monitor.cli.arguments import add_config, add_json
from monitor.cli.explanation import Printer
from monitor.cli.output import note
from monitor.cli.target_flags import add_target_flags, with_flags
from monitor.config import Config, ConfigError, load, target_for
from monitor.detection import Document
from monitor.errors import MonitorError, UsageError
from monitor.fetching.failures import FetchError
from monitor.fetching.http.body import read_file
from monitor.probe.dry_run import try_document, try_target
from monitor.target import Limits, Target
from monitor.urls import redact

_URL = re.compile(r"\s*(feed:|[a-z][a-z0-9+.-]*://)", re.IGNORECASE)
# A file has no URL, but its flags are validated as a target's, which needs one. Never fetched.
_PLACEHOLDER_URL = "http://localhost/"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("subject", metavar="URL|FILE|TARGET", help="`-` reads standard input")
    add_config(parser)
    add_json(parser)
    add_target_flags(parser)


def run(args: argparse.Namespace) -> int:
    subject: str = args.subject
    if subject.startswith("file://"):
        subject = unquote(urlsplit(subject).path)
    is_file = subject == "-" or (os.path.exists(subject) and not os.path.isdir(subject))
    config = _config(args, needed=not is_file and not _URL.match(subject))
    target = target_for(_PLACEHOLDER_URL) if is_file else _target(subject, config, args.render)
    target = with_flags(target, args)
    printer = Printer(target, args.json)
    if is_file:
        document = Document("", "", _read(subject, config.limits), time.time())
        printer.step("file", f"{subject}, {len(document.body):,} bytes")
        explanation = asyncio.run(try_document(target, document, config.limits, printer.step))
    else:
        explanation, _ = asyncio.run(try_target(target, config.limits, printer.step))
    printer.items(explanation)
    return 0


def _config(args: argparse.Namespace, needed: bool) -> Config:
    """Load the config. A URL or a file uses only its limits, so it is not `needed` for them."""
    if not os.path.exists(args.config):
        return Config()
    try:
        return load(args.config)
    except ConfigError:
        if needed:
            raise
        note(f"warning: {args.config} is not valid and is not used; `monitor check` says why")
        return Config()


def _target(subject: str, config: Config, render: bool | None) -> Target:
    by_name = {target.name: target for target in config.targets}
    if subject in by_name:
        return by_name[subject]
    if _URL.match(subject):
        return target_for(subject, render=render)  # a rendered page keeps its #fragment
    close = difflib.get_close_matches(subject, by_name, n=1)
    advice = f"did you mean {close[0]!r}?" if close else "a URL starts with http:// or https://"
    among = "the name of a target" if by_name else "a target, as there is no config with any"
    # The subject may be a URL that lacks its scheme and holds a password, which must be masked.
    shown = redact("://" + subject).removeprefix("://")
    raise UsageError(f"{shown!r} is not a file, a URL or {among}: {advice}")


def _read(name: str, limits: Limits) -> bytes:
    try:
        with nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb") as file:
            return read_file(file, limits.body)
    except OSError as error:
        raise UsageError(f"cannot read {name}: {error.strerror}") from None
    except FetchError as error:
        raise MonitorError(f"{name}: {error}") from None

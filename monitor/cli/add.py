"""`monitor add`: find what to watch at a URL, show it, and write it into the config."""

import argparse
import asyncio
import json
import re
import sys
from typing import Any

from monitor.cli.arguments import add_config
from monitor.cli.discovery import Watchable, discover, same_origin
from monitor.cli.explanation import Printer
from monitor.cli.output import note
from monitor.cli.target_flags import add_target_flags, given_keys
from monitor.config.editing.add import Addition, add_target, plan_addition
from monitor.config.targets.unique import reads_a_feed
from monitor.config.variables import escape_references
from monitor.delivery.messages import is_wanted
from monitor.detection import Explanation, Item
from monitor.errors import MonitorError
from monitor.site_feeds import certain_feed
from monitor.target import Kind, Target
from monitor.urls import redact

# The keys that only this command has a flag for, with their help.
_OWN_KEYS = {
    "name": "without it, a feed is shown by its title and anything else by its URL",
    "group": "a label for metrics and for routing notifications",
    "weight": "how much its delay matters; 4 gets it twice the probes of the default, 1",
    "interval": "a fixed time between probes, such as 5m",
}
_NUMBERS = {"weight", "above", "below", "pages", "confirmations"}
_LINES_SHOWN = 3
# The steps of a probe that only `monitor probe` shows.
_HIDDEN_STEPS = {"type", "etag", "modified", "tls", "fresh", "clock", "feed"}
_ORIGIN = re.compile(r"\Ahttps?://(?:\$\{[^}]*\}|[^/?#])*")

Entry = dict[str, Any]  # of `targets`, as it will be written


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="a site, a feed, a page or an API")
    add_config(parser)
    for key, text in _OWN_KEYS.items():
        parser.add_argument(f"--{key}", help=text)
    parser.add_argument("-y", "--yes", action="store_true", help="do not ask, even on a terminal")
    parser.add_argument("-n", "--dry-run", action="store_true", help="show it, and write nothing")
    parser.add_argument("--no-probe", action="store_true", help="write it without fetching it")
    add_target_flags(parser)


def run(args: argparse.Namespace) -> int:
    interactive = not args.yes and sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()
    entry, title = _entry(args), ""
    planned = plan_addition(args.config, entry)  # this finds mistakes before any request is made
    if args.no_probe:
        if feed := reads_a_feed(planned.target) and certain_feed(planned.target.shown_url):
            entry = {**_with_url(entry, planned.target, feed), "kind": "feed"}
    else:
        found = _discover_and_show(planned, args.url)
        if interactive and (other := _other_feed(found)):
            entry = _with_url(entry, planned.target, other)
            planned = plan_addition(args.config, entry)
            found = _discover_and_show(planned, other)
        if found.feed:
            entry = _with_url(entry, planned.target, found.feed)
        entry["kind"], title = str(found.explanation.kind), found.explanation.title or ""
    target = plan_addition(args.config, entry, title).target
    what = f"{target.shown_url} ({target.reading.kind})"
    if args.dry_run:
        note(f"Would add {what} to {args.config}.")
    elif interactive and _ask(f"Add {what} to {args.config}? [Y/n] ") not in ("", "y", "yes"):
        raise MonitorError("nothing was added")
    else:
        is_new = not args.config.exists()
        for warning in add_target(args.config, entry, title).warnings:
            note(f"warning: {warning}")
        then = "Start with `monitor run`." if is_new else "A running daemon picks it up."
        note(f"Added {what} to {'a new ' if is_new else ''}{args.config}. {then}")
    return 0


def _entry(args: argparse.Namespace) -> Entry:
    own = {key: value for key in _OWN_KEYS if (value := getattr(args, key)) is not None}
    name = {"name": own.pop("name")} if "name" in own else {}
    entry = {**name, "url": _full_url(args.url.strip()), **given_keys(args), **own}
    for key in _NUMBERS & entry.keys():  # write numbers without quotes, as the schema wants
        if re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?", entry[key]):
            entry[key] = json.loads(entry[key])
    return entry


def _full_url(text: str) -> str:
    """The URL for what was typed, which may lack its scheme."""
    if account := re.fullmatch(r"(@[\w.-]+)@([\w.:-]+)", text):  # a Mastodon account
        return f"https://{account[2]}/{account[1]}"
    return text if re.match(r"feed:|\$\{|[\w+.-]+://", text) else f"https://{text}"


def _discover_and_show(planned: Addition, typed: str) -> Watchable:
    printer = Printer(planned.target)

    def say(label: str, text: str | None) -> None:
        if label not in _HIDDEN_STEPS:
            printer.step(label, text)

    try:
        found = asyncio.run(discover(planned.target, planned.config.limits, say))
    except MonitorError as error:
        lines = [str(error), "Nothing was added; --no-probe adds it all the same."]
        if _full_url(typed) == f"https://{typed}" and "TLS handshake" in str(error):
            lines.insert(1, "For a site without HTTPS, start the address with http://")
        raise MonitorError("\n".join(lines)) from None
    if found.feed:
        printer.step("found", f"{redact(found.feed)} (`--kind page` watches the page instead)")
    printer.step("title", found.explanation.title)
    _preview(printer, found.explanation)
    print(flush=True)
    return found


def _preview(printer: Printer, explanation: Explanation) -> None:
    """Show the start of the watched text, or else the first titles."""
    if explanation.text:
        label, lines = "watches", explanation.text.splitlines()
    else:
        label = "state" if explanation.kind is Kind.HEALTH else "items"
        lines = [_headline(printer.target, found.item) for found in explanation.items]
    for number, line in enumerate(lines[:_LINES_SHOWN] or ["none yet"]):
        printer.step("" if number else label, line)
    if len(lines) > _LINES_SHOWN:
        printer.step("", f"... and {len(lines) - _LINES_SHOWN:,} more")


def _headline(target: Target, item: Item) -> str:
    headline = item.title or item.url or "(no title)"
    if target.reading.kind is Kind.HEALTH and item.summary:
        return f"{headline}: {item.summary}"
    if not is_wanted(target.match, target.exclude, item.title or "", item.summary):
        return f"{headline} (`match` or `exclude` would hold it back)"
    return headline


def _other_feed(found: Watchable) -> str | None:
    """Let the user choose among a page's feeds. None for the first, which has been shown."""
    choices = {str(number): url for number, url in enumerate(found.advertised, 1)}
    if len(choices) < 2:
        return None
    for number, url in choices.items():
        note(f"{number}. {redact(url)}")
    while (answer := _ask("Which feed? [1] ") or "1") not in choices:
        note(f"Type a number from 1 to {len(choices)}.")
    return None if answer == "1" else choices[answer]


def _with_url(entry: Entry, target: Target, url: str) -> Entry:
    """The entry with another URL. The same origin stays as typed, with its login and variables."""
    typed, path = _ORIGIN.match(entry["url"]), _ORIGIN.sub("", url)
    if typed and same_origin(url, target.url):
        return {**entry, "url": typed[0] + escape_references(path)}
    return {**entry, "url": escape_references(url)}


def _ask(question: str) -> str:
    try:
        return input(question).strip().lower()
    except EOFError:
        raise MonitorError("nothing was added") from None

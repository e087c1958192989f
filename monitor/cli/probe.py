"""`monitor probe`: fetch and read one URL, file or target, and explain every step."""

import argparse
import dataclasses
import difflib
import os
import re
import sys
import time
from contextlib import nullcontext
from urllib.parse import unquote, urlsplit

import uvloop

from monitor.cli.options import add_config, add_json
from monitor.cli.output import note, print_json
from monitor.config import Config, ConfigError, load, target_for
from monitor.detection import DetectionError, Document, Explanation, explain
from monitor.durations import parse_duration
from monitor.errors import MonitorError, UsageError
from monitor.fetching.body import read_file
from monitor.fetching.failures import FetchError, status_line
from monitor.fetching.fetchers import Fetchers
from monitor.fetching.route import PERMANENT
from monitor.fetching.values import Fetcher, Response
from monitor.probe.documents import document_of, readable
from monitor.probe.parser import parse_in_worker
from monitor.target import Fields, Kind, Limits, Reading, Target
from monitor.text import one_line
from monitor.times import rfc3339, span
from monitor.urls import redact
from monitor.workers.pool import Workers

_URL = re.compile(r"\s*(feed:|[a-z][a-z0-9+.-]*://)", re.IGNORECASE)
_NO_ADDRESS = "http://localhost/"  # never fetched: it lets settings be checked without a URL
_FIELDS = [field.name for field in dataclasses.fields(Fields)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("subject", metavar="URL|FILE|TARGET", help="`-` reads standard input")
    add_config(parser)
    add_json(parser)
    option = parser.add_argument_group("settings to try, as in the config").add_argument
    option("--kind", type=str.lower, choices=[kind.value for kind in Kind])
    option("--select", metavar="SELECTOR", help="CSS for a page, JSONPath for json")
    option("--items", metavar="CSS", help="page: each match is an item")
    option("--ignore", metavar="CSS", action="append", help="page: leave out these elements")
    option(
        "--ignore-pattern",
        dest="ignore_patterns",
        metavar="REGEX",
        action="append",
        help="page: leave out this text",
    )
    option("--field", metavar="NAME=PATH", action="append", help=f"json: {', '.join(_FIELDS)}")
    option("--timezone", metavar="ZONE", help="for dates that state none")
    option("--expect-status", metavar="CODE", type=int, action="append", help="health: up if so")
    option("--expect-body", metavar="REGEX", help="health: up only if the body matches")
    option("--timeout", metavar="DURATION", help="for the whole fetch")
    option("--no-robots", action="store_true", help="do not consult robots.txt")


def run(args: argparse.Namespace) -> int:
    subject: str = args.subject
    if subject.startswith("file://"):
        subject = unquote(urlsplit(subject).path)
    is_file = subject == "-" or (os.path.exists(subject) and not os.path.isdir(subject))
    config = _config(args, needed=not is_file and not _URL.match(subject))
    target = target_for(_NO_ADDRESS) if is_file else _target(subject, config)
    probe = _Probe(_with_options(target, args), config.limits, args.json)
    probe.show(uvloop.run(probe.read_file(subject) if is_file else probe.visit()))
    return 0


def _config(args: argparse.Namespace, needed: bool) -> Config:
    """A URL or a file takes only the limits from it, and does without."""
    if not os.path.exists(args.config):
        return Config()
    try:
        return load(args.config)
    except ConfigError:
        if needed:
            raise
        note(f"warning: {args.config} is not valid and is not used; `monitor check` says why")
        return Config()


def _target(subject: str, config: Config) -> Target:
    by_name = {target.name: target for target in config.targets}
    if subject in by_name:
        return by_name[subject]
    if _URL.match(subject):
        return target_for(subject)
    close = difflib.get_close_matches(subject, by_name, n=1)
    advice = f"did you mean {close[0]!r}?" if close else "a URL starts with http:// or https://"
    among = "the name of a target" if by_name else "a target, as there is no config with any"
    shown = redact("://" + subject)[3:]  # it may be a URL, password and all, that lacks a scheme
    raise UsageError(f"{shown!r} is not a file, a URL or {among}: {advice}")


def _with_options(target: Target, args: argparse.Namespace) -> Target:
    access = target.access
    try:
        timeout = parse_duration(args.timeout) if args.timeout else access.timeout
    except ValueError as error:
        raise UsageError(f"--timeout: {error}") from None
    if timeout <= 0:
        raise UsageError("--timeout: it must be longer than 0")
    access = dataclasses.replace(
        access, timeout=timeout, robots=access.robots and not args.no_robots
    )
    return dataclasses.replace(target, access=access, reading=_reading(target.reading, args))


def _reading(configured: Reading, args: argparse.Namespace) -> Reading:
    if args.kind and configured.kind not in (Kind.AUTO, args.kind):
        configured = Reading(timezone=configured.timezone)  # the rest was for the other kind
    settings = {
        field.name: value
        for field in dataclasses.fields(Reading)
        if (value := getattr(args, field.name, None) or getattr(configured, field.name))
        != field.default
    }
    for assignment in args.field or ():
        name, _, path = assignment.partition("=")
        if name not in _FIELDS or not path:
            raise UsageError(f"--field takes NAME=PATH, where NAME is {', '.join(_FIELDS)}")
        settings["fields"] = dataclasses.replace(settings.get("fields", Fields()), **{name: path})
    return target_for(_NO_ADDRESS, **settings).reading


@dataclasses.dataclass(frozen=True, slots=True)
class _Probe:
    target: Target
    limits: Limits
    as_json: bool

    async def visit(self) -> Explanation:
        async with Fetchers(self.limits) as fetcher, Workers() as workers:
            explanation = await self._explain(workers, await self._fetch(fetcher, self.target.url))
            if explanation.kind is Kind.FEED and explanation.feeds:
                document = await self._fetch(fetcher, explanation.feeds[0])
                explanation = await self._explain(workers, document)
                if explanation.feeds:
                    raise MonitorError("the advertised feed is another page, not a feed")
        return explanation

    async def read_file(self, name: str) -> Explanation:
        try:
            with nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb") as file:
                body = read_file(file, self.limits.body)
        except OSError as error:
            raise UsageError(f"cannot read {name}: {error.strerror}") from None
        except FetchError as error:
            raise MonitorError(f"{name}: {error}") from None
        self._say("file", f"{name}, {len(body):,} bytes")
        async with Workers() as workers:
            return await self._explain(workers, Document("", "", body, time.time()))

    def show(self, explanation: Explanation) -> None:
        self._say("items", f"{len(explanation.items):,}")
        records = [
            {
                "id": self._mask(found.item.id),
                "title": self._mask(found.item.title),
                "url": found.item.url and self._mask(found.item.url),
                "published": rfc3339(found.item.published),
                "summary": found.item.summary and self._mask(found.item.summary),
                "identity": found.identity,
                "raw_date": found.raw_date and self._mask(found.raw_date),
                "date_reading": found.date_reading,
            }
            for found in explanation.items
        ]
        if self.as_json:
            for record in records:
                print_json(record)
            return
        for number, record in enumerate(records, 1):
            print(f"\n{number}. {one_line(record['title'] or '(no title)')}")
            date = f"{record['published'] or '-'} ({record['date_reading']})"
            self._say("  id", f"{record['id']} (told apart by {record['identity']})")
            self._say("  url", record["url"])
            self._say("  date", date + (f', from "{raw}"' if (raw := record["raw_date"]) else ""))
            self._say("  text", record["summary"])

    async def _fetch(self, fetcher: Fetcher, url: str) -> Document:
        self._say("GET", redact(self._mask(url)))
        started = time.monotonic()
        answer = await fetcher.fetch(self.target, url=url)
        for hop in answer.hops:
            how = "permanently" if hop.status in PERMANENT else "for now"
            self._say("redirect", f"{hop.status}, {how}, to {hop.shown_url}")
        if isinstance(answer, Response):
            self._describe(answer, time.monotonic() - started)
        elif readable(answer, self.target, self.target.reading.kind) is answer:
            wait = f" (asked to wait {span(answer.retry_after)})" if answer.retry_after else ""
            raise MonitorError(answer.message + wait)
        return document_of(self.target, url, answer, time.time())

    def _describe(self, response: Response, took: float) -> None:
        size, offset = f"{len(response.body):,} bytes", response.clock_offset
        self._say("status", f"{status_line(response.status)}, {size} in {span(took)}")
        self._say("type", response.content_type)
        self._say("etag", response.validators.etag)
        self._say("modified", response.validators.last_modified)
        if response.fresh_for:
            self._say("fresh", f"for {span(response.fresh_for)}")
        if offset:
            self._say("clock", f"{span(abs(offset))} {'ahead of' if offset > 0 else 'behind'} ours")

    async def _explain(self, workers: Workers, document: Document) -> Explanation:
        arguments = (self.target.reading, document, self.limits)
        try:
            explanation = await parse_in_worker(workers, self.limits, explain, *arguments)
        except DetectionError as error:
            raise MonitorError(self._mask(str(error))) from None
        self._say("kind", f"{explanation.kind}: {explanation.why}")
        hint = "" if explanation.kind is Kind.FEED else " (`kind: feed` follows the first)"
        for index, feed in enumerate(explanation.feeds):
            self._say("feed", redact(feed) + (hint if index == 0 else ""))
        for file in explanation.files:
            self._say("sitemap", redact(file))
        return explanation

    def _say(self, label: str, text: str | None) -> None:
        if text:
            line = f"{label:<9} {one_line(self._mask(text))}"
            print(line, file=sys.stderr if self.as_json else sys.stdout, flush=True)

    def _mask(self, text: str) -> str:
        return self.target.scrub(text.replace(self.target.url, self.target.shown_url))

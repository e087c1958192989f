"""Fuzz the config's own parsers by mutating good inputs.

    python benchmarks/fuzz_config.py [--runs N] [--seed N]

Each input must give a sound result or a clear refusal. Nothing here opens a connection.
"""

import argparse
import html
import math
import pickle
import random
import re
import sys
import tempfile
import time
from pathlib import Path

from yarl import URL

from monitor.config import ConfigError, load
from monitor.config.editing.add import add_target
from monitor.config.editing.convert import import_feeds
from monitor.durations import parse_duration, parse_rate
from monitor.errors import UsageError
from monitor.textfile import decode_text
from monitor.urls import host_of, normalise, redact

SECRET = "s3cr3t-Zq81xv"
CONFIG = """\
budget: 4
tick: 10s
policy: paced
listen: 127.0.0.1:9742
database: postgresql://user:${TOKEN}@db.example/monitor
hosts: {concurrency: 2, gap: 1s, overrides: {example.org: {gap: 5s}}}
limits: {body: 10MB}
retention: {items: 30d}
x-shared: &shared {kind: page, ignore: [.ad], ignore_patterns: ['\\d+']}
defaults: {timeout: 20s, max_interval: 24h, timezone: Europe/Rome, proxy: "proxy.example:3128"}
targets:
  - https://example.org/feed.xml?key=${TOKEN}
  - name: pricing
    <<: *shared
    url: https://me:${TOKEN}@example.org/pricing
    select: "#plans"
    weight: 4
  - url: https://example.org/api/${TOKEN}/incidents
    kind: json
    select: $.incidents[*]
    fields: {id: id, title: name}
    headers: {Authorization: "Bearer ${TOKEN}"}
  - {url: "https://example.org/up", kind: health, expect_status: [200, 3xx], rate: 1/day}
  - url: https://example.org/search
    body: {query: "{ posts { id } }", variables: {n: 5, key: "${TOKEN}"}}
    select: $.posts[?@.id > 1]
    match: ['\\d+']
    interval: 5m
  - {url: "https://example.org/login", form: {q: a, password: "${TOKEN}"}, select: b, below: 9.5}
spend: 5000/day
websub: {url: "https://me.example/", listen: ":9743"}
allowed_hosts: [localhost]
include: [more/*.yml]
notify:
  - webhook: https://example.org/hook/${TOKEN}
    secret: ${TOKEN}
  - apprise: ntfy://${TOKEN}
    groups: [default]
"""
OPML = """\
<?xml version="1.0"?>
<opml><head><title>Feeds</title></head><body>
<outline text="News &amp; views">
  <outline text="A" type="rss" xmlUrl="https://a.example/feed?x=1&amp;token=abcdef"/>
  <outline text="A" description="<b>"x"</b>" xmlUrl='https://a.example/feed?x=1&token=ghijkl'/>
</outline><!-- <outline xmlUrl="https://old.example/"/> -->
<outline text="A" xmlUrl="https://b.example/é"></outline>
</body></opml>
"""
URL_LIST = """\
# feeds
https://a.example/feed tech "~A \\"title\\""
feed://bücher.example/ü "two words" !
"query:Unread:unread = \\"yes\\""
https://me:pw@[::1]:8080/x#top
"""
PIECES = [
    *"\n\n\t \"'\\<>&#%$:;,-*!?@[]{}|/=.~0\0\r\x1b\x7f\xa0\u2028\ufeffé٣²😀",
    *["${", "$${", "${TOKEN}", "${file:x}", "null", "<<: ", "&a ", "*a", "- ", ": ", "---\n"],
    *["<outline ", "</outline>", "<!--", "-->", "&#0;", "&#xD800;", "xmlUrl=", "9" * 30, "1e99"],
    *['"\\0"', '"\\e"', "[]", "{}", "off", "://", "..", "**"],
]


def mutate(text, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 3, 20])
        if rng.random() < 0.3 and (words := list(re.finditer(r"[^\s,{}]+", text))):
            start, end = rng.choice(words).span()
        other = rng.randrange(len(text) + 1)
        new = rng.choice([rng.choice(PIECES), rng.choice(PIECES), "", text[other : other + 30]])
        text = text[:start] + new + text[end:]
    return text


def durations(rng, folder):
    text = mutate(rng.choice(["1h30m", "5 min", "0.25", "12/day", "3 per 2h"]), rng)
    yield text
    for parse in (parse_duration, parse_rate):
        try:
            assert 0 <= parse(text) < math.inf
        except ValueError as error:
            assert str(error).startswith("'")


def urls(rng, folder):
    text = mutate(rng.choice(["https://u:p@bücher.example:8/a%2F?b=c#d", "http://[::1]/é"]), rng)
    yield text
    try:
        url = normalise(text)
    except ValueError as error:
        assert str(error).startswith("the URL")
        return
    assert url.isascii() and normalise(url) == url and redact(redact(url)) == redact(url)
    assert URL(url, encoded=True).raw_host in host_of(url)


def lists(rng, folder):
    """Whatever is imported loads as a config."""
    text = mutate(rng.choice([OPML, URL_LIST]), rng)
    yield text
    try:
        imported = import_feeds([("list", decode_text(text.encode(), "list"))])
    except UsageError as error:
        assert str(error).startswith("list:")
        return
    assert len(_load(imported.yaml, folder).targets) == imported.yaml.count("\n  - ")


def sloppy_opml(rng, folder):
    """No feed is lost, whatever an exporter leaves unescaped in the other attributes."""
    words = [*"\"'<>&/= \n", "a", "<b>", "</b>", "<br/>", '<a href="x">', "&amp;", "<!--", "-->"]
    feeds = [f"https://{n}.example/?a=1&copy={n}" for n in range(4)]
    outlines = []
    for url in feeds:
        noise = ("".join(rng.choices(words, k=rng.randrange(6))) for _ in range(2))
        attributes = [f'text="{next(noise)}"', f'description="{next(noise)}"']
        attributes.insert(rng.randrange(3), f'xmlUrl="{rng.choice([url, html.escape(url)])}"')
        outlines.append(f"<outline {' '.join(attributes)} />\n")
    text = f"<opml><body>\n{''.join(outlines)}</body></opml>"
    yield text
    config = _load(import_feeds([("list", text)]).yaml, folder)
    assert [target.url for target in config.targets] == feeds


def configs(rng, folder):
    text = mutate(CONFIG, rng)
    yield text
    try:
        config = _load(text, folder)
    except ConfigError as error:
        shown = str(error)
        assert all(re.match(r".*:\d+: \S|stopped", line) for line in shown.split("\n"))
    else:
        assert b"monitor.config.variables" not in pickle.dumps(config)
        names = [(target.name, target.shown_url, target.group) for target in config.targets]
        # A mutation can move the variable into a host, which is no secret.
        hosts = "".join(target.host for target in config.targets)
        shown = "" if SECRET.lower() in hosts else repr((names, config.warnings))
    assert SECRET not in shown


def edits(rng, folder):
    """An entry is added and nothing else changes, or the file is left alone."""
    text = mutate(CONFIG, rng)
    yield text
    (folder / "environment").write_text(f"TOKEN={SECRET}")
    try:
        before = _load(text, folder).targets
        after = add_target(folder / "monitor.yml", {"url": "http://new.example/"}).config.targets
    except UsageError:
        assert (folder / "monitor.yml").read_bytes() == text.encode()
    else:
        assert after[:-1] == before and after[-1].host == "new.example"


def _load(text, folder):
    path = folder / "monitor.yml"
    path.write_bytes(text.encode())
    return load(path, {"TOKEN": SECRET})


# Each yields its input before it tries it, so that a failure can show the input.
FUZZERS = [durations, urls, lists, sloppy_opml, configs, edits]


def fuzz(fuzzer, runs, seed, folder):
    """The inputs that failed, each with its exception."""
    failures = []
    for run in range(runs):
        steps = fuzzer(random.Random(f"{seed}/{run}"), folder)
        text = next(steps)
        try:
            next(steps, None)
        except Exception as error:
            failures.append((text, error))
    return failures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=10_000, help="for each parser")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for fuzzer in FUZZERS:
            started = time.process_time()
            failures = fuzz(fuzzer, args.runs, args.seed, Path(folder))
            seconds = time.process_time() - started
            print(f"{fuzzer.__name__}: {len(failures)} of {args.runs:,} failed, {seconds:.1f} s")
            for text, error in failures[:5]:
                print(f"  {error!r}\n    {text!r}")
            failed |= bool(failures)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

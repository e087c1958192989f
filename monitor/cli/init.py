"""`monitor init`: write a starter config."""

import argparse

from monitor.cli.options import add_config
from monitor.cli.output import note
from monitor.errors import MonitorError, UsageError

_STARTER = """\
# `monitor check` validates this file. A running daemon reloads it when you save.

budget: 4    # probes a tick, for all targets together
tick: 10s

# paced spaces each target's probes evenly and follows its daily rhythm, so it finds items sooner
# for the same requests. The alternative, adaptive (the default without this line), is the
# published algorithm exactly: the same shares, drawn at random.
policy: paced

database: sqlite:///monitor.db    # or postgresql://user:${PGPASSWORD}@host/db
listen: 127.0.0.1:9742            # the status page, the API and /metrics

defaults:
  min_interval: 1m
  max_interval: 24h

targets:
  - https://example.org/feed.xml    # replace this with a feed or page of your own
  # - name: pricing
  #   url: https://example.org/pricing
  #   kind: page
  #   select: "#plans"

# include: [subscriptions.opml, urls.txt]

# notify:
#   - webhook: https://example.org/hook
#     secret: ${HOOK_SECRET}
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(args: argparse.Namespace) -> int:
    path = args.config
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with open(path, "x", encoding="utf-8") as file:
            file.write(_STARTER)
    except FileExistsError:
        raise UsageError(f"{path} already exists; name another file with --config") from None
    except OSError as error:
        raise MonitorError(f"{path} cannot be written: {error.strerror}") from None
    note(f"Wrote {path}. Add your targets, then run `monitor check` and `monitor run`.")
    return 0

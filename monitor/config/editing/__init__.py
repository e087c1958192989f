"""Write configs, for the commands that do so.

`STARTER` is what `monitor init` writes. `add.py` adds a target to a file, and `splice.py` finds
where in the text it goes. `convert.py` turns lists of feeds into YAML, and targets into OPML.
"""

EXAMPLE_TARGET = "  - https://example.org/feed.xml    # replace this, or run `monitor add URL`\n"

STARTER = f"""\
# `monitor check` validates this file. A running daemon reloads it when you save.

# Find a new item within 15 minutes on average, with as few requests as that takes: a quiet blog
# gets about 50 a day. Without this line the whole budget is spent, up to 1,440 a day on that blog.
delay_goal: 15m

budget: 4    # the most probes in one tick, for all targets together
tick: 10s

# paced spaces each target's probes evenly and follows its rhythm, so it finds items sooner for
# the same requests. The alternative, adaptive (the default without this line), is the published
# algorithm exactly: the same shares, drawn at random.
policy: paced

# contact: you@example.org    # goes in the User-Agent, so that a site can write before it blocks

database: sqlite:///monitor.db    # or postgresql://user:${{PGPASSWORD}}@host/db
listen: 127.0.0.1:9742            # the status page, the API and /metrics
allowed_hosts: [localhost]        # the names that they answer to, beside IP addresses

defaults:
  min_interval: 1m
  max_interval: 24h

targets:
{EXAMPLE_TARGET}\
  # - name: pricing
  #   url: https://example.org/pricing
  #   kind: page
  #   select: "#plans"

# include: [subscriptions.opml, urls.txt]

# notify:
#   - webhook: https://example.org/hook
#     secret: ${{HOOK_SECRET}}
"""

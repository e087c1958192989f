"""What an operator does and sees, under either supervisor."""

import json

API = "127.0.0.1:9742"


def config(site="127.0.0.1", more=""):
    return f"""
tick: 2s
defaults: {{min_interval: 2s, timeout: 2m}}
hosts: {{gap: 0}}
limits: {{parse_time: 5m}}
targets:
  - {{name: feed, url: "http://{site}:8000/feed.xml"}}
  - {{name: page, url: "http://{site}:8000/page"}}
notify:
  - {{name: hook, webhook: "http://{site}:8000/hook"{more}}}
"""


def both_targets_are_ok(guest):
    guest.wait_for(f"curl -fs {API}/metrics | grep -F 'monitor_targets{{state=\"ok\"}} 2'")


def publish(guest, title):
    guest.run(f"curl -fs -d {title} 127.0.0.1:8000/publish")


def is_reported_once(guest, title):
    guest.wait_for(f"curl -fs 127.0.0.1:8000/messages | grep -F '\"{title}\"'")
    items = json.loads(guest.wait_for(f"curl -fs {API}/api/v1/items"))["items"]
    assert [item["title"] for item in items].count(title) == 1


def finds_an_item(guest, title):
    both_targets_are_ok(guest)
    publish(guest, title)
    is_reported_once(guest, title)

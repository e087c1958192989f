# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.fetching.ratelimit.quota import quota_of

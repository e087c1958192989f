# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.fetching.ratelimit.hosts import Hosts
from monitor.fetching.ratelimit.limiter import Host

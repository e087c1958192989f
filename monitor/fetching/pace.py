# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.fetching.ratelimit.limiter import HostLimiter as Pace

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.fetching.http.resolver import Resolver, system_lookup

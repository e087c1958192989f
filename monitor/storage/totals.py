# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.reports import Replica, read_replicas
from monitor.storage.target_queries import (
    HostTotals,
    Totals,
    read_host_loads,
    read_hosts,
    read_totals,
)

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.replicas import Lease, LeaseLost, client_name, has_daemon

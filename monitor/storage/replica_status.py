# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.replicas import ReplicaStatus, write_status

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.replicas import (
    Member,
    disconnect,
    evict,
    exchange_shards as trade,
    read_members as members,
    renew,
    set_share,
)

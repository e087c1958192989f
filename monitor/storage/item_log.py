# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.item_queries import (
    ItemQuery,
    ItemReport,
    last_seq,
    latest_delays,
    latest_items,
    read_item,
    walk_items,
    walk_items_by_time,
)

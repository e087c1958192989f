# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.reports import CHUNK
from monitor.storage.target_queries import (
    BROKEN,
    Condition,
    Sort,
    TargetFilter,
    count_targets,
    find_target,
    page_of_targets,
    read_model,
    read_names,
    targets_in_trouble,
    walk_targets,
)

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.rows import (
    CooldownRow,
    FoundBy,
    Hold,
    ItemRow,
    MessageRow,
    Outcome,
    ProbeWrite,
    RefreshRow,
    TargetConfigRow,
    TargetState,
)

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.fetching.types import (
    NO_VALIDATORS,
    Cooldown as Rest,
    Failure,
    Fault,
    Hop,
    Quota,
    Response,
    Validators,
)

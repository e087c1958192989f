# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.cli.arguments import (
    add_price,
    budget,
    duration,
    fraction,
    positive_duration,
    whole_number,
)

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.config.keys.scalars import listen

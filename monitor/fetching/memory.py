# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.fetching.body_budget import Reservation

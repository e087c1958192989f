# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.simulation.simulator import Trace

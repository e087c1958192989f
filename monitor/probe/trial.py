# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.probe.dry_run import OnStep, try_document, try_target

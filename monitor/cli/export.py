# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.cli.opml import add_export_arguments as add_arguments, run_export as run

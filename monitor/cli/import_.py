# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.cli.opml import add_import_arguments as add_arguments, run_import as run

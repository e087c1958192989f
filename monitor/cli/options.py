# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.cli.arguments import add_config, add_json

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.rows import RecentProbe, append_probe, read_probes

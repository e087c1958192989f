# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.fetching.http.proxies import Proxies

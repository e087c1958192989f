# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.blocked.detect import BlockPage, check_unless, find
from monitor.detection.blocked.detect import wrong_document as instead_of

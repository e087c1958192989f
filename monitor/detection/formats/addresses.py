# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.formats.urls import absolute, address_hash, fetchable, has_token, is_web
from monitor.detection.formats.urls import may_have_token, without_tokens
from monitor.detection.formats.urls import canonical_parts as essence

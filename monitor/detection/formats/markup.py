# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.formats.htmltext import advertised_feeds, base_address, parse, parse_xml
from monitor.detection.formats.htmltext import tidy, title, visible_text, without_cdata
from monitor.detection.formats.htmltext import descendants as parts

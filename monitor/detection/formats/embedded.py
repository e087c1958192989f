"""JSON inside an HTML page: JSON-LD, a framework's data, or a variable that a script sets."""

import re
from typing import Any

from lxml.etree import _Element

from monitor.detection.formats import jsontext, selection
from monitor.detection.values import DetectionError, LimitExceeded

_WRAPPING = re.compile(r"(?://|/\*)?\s?(?:<!\[CDATA\[|<!--)(?:\s?\*/)?|[^{\[\"]{1,200}=")


def documents(selector: str, tree: _Element) -> list[Any]:
    """The JSON in each match. Those that hold none are passed over, unless that is all of them."""
    found, problem = [], None
    for match in selection.outermost(selection.select(selector, tree)):
        text = match.text if isinstance(match, selection.Value) else "".join(match.itertext())
        try:
            found.append(_parse(text.strip()))
        except LimitExceeded:
            raise
        except DetectionError as error:
            problem = problem or error
    if problem and not found:
        raise DetectionError(f"{selector!r} (embedded) holds no JSON that can be read: {problem}")
    return found


def _parse(text: str) -> Any:
    if not text:
        raise DetectionError("it is empty")
    wrapping = _WRAPPING.match(text)
    return jsontext.parse(text[wrapping.end() if wrapping else 0 :].encode(), then_more=True)

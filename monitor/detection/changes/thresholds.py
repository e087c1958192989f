"""With `above` or `below`, the state of a number is only which side of those limits it is on."""

from dataclasses import replace

from monitor.detection.changes.state import Content
from monitor.detection.formats import numbers
from monitor.detection.memory import digest
from monitor.detection.types import DetectionError
from monitor.target import Reading
from monitor.text import one_line


def are_set(reading: Reading) -> bool:
    return reading.above is not None or reading.below is not None


def apply_to_text(content: Content, title: str, reading: Reading) -> Content:
    """Compare the number in the text with the limits, if any. No text is a state of its own."""
    if not are_set(reading) or not content.text:
        return content
    shown = one_line(content.text[:200], 80)
    label = f"{title}: {shown}" if title else shown
    return apply_to_number(content, read_number(content.text, reading), label, reading)


def apply_to_number(content: Content, number: float, label: str, reading: Reading) -> Content:
    side = _side(number, reading.above, reading.below)
    note = f"the number is {side}; only crossing a limit is reported"
    return replace(content, digest=digest(side).hex(), title=f"{label} is {side}", note=note)


def read_number(text: str, reading: Reading) -> float:
    try:
        return numbers.read(text)
    except DetectionError as error:
        what = f"{reading.select!r} (select)" if reading.select else "the document"
        key = "below" if reading.above is None else "above"
        raise DetectionError(f"{what} {error}; `{key}` needs a `select` of one number") from None


def _side(number: float, above: float | None, below: float | None) -> str:
    """Such as "below 5" or "not above 9". A number that equals a limit has not crossed it."""
    crossed: list[str] = []
    within: list[str] = []
    if below is not None:
        (crossed if number < below else within).append(f"below {below:.15g}")
    if above is not None:
        (crossed if number > above else within).append(f"above {above:.15g}")
    return " and ".join(crossed) or "not " + " or ".join(within)

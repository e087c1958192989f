"""Read the one number in a text, as shops write them. What could mean two things is an error."""

import re
from itertools import islice

from monitor.detection.values import DetectionError
from monitor.text import one_line

_NUMBER = re.compile(
    r"(?P<sign>(?<![\w,.])[-−][$€£]?)?"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?(?!\d)|\d+(?:[.,]\d+)*|(?<![\w.])\.\d+)"
    r"(?P<scale>[kKM]\b|bn\b|[eE][-+]?\d| (?:thousand|[mb]illion|Mio)\b)?"
)
_GROUPED = re.compile(r"(?!0)\d{1,3}(?:(?:_\d{3})+|(?:_\d\d)+_\d{3})|\d+")  # the second is India's
# "1,299" is a whole number beside these, and "1.299" beside those.
_COMMA_GROUPS = re.compile(
    r"(?<!R)\$|[£¥円元원₹₩฿₱₪]|€ ?\d+,"
    r"|(?<![A-Za-z])(?:USD|GBP|JPY|CNY|INR|KRW|CAD|AUD|NZD|SGD|HKD|MXN|AED|RM|Rs)(?![a-z])"
)
_POINT_GROUPS = re.compile(
    r"[€₺₫]|R\$|[,:][-–—]"
    r"|(?<![A-Za-z])(?:EUR|Euro|DKK|NOK|SEK|PLN|BRL|kr|zł|lei|Ft|Kč|Rp|TL)(?![a-z])"
)
# Full-width and Arabic marks. Python reads the digits of every script.
_PLAIN_MARKS = str.maketrans("\uff0c\uff0e\uffe5\uff04\u066c\u066b", ",.¥$'.")
_CENTS_AFTER_SIGN = re.compile(r"(?<=\d)€(?=\d\d(?![\d.,]))")  # "19€99", in France
_MOST = 50  # numbers looked at


def read(text: str) -> float:
    """Raises DetectionError with a phrase that goes after the name of the text."""
    shown = one_line(text[:200], 80)
    text = _CENTS_AFTER_SIGN.sub(",", " ".join(text.translate(_PLAIN_MARKS).split()))
    readings = [_readings(match, text) for match in islice(_NUMBER.finditer(text), _MOST)]
    if not readings:
        raise DetectionError(f'has no number: "{shown}"')
    if any(each != readings[0] for each in readings):
        raise DetectionError(f'has more than one number, so it is ambiguous: "{shown}"')
    if len(readings[0]) != 1:
        options = " or ".join(f"{value:.15g}" for value in readings[0])
        raise DetectionError(f'has an ambiguous number: "{shown}"' + (options and f" is {options}"))
    return readings[0][0]


def _readings(match: re.Match[str], text: str) -> list[float]:
    """Each value that the digits could have."""
    if match["scale"]:
        return []
    digits, sign = match["digits"], -1 if match["sign"] else 1
    found = {}
    for point, comma in (".,", ",."):
        whole, _, fraction = digits.partition(point)
        groups = re.sub(f"[ '’{comma}]", "_", whole) or "0"
        if _GROUPED.fullmatch(groups) and (fraction.isdecimal() or not fraction):
            found[comma] = sign * float(f"{groups}.{fraction}")
    if len(set(found.values())) == 2:
        mark, currency = (",", _COMMA_GROUPS) if "," in digits else (".", _POINT_GROUPS)
        if currency.search(text):
            return [found[mark]]
    return sorted(set(found.values()))

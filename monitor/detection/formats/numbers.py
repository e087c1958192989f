"""Read the one number in a text, as shops write prices. An ambiguous number is an error."""

import re
from itertools import islice

from monitor.detection.types import DetectionError
from monitor.text import one_line

_NUMBER = re.compile(
    r"(?P<sign>(?<![\w,.])[-−][$€£]?)?"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?(?!\d)|\d+(?:[.,]\d+)*|(?<![\w.])\.\d+)"
    r"(?P<scale>[kKM]\b|bn\b|[eE][-+]?\d| (?:thousand|[mb]illion|Mio)\b)?"
)
# Digits in groups of three, or as India groups them (12_34_567), or in no groups.
_GROUPED = re.compile(r"(?!0)\d{1,3}(?:(?:_\d{3})+|(?:_\d\d)+_\d{3})|\d+")
# Beside these currencies, a comma separates thousands: "$1,299".
_COMMA_CURRENCIES = re.compile(
    r"(?<!R)\$|[£¥円元원₹₩฿₱₪]|€ ?\d+,"
    r"|(?<![A-Za-z])(?:USD|GBP|JPY|CNY|INR|KRW|CAD|AUD|NZD|SGD|HKD|MXN|AED|RM|Rs)(?![a-z])"
)
# Beside these, a point does: "1.299 €".
_POINT_CURRENCIES = re.compile(
    r"[€₺₫]|R\$|[,:][-–—]"
    r"|(?<![A-Za-z])(?:EUR|Euro|DKK|NOK|SEK|PLN|BRL|kr|zł|lei|Ft|Kč|Rp|TL)(?![a-z])"
)
# Full-width and Arabic punctuation. Digits need no table: Python reads those of every script.
_PLAIN_MARKS = str.maketrans("\uff0c\uff0e\uffe5\uff04\u066c\u066b", ",.¥$'.")
_CENTS_AFTER_SIGN = re.compile(r"(?<=\d)€(?=\d\d(?![\d.,]))")  # "19€99", in France
_MOST_NUMBERS = 50


def read(text: str) -> float:
    """An error's message lacks its subject ("has no number"), which the caller puts in front."""
    shown = one_line(text[:200], 80)
    text = _CENTS_AFTER_SIGN.sub(",", " ".join(text.translate(_PLAIN_MARKS).split()))
    numbers = [
        _possible_values(match, text) for match in islice(_NUMBER.finditer(text), _MOST_NUMBERS)
    ]
    if not numbers:
        raise DetectionError(f'has no number: "{shown}"')
    if any(each != numbers[0] for each in numbers):
        raise DetectionError(f'has more than one number, so it is ambiguous: "{shown}"')
    if len(numbers[0]) != 1:
        options = " or ".join(f"{value:.15g}" for value in numbers[0])
        raise DetectionError(f'has an ambiguous number: "{shown}"' + (options and f" is {options}"))
    return numbers[0][0]


def _possible_values(match: re.Match[str], text: str) -> list[float]:
    """Try both the point and the comma as the decimal mark. A number such as "3k" has no value."""
    if match["scale"]:
        return []
    digits, sign = match["digits"], -1 if match["sign"] else 1
    found = {}
    for decimal_mark, group_mark in (".,", ",."):
        whole, _, fraction = digits.partition(decimal_mark)
        groups = re.sub(f"[ '’{group_mark}]", "_", whole) or "0"
        if _GROUPED.fullmatch(groups) and (fraction.isdecimal() or not fraction):
            found[group_mark] = sign * float(f"{groups}.{fraction}")
    if len(set(found.values())) == 2:
        mark, currency = (",", _COMMA_CURRENCIES) if "," in digits else (".", _POINT_CURRENCIES)
        if currency.search(text):
            return [found[mark]]
    return sorted(set(found.values()))

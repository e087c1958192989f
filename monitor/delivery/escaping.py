"""Keep a target's words from becoming markup or a mention in a chat.

Services differ in what they parse, even in plain text, and some have no way to escape it. So
the characters that start markup or a mention are swapped for harmless ones that look alike.
"""

import re
from urllib.parse import quote

from monitor.text import one_line

_LOOKALIKES = str.maketrans("@<>[]*~`\\", "＠‹›［］∗∼ˋ＼")
_SOMETIMES_MARKUP = re.compile(
    r"""
      &(?=\#?\w+;)                  # an entity, which a service may decode into markup
    | ^[\#+\-=/!:|]                 # a heading, list, rule, table or command
    | (?<![^\W_])_ | _(?![^\W_])    # emphasis, but not snake_case
    | \|(?=\|) | (?<=\|)\|          # a spoiler
    """,
    re.VERBOSE,
)
_FULL_WIDTH = 0xFEE0  # from an ASCII character to its full-width form
_LINK = re.compile(r"https?://[^\s/]", re.IGNORECASE)
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])|~(?=~)|(?<=~)~")  # what `quote` lets through
_LINK_LENGTH = 1000


def inert(text: str, limit: int) -> str:
    """One line of at most `limit` characters."""
    line = one_line(text, limit).translate(_LOOKALIKES)
    return _SOMETIMES_MARKUP.sub(lambda match: chr(ord(match[0]) + _FULL_WIDTH), line)


def inert_link(url: str | None) -> str:
    """Empty unless it is a web link of a sensible length."""
    if not url or not _LINK.match(url):
        return ""
    link = quote(url, safe="%/:?#&=+,!$")
    link = _EMPHASIS.sub(lambda match: f"%{ord(match[0]):X}", link)
    return link if len(link) <= _LINK_LENGTH else ""

"""Turn an error of the YAML parser into the line at fault and a cause that helps."""

import re

import yaml

_UNSPACED_KEY = r"^[ -]*+\w++:[^ \t/]"
# What to say when the line at fault matches. The line itself may hold a secret and is not shown.
_HINTS = (
    (r"^(<{7}|={7}|>{7})", "this is the marker of a merge conflict"),
    (r"^ *(- *)?\t", "indent with spaces, not tabs"),
    ("[\xa0\u2000-\u200b\u3000]", "the line has a no-break or other unusual space"),
    ("[“”‘’]", "the line has curly quotes"),
    (r"[\[{].*\$\{", 'inside [...] or {...}, put "${VARIABLE}" in quotes'),
    (r'".*\\', "a value with backslashes goes in 'single quotes'"),
    (r":\s+[^\s\"'].*:(\s|$)|:\s+[@`%*\[{]", "this value may need quotes"),
    (_UNSPACED_KEY, "a space must follow the colon"),
)


def explain(error: yaml.MarkedYAMLError, text: str) -> tuple[int, str]:
    lines = text.removesuffix("\n").split("\n")
    found, began = (
        min(mark.line + 1, len(lines)) if mark else 0
        for mark in (error.problem_mark, error.context_mark)
    )
    context = error.context or ""
    if began and "simple key" in context:
        found = began  # the parser notices a missing colon only on a later line
    cause = f"invalid YAML: {error.problem}"
    if began not in (0, found):
        cause += f" ({context} that starts on line {began})"
    if "mapping values" in cause and found > 1 and re.match(_UNSPACED_KEY, lines[found - 2]):
        return found - 1, "invalid YAML: an ordinary space must follow the colon"
    if line := _bare_url_above(lines, found):
        return line, "a target with more keys needs `url:` before its address: `- url: https://...`"
    hint = next((hint for sign, hint in _HINTS if re.search(sign, lines[found - 1][:500])), None)
    if hint is None and "block" in context:
        hint = "check the indentation"
    return max(found, 1), f"{cause}; {hint}" if hint else cause


def _bare_url_above(lines: list[str], found: int) -> int | None:
    """The line of a `- URL` that the line at fault tries to give a key."""
    is_bare = found > 1 and re.match(r" *- +[\"']?(https?|feed)://", lines[found - 2])
    return found - 1 if is_bare and re.match(r" +\w+:", lines[found - 1]) else None

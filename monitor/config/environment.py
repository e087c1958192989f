"""Variables from the file `environment` beside the config, where systemd's unit keeps secrets.

systemd hands that file to the daemon alone. Reading it here lets commands that are run from a
shell, such as `monitor check`, see the same config.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from monitor.errors import UsageError
from monitor.textfile import clean_text, encoding_of, read_bytes

FILE_NAME = "environment"

_MAX_SIZE = 2**20
# As in systemd.exec(5), which differs from a shell and from dotenv: a bare value keeps its spaces,
# `#` and quotes, and nothing is expanded.
_ASSIGNMENT = re.compile(
    r"""^[ \t]*+([A-Za-z_]\w*+)[ \t]*+=[ \t]*+"""
    r"""(?:'([^']*+)'|"((?:[^"\\]|\\.)*+)"|((?:[^\n\\]|\\.)*+))""",
    re.MULTILINE | re.DOTALL | re.ASCII,
)


def variables_for(config: Path, environ: Mapping[str, str] | None) -> Mapping[str, str]:
    """`environ`, or the process's own, over the file's variables."""
    environ = os.environ if environ is None else environ
    path = config.parent / FILE_NAME
    try:
        data = read_bytes(path, _MAX_SIZE) if os.path.isfile(path) else b""
    except UsageError:
        return environ  # the daemon's own user may not read it, and has its variables already
    # A byte that is not text, as in a comment saved in Latin-1, costs only the value that has it.
    text = clean_text(data.decode(encoding_of(data), "replace"))
    variables = dict(map(_variable, _ASSIGNMENT.findall(text)))
    return {**{name: value for name, value in variables.items() if _is_text(value)}, **environ}


def _is_text(value: str) -> bool:
    return "\ufffd" not in value and "\0" not in value


def _variable(assignment: tuple[str, str, str, str]) -> tuple[str, str]:
    name, single, double, bare = assignment
    double = re.sub(r'\\(?:\n|(["\\`$]))', r"\1", double)
    return name, single or double or re.sub(r"\\(?:\n|(.))", r"\1", bare.rstrip(" \t"))

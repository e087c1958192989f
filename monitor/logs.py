"""One line an event on stderr, for people or as JSON. A record's `extra` becomes its fields."""

import json
import logging
import os
import re
import sys
import traceback

from monitor.text import one_line, printable
from monitor.times import rfc3339

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "taskName"}
_PRIORITIES = {"CRITICAL": 2, "ERROR": 3, "WARNING": 4, "INFO": 6, "DEBUG": 7}  # syslog's
_BARE = re.compile(r'[^\s"=]+')


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"{rfc3339(int(record.created))} {record.levelname:<7} {_event(record)}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        event = printable(record.getMessage())
        head = {"time": rfc3339(record.created), "level": record.levelname.lower(), "event": event}
        return json.dumps(head | _fields(record), default=str)


class _Journal(logging.Formatter):
    """For systemd's journal, which has its own time and takes a leading <N> as the priority."""

    def __init__(self, style: str) -> None:
        super().__init__()
        self._line = _Json().format if style == "json" else _event

    def format(self, record: logging.LogRecord) -> str:
        return f"<{_PRIORITIES.get(record.levelname, 6)}>{self._line(record)}"


FORMATS = {"text": _Text, "json": _Json}


def configure(level: str, style: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Journal(style) if _goes_to_journal() else FORMATS[style]())
    # Below ERROR, libraries log URLs and headers, which may hold secrets.
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("monitor").setLevel(level.upper())
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk must not turn each line into a traceback


def _goes_to_journal() -> bool:
    """JOURNAL_STREAM must match stderr: a process inherits it even if stderr is redirected."""
    try:
        stderr = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}"


def _event(record: logging.LogRecord) -> str:
    words = [one_line(record.getMessage())]
    for name, value in _fields(record).items():
        text = one_line(str(value))
        shown = text if _BARE.fullmatch(text) else json.dumps(text, ensure_ascii=False)
        words.append(f"{name}={shown}")
    return " ".join(words)


def _fields(record: logging.LogRecord) -> dict[str, object]:
    fields = {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
    if record.exc_info and (kind := record.exc_info[0]):
        # Log where it was raised, but not its message, which may quote a secret.
        frames = traceback.extract_tb(record.exc_info[2])[-4:]
        fields["exception"] = kind.__name__
        fields["at"] = " > ".join(f"{frame.filename}:{frame.lineno}" for frame in frames)
    return fields

"""One line an event on stderr, for people or as JSON. A record's `extra` becomes its fields."""

import json
import logging
import re
import sys
import traceback

from monitor.text import one_line, printable
from monitor.times import rfc3339

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "taskName"}
_BARE = re.compile(r'[^\s"=]+')


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        words = [f"{rfc3339(int(record.created))} {record.levelname:<7}"]
        words.append(one_line(record.getMessage()))
        for name, value in _fields(record).items():
            text = one_line(str(value))
            shown = text if _BARE.fullmatch(text) else json.dumps(text, ensure_ascii=False)
            words.append(f"{name}={shown}")
        return " ".join(words)


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        event = printable(record.getMessage())
        head = {"time": rfc3339(record.created), "level": record.levelname.lower(), "event": event}
        return json.dumps(head | _fields(record), default=str)


FORMATS = {"text": _Text, "json": _Json}


def configure(level: str, style: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(FORMATS[style]())
    # Libraries quote URLs and headers below this level, and those may hold secrets.
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("monitor").setLevel(level.upper())
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a full disk must not turn each line into a traceback


def _fields(record: logging.LogRecord) -> dict[str, object]:
    fields = {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
    if record.exc_info and (kind := record.exc_info[0]):
        # Where, but not the message, which may quote a secret.
        frames = traceback.extract_tb(record.exc_info[2])[-4:]
        fields["exception"] = kind.__name__
        fields["at"] = " > ".join(f"{frame.filename}:{frame.lineno}" for frame in frames)
    return fields

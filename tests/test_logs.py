import json
import logging
import os
import subprocess
import sys

import pytest

from monitor.logs import FORMATS

RECORD = {"msg": "new items", "levelname": "INFO", "created": 0, "latest": 'a\n"b" \x1b[2J'}


def test_text_is_one_line_with_no_escapes():
    line = FORMATS["text"]().format(logging.makeLogRecord(RECORD))
    assert line == '1970-01-01T00:00:00Z INFO    new items latest="a \\"b\\" [2J"'


def test_json_keeps_the_fields():
    line = FORMATS["json"]().format(logging.makeLogRecord(RECORD))
    assert json.loads(line) == {
        "time": "1970-01-01T00:00:00Z",
        "level": "info",
        "event": "new items",
        "latest": RECORD["latest"],
    }


@pytest.mark.parametrize("style", FORMATS)
def test_an_exception_is_located_without_its_message(style):
    with pytest.raises(ValueError) as caught:
        int("sesame")
    record = logging.makeLogRecord(RECORD | {"exc_info": (caught.type, caught.value, caught.tb)})
    line = FORMATS[style]().format(record)
    assert "ValueError" in line
    assert "test_logs.py" in line
    assert "sesame" not in line


@pytest.mark.parametrize("inherited", [False, True])
def test_the_journal_gets_a_priority_and_no_time(tmp_path, inherited):
    code = "import logging, monitor.logs as l; l.configure('info', 'text'); logging.error('oh')"
    with (tmp_path / "stderr").open("w") as stderr:
        status = os.fstat(stderr.fileno())
        stream = {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino + inherited}"}
        subprocess.run([sys.executable, "-c", code], stderr=stderr, env=os.environ | stream)
    line = (tmp_path / "stderr").read_text()
    assert line.endswith("Z ERROR   oh\n") if inherited else line == "<3>oh\n"

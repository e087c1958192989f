import pytest

from monitor.errors import UsageError
from monitor.textfile import decode_text, read_text

TEXT = "name: Café\nurl: 例\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_every_unicode_encoding_and_line_ending_reads_alike(encoding, newline):
    assert decode_text(TEXT.replace("\n", newline).encode(encoding), "f") == TEXT


def test_files_joined_with_their_marks_read_as_one():
    assert decode_text(TEXT.encode("utf-8-sig") * 2, "f") == TEXT * 2


@pytest.mark.parametrize(
    ("declared", "actual"), [("ISO-8859-1", "latin-1"), ("UTF-16", "utf-8"), ("hex", "utf-8")]
)
def test_xml_is_read_in_its_declared_encoding_when_that_can_be_true(declared, actual):
    text = f'<?xml version="1.0" encoding="{declared}"?><a>é</a>'
    assert decode_text(text.encode(actual), "f") == text


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"a\r\nCaf\xe9\r\n", "f:2: byte 0xE9 is not valid UTF-8"), (b"ab\n\n\0\0", "f:3: a NUL")],
)
def test_what_is_not_text_is_refused_with_its_line(data, message):
    with pytest.raises(UsageError, match=message):
        decode_text(data, "f")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(UsageError, match="absent: cannot be read: No such file"):
        read_text(tmp_path / "absent")


def test_a_file_past_the_limit_is_refused(tmp_path):
    (tmp_path / "f").write_text("12345")
    assert read_text(tmp_path / "f", limit=5) == "12345"
    with pytest.raises(UsageError, match="larger than the limit"):
        read_text(tmp_path / "f", limit=4)

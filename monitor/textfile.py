"""Read text files as editors save them: any Unicode encoding, any line ending."""

import codecs
import re
from pathlib import Path

from monitor.errors import UsageError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})["']""")


class FileError(UsageError):
    """A file that cannot be read as text."""

    def __init__(self, file: str, cause: str, line: int = 0) -> None:
        super().__init__(file, cause, line)
        self.file, self.cause, self.line = file, cause, line

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        return f"{place}: {self.cause}"


def read_text(path: Path, limit: int | None = None) -> str:
    """The text of a file of at most `limit` bytes, with `\\n` ending its lines."""
    return decode_text(read_bytes(path, limit), str(path))


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(-1 if limit is None else limit + 1)
    except OSError as error:
        raise FileError(str(path), f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise FileError(str(path), "is not a possible file name") from None
    if limit is not None and len(data) > limit:
        raise FileError(str(path), f"is larger than the limit of {limit / 2**20:g} MiB")
    return data


def decode_text(data: bytes, place: str) -> str:
    """Decode by the BOM or XML declaration, or else as UTF-8. No code page is guessed."""
    encoding = encoding_of(data)
    try:
        text = _newlines(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = _newlines(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        cause = f"byte 0x{data[error.start]:02X} is not valid {encoding.upper()}"
        raise FileError(place, f"{cause}: save the file as UTF-8", line) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FileError(place, "a NUL byte: the file is not text, or is half written", line)
    return clean_text(text)


def clean_text(text: str) -> str:
    """With `\\n` ending its lines, and without byte-order marks."""
    # Files joined with `cat` keep their marks. Ctrl-Z is how DOS tools end a file.
    return _newlines(text).lstrip("\ufeff").replace("\n\ufeff", "\n").removesuffix("\x1a")


def encoding_of(data: bytes) -> str:
    """A codec that leaves any byte-order mark in the text, so that it can be written back."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: an ASCII first character has one zero byte.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    if declared := _DECLARED.match(data):
        name = declared[1].decode()
        try:
            # The declaration was read as ASCII, so it cannot truly be UTF-16 or the like.
            if declared[0].decode(name) == declared[0].decode():
                return name
        except (LookupError, ValueError):
            pass
    return "utf-8"


def _newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")

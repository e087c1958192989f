"""Turn a body into UTF-8 text, even if its compression or charset is labelled wrongly."""

import codecs
import gzip
import io
import re
import zlib
from contextlib import suppress

from monitor.detection.types import DetectionError, LimitExceeded

GZIP = b"\x1f\x8b\x08"

# How UTF-16 and UTF-32 start: with a byte order mark, or with ASCII. Each group names its codec.
_WIDE = re.compile(
    rb"(?P<utf_32>\xff\xfe\0\0|\0\0\xfe\xff)|(?P<utf_16>\xff\xfe|\xfe\xff)"
    rb"|(?P<utf_32_le>(?:[\t-~]\0\0\0){2})|(?P<utf_32_be>(?:\0\0\0[\t-~]){2})"
    rb"|(?P<utf_16_le>(?:[\t-~]\0){3})|(?P<utf_16_be>(?:\0[\t-~]){3})"
)
_IN_HEADER = re.compile(r"""charset\s*=\s*["']?([\w.:-]{1,40})""", re.I)
_IN_DOCUMENT = re.compile(
    rb"""<(?:\?xml[^<>]{0,80}encoding|meta[^<>]{0,200}charset)\s*=\s*["']?([\w.:-]{1,40})""", re.I
)
# Python also has codecs such as `hex` and `idna`, which a document must not be able to choose.
_CHARSET_PREFIXES = ("cp", "iso", "koi8", "euc", "gb", "big5", "mac", "shift_jis", "tis", "ascii")
# Documents that are labelled with the first charset of a pair are often written in the second.
_SUPERSETS = {
    "ascii": "cp1252",
    "iso8859-1": "cp1252",
    "iso8859-9": "cp1254",
    "tis-620": "cp874",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "shift_jis": "cp932",
    "euc_kr": "cp949",
    "big5": "big5hkscs",
}
_ALIASES = {"windows-874": "cp874", "windows-31j": "cp932", "x-sjis": "cp932", "x-gbk": "gbk"}
_LOOSE_ALIASES = {  # by the label without its punctuation
    "koi": "koi8-r",
    "koi8": "koi8-r",
    "koi8r": "koi8-r",
    "koi8u": "koi8-u",
    "koi8ru": "koi8-u",
    "ksc56011989": "euc-kr",
    "cseuckr": "euc-kr",
    "csgb2312": "gbk",
    "gb231280": "gbk",
    "cnbig5": "big5",
    "xbig5": "big5",
    "macukrainian": "mac-cyrillic",
}

WINDOWS_1252 = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}
# From the lone surrogates that `surrogateescape` makes of bytes that are not UTF-8.
_STRAY_BYTES = {0xDC00 + byte: character for byte, character in WINDOWS_1252.items()}


def unpack(body: bytes, limit: int) -> bytes:
    """Undo gzip that no header announced: twice, since a server may compress a .gz file again."""
    for _ in range(2):
        if body.startswith(GZIP):
            body = _gunzip(body, limit)
    return body


def to_utf8(body: bytes, content_type: str, *, legacy: bool = False) -> bytes:
    """Valid UTF-8 with no byte order mark. Labels count only if the body is not Unicode already.

    `legacy` gives the text as the first release read it, which knew fewer charset labels.
    """
    if wide := _WIDE.match(body):
        return body.decode(str(wide.lastgroup), "replace").encode().removeprefix(codecs.BOM_UTF8)
    body = body.removeprefix(codecs.BOM_UTF8)
    # ISO 2022 would pass for ASCII. The search for one byte goes first, as it is much faster.
    is_iso_2022 = b"\x1b" in body and b"\x1b$" in body
    if not is_iso_2022 and _is_utf8(body):
        return body
    labels = _declared_charsets(body, content_type, legacy)
    for label in labels:
        with suppress(UnicodeError):
            return body.decode(label).encode()
    if labels and labels[0] != "cp1252":
        return body.decode(labels[0], "replace").encode()
    # Keep what is valid UTF-8, and read every other byte as Windows-1252.
    return body.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES).encode()


def _gunzip(body: bytes, limit: int) -> bytes:
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(body)) as stream:
            while chunk := stream.read1(2**20):
                unpacked.write(chunk)
                if unpacked.tell() > limit:
                    raise LimitExceeded(f"the body unpacks to over {limit} bytes (limits.body)")
    except EOFError:
        raise DetectionError("the gzip body is cut off") from None
    except (OSError, zlib.error) as error:
        # Ignore extra bytes after a complete stream.
        if not (unpacked.tell() and str(error).startswith("Not a gzipped file")):
            raise DetectionError("the gzip body is damaged") from None
    return unpacked.getvalue()


def _is_utf8(body: bytes) -> bool:
    try:
        return body.isascii() or bool(body.decode())
    except UnicodeDecodeError:
        return False


def _declared_charsets(body: bytes, content_type: str, legacy: bool) -> list[str]:
    """From the header and the document. Latin-1 goes last, as many servers send it by default."""
    names = _IN_HEADER.findall(content_type)[:1]
    if declared := _IN_DOCUMENT.search(body, 0, 4096):
        names.append(declared[1].decode())
    labels = []
    for name in map(str.lower, names):
        codec = _codec(_ALIASES.get(name, name)) or ("" if legacy else _codec(_python_name(name)))
        if codec.startswith(_CHARSET_PREFIXES):
            labels.append(_SUPERSETS.get(codec, codec))
    return sorted(labels, key=lambda label: label == "cp1252")


def _codec(name: str) -> str:
    try:
        return codecs.lookup(name).name
    except LookupError:
        return ""


def _python_name(label: str) -> str:
    """Python's name for a label such as cp-1251, win1250, x-euc-jp or ISO8859_8-I."""
    bare = re.sub(r"[\W_]", "", label.removeprefix("x-"))
    if match := re.fullmatch(r"(?:cp|win|windows|windowscp|ms|ansi|ibm|dos)(\d+)", bare):
        return f"cp{match[1]}"
    if match := re.fullmatch(r"(?:iso)?8859(\d+)[ie]?", bare):
        return f"iso8859-{match[1]}"
    return _LOOSE_ALIASES.get(bare, bare)

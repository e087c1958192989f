import gzip

import pytest

from monitor.detection import DetectionError, LimitExceeded
from monitor.target import Kind, Limits
from tests.detection.watcher import Watcher, html, post, rss, watching


def title_of(body, content_type=""):
    finding = Watcher().show(body, content_type=content_type)
    assert finding.kind is Kind.FEED
    return finding.baseline[0].title


def feed(title, declared=None):
    declaration = f'<?xml version="1.0" encoding="{declared}"?>' if declared else ""
    return declaration + rss(post(1, title=title))


@pytest.mark.parametrize(
    ("title", "actual", "declared", "header"),
    [
        ("Café “x”", "utf-8", "iso-8859-1", "iso-8859-1"),
        ("Café “x”", "utf-8", "utf-16", "nonsense"),
        ("Café “x”", "cp1252", "utf-8", "utf-8"),
        ("Café “x”", "cp1252", "iso-8859-1", None),
        ("Café “x”", "cp1252", None, "punycode"),
        ("Новости", "cp1251", "windows-1251", "iso-8859-1"),
        ("Новости", "koi8-r", None, "koi8-r"),
        ("Новости", "cp1251", "cp-1251", None),
        ("Новости", "cp1251", None, "win1251"),
        ("Новости", "koi8-r", "KOI8R", None),
        ("Łódź", "cp1250", "x-cp1250", None),
        ("חדשות", "iso-8859-8", "ISO-8859-8-I", None),
        ("ニュース", "euc-jp", "x-euc-jp", None),
        ("新闻镕", "gbk", "gb2312", "utf-8"),
        ("ニュース①", "cp932", "Shift_JIS", None),
        ("ニュース", "iso-2022-jp", "iso-2022-jp", None),
    ],
)
def test_a_wrong_or_missing_charset_is_read_correctly(title, actual, declared, header):
    content_type = f"text/xml; charset={header}" if header else ""
    assert title_of(feed(title, declared).encode(actual), content_type) == title


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_encodings_are_read_with_or_without_a_bom(mark, encoding):
    assert title_of((mark + feed("Grüße 😀", "utf-8")).encode(encoding)) == "Grüße 😀"


def test_one_stray_byte_does_not_spoil_the_rest_of_utf8():
    assert title_of(feed("日本 ? x").encode().replace(b"?", b"\x92")) == "日本 ’ x"


def test_a_page_that_changes_its_charset_has_not_changed():
    page = html("Новости", '<meta charset="windows-1251">')
    assert watching(page.encode("cp1251")).news(page.encode()) == []


def test_gzip_with_no_header_is_unpacked():
    packed = gzip.compress(feed("A").encode())
    assert title_of(packed) == title_of(gzip.compress(packed)) == title_of(packed + b"junk") == "A"


def test_cut_off_gzip_is_an_error():
    with pytest.raises(DetectionError, match="gzip body is cut off"):
        title_of(gzip.compress(feed("A").encode())[:-12])


def test_gzip_is_unpacked_only_up_to_the_body_limit():
    with pytest.raises(LimitExceeded, match=r"limits\.body"):
        Watcher(limits=Limits(body=2**20)).show(gzip.compress(bytes(2**23)))

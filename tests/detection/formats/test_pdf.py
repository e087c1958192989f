import pytest

from monitor.detection import DetectionError, LimitExceeded, limits
from monitor.detection.formats import pdf as pdf_format
from monitor.target import Limits
from tests.detection.pdfs import pdf
from tests.detection.watcher import LOGIN, Watcher, watching


def test_a_pdf_is_watched_by_its_text():
    watcher = watching(pdf("Menu", "Soup"), url="https://example.org/lunch%20menu.pdf")
    assert not watcher.show(pdf("Menu", "Soup", producer="Writer 2")).new
    (item,) = watcher.show(pdf("Menu", "Stew")).new
    assert (item.title, item.summary) == ("lunch menu.pdf", "- Soup\n+ Stew")


def test_one_with_no_text_is_watched_by_its_bytes_and_says_so():
    finding = watching(pdf(b"0 0 m 5 5 l S")).show(pdf(b"0 0 m 9 9 l S"))
    assert finding.new and "no text" in finding.note


def test_without_the_extra_bytes_count_and_installing_it_is_no_change(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pdf_format, "can_read", lambda: False)
        watcher = watching(pdf("Soup"))
        finding = watcher.show(pdf("Stew"))
        assert finding.new and "pip install" in finding.note
    assert watcher.news(pdf("Stew")) == watcher.news(pdf("Stew", producer="Writer 2")) == []


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (pdf("Soup")[:-200], "cut off"),
        (b"%PDF-1.7\n" + b"junk " * 99 + b"%%EOF", "malformed"),
        (pdf("Soup", password="x"), "encrypted"),
        (b"Error 17", "no PDF"),
        (LOGIN, "login page"),
    ],
    ids=range(5),
)
def test_a_pdf_that_cannot_be_read_is_an_error_and_no_change(body, cause):
    with pytest.raises(DetectionError, match=cause):
        watching(pdf("Soup")).show(body, content_type="application/pdf")


@pytest.mark.parametrize(
    ("pages", "allowed", "limit"),
    [
        (["a"] * 4, Limits(), "3 pages"),
        ([b"q Q " * 2**20], Limits(), "2 MiB"),
        ([b"q Q " * 5000], Limits(parse_time=0.002), "time limit"),
    ],
    ids=["pages", "size", "time"],
)
def test_a_large_pdf_meets_a_named_limit(pages, allowed, limit, monkeypatch):
    monkeypatch.setattr(limits, "PDF_PAGES", 3)
    with pytest.raises(LimitExceeded, match=limit):
        Watcher(limits=allowed).show(pdf(*pages))

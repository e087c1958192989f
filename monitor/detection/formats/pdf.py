"""Extract the text of a PDF, within limits. It needs pypdf, which is an extra."""

import io
import logging
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from itertools import accumulate
from time import process_time
from typing import Any, cast

from monitor.detection import limits
from monitor.detection.formats import htmltext
from monitor.detection.types import DetectionError, LimitExceeded
from monitor.target import Limits

INSTALL = "pip install 'adaptive-monitor[pdf]'"


class _OutOfTime(BaseException):
    """Not an Exception, because pypdf catches those and carries on."""


@cache
def can_read() -> bool:
    return find_spec("pypdf") is not None


def check_whole(body: bytes) -> None:
    if len(body) <= limits.PDF_BYTES and b"%%EOF" not in body[-4096:]:
        raise DetectionError("the PDF is cut off or malformed: it has no end marker")


def text_of(body: bytes, allowed: Limits) -> str:
    """Empty when the pages are only pictures."""
    import pypdf

    if len(body) > limits.PDF_BYTES:
        raise LimitExceeded(f"the PDF is past the limit of {limits.PDF_BYTES // 2**20} MiB")
    logging.getLogger("pypdf").setLevel(logging.CRITICAL)  # it logs each fault that it repairs
    seconds = min(limits.PDF_TIME, allowed.parse_time / 2)
    try:
        return _read(body, process_time() + seconds)
    except _OutOfTime:
        raise LimitExceeded(f"the PDF ran past its time limit of {seconds:.2g}s") from None
    except pypdf.errors.LimitReachedError:
        raise LimitExceeded("a part of the PDF is past pypdf's limits of size or depth") from None
    except (pypdf.errors.FileNotDecryptedError, pypdf.errors.DependencyError):
        raise DetectionError("the PDF is encrypted") from None
    except (DetectionError, MemoryError):
        raise
    except Exception as error:  # a damaged file can make pypdf raise almost anything
        raise DetectionError(f"the PDF is malformed ({type(error).__name__})") from error


def _read(body: bytes, deadline: float) -> str:
    from pypdf import PdfReader

    def check_time(*_: object) -> None:
        if process_time() > deadline:
            raise _OutOfTime

    class TimedStream(io.BytesIO):
        """pypdf seeks all the time as it parses, which gives us a place to interrupt it."""

        def seek(self, offset: int, whence: int = 0, /) -> int:
            check_time()
            return super().seek(offset, whence)

    reader = PdfReader(TimedStream(body))
    declared = cast("dict[str, object]", reader.root_object["/Pages"]).get("/Count")
    declares_too_many = isinstance(declared, int) and declared > limits.PDF_PAGES
    if declares_too_many or len(reader.pages) > limits.PDF_PAGES:
        raise LimitExceeded(f"the PDF is past the limit of {limits.PDF_PAGES} pages")
    texts = []
    for page in reader.pages:
        if any(size > limits.PDF_PAGE_BYTES for size in accumulate(_drawing_sizes(page))):
            most = limits.PDF_PAGE_BYTES // 2**20
            raise LimitExceeded(f"a page of the PDF unpacks past the limit of {most} MiB")
        texts.append(page.extract_text(visitor_operand_before=check_time))
    return htmltext.tidy("\n".join(texts))


def _drawing_sizes(page: Any) -> Iterator[int]:
    """The sizes of the drawing instructions of a page, and of each form that it includes.

    They need a limit of their own, because pypdf cannot be interrupted while it parses one.
    """
    if (drawing := page.get_contents()) is not None:
        yield len(drawing.get_data())
    holders, seen = [page], set()
    while holders:
        objects = _dictionary_at(_dictionary_at(holders.pop(), "/Resources"), "/XObject")
        for form in (_dictionary_at(objects, name) for name in objects):
            if form.get("/Subtype") == "/Form" and id(form) not in seen:
                seen.add(id(form))
                holders.append(form)
                yield len(form.get_data())


def _dictionary_at(holder: Any, key: str) -> Any:
    """Empty if there is none. It indexes, since pypdf's `get` does not follow references."""
    found = holder[key] if key in holder else None  # noqa: SIM401
    return found if isinstance(found, dict) else {}

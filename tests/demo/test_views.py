import io

import pytest
from rich.console import Console

from monitor.demo.progress import Sample, Tracker
from monitor.demo.views import draw

URL = "http://127.0.0.1:65535/"


def drawn(width, *samples):
    tracker = Tracker()
    for sample in samples:
        tracker.add(sample)
    console = Console(file=io.StringIO(), width=width)
    console.print(draw(tracker.progress(), "round-robin", URL, width))
    return console.file.getvalue()


def test_it_fits_a_standard_terminal_before_anything_is_known():
    assert len(drawn(80).splitlines()) < 24


@pytest.mark.parametrize("width", [50, 80, 200])
def test_no_figure_is_cut_at_any_usual_width(width):
    text = drawn(width, Sample(90.0, {"newswire": 9}, 2, {"newswire": 20.0}, 4, 50.0))
    assert "…" not in text
    for figure in ("720.0", "1200.0", "100.0%", "12.50 s", "1:30", URL):
        assert figure in text

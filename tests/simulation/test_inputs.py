import gzip

import pytest

from monitor.errors import UsageError
from monitor.simulation.inputs import read_rates, read_trace

TRACE = "target,timestamp\ncafé,1700000000\nb,1700000060.5\ncafé,1700000120\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        TRACE,
        TRACE.encode("utf-8-sig"),
        TRACE.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(TRACE.encode("utf-8-sig"), mtime=0),
        TRACE.replace(",", ";"),
        TRACE.replace(",", "\t"),
        "Export, November\n\n" + TRACE.replace(",", ";"),
        "sep=;\n" + TRACE.replace(",", ";"),
        TRACE.replace("\n", ",,\n,,\n"),
        "# exported; by hand\n\n" + TRACE.replace(",", " , ").rstrip(),
        'café,1700000120\n"b","1700000060.5"\ncafé,1.7e9\n',
        "Timestamp,id,Target\n1700000000,1,café\n1700000060.5,2,b\n1700000120,3,café\n",
        TRACE.replace("b,", "target,timestamp\nb,"),
        TRACE.replace("1700000000", "2023-11-14T23:13:20+01:00"),
    ],
    ids=range(14),
)
def test_a_trace_as_people_save_it_reads_like_a_clean_one(saved, content):
    trace = read_trace(saved(content))
    assert trace.names == ["b", "café"]
    assert trace.times == [[1700000060.5], [1700000000, 1700000120]]


def test_a_target_may_look_like_a_comment(saved):
    assert read_trace(saved("#news,5\n#news,9\n")).names == ["#news"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a", "expected target,timestamp"),
        ("a,1700000000,5", "expected target,timestamp"),
        (",1700000000", "the target is empty"),
        ("a,soon", "'soon' is not Unix seconds"),
        ("a,nan", "'nan' is not Unix seconds"),
        ("a,1700000000000", "milliseconds"),
        ("a,2023-11-14 22:13:20", "no time zone"),
        ('"a,1\nb,2', "expected target,timestamp"),
    ],
)
def test_a_bad_row_is_named_by_its_line(saved, row, cause):
    with pytest.raises(UsageError, match=f"input:6: .*{cause}"):
        read_trace(saved(f"{TRACE}\n{row}\n"))


def test_a_bad_first_row_is_not_mistaken_for_a_header(saved):
    with pytest.raises(UsageError, match="input:1: '17000x'"):
        read_trace(saved("a,17000x\nb,5\n"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no items"),
        ("target,timestamp\n", "holds no items"),
        (gzip.compress(TRACE.encode(), mtime=0)[:-12], "cut short"),
        (TRACE.encode("cp1252"), "input:2: .*UTF-8"),
    ],
    ids=range(4),
)
def test_an_unusable_trace_says_why(saved, content, cause):
    with pytest.raises(UsageError, match=cause):
        read_trace(saved(content))


@pytest.mark.parametrize(
    "content",
    ["0.5\n0\n0.001\n", 'rate\r\n\r\n .5 # busy\r\n"0",\r\n1E-3'.encode("utf-16")],
    ids=["clean", "saved"],
)
def test_rates_are_read(saved, content):
    assert read_rates(saved(content)) == [0.5, 0, 0.001]


@pytest.mark.parametrize("line", ["-1", "0,5", "nan", "inf", "1e999", "0.1 0.2", "fast"])
def test_a_bad_rate_is_named_by_its_line(saved, line):
    with pytest.raises(UsageError, match=f"input:3: '{line}'"):
        read_rates(saved(f"0.5\n\n{line}\n"))


def test_rates_that_are_all_zero_are_refused(saved):
    with pytest.raises(UsageError, match="no rate above zero"):
        read_rates(saved("0\n0\n"))

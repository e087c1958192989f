import pytest

from monitor.detection import DetectionError
from monitor.detection.formats import numbers
from tests.detection.watcher import Watcher, html, watching


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.299,00 €", 1299),
        ("1.299 €", 1299),
        ("1.299,-", 1299),
        ("$1,299", 1299),
        ("€1,299", 1299),
        ("Now only £1,299.50!", 1299.5),
        ("1\u202f299,5 kr", 1299.5),
        ("CHF 1’299.90", 1299.9),
        ("₹1,29,999", 129_999),
        ("Rs.499", 499),
        ("1,234,567", 1_234_567),
        ("R$ 2.499", 2499),
        ("19€99", 19.99),
        ("1.299 zł", 1299),
        ("1.299:-", 1299),
        ("12,900원", 12_900),
        ("\uff11\uff12\uff0c\uff18\uff10\uff10円", 12_800),
        ("12,5", 12.5),
        ("0.125", 0.125),
        ("1234.567", 1234.567),
        ("$.99", 0.99),
        ("−3,5 °C", -3.5),
        ("-$5", -5),
        ("It costs 12.", 12),
        ("$19.99\n$19.99", 19.99),
    ],
)
def test_numbers_are_read_as_shops_write_them(text, value):
    assert numbers.read(text) == value


@pytest.mark.parametrize(
    "text", ["1,299", "1.299", "1,799 €", "$3.499", "was 120, now 90", "10-20", "1.2.3", "1.5k"]
)
def test_a_number_that_could_mean_two_things_is_an_error(text):
    with pytest.raises(DetectionError, match="ambiguous"):
        numbers.read(text)


def test_only_crossing_a_limit_is_reported_in_each_direction():
    watcher = watching(html("<b>$120</b>"), select="b", below=100)
    told = [watcher.news(html(f"<b>${price}</b>")) for price in (110, 100, 99, 80, 130)]
    assert told == [[], [], ["Shop: $99 is below 100"], [], ["Shop: $130 is not below 100"]]


def test_json_numbers_and_strings_can_leave_a_band_on_either_side():
    watcher = watching('{"v": 5}', select="$.v", below=2, above=8)
    told = [watcher.news(f'{{"v": {value}}}') for value in (9, '"1.250"', '"7,50 €"', 3)]
    assert told == [
        ["9 is above 8"],
        ["1.250 is below 2"],
        ["7,50 € is not below 2 or above 8"],
        [],
    ]


@pytest.mark.parametrize(
    ("select", "body", "cause"),
    [
        ("b", html("<b>Sold out</b>"), 'no number: "Sold out"'),
        ("b", html("<b>$19<sup>99</sup></b>"), "ambiguous"),
        ("$.v", '{"v": null}', "no number"),
        ("$.v", '{"v": true}', "no number"),
        ("$.v", '{"v": NaN}', "no number"),
        ("$[*]", "[1, 2]", "2 values"),
    ],
)
def test_a_missing_number_is_an_error(select, body, cause):
    with pytest.raises(DetectionError, match=cause):
        Watcher(select=select, above=1).show(body)

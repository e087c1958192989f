import pytest

from monitor.detection import check_reading
from monitor.target import Fields, Kind, Reading


@pytest.mark.parametrize(
    ("settings", "field", "problem"),
    [
        ({"select": "div >"}, "select", "CSS"),
        ({"select": "p::before"}, "select", "CSS"),
        ({"select": "$.["}, "select", "JSONPath"),
        ({"kind": Kind.JSON, "select": "#plans"}, "select", "JSONPath"),
        ({"items": "a:nosuch"}, "items", "CSS"),
        ({"ignore": ("p", "[")}, "ignore", "CSS"),
        ({"ignore_patterns": ("(",)}, "ignore_patterns", "regular expression"),
        ({"expect_body": "[a"}, "expect_body", "regular expression"),
        ({"fields": Fields(id="$id", url="$.a[")}, "fields", "JSONPath"),
        ({"select": "$[?@.a==1e999]"}, "select", "JSONPath"),
        ({"select": "$" + "[?@" * 2000}, "select", "JSONPath"),
        ({"select": "xpath://a["}, "select", "XPath"),
        ({"select": "//a"}, "select", "starts with `xpath:`"),
        ({"items": "xpath://a[ends-with(@href, 'x')]"}, "items", "no function ends-with"),
        ({"ignore": ("$.a[",)}, "ignore", "JSONPath"),
        ({"kind": Kind.JSON, "ignore": (".ad",)}, "ignore", "JSONPath"),
        ({"embedded": "$.a"}, "embedded", "CSS"),
        ({"unless": ("(",)}, "unless", "regular expression"),
        ({"expect_json": "status"}, "expect_json", "JSONPath"),
        ({"below": 5, "items": "li"}, "below", "one number"),
        ({"timezone": "Mars/Olympus"}, "timezone", "time zone"),
        ({"timezone": "Europe"}, "timezone", "time zone"),
    ],
)
def test_a_mistake_in_a_reading_is_named_with_its_field(settings, field, problem):
    ((name, message),) = check_reading(Reading(**settings))
    assert name == field and problem in message


def test_a_sound_reading_has_no_problems():
    reading = Reading(select="#a > p", ignore_patterns=(r"\p{L}+",), timezone="Asia/Tokyo")
    assert list(check_reading(reading)) == []

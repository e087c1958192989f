import pytest
from multidict import CIMultiDict

from monitor import challenges


@pytest.mark.parametrize(
    ("headers", "vendor"),
    [
        ({"CF-Mitigated": "Challenge"}, "Cloudflare"),
        ({"x-amzn-waf-action": "captcha"}, "AWS WAF"),
        ({"x-amzn-waf-action": "allow"}, None),
        ({}, None),
    ],
)
def test_a_header_names_the_firewall(headers, vendor):
    assert challenges.vendor(CIMultiDict(headers)) == vendor


def test_the_script_of_a_challenge_counts_with_any_status():
    source = b"<script>window._cf_chl_opt = {}</script>"
    assert challenges.in_error_page(source)
    assert challenges.in_short_page(source, "Shop", "")


@pytest.mark.parametrize("script", [b"/_Incapsula_Resource?a=1", b"awsWafCookieDomainList"])
def test_a_script_that_ordinary_pages_carry_counts_only_in_an_error_page(script):
    assert challenges.in_error_page(script)
    assert not challenges.in_short_page(script, "Shop", "Two kettles left")


def test_a_question_to_the_visitor_counts_only_at_the_top_of_a_page():
    question = "Are you a robot?"
    assert challenges.in_short_page(b"", "Shop", question)
    assert not challenges.in_short_page(b"", "Contact", "Write to us. " * 20 + question)

import subprocess
import sys

import pytest

from monitor.delivery.channels import destination_warnings
from monitor.settings import Channel, Destination


def test_checking_a_plain_webhook_imports_no_heavy_library():
    code = """
import sys
from monitor.delivery.channels import check_destinations
from monitor.settings import Destination
assert not check_destinations([Destination("hook", "webhook", "http://127.0.0.1:1/", "secret")])
print({"apprise", "jinja2", "sqlalchemy"} & {*sys.modules})
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("https://hooks.slack.com/services/T1/B2/hunter2", "apprise: slack://"),
        ("https://discord.com/api/webhooks/1/hunter2", "apprise: discord://"),
        ("https://example.org/hooks.slack.com/services/", None),
    ],
)
def test_a_chat_address_given_as_a_webhook_gets_advice(url, advice):
    warnings = destination_warnings(Destination("team", Channel.WEBHOOK, url))
    assert [advice in each for each in warnings] == ([True] if advice else [])
    assert "hunter2" not in str(warnings)

import pytest

from monitor.web.rendering import web_link


@pytest.mark.parametrize(
    "url",
    [
        *("javascript:alert(1)//http://a", " javascript:x", "data:text/html,x", "//a.test", "/a"),
        *("ftp://a.test/", "http:", "http://a.test/\n", "http://a.test/?token=***", "", None),
    ],
)
def test_only_a_whole_web_address_is_a_link(url):
    assert web_link(url) is None
    assert web_link("HTTPS://a.test/b?c") == "HTTPS://a.test/b?c"

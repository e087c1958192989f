import pytest

from monitor.urls import host_of, normalise, redact, secret_values


@pytest.mark.parametrize(
    ("written", "sent"),
    [
        ("https://a.example/x%2Fy?q=a%20b&l[]=1", "https://a.example/x%2Fy?q=a%20b&l[]=1"),
        ("\xa0 https://a.example/x\u200b\n", "https://a.example/x"),
        ("HTTPS://A.Example:443/X#top", "https://a.example/X"),
        ("http://a.example:443", "http://a.example:443"),
        ("http://a.example?x=1", "http://a.example/?x=1"),
        ("feed://a.example/rss", "http://a.example/rss"),
        ("feed:https://a.example/rss", "https://a.example/rss"),
        ("https://Bücher.example/é f?q=100%", "https://xn--bcher-kva.example/%C3%A9%20f?q=100%25"),
        ("https://straße.example/", "https://xn--strae-oqa.example/"),
        ("http://[0:0::1]:8080/", "http://[::1]:8080/"),
        ("http://my_service/a\r\nb", "http://my_service/ab"),
        ("http://me:p@ss@a.example/", "http://me:p%40ss@a.example/"),
        ("http://a.example/caf\udce9", "http://a.example/caf%E9"),
    ],
)
def test_a_url_is_made_ready_to_send(written, sent):
    assert normalise(written) == normalise(sent) == sent


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("a.example/feed", "must start with http"),
        ("file:///etc/hosts", "must start with http"),
        ("javascript:alert(1)", "must start with http"),
        ("http:///feed", "no host"),
        ("http://a..example/", "host is not"),
        ("http://a b/", "host is not"),
        (f"http://{'a' * 64}.example/", "host is not"),
        pytest.param(f"http://{'例' * 2000}/", "too long", id="a huge host"),
        ("http://a.example:65536/", "port"),
        ("http://a.example\\@b.example/", "backslash"),
    ],
)
def test_what_is_no_web_address_is_refused(written, cause):
    with pytest.raises(ValueError, match=cause):
        normalise(written)


@pytest.mark.parametrize(
    ("url", "host"),
    [
        ("https://me:pw@A.example:443/x", "a.example"),
        ("http://a.example:443?x", "a.example:443"),
        ("http://[::1]:80/", "[::1]"),
    ],
)
def test_a_host_has_its_port_unless_it_is_the_schemes_own(url, host):
    assert host_of(url) == host


@pytest.mark.parametrize(
    "key", ["token", "api_key", "apiKey", "APIKEY", "key", "X-Amz-Signature", "auth", "password"]
)
def test_secret_parameters_are_masked(key):
    url = f"https://a.example/?page=2&{key}=abc&n=1"
    assert redact(url) == f"https://a.example/?page=2&{key}=***&n=1"
    assert secret_values(url) == ["abc"]


@pytest.mark.parametrize("key", ["channel_id", "author", "keyword", "design", "monkey"])
def test_ordinary_parameters_are_shown(key):
    url = f"https://a.example/@me?{key}=abc"
    assert redact(url) == url


def test_userinfo_and_the_secrets_of_an_inner_url_are_masked():
    url = "https://me:p@ss@a.example/?u=https://b.example/?token=abc"
    assert redact(url) == "https://***@a.example/?u=https://b.example/?token=***"

import json
import sys
from urllib.parse import parse_qsl, quote_plus

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from monitor.config import target_for

SECRET = 'Zq81 "xv"&0aK93hT'


def content_type(target):
    return dict(target.access.headers)["Content-Type"]


def test_a_mapping_is_posted_as_json_with_the_types_that_it_was_written_in(target):
    loaded = target(
        "body: {n: 10, s: '10', t: !!str 1, f: -1.5e3, on: true, q: 'true', none: null, no: no,"
        " zip: 007, big: 1e999, pin: '${PIN}', deep: [{é: ''}]}",
        PIN="1234",
    )
    assert (loaded.access.method, content_type(loaded)) == ("POST", "application/json")
    assert json.loads(loaded.access.body) == {
        "n": 10,
        "s": "10",
        "t": "1",
        "f": -1500,
        "on": True,
        "q": "true",
        "none": None,
        "no": "no",
        "zip": "007",
        "big": "1e999",
        "pin": "1234",
        "deep": [{"é": ""}],
    }


def test_bodies_that_differ_only_in_quotes_are_not_mixed_up(config):
    a, b = config(
        "targets: [{url: 'http://a/', body: {n: 1}}, {url: 'http://a/', body: {n: '1'}}]"
    ).targets
    assert (a.access.body, b.access.body) == (b'{"n":1}', b'{"n":"1"}')
    assert a.name != b.name


@pytest.mark.parametrize(
    ("text", "media_type"),
    [
        ('{"a": 1}', "application/json"),
        ("a=1&b=2", "application/x-www-form-urlencoded"),
        ("<a/>", "text/xml; charset=utf-8"),
        ("Grüße", "text/plain; charset=utf-8"),
    ],
)
def test_text_is_sent_as_written_under_the_type_that_it_looks_like(target, text, media_type):
    loaded = target(f"method: put, body: '{text}'")
    assert (loaded.access.method, loaded.access.body) == ("PUT", text.encode())
    assert content_type(loaded) == media_type


def test_a_content_type_that_is_given_wins(target):
    assert content_type(target("body: {a: 1}, headers: {Content-Type: a/b}")) == "a/b"


def test_a_form_repeats_a_field_for_each_value(target):
    body = target("form: {q: 'a b&é', tag: [x, y], blank: }").access.body.decode()
    fields = [("q", "a b&é"), ("tag", "x"), ("tag", "y"), ("blank", "")]
    assert parse_qsl(body, keep_blank_values=True) == fields


def test_a_targets_own_request_replaces_the_default_one(target):
    assert target("form: {b: 2}", defaults="body: {a: 1}").access.body == b"b=2"
    assert target("method: GET", defaults="body: {a: 1}").access == target().access
    assert target("body: x", defaults="method: GET").access.method == "POST"


@pytest.mark.parametrize(
    "keys", ["body: {a: [{b: 'x ${TOKEN}'}]}", "form: {a: '${TOKEN}'}", "body: 'x ${TOKEN}'"]
)
def test_a_secret_in_a_body_is_masked_and_renewing_it_is_no_edit(target, keys):
    loaded = target(keys, TOKEN=SECRET)
    echo = f"{SECRET} {loaded.access.body.decode()} {loaded!r} {loaded.access.identity_body}"
    assert "0aK93hT" not in loaded.scrub(echo)
    assert target(keys, TOKEN="renewed").access.identity_body == loaded.access.identity_body


@pytest.mark.parametrize(
    "keys",
    [
        f"form: {{password: '{SECRET}'}}",
        f"body: '{json.dumps({'apiKey': SECRET})}'",
        f"body: 'a=1&token={quote_plus(SECRET)}'",
    ],
)
def test_a_value_under_a_key_named_like_a_secret_is_one(target, keys):
    loaded = target(keys)
    assert "0aK93hT" not in loaded.scrub(loaded.access.body.decode())


def test_a_short_secret_masks_nothing_else_in_the_body(target):
    def identity(page):
        return target(
            f"body: {{page: {page}, token: '${{TOKEN}}'}}", TOKEN="1"
        ).access.identity_body

    assert identity(1) == identity(2).replace("2", "1")


@pytest.mark.parametrize(
    ("url", "same"),
    [
        ("http://a/?token=${V}", True),
        ("http://a/feeds/${TOKEN}.xml", True),
        ("http://a/?q=${V}", False),
        ("http://a/${V}?token=${TOKEN}", False),
    ],
)
def test_only_the_secrets_of_a_url_are_left_out_of_its_identity(target, url, same):
    a, b = (target(url=url, V=word, TOKEN=word) for word in ("red shoes", "blue shoes"))
    assert ((a.identity_url or a.url) == (b.identity_url or b.url)) == same


@pytest.mark.parametrize("url", ["socks5h://u:pass-word@h:1080", "socks4://h:80", "socks5://h:443"])
def test_a_socks_proxy_is_kept_whole(target, url):
    loaded = target(f"proxy: '{url}'")
    assert loaded.access.proxy == url
    assert "pass-word" not in loaded.scrub(url)


@pytest.fixture
def pems(tmp_path):
    mine, other = (trustme.CA().issue_cert("me.test") for _ in range(2))
    mine.private_key_and_cert_chain_pem.write_to_path(tmp_path / "both.pem")
    mine.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    mine.private_key_pem.write_to_path(tmp_path / "key.pem")
    other.private_key_pem.write_to_path(tmp_path / "other.pem")
    locked = serialization.load_pem_private_key(mine.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"passphrase"),
    )
    (tmp_path / "locked.pem").write_bytes(locked)


def test_a_client_certificate_never_takes_the_key_of_the_default_one(target, pems, tmp_path):
    defaults = "client_cert: cert.pem, client_key: key.pem"
    assert target(defaults=defaults).access.client_key == f"{tmp_path}/key.pem"
    own = target("client_cert: both.pem", defaults=defaults).access
    assert (own.client_cert, own.client_key) == (f"{tmp_path}/both.pem", None)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("body: a, form: {a: b}", "form: give only one of `body` and `form`"),
        ("method: GET, body: a", "method: GET sends no `body`"),
        ("method: FETCH", "method: 'FETCH' is not one of GET, "),
        ("method: HEAD", "method: HEAD gets no body to read"),
        ("method: HEAD, kind: health, expect_body: ok", "method: HEAD gets no body for"),
        ("form: a=b", "form: expected `field: value` lines"),
        ("form: {a: {b: c}}", "form: a field's value is text"),
        ("client_key: key.pem", "client_key: needs `client_cert`"),
        ("client_cert: cert.pem", "client_cert: needs a PEM certificate, with its PEM key"),
        ("client_cert: cert.pem, client_key: absent", "client_key: the file cannot be read"),
        ("client_cert: cert.pem, client_key: other.pem", "client_cert: the key does not belong"),
        ("client_cert: cert.pem, client_key: locked.pem", "client_cert: the key has a passphrase"),
        ("client_cert: '${file:both.pem}'", "client_cert: takes the path of a PEM file"),
        ("kind: json, render: true", "render: needs `kind: page`"),
        ("select: $.a, render: true", "render: needs `kind: page`"),
        ("render: true, body: a", "render: a browser loads a page with GET"),
        ("proxy: 'ftp://h'", "proxy: the URL's scheme must be one of"),
    ],
)
def test_a_request_that_cannot_work_is_refused(problems, pems, keys, cause):
    (problem,) = problems(f"targets:\n  - {{url: 'http://a/', {keys}}}")
    assert problem.startswith(f"monitor.yml:2: {cause}")


def test_render_without_its_extra_gives_the_install_command(problems, monkeypatch):
    monkeypatch.setitem(sys.modules, "playwright", None)
    (problem,) = problems("targets: [{url: 'http://a/', render: true}]")
    assert problem.endswith("pip install 'adaptive-monitor[render]'")


def test_targets_that_check_no_certificate_are_pointed_out(config):
    loaded = config("targets:\n- http://a/\n- {name: nas, url: 'https://b/', tls_verify: no}")
    assert "monitor.yml:3: tls_verify is false for nas:" in loaded.warnings[0]


def test_a_fragment_is_kept_only_for_a_browser_and_its_secrets_are_masked(target):
    pytest.importorskip("playwright")
    url = "http://a/#/jobs/${TOKEN}?key=hunter22"
    assert target(url=url, TOKEN="sesame-9").url == "http://a/"
    rendered = target("render: true", url, TOKEN="sesame-9")
    assert rendered.url == "http://a/#/jobs/sesame-9?key=hunter22"
    assert rendered.name == rendered.scrub(rendered.url) == "http://a/#/jobs/***?key=***"
    assert target_for("http://a/#/jobs", render=True).url == "http://a/#/jobs"

import asyncio
import gzip
import os
import ssl
import subprocess
import time
from datetime import UTC, datetime
from pathlib import Path
from random import Random

import pytest
import trustme

from monitor.fetching.http import tls
from monitor.fetching.types import Fault, Validators
from tests.support.fetching import failed, loopback_fetcher, target
from tests.support.needs import program
from tests.support.servers import Proxy, Server, SocksProxy, answer, redirect, tls_context

AUTHORITY = trustme.CA()


@pytest.fixture
def secure(serve):
    return serve({"/": answer(200, b"secure")}, tls=tls_context(AUTHORITY, "127.0.0.1"))


@pytest.fixture
def ca_file(tmp_path):
    AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
    return tmp_path / "ca.pem"


async def test_a_private_authority_is_trusted_only_by_its_targets(fetcher, secure, ca_file):
    assert (await fetcher.fetch(target(secure.url(), ca_file=str(ca_file)))).body == b"secure"
    failed(await fetcher.fetch(target(secure.url())), Fault.NETWORK, "certificate", "not trusted")


async def test_the_host_name_is_still_checked(fetcher, secure, ca_file):
    result = await fetcher.fetch(target(secure.url(host="localhost"), ca_file=str(ca_file)))
    failed(result, Fault.NETWORK, "mismatch")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
async def test_a_ca_file_may_be_saved_on_windows(fetcher, secure, ca_file, encoding):
    ca_file.write_text("# Autorité\n" + ca_file.read_text(), encoding, newline="\r\n")
    assert (await fetcher.fetch(target(secure.url(), ca_file=str(ca_file)))).status == 200


async def test_a_bad_ca_file_is_named_and_read_again_once_mended(fetcher, secure, ca_file):
    feed, pem = target(secure.url(), ca_file=str(ca_file)), ca_file.read_text()
    ca_file.unlink()
    failed(await fetcher.fetch(feed), Fault.NETWORK, str(ca_file), "No such file")
    ca_file.write_text("")
    failed(await fetcher.fetch(feed), Fault.NETWORK, str(ca_file), "no PEM certificate")
    trustme.CA().cert_pem.write_to_path(ca_file)
    os.utime(ca_file, (1, 1))
    failed(await fetcher.fetch(feed), Fault.NETWORK, "not trusted")
    ca_file.write_text(pem)
    assert (await fetcher.fetch(feed)).status == 200


async def test_a_context_is_built_once(fetcher, secure, ca_file, monkeypatch):
    built, build = [], tls._build
    monkeypatch.setattr(tls, "_build", lambda path, *more: built.append(path) or build(path, *more))
    feed = target(secure.url(), ca_file=str(ca_file))
    await asyncio.gather(*(fetcher.fetch(feed) for _ in range(4)))
    assert built == [str(ca_file)]


async def test_https_to_a_plain_port_is_named(serve, fetcher):
    result = await fetcher.fetch(target(f"https://127.0.0.1:{serve().port}/"))
    failed(result, Fault.NETWORK, "TLS handshake")


async def test_a_tunnel_keeps_each_sides_credentials_apart(serve, fetcher, secure, ca_file):
    proxy = serve(kind=Proxy)
    feed = target(
        secure.url(),
        ca_file=str(ca_file),
        proxy=proxy.url(host="me:pw@127.0.0.1"),
        headers=(("X-Api-Key", "k"),),
    )
    assert (await fetcher.fetch(feed, Validators("\xc3\xa9"))).body == b"secure"
    outer, inner = proxy.requests[0].headers, secure.requests[0].headers
    assert ("proxy-authorization" in outer, "x-api-key" in outer) == (True, False)
    assert ("proxy-authorization" in inner, "x-api-key" in inner) == (False, True)
    assert inner["if-none-match"] == "\xc3\xa9"


async def test_tls_goes_through_an_https_proxy_and_a_socks_one(serve, fetcher, secure, ca_file):
    encrypted = serve(kind=Proxy, tls=tls_context(AUTHORITY, "127.0.0.1"))
    for proxy in (encrypted.url(), f"socks5://127.0.0.1:{serve(kind=SocksProxy).port}"):
        response = await fetcher.fetch(target(secure.url(), ca_file=str(ca_file), proxy=proxy))
        assert (response.body, response.certificate_expires is None) == (b"secure", False)


async def test_verification_is_off_only_for_the_target_that_says_so(fetcher, secure):
    assert (await fetcher.fetch(target(secure.url(), tls_verify=False))).body == b"secure"
    failed(await fetcher.fetch(target(secure.url())), Fault.NETWORK, "not trusted")


async def test_a_plain_private_authority_is_trusted_under_python_3_13s_defaults(
    serve, fetcher, tmp_path, monkeypatch
):
    def strict(make=ssl.create_default_context):
        context = make()
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    new = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for words in (
        f"{new} -x509 -subj /CN=ca -keyout ca.key -out ca.pem",
        f"{new} -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1 -keyout key -out csr",
        "x509 -req -in csr -CA ca.pem -CAkey ca.key -copy_extensions copy -out cert",
    ):
        subprocess.check_output([program("openssl"), *words.split()], cwd=tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    server = serve({"/": answer()}, tls=context)
    response = await fetcher.fetch(target(server.url(), ca_file=str(tmp_path / "ca.pem")))
    assert response.status == 200


@pytest.mark.parametrize("year", [2049, 2050], ids=["two digits", "four digits"])
@pytest.mark.parametrize("verify", [True, False])
async def test_every_https_answer_tells_when_the_certificate_expires(
    serve, fetcher, ca_file, year, verify
):
    expires = datetime(year, 3, 4, 5, 6, 7, tzinfo=UTC)
    context = tls_context(AUTHORITY, "127.0.0.1", not_after=expires)
    server = serve({"/": answer(), "/on": redirect(serve({"/": answer()}).url())}, tls=context)
    for path in ("/", "/", "/lost", "/on"):
        page = target(server.url(path), ca_file=str(ca_file), tls_verify=verify)
        assert (await fetcher.fetch(page)).certificate_expires == expires.timestamp()


@pytest.fixture
def client(tmp_path):
    """The settings of a target with a client certificate."""
    issued = AUTHORITY.issue_cert("client.test")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    (tmp_path / "key.pem").write_text(issued.private_key_pem.bytes().decode(), "utf-16")
    paths = {"client_cert": tmp_path / "cert.pem", "client_key": tmp_path / "key.pem"}
    return {"tls_verify": False, **{key: str(path) for key, path in paths.items()}}


async def test_a_client_certificate_is_shown_only_to_its_origin(serve, fetcher, client):
    context = tls_context(AUTHORITY, "127.0.0.1", clients=ssl.CERT_OPTIONAL)
    routes = {"/": lambda request: answer(200, b"%d" % bool(request.connection.getpeercert()))}
    other = serve(routes, tls=context)
    home = serve({**routes, "/away": redirect(other.url())}, tls=context)
    assert (await fetcher.fetch(target(home.url(), **client))).body == b"1"
    assert (await fetcher.fetch(target(home.url(), tls_verify=False))).body == b"0"
    assert (await fetcher.fetch(target(home.url("/away"), **client))).body == b"0"


async def test_an_https_proxy_gets_none_of_the_targets_tls_settings(
    serve, fetcher, client, ca_file
):
    class Noting(Proxy):
        def respond(self, request):
            shown.append(request.connection.getpeercert())
            return super().respond(request)

    shown, context = [], tls_context(AUTHORITY, "127.0.0.1", clients=ssl.CERT_OPTIONAL)
    proxy = serve(kind=Noting, tls=context)
    routes = {"/": lambda request: answer(200, b"%d" % bool(request.connection.getpeercert()))}
    site = serve(routes, tls=context)
    for url in (site.url(), "http://far.test/"):
        unverified = target(url, proxy=proxy.url(), **client)
        failed(await fetcher.fetch(unverified), Fault.NETWORK, "not trusted")
    for _ in range(2):
        page = target(site.url(), proxy=proxy.url(), ca_file=str(ca_file), **client)
        assert (await fetcher.fetch(page)).body == b"1"
    assert shown == [None]


async def test_a_handshake_that_the_server_breaks_off_is_named(serve, fetcher):
    class Rude(Server):
        def _converse(self, connection, reader):
            connection.recv(65536)

    result = await fetcher.fetch(target(f"https://127.0.0.1:{serve(kind=Rude).port}/"))
    failed(result, Fault.NETWORK, "the TLS handshake with 127.0.0.1 failed")


async def test_a_server_that_wants_a_client_certificate_is_named(serve, fetcher):
    server = serve(tls=tls_context(AUTHORITY, "127.0.0.1", clients=ssl.CERT_REQUIRED))
    failed(
        await fetcher.fetch(target(server.url(), tls_verify=False)), Fault.NETWORK, "certificate"
    )


async def test_a_bad_client_key_is_named(fetcher, secure, client):
    key, page = Path(client["client_key"]), target(secure.url(), **client)
    other = AUTHORITY.issue_cert("other.test").private_key_pem.bytes()
    command = [program("openssl"), "pkey", "-aes128", "-passout", "pass:word"]
    locked = subprocess.check_output(command, input=other)
    for pem, words in [(b"", "no PEM private key"), (other, "another"), (locked, "encrypted")]:
        key.write_bytes(pem)
        failed(await fetcher.fetch(page), Fault.NETWORK, words)


async def test_a_body_may_end_with_a_connection_that_tls_did_not_close(serve, fetcher):
    whole = answer(200, b"x" * 600_000, {"Content-Length": None})
    server = serve({"/": lambda request: [whole]}, tls=tls_context(AUTHORITY, "127.0.0.1"))
    assert len((await fetcher.fetch(target(server.url(), tls_verify=False))).body) == 600_000


@pytest.mark.parametrize("header", [{}, {"Content-Length": None}], ids=["a length", "none"])
def test_a_busy_loop_gets_all_of_a_large_body_from_a_server_that_closes(secure, ca_file, header):
    async def be_busy():
        while True:
            time.sleep(0.002)
            await asyncio.sleep(0)

    async def fetch():
        busy = asyncio.create_task(be_busy())
        async with loopback_fetcher() as fetcher:
            result = await fetcher.fetch(target(secure.url(), ca_file=str(ca_file)))
        busy.cancel()
        return result

    content = Random(0).randbytes(700_000).hex().encode()
    whole = answer(200, gzip.compress(content, 1), {"Content-Encoding": "gzip", **header})
    secure.routes["/"] = lambda request: [whole]
    result = asyncio.run(fetch())
    assert result.status == 200, result
    assert result.body == content


FRAMINGS = {
    "no length": lambda body: answer(200, body, {"Content-Length": None}),
    "a length": lambda body: answer(200, body),
    "chunks": lambda body: answer(
        200,
        b"".join(b"3e8\r\n%b\r\n" % body[n : n + 1000] for n in range(0, len(body), 1000))
        + b"0\r\n\r\n",
        {"Content-Length": None, "Transfer-Encoding": "chunked"},
    ),
}


class LaggingReservation:
    """Holds up the reader after each piece beyond the first MiB, as a full memory budget does."""

    waiting = False

    async def cover(self, size):
        await asyncio.sleep(0.02)


@pytest.mark.parametrize("framing", FRAMINGS.values(), ids=FRAMINGS)
@pytest.mark.parametrize("polite", [False, True], ids=["closes", "says goodbye"])
@pytest.mark.parametrize("proxied", [False, True], ids=["direct", "https proxy"])
async def test_a_large_body_arrives_whole_when_its_reader_lags(
    serve, fetcher, secure, ca_file, monkeypatch, framing, polite, proxied
):
    def route(request):
        yield framing(content)
        if polite:
            request.connection.settimeout(0.01)
            request.connection.unwrap()

    # With a smaller buffer, asyncio's rare loss of the last bytes behind a proxy happens often.
    monkeypatch.setattr(asyncio.sslproto.SSLProtocol, "max_size", 64 * 1024)
    secure.routes["/"] = route
    proxy = serve(kind=Proxy, tls=tls_context(AUTHORITY, "127.0.0.1")).url() if proxied else None
    page = target(secure.url(), ca_file=str(ca_file), proxy=proxy)
    for size in (1_500_000, 1_900_000, 2_300_000):
        content = Random(size).randbytes(size)
        result = await fetcher.fetch(page, reservation=LaggingReservation())
        assert result.status == 200, result
        assert result.body == content

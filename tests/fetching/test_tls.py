import asyncio
import os

import pytest
import trustme

from monitor.fetching import tls
from monitor.fetching.values import Fault, Validators
from tests.support.fetching import failed, target
from tests.support.servers import Proxy, answer, tls_context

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
    assert (await fetcher.fetch(feed, Validators("\xe9"))).body == b"secure"
    outer, inner = proxy.requests[0].headers, secure.requests[0].headers
    assert ("proxy-authorization" in outer, "x-api-key" in outer) == (True, False)
    assert ("proxy-authorization" in inner, "x-api-key" in inner) == (False, True)
    assert inner["if-none-match"] == "\xe9"

"""Pages that scripts build, in a real Chromium. One browser serves most of the tests."""

import asyncio
import base64
import hashlib
import os
import shutil
import time
from contextlib import suppress

import psutil
import pytest
import pytest_asyncio
import trustme

from monitor.fetching.browser import chromium
from monitor.fetching.types import Fault, Validators
from monitor.target import Kind
from tests.support.daemon import until
from tests.support.fetching import PUBLIC, failed, loopback_fetcher, target
from tests.support.needs import program
from tests.support.servers import Proxy, SocksProxy, answer, redirect, tls_context

pytestmark = pytest.mark.asyncio(loop_scope="module")

OPEN = {"Access-Control-Allow-Origin": "*"}
SECRET = (("X-Api-Key", "s3cret"),)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def render():
    program("chromium")
    async with loopback_fetcher() as fetcher:

        def fetch(server, path="/", **access):
            page = target(server.url(path), Kind.PAGE, render=True, robots=False, **access)
            return fetcher.fetch(page, Validators('"old"'))

        yield fetch


def page(script="", markup="", headers=None):
    say = "const say = text => document.body.append(`[${text}]`);"
    html = f"<!doctype html><body>{markup}<script type=module>{say}{script}</script>"
    return answer(200, html.encode(), {"Content-Type": "text/html", **(headers or {})})


def websocket(request):
    key = request.headers["sec-websocket-key"] + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
    accept = base64.b64encode(hashlib.sha1(key.encode()).digest())
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Accept": accept}
    return answer(101, b"\x81\x06pushed", {"Content-Length": None, **upgrade})


def browsers():
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "chrom" in process.name() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


async def test_a_page_is_read_once_its_scripts_have_built_it(serve, render):
    script = """
        say(await (await fetch('/api', {method: 'POST', body: 'q=1'})).text());
        new WebSocket(`ws://${location.host}/socket`).onmessage = event => say(event.data);
        setTimeout(() => say('late' + 'r'), 900);"""
    headers = {"ETag": '"old"', "Cache-Control": "max-age=600", "Set-Cookie": "id=7"}
    server = serve({"/": page(script, "<img src=/photo>", headers), "/socket": websocket})
    server.routes["/api"] = lambda r: answer(
        200, r.body + " é ".encode() + r.headers["cookie"].encode()
    )
    response = await render(server)
    assert "[q=1 é id=7][pushed][later]" in response.body.decode()
    assert (response.validators, response.fresh_for) == (Validators(), 0)
    assert server.paths == ["/", "/api", "/socket"]
    assert "if-none-match" not in server.requests[0].headers


async def test_a_fragment_reaches_the_pages_scripts_and_not_its_server(serve, render):
    server = serve({"/old": redirect("/"), "/": page("say(location.hash)")})
    response = await render(server, "/old#/jobs?town=Ghent")
    assert b"[#/jobs?town=Ghent]" in response.body
    assert (response.url, server.paths) == (server.url("/#/jobs?town=Ghent"), ["/old", "/"])


async def test_a_public_page_reaches_nothing_private(serve, render):
    inside = serve({"/": answer(200, b"private", OPEN), "/socket": websocket})
    urls = [inside.url(host=host) for host in ("127.0.0.1", "localhost", "inside.test")]
    worker = f"fetch('{urls[0]}').catch(() => 0); new WebSocket('ws{urls[0][4:]}socket')"
    script = f"""
        for (const url of [...{urls}, '/bounce']) {{
            await fetch(url).then(() => say('reached'), () => say('no'));
            new WebSocket(new URL(url, location).href.replace('http', 'ws'));
            new EventSource(url);
        }}
        new Worker('/worker.js'); new SharedWorker('/worker.js'); open('{urls[0]}');"""
    markup = (
        f"<iframe src={urls[0]}></iframe><iframe src=/bounce></iframe>"
        f"<link rel=preconnect href={urls[0]}><script src=/bounce></script>"
    )
    routes = {"/": page(script, markup), "/bounce": redirect(urls[0])}
    routes["/worker.js"] = answer(200, worker.encode(), {"Content-Type": "text/javascript"})
    outside = serve(routes, PUBLIC)
    assert b"[no][no][no][no]" in (await render(outside)).body
    outside.routes["/"] = page(f"location = '{urls[0]}'")
    failed(await render(outside), Fault.REFUSED, "the page moved on", "private")
    assert inside.accepted == 0


async def test_a_private_page_loses_its_trust_with_its_first_public_part(serve, render):
    inside = serve({"/": answer(200, b"", OPEN)})
    outside = serve({"/": answer(200, b"", OPEN)}, PUBLIC)
    urls = [inside.url(), outside.url(), inside.url(), "/"]
    script = f"for (const u of {urls}) await fetch(u).then(() => say('yes'), () => say('no'))"
    assert b"[yes][yes][no][yes]" in (await render(serve({"/": page(script)}))).body


async def test_credentials_and_the_ca_file_go_with_the_pages_own_origin(serve, render, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    tls = tls_context(authority, "127.0.0.1")
    other = serve({"/": answer(200, b"", OPEN)}, tls=tls)
    script = f"for (const u of ['/moved', '/away', '{other.url()}']) say((await fetch(u)).status)"
    routes = {"/moved": redirect("/api"), "/api": answer(), "/away": redirect(other.url())}
    home = serve({"/": page(script), **routes}, tls=tls)
    response = await render(home, headers=SECRET, ca_file=str(tmp_path / "ca.pem"))
    assert b"[200][200][200]" in response.body
    assert ["x-api-key" in request.headers for request in home.requests] == [True] * 4
    assert ["x-api-key" in request.headers for request in other.requests] == [False] * 2


@pytest.mark.parametrize("scheme", ["http", "https", "socks5h"])
async def test_a_websocket_goes_through_the_targets_proxy(serve, render, tmp_path, scheme):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    html = page("new WebSocket(`ws://${location.host}/socket`).onmessage = e => say(e.data)")
    server = serve({"/": html, "/socket": websocket})
    if scheme == "socks5h":
        proxy = serve(("me", "p@ss"), kind=SocksProxy)
    else:
        tls = tls_context(authority, "127.0.0.1") if scheme == "https" else None
        proxy = serve({server.url(): html}, kind=Proxy, tls=tls)
    address = f"{scheme}://me:p%40ss@127.0.0.1:{proxy.port}"
    response = await render(server, proxy=address, ca_file=str(tmp_path / "ca.pem"))
    assert b"[pushed]" in response.body
    assert proxy.accepted >= 2  # for the page, and for its socket
    for request in proxy.requests:
        assert base64.b64decode(request.headers["proxy-authorization"][6:]) == b"me:p@ss"


async def test_an_error_status_is_a_failure_also_after_a_scripts_redirect(serve, render):
    failed(await render(serve()), Fault.HTTP, "404")
    failed(await render(serve({"/": page("location = '/lost'")})), Fault.HTTP, "404")


async def test_an_endless_script_meets_the_timeout_and_others_wait_only_so_long(
    serve, render, monkeypatch
):
    monkeypatch.setattr(chromium, "_MAX_WAIT", 0.3)
    server = serve({"/": page("for (;;);")})
    results = await asyncio.gather(render(server, timeout=1), render(server, timeout=1))
    waited, rendered = sorted(results, key=lambda result: result.fault)
    failed(waited, Fault.LIMIT, "kept the browser busy")
    failed(rendered, Fault.TIMEOUT, "rendered")


async def test_a_page_that_takes_too_much_memory_meets_the_limit(serve, render):
    hog = page("const kept = []; while (kept.length < 40) kept.push(new Uint8Array(2**25).fill(1))")
    failed(await render(serve({"/": hog})), Fault.LIMIT, "512 MiB")


async def test_a_crash_is_one_failed_probe_and_an_idle_browser_closes(serve, render, monkeypatch):
    def crash(request):
        for process in browsers():
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.2)

    monkeypatch.setattr(chromium, "_IDLE_SECONDS", 0.2)
    crashing = serve({"/": page("fetch('/crash')"), "/crash": crash})
    sound = serve({"/": page("say(1 + 1)")})
    first = asyncio.create_task(render(crashing))
    await until(lambda: crashing.requests)
    assert b"[2]" in (await render(sound)).body
    failed(await first, Fault.NETWORK, "the browser crashed")
    await until(lambda: not browsers(), timeout=10)


async def test_where_the_sandbox_cannot_start_the_browser_runs_without_and_says_so(
    tmp_path, monkeypatch, caplog
):
    program("chromium")
    wrapper = tmp_path / "chromium"
    wrapper.write_text(
        f'#!/bin/sh\ncase "$*" in *--no-sandbox*) exec {shutil.which("chromium")} "$@";; esac\n'
        "echo 'FATAL: No usable sandbox!' >&2; exit 1"
    )
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    browser = chromium.Chromium()
    async with browser.turn() as running:
        assert running.is_connected()
    await browser.close()
    assert "runs without its sandbox" in caplog.text

"""Every way of making a request, through one real daemon."""

import json
import ssl
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import pytest_asyncio
import trustme

from tests.support.daemon import Daemon, until
from tests.support.needs import program
from tests.support.servers import Server, SocksProxy, answer, redirect, tls_context

pytestmark = pytest.mark.asyncio(loop_scope="module")

TOKEN = 's3cret "token"'
HTML = {"Content-Type": "text/html"}
APP = b"""<!doctype html><body><div id=app></div><script>
fetch('/edition').then(r => r.text()).then(text => app.textContent = text)</script>"""
CHANGING = ("body", "form", "client", "insecure", "cookie", "socks", "render")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def world(tmp_path_factory):
    """A daemon that has taken its baselines, after which every page has changed."""
    program("chromium")
    folder, authority = tmp_path_factory.mktemp("requests"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert("client.test")
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    world = SimpleNamespace(edition=b"first", last_answer=0.0, refused=0)

    def page(request):
        return answer(200, b"<p>The %b edition. %b</p>" % (world.edition, request.body), HTML)

    def cookie_check(request):
        seen = "cookie" in request.headers
        return page(request) if seen else redirect("/cookie", headers={"Set-Cookie": "seen=1"})

    def stream(request):
        yield answer(200, b"", {"Content-Length": None, "Content-Type": "text/event-stream"})
        while True:
            yield b"data: alive\n\n"
            time.sleep(0.1)

    def one_in_two_seconds(request):
        if time.monotonic() - world.last_answer < 2:
            world.refused += 1
            return answer(403)
        world.last_answer = time.monotonic()
        return page(request)

    routes = {
        "/": page,
        "/cookie": cookie_check,
        "/app": answer(200, APP, HTML),
        "/edition": lambda request: answer(200, b"The %b edition." % world.edition),
        "/stream": stream,
    }
    with ExitStack() as stack:
        serve = stack.enter_context
        site = world.site = serve(Server(routes))
        secure = serve(Server(routes, tls=tls_context(authority, "127.0.0.1")))
        strict = tls_context(authority, "127.0.0.1", clients=ssl.CERT_REQUIRED)
        socks = world.socks = serve(SocksProxy())
        limited = world.limited = serve(Server({"/": one_in_two_seconds}))
        busy = world.busy = serve(Server({"/": answer(503, b"full", {"Retry-After": 3600})}))
        settings = {
            "body": {"url": site.url("/?body"), "method": "POST", "body": {"key": "${API_TOKEN}"}},
            "form": {"url": site.url("/?form"), "method": "POST", "form": {"q": "a b"}},
            "client": {
                "url": serve(Server(routes, tls=strict)).url(),
                "ca_file": "ca.pem",
                "client_cert": "cert.pem",
                "client_key": "key.pem",
            },
            "insecure": {"url": secure.url(), "tls_verify": False},
            "cookie": {"url": site.url("/cookie")},
            "socks": {"url": site.url("/?socks"), "proxy": f"socks5h://127.0.0.1:{socks.port}"},
            "render": {"url": site.url("/app"), "render": True},
            "stream": {"url": site.url("/stream"), "kind": "health", "expect_body": "alive"},
            "busy": {"url": busy.url("/?feed")},
            "busy check": {"url": busy.url("/?check"), "kind": "health", "interval": "300ms"},
            **{f"limited {n}": {"url": limited.url(f"/?{n}")} for n in range(8)},
        }
        daemon = world.daemon = Daemon(
            folder,
            environ={"API_TOKEN": TOKEN},
            targets=[{"name": name, **more} for name, more in settings.items()],
            budget=8,
            contact="me@example.test",
            hosts={"gap": "100ms"},
            defaults={"min_interval": "500ms", "max_interval": "1s", "robots": False},
        )
        async with daemon:

            async def have_baselines():
                targets = await daemon.api("targets")
                return {t["name"] for t in targets if t["last_success"]} >= {*CHANGING, "stream"}

            await until(have_baselines, pause=0.3)
            world.edition = b"second"
            yield world
            assert await daemon.stop() == 0


def requests_to(server, path):
    return [request for request in server.requests if request.path == path]


@pytest.mark.parametrize("name", CHANGING)
async def test_a_change_is_found_however_the_page_is_fetched(world, name):
    async def changes():
        items = await world.daemon.api("items")
        return [item for item in items if item["target"] == name and "second" in json.dumps(item)]

    assert len(await until(changes, pause=0.3)) == 1


async def test_requests_are_made_as_configured(world):
    body, form = (requests_to(world.site, path)[0] for path in ("/?body", "/?form"))
    assert (body.method, json.loads(body.body)) == ("POST", {"key": TOKEN})
    assert (form.method, form.body) == ("POST", b"q=a+b")
    assert "me@example.test" in form.headers["user-agent"]
    assert sum("cookie" not in r.headers for r in requests_to(world.site, "/cookie")) == 1
    assert not [r for r in world.site.requests if "cookie" in r.headers and r.path != "/cookie"]
    assert set(world.socks.asked) == {"127.0.0.1"}


async def test_a_secret_in_a_body_is_masked_where_the_page_echoes_it(world):
    shown = [await world.daemon.api("items"), await world.daemon.api("targets")]
    assert "s3cret" not in json.dumps(shown) + world.daemon.log.read_text()


async def test_an_endless_stream_is_up_and_a_resting_host_is_still_checked(world):
    await until(lambda: requests_to(world.busy, "/?feed"))
    checks = len(requests_to(world.busy, "/?check"))
    await until(lambda: len(requests_to(world.busy, "/?check")) > checks + 1)
    assert len(requests_to(world.busy, "/?feed")) == 1
    down = {target["name"]: target["down"] for target in await world.daemon.api("targets")}
    assert (down["stream"], down["busy check"]) == (False, True)


async def test_a_host_that_refuses_with_403_is_rested_and_then_asked_at_its_pace(world):
    await until(lambda: len(world.limited.requests) - world.refused >= 2)
    assert world.refused <= 4


async def test_monitor_probe_renders_too(world):
    done = await world.daemon.command("probe", "render")
    assert (done.returncode, "The second edition." in done.stdout) == (0, True), done.stderr

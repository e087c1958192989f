"""The pages in headless Chromium."""

import time
from dataclasses import replace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from playwright.async_api import async_playwright, expect

from tests.support.needs import program
from tests.support.site import HOSTILE
from tests.support.stored import bind, commit, item, record, target

QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP *.test 127.0.0.1",
)


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/monitor.db"


@pytest.fixture
async def browser():
    path = program("chromium")
    async with async_playwright() as playwright:
        opened = await playwright.chromium.launch(executable_path=path, args=QUIET)
        yield opened
        await opened.close()


@pytest.fixture
async def home(client, lease):
    """The status page's address, with 120 plain targets and an awkward one behind it."""
    plain = (target(f"feed-{n:03}", group="odd" if n % 2 else "even") for n in range(120))
    awkward = target(HOSTILE, "http://127.0.0.1:1/" + "long" * 100, group=HOSTILE)
    row = (await bind(lease, awkward, *plain))[HOSTILE]
    found = [
        item(row, "1", title=HOSTILE, summary=HOSTILE, url="javascript:alert(3)"),
        item(row, "2", title="W" * 400, url='http://127.0.0.1:1/"onmouseover="alert(4)'),
    ]
    now = time.time()
    state = {"last_error": HOSTILE, "moved_to": awkward.url, "outcome": "http_error"}
    await commit(
        lease, record(row, found, probe_rate=9.0, last_success=now, last_probe=now, **state)
    )
    return str(client.make_url("/"))


async def test_text_from_targets_stays_text_and_nothing_else_is_loaded(browser, home):
    page, requests, complaints = await browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))

    async def inspect():
        assert await page.locator("img, [onmouseover], [href^=javascript]").count() == 0
        assert await page.locator("script").count() == 1  # the page's own
        assert await page.locator("#recent .title").last.inner_text() == HOSTILE
        assert await page.locator("#recent .title a").count() == 1

    await page.goto(home)
    await inspect()
    await page.locator("td.name > a").first.click()
    assert await page.locator("h1 bdi").inner_text() == HOSTILE
    await inspect()
    assert set(requests) == {home, page.url}
    assert complaints == []  # a style that the policy refused would be one


async def test_search_sort_and_pages_work_with_a_token_and_no_javascript(browser, home, live):
    live.config = replace(live.config, token="s3cret")
    credentials = {"username": "anyone", "password": "s3cret"}
    page = await browser.new_page(java_script_enabled=False, http_credentials=credentials)

    async def click(role, name):
        async with page.expect_navigation():
            await page.locator("#targets").get_by_role(role, name=name).first.click()
        return await page.locator("td.name > a").all_inner_texts()

    await page.goto(home)
    await page.get_by_role("searchbox", name="Search targets").fill("FEED odd")
    assert len(await click("button", "Search")) == 50
    assert (await click("link", "Name"))[0] == "feed-001"
    assert (await click("link", "Name"))[0] == "feed-119"
    assert await click("link", "Next") == [f"feed-{n:03}" for n in range(19, 0, -2)]
    assert await click("link", "ok") == []


async def test_pages_fit_every_width_and_follow_the_colour_scheme(browser, home):
    page = await browser.new_page()
    await page.goto(home)
    for _ in ("status", "target"):
        for width in (320, 768, 940, 1400):
            await page.set_viewport_size({"width": width, "height": 700})
            assert await page.evaluate("document.documentElement.scrollWidth") <= width
        await page.locator("td.name > a, .brand").last.click()
    colours = {}
    for scheme in ("light", "dark"):
        await page.emulate_media(color_scheme=scheme)
        colour = await page.evaluate("getComputedStyle(document.body).backgroundColor")
        colours[scheme] = [int(part) for part in colour[4:-1].split(",")]
    assert max(colours["dark"]) < 50 < 200 < min(colours["light"])


async def test_the_page_updates_itself_and_keeps_what_is_typed_or_read(browser, client, lease):
    row = (await bind(lease, target("a"), *(target(f"t{n}") for n in range(30))))["a"]
    await commit(lease, record(row, [item(row, f"old {n}") for n in range(20)]))
    page = await browser.new_page(viewport={"width": 1200, "height": 500})
    await page.goto(str(client.make_url("/")))
    newest, search = page.locator("#recent .title").first, page.get_by_role("searchbox").first
    await search.fill("half a wo")
    await commit(lease, record(row, [item(row, "first")]))
    await expect(newest).to_have_text("first", timeout=30_000)
    await expect(search).to_have_value("half a wo")
    await expect(search).to_be_focused()

    # Scrolled into the list, the reader's line stays put although a warning appears above.
    await page.evaluate("scrollTo(0, 400)")
    line = page.get_by_text("old 12")
    place = (await line.bounding_box())["y"]
    await commit(lease, record(row, [item(row, "second")], failures=1, last_error="HTTP 500"))
    await page.evaluate("update()")
    await expect(page.locator("#broken")).to_contain_text("HTTP 500")
    assert (await line.bounding_box())["y"] == pytest.approx(place, abs=1)
    await page.get_by_role("button", name="Show new items").click()
    await expect(newest).to_have_text("second")

    await client.server.close()
    await page.evaluate("update()")
    await expect(page.get_by_role("alert")).to_contain_text("does not answer")


async def test_only_the_pages_own_button_can_ask_for_a_refresh(browser, client, lease, live):
    await bind(lease, target("a"))
    live.config = replace(live.config, allowed_hosts=("monitor.test",))
    page = await browser.new_page()

    async def blank(_):
        return web.Response(
            text="<form method=post><button>Go</button></form>", content_type="text/html"
        )

    other = web.Application()
    other.router.add_get("/", blank)
    async with TestServer(other) as site:
        # To a plain-http name the browser sends Origin alone; to loopback, Sec-Fetch-Site too.
        for host in ("127.0.0.1", "monitor.test"):
            ours = f"http://{host}:{client.port}"
            url = f"{ours}/api/v1/refresh?target=a"
            await page.goto(f"http://{host}:{site.port}/")
            async with page.expect_response(url):
                await page.evaluate("url => fetch(url, {method: 'POST', mode: 'no-cors'})", url)
            await page.evaluate("url => { document.forms[0].action = url }", url)
            async with page.expect_navigation() as navigation:
                await page.get_by_role("button").click()
            assert (await navigation.value).status == 403
            assert live.woken == 0
            await page.goto(f"{ours}/target?name=a")
            await page.get_by_role("button", name="Refresh now").click()
            await expect(page.get_by_role("status")).to_contain_text("will be probed")
            assert live.woken == 1
            live.woken = 0

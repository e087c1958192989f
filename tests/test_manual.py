"""The manual's configs load, its recipes do what they say, and its links lead somewhere."""

import json
import re

import pytest
import yaml
from aiohttp import web

from monitor.config import load
from tests.support.daemon import Daemon, until
from tests.support.needs import ROOT, program
from tests.support.receiver import Receiver

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OPML = '<opml><body><outline text="Fav" xmlUrl="{}/favourite/feed.xml"/></body></opml>'


def configs(page):
    """Its YAML blocks, but for Prometheus's own."""
    blocks = re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL)
    return [block for block in blocks if "scrape_configs" not in block]


@pytest.mark.parametrize(
    "name",
    ["README.md", *(f"docs/{n}.md" for n in ("tutorial", "recipes", "notifications", "pages"))],
)
def test_every_config_loads_without_a_warning(name, tmp_path):
    (tmp_path / "subscriptions.opml").write_text(OPML.format("https://example.org"))
    environ = {
        "SLACK_HOOK": "T1AAAAAAA/B1AAAAAAA/aaaaaaaaaaaaaaaaaaaaaaaa",
        "HOOK_SECRET": "secret",
    }
    assert configs(ROOT / name)
    for text in configs(ROOT / name):
        if "targets" not in yaml.safe_load(text):
            text += "targets: [{url: 'https://example.org/', group: vendors}]\n"
        (tmp_path / "monitor.yml").write_text(text)
        assert load(tmp_path / "monitor.yml", environ).warnings == (), text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / path if path else page
        assert linked.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", linked.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path}#{anchor}"


def feed(*titles):
    entries = "".join(f"<item><guid>{t}</guid><title>{t}</title></item>" for t in titles)
    return f'<rss version="2.0"><channel><title>A feed</title>{entries}</channel></rss>'


def site(later):
    """What the recipes' addresses hold, before and after the news."""
    stock, price = ("In stock", "49,90 €") if later else ("Sold out", "59,90 €")
    summary = {
        "components": [{"name": "API", "status": "degraded" if later else "operational"}],
        "incidents": [{"id": 7, "name": "Slow", "status": "resolved" if later else "open"}],
    }
    offer = json.dumps({"offers": {"availability": "InStock" if later else "SoldOut"}})
    slots = "Monday 9:00" if later else "None free"
    return {
        "/favourite/feed.xml": feed(*["A new post"] * later, "An old post"),
        "/project/releases.atom": feed(*["v2.0", "v2.0rc1"] * later, "v1.0"),
        "/kettle": f'<html><p id="stock">{stock}</p><p class="price">{price}</p>',
        "/api/v2/summary.json": json.dumps(summary),
        "/healthz": "no database" if later else "ok",
        "/concert": f'<html><script type="application/ld+json">{offer}</script>',
        "/booking": f'<html><p id="slots"></p><script>slots.textContent = "{slots}"</script>',
    }


async def test_each_recipe_reports_its_news(tmp_path):
    program("chromium")
    pages = site(later=False)

    def answer(request):
        if (text := pages.get(request.path)) is None:
            return 404
        kind = {"<h": "text/html", "<r": "text/xml", '{"': "application/json"}.get(text[:2])
        return web.Response(text=text, content_type=kind)

    async with Receiver(answer) as server, Receiver() as hook:
        origin = f"http://{server.address}"
        recipes = [
            yaml.safe_load(text.replace("https://example.org", origin))
            for text in configs(ROOT / "docs/recipes.md")
        ]
        targets = [target for recipe in recipes for target in recipe.get("targets", ())]
        assert all(target["url"].startswith(origin) for target in targets)
        (tmp_path / "subscriptions.opml").write_text(OPML.format(origin))
        settings = {
            "targets": [target | {"max_interval": "1s"} for target in targets],
            "include": recipes[0]["include"],
            "notify": [{"webhook": f"http://{hook.address}/"}],
            "tick": "200ms",
        }
        async with Daemon(tmp_path, **settings) as daemon:
            await daemon.reaches("monitor_targets", len(targets), state="ok")
            pages = site(later=True)
            await until(lambda: len(hook.received) >= len(targets))

    told = {each.json["data"]["target_title"]: json.dumps(each.json) for each in hook.received}
    expected = {
        "Fav": "A new post",
        "project": '"v2.0"',
        "kettle stock": "+ In stock",
        "kettle price": "49",
        "vendor API": "degraded",
        "vendor incidents": "resolved",
        "my site": "no database",
        "tickets": "InStock",
        "appointments": "Monday 9:00",
    }
    assert len(hook.received) == len(expected)
    for name, news in expected.items():
        assert news in told[name], name

import pytest

from monitor.detection import DetectionError
from monitor.target import Kind
from tests.detection.watcher import Watcher, html, watching

SCRIPT = '<script src="/app.js"></script>'


@pytest.mark.parametrize(
    ("body", "settings", "advice"),
    [
        (html(f"<main></main>{SCRIPT}"), {}, "no visible text.*render: true"),
        (html(f"<div>Loading…</div>{SCRIPT}"), {}, "render: true"),
        (html(f"<p>Please enable JavaScript to continue.</p>{SCRIPT}"), {}, "render: true"),
        (html(f'<nav>Home</nav><div id="app"></div><p>© Shop</p>{SCRIPT}'), {}, "render: true"),
        (html(f"<nav>Home</nav><shop-app></shop-app>{SCRIPT}"), {}, "render: true"),
        (html(f"<nav>Home</nav><main></main>{SCRIPT}"), {}, "render: true"),
        (html(f'<h1>Prices</h1><div id="root">Loading…</div>{SCRIPT}'), {}, "render: true"),
        (html(f"<p>Bitte aktivieren Sie JavaScript.</p>{SCRIPT}"), {}, "render: true"),
        (html("<frameset><frame src=a><noframes>No frames</noframes></frameset>"), {}, "frame"),
        (html('<script type="application/ld+json">{}</script>'), {}, "`embedded`"),
        (html(f"Price <b>{{{{ price }}}}</b>{SCRIPT}"), {"select": "b"}, "placeholder.*render"),
        (html('Price <b title="Price"> </b>'), {"select": "b"}, "no visible text.*allow_empty"),
        (html("Jobs <li></li><li></li>"), {"items": "li"}, "no visible text and no link"),
        (html('<img src="/today.png">'), {}, "no visible text.*`select`"),
        (html("<p>Now 12:00</p>"), {"ignore": ("p",)}, "ignored"),
        ("12:00", {"ignore_patterns": (".+",)}, "ignored"),
        (" \n", {"kind": Kind.PAGE}, "empty body.*allow_empty"),
    ],
    ids=range(17),
)
def test_a_page_in_which_no_change_could_show_fails_and_says_what_to_do(body, settings, advice):
    with pytest.raises(DetectionError, match=advice):
        Watcher(**settings).show(body)


@pytest.mark.parametrize("empty", ["", "&nbsp;", "<i hidden>Open</i>", '<img src="/spinner.gif">'])
def test_a_selection_that_is_empty_for_a_while_is_no_change(empty):
    watcher = watching(html("<b>Open</b>"), select="b")
    with pytest.raises(DetectionError, match="no visible text"):
        watcher.show(html(f"Shop <b>{empty}</b>"))
    assert not watcher.show(html("<b>Open</b>")).new


def test_a_page_that_may_be_a_shell_is_watched_with_a_note():
    page = html(f'<h1>Welcome</h1><div id="root"><i></i></div>{SCRIPT}')
    assert "render: true" in Watcher().show(page).note


def test_text_that_gives_way_to_a_picture_with_a_description_has_changed():
    watcher = watching(html("<b>Open</b>"), select="b")
    assert watcher.news(html('<b><img src="/x.png" alt="Closed"></b>')) == ["Shop: Closed"]


@pytest.mark.parametrize(
    ("form", "old", "new"),
    [
        ('<img src="/blank.gif" data-lazy-src="/{}.png">', "1", "2"),
        ('<input type="checkbox" value="on" {}>', "", "checked"),
    ],
)
def test_a_lazy_image_and_a_checkbox_are_watched_by_what_changes_in_them(form, old, new):
    assert watching(html(form.format(old)), select="img, input").show(html(form.format(new))).new


def test_with_allow_empty_no_match_and_no_text_are_one_state():
    watcher = watching(html("Roads"), select="b", allow_empty=True)
    told = [watcher.news(html(f"Roads {part}")) for part in ("<b></b>", "<b>Ice</b>", "")]
    assert told == [[], ["Shop: Ice"], ["Shop: (nothing)"]]
    assert watching("busy", allow_empty=True).news("") == ["(nothing)"]


def test_a_block_page_is_no_empty_state():
    with pytest.raises(DetectionError, match="maintenance"):
        watching(html("<b>Ice</b>"), select="b", allow_empty=True).show(
            html("<h1>Down for maintenance</h1>")
        )

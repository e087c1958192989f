import zlib
from email.utils import formatdate

import pytest

from monitor.detection import Basis, Change, DetectionError, LimitExceeded
from monitor.target import Kind, Limits
from tests.detection.watcher import CHALLENGE, DAY, LOGIN, NOW, URL, Watcher, html, watching


def changes(watcher, *bodies, **answer):
    return [len(watcher.show(body, **answer).new) for body in bodies]


def test_a_change_of_text_is_an_item_with_a_diff():
    watcher = watching(html("<h1>Plans</h1><p>Basic: <b>$5</b></p><p>Pro: $9</p>"))
    (item,) = watcher.show(html("<h1>Plans</h1><p>Basic: <b>$6</b></p><p>Pro: $9</p>")).new
    assert (item.title, item.url, item.summary) == ("Shop", URL, "- Basic: $5\n+ Basic: $6")
    assert (item.delay, item.basis, item.published) == (30, Basis.ESTIMATED, None)


def test_the_diff_is_short_and_shows_where_a_long_line_changed():
    before, after = ("word " * 500 + f"{n}\n" + f"{n} more\n" * 900 for n in ("old", "new"))
    summary = watching(before).show(after).new[0].summary
    assert "word new" in summary and "and 895 more" in summary and len(summary) < 400


@pytest.mark.parametrize(
    "same",
    [
        '<p class="x" data-token="9">One two</p><script>t = 9</script><style>p {}</style>',
        "\n<p>\n  One&nbsp;\t<span>two</span>\n</p><!-- 9 ms -->",
        '<p>One two</p><div hidden>9</div><i style="display: none">9</i><noscript>9</noscript>',
    ],
)
def test_scripts_attributes_and_white_space_are_no_change(same):
    finding = watching(html("<p>One two</p><script>t = 1</script>")).show(html(same))
    assert (finding.new, finding.memory) == ((), None)


def test_text_after_the_closing_tag_is_seen():
    assert changes(watching(html("A") + "x"), html("A") + "y") == [1]


def test_select_and_ignore_narrow_what_is_watched():
    def page(ad, price):
        plans = f'<div id="plans"><i class="ad">{ad}</i>Price {price}<p>Seen {ad} times</p></div>'
        return html(f"<nav>{ad}</nav>{plans}")

    watcher = watching(page(1, 5), select="#plans", ignore=(".ad",), ignore_patterns=(r"^Seen.*",))
    assert changes(watcher, page(2, 5)) == [0]
    assert watcher.show(page(3, 6)).new[0].summary == "- Price 5\n+ Price 6"


@pytest.mark.parametrize("setting", ["select", "items"])
def test_a_selector_that_matches_nothing_is_an_error_not_a_change(setting):
    watcher = watching(html("<main>A</main>"), **{setting: "main"})
    with pytest.raises(DetectionError, match=r"'main'.*matches nothing"):
        watcher.show(html("<div>B</div>"))
    assert changes(watcher, html("<main>A</main>")) == [0]


def test_a_slow_pattern_is_stopped_and_named():
    watcher = Watcher(ignore_patterns=(r"(a|aa)+$",), limits=Limits(parse_time=0.1))
    with pytest.raises(LimitExceeded, match=r"\(a\|aa\).*time limit"):
        watcher.show("a" * 80 + "!")


@pytest.mark.parametrize(
    ("content_type", "before", "after"),
    [
        ("text/plain", "a <b", "a <c"),
        ("text/plain", "busy", "maintenance"),
        ("application/xml", "<v><![CDATA[1]]></v>", "<v><![CDATA[2]]></v>"),
        ("image/png", b"\x89PNG \x01", b"\x89PNG\t\x01"),
        ("", b"\x01\0\0\xff ", b"\x01\0\0\xff\n"),
    ],
)
def test_any_content_type_can_be_watched(content_type, before, after):
    found = changes(Watcher(Kind.PAGE), before, before, after, content_type=content_type)
    assert found == [0, 0, 1]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (CHALLENGE, "bot challenge"),
        (LOGIN, "login page"),
        ("", "empty body"),
        (html("<p>One two</p><p>Three four</p>")[:-24], "cut off"),
    ],
)
def test_a_block_page_or_a_fragment_is_an_error_not_a_change(body, cause):
    with pytest.raises(DetectionError, match=cause):
        watching(html("<p>One two</p><p>Three four</p>")).show(body)


def test_a_redirect_to_a_login_address_is_no_baseline():
    with pytest.raises(DetectionError, match="login page"):
        Watcher(Kind.PAGE).show(html("Choose an account"), base_url="https://example.org/login?x")


def test_a_login_page_can_be_watched_on_purpose():
    assert changes(watching(LOGIN, Kind.PAGE), LOGIN.replace("<form>", "Notice<form>")) == [1]


def test_a_page_that_only_mentions_challenges_or_has_a_login_box_is_a_page():
    text = "<h1>Why sites say: checking your browser</h1>" + "<p>Words on it.</p>" * 200
    assert changes(watching(html("A")), html(text + '<input type="password">')) == [1]


@pytest.mark.parametrize(
    ("age", "basis"),
    [(45, Basis.PUBLISHED), (0, Basis.ESTIMATED), (-50, Basis.ESTIMATED), (DAY, Basis.ESTIMATED)],
)
def test_last_modified_dates_a_change_only_when_it_is_plausible(age, basis):
    header = formatdate(NOW + 660 - age, usegmt=True)
    (item,) = watching(html("A")).show(html("B"), after=600, last_modified=header).new
    expected = (age, NOW + 660 - age) if basis is Basis.PUBLISHED else (300, None)
    assert (item.basis, item.delay, item.published) == (basis, *expected)


def test_an_edit_starts_a_new_baseline():
    watcher = watching(html("<h1>A</h1><p>B</p>"))
    watcher.edit(select="p")
    assert changes(watcher, html("<h1>A</h1><p>B</p>"), html("<p>C</p>")) == [0, 1]


def stories(*numbers, votes=1):
    rows = (
        f'<li><a href="/vote?{n}">vote for this story</a><h2><a href="s/{n}">Story {n}</a></h2>'
        f'<time datetime="1970-01-01T00:0{n}:00Z">today</time> {votes} votes</li>'
        for n in numbers
    )
    return html(f"<ul>{''.join(rows)}</ul>", '<base href="/news/">')


def test_with_items_each_new_match_is_an_item():
    (item,) = watching(stories(2, 1), items="li").show(stories(3, 1, 2, votes=8)).new
    assert (item.title, item.url, item.published) == (
        "Story 3",
        "https://example.org/news/s/3",
        180,
    )


def test_items_with_no_link_are_known_by_their_text():
    watcher = watching(html("<p>A</p>"), items="p", ignore=(".ad",))
    assert watcher.news(html('<p>B</p><p class="ad">Buy</p><p>A</p>')) == ["B"]


def test_a_list_inside_a_selected_part_may_be_empty():
    assert watching(stories(), select="ul", items="li").news(stories(1)) == ["Story 1"]


def test_a_short_selection_stands_in_the_title_and_the_whole_diff_is_kept():
    watcher = watching(html("<p>Sold out</p>"), select="p")
    (item,) = watcher.show(html("<p>In stock</p>")).new
    assert (item.title, item.diff) == ("Shop: In stock", "- Sold out\n+ In stock")
    assert item.change is Change.CHANGED


def test_text_with_no_title_is_titled_by_what_is_new():
    assert watching("Log\nstarted").news("Log\nstarted\nstopped") == ["stopped"]


@pytest.mark.parametrize(
    ("select", "form"),
    [
        ("img", '<img alt="Today" src="/{}.png">'),
        ("#comic", '<div id="comic"><a href="/next"><img src="/{}.png"></a></div>'),
        ("meta[name=version]", '<meta name="version" content="{}">'),
        ("#stock", '<input id="stock" value="{}">'),
        ("xpath://a/@href", '<a href="/v{}.zip">Download</a>'),
        ("xpath: //dt[.='Beds']/following-sibling::dd[1]/text()", "<dt>Beds</dt><dd>{}</dd>"),
        ("xpath:substring-after(//p, ':')", "<p>Free:{}</p>"),
        ("xpath:sum(//b)", "<b>5</b><b>{}</b>"),
    ],
)
def test_attributes_and_elements_with_no_text_can_be_watched(select, form):
    one, two = (html(f"<h1>{n}</h1>{form.format(n // 2)}") for n in (2, 4))
    assert changes(watching(one, select=select), one.replace("<h1>", "<h1>3"), two) == [0, 1]


@pytest.mark.parametrize("select", ["level", "xpath://Level", "xpath:/River/Level/text()"])
def test_cdata_is_text(select):
    form = '<?xml version="1.0"?><River xmlns="urn:x"><Level><![CDATA[{} <m>]]></Level></River>'
    (item,) = watching(form.format(1), select=select).show(form.format(2)).new
    assert item.summary == "- 1 <m>\n+ 2 <m>"


def test_xpath_can_ignore_elements_text_and_attributes():
    form = '<div><img src="/a.png" alt="{0}"></div><p>Seen {0}<b>Price {1}</b><i>{0}</i></p>'
    ignore = ("xpath://i", "xpath://p/text()", "xpath://img/@alt")
    pages = [html(form.format(*each)) for each in ((1, 5), (2, 5), (3, 6))]
    assert changes(Watcher(ignore=ignore), *pages) == [0, 0, 1]
    assert changes(Watcher(select="img", ignore=ignore), *pages) == [0, 0, 0]


def test_xpath_items_stay_inside_the_selected_part():
    form = '<nav><a href="/ad/{0}">Ad</a></nav><main><a href="/f/{0}.zip">File</a></main>'
    watcher = watching(html(form.format(1)), select="main", items="xpath://a/@href")
    assert [item.url for item in watcher.show(html(form.format(2))).new] == [
        "https://example.org/f/2.zip"
    ]


def test_pictures_can_be_items():
    one, two = (f'<img src="/{n}.jpg" alt="Photo {n}">' for n in (1, 2))
    assert watching(html(one), items="img").news(html(two + one)) == ["Photo 2"]


def test_ignore_order_counts_lines_but_not_their_order():
    pages = (html("".join(f"<li>{x}</li>" for x in each)) for each in ("abc", "cab", "cabb", "cb"))
    assert changes(Watcher(ignore_order=True), *pages) == [0, 0, 1, 1]


def test_relative_times_can_be_ignored_but_times_ahead_cannot():
    times = "just now", "a minute ago", "3 mins ago", "1h 5m ago", "about 2 hours ago", "yesterday"
    others = "vor 3 Tagen", "il y a 2 heures", "hace 5 minutos"
    pages = [html(f"<p>Updated {time}.</p><p>Ships in 3 days</p>") for time in times + others]
    watcher = Watcher(ignore_relative_times=True)
    assert not any(changes(watcher, *pages))
    assert changes(watcher, pages[0].replace("3 days", "9 days")) == [1]


def test_an_echoed_secret_is_not_stored_and_its_renewal_is_no_change():
    watcher = Watcher()
    for token in ("first-token", "second-token"):
        page = html(f"<p>Key {token}</p>", f"<title>{token}</title>")
        assert not watcher.show(page, secrets=(token,)).new
        assert b"-token" not in zlib.decompress(watcher.past.memory[2:])


def test_a_renewed_token_in_the_links_of_a_list_is_no_news():
    watcher = Watcher(items="a")
    for token in ("first-token", "second-token"):
        page = html(f'<a href="/{token}/1">Report for {token}</a>')
        assert not watcher.show(page, secrets=(token,)).new

import pytest

from monitor.detection import DetectionError
from monitor.target import Kind
from tests.detection.watcher import Watcher, html, watching

MENU = "<nav><p>Home</p><p>Kettles</p><p>About</p></nav>"
KETTLE = html(f"{MENU}<h1>Kettle</h1><p>Two litres</p><p>In stock</p>")
BANNER = "<div><h2>We value your privacy</h2><p>We use cookies.</p><button>Accept</button></div>"


def page(title, body, head=""):
    return html(body, f"<title>{title}</title>{head}")


def refresh(content):
    return f'<meta http-equiv="Refresh" content="{content}">'


BLOCK_PAGES = [
    ("maintenance", page("Site Maintenance", "<h1>We’ll be back soon!</h1><p>Sorry.</p>")),
    ("maintenance", page("Shop", f"{MENU}<h1>Down for scheduled maintenance</h1>")),
    ("maintenance", page("Maintenance | Shop", "<p>Please try again later.</p>")),
    ("maintenance", page("Shop", "Our website is undergoing maintenance. Check back soon.")),
    ("maintenance", page("Wartungsarbeiten", "<h1>Shop</h1><p>Wir sind bald wieder da.</p>")),
    ("maintenance", page("Shop", "<h1>Shop</h1><h2>Sorry, we're down for maintenance</h2>")),
    ("maintenance", page("Shop", f"{MENU}<h1>Shop</h1><p>Our site is undergoing maintenance.</p>")),
    ("maintenance", page("Shop", "<h1>Notre site est actuellement en maintenance</h1>")),
    ("maintenance", page("Shop", "<h1>ただいまメンテナンス中です。</h1>")),
    ("consent", page("Shop", MENU + BANNER)),
    ("waiting room", page("Shop", "<h1>You're in the queue for tickets</h1>")),
    ("waiting room", page("Shop", "<h1>You are now in line.</h1><p>Wait: 4 minutes</p>")),
    ("waiting room", page("Queue", "<p>There are 412 people ahead of you.</p>")),
    ("waiting room", page("Virtual Waiting Room", "<p>7 minutes</p>", refresh("20"))),
    ("consent", page("Before you continue to Shop", '<input type="submit" value="I agree">')),
    ("consent", page("Shop", BANNER)),
    ("redirect.*example.org/new", page("Moved", "<a href=/new>Go</a>", refresh("0; URL='/new'"))),
    ("redirect.*example.org/new", page("", "Redirecting<script>location.href='/new'</script>")),
    ("redirect", page("Shop", "Please wait", refresh("3"))),
]


@pytest.mark.parametrize(("name", "body"), BLOCK_PAGES, ids=range(len(BLOCK_PAGES)))
@pytest.mark.parametrize("settings", [{}, {"kind": Kind.PAGE}, {"select": "body"}, {"items": "p"}])
def test_a_block_page_is_a_named_error_and_changes_nothing(name, body, settings):
    watcher = Watcher(**settings)
    for _ in ("as the first answer", "and later"):
        with pytest.raises(DetectionError, match=name):
            watcher.show(body)
        assert not watcher.show(KETTLE).new


@pytest.mark.parametrize(
    ("name", "address"),
    [
        ("consent", "https://consent.example.org/m?continue=x"),
        ("waiting room", "https://shop.queue-it.net/?c=shop"),
        ("maintenance", "https://example.org/maintenance.html"),
    ],
)
def test_the_address_that_a_redirect_leads_to_names_it_in_any_language(name, address):
    with pytest.raises(DetectionError, match=name):
        watching(KETTLE).show(page("Hetki", "<h1>Hetki</h1><a>Accept</a>"), base_url=address)


ORDINARY = [
    page("Pool", "<h1>Pool</h1><p>Closed for maintenance on Monday. Lanes: {}</p>"),
    page("Pool", "<h1>Closed for maintenance</h1><p>Until {} May</p>"),
    page("Station", "<h1>Lift {}: under maintenance</h1>"),
    page("Station", "<h1>Lift {}</h1><h2>Under maintenance</h2>"),
    page("Kettle - temporarily unavailable", "<h1>Kettle</h1><p>{} on order</p>"),
    page("Notices", "<ul><li><h2>We are down for maintenance</h2>{} May</li></ul>"),
    page("Road maintenance", "<h1>Road maintenance</h1><p>Bridge {} is under maintenance.</p>"),
    page("Scheduled maintenance", "<p>The site will be down for maintenance on {} May.</p>"),
    page("Acme Status", "<h1>Down for maintenance</h1><p>We will be back soon: {} min</p>"),
    page("Blog", "<h1>Why we were down for maintenance</h1><p>{} comments</p>"),
    page("Shop", "<h1>Kettle</h1><p>Sold out. Back soon! {} on order</p>"),
    page("Waiting room", "<h1>Waiting room</h1><p>Patients waiting: {}</p>"),
    page("Support", "<h1>Tickets</h1><p>You are in the queue once you write. Open: {}</p>"),
    page("Shop", BANNER + "<p>Kettles in stock: {}</p>"),
    page("Shop", BANNER + "<h1>Kettle</h1><p>{} left</p>"),
    page("Cookies", "<h1>Cookies</h1><p>Oat: {} left</p><button>Buy</button>"),
    page("Cookies", "<h1>Cookies</h1><p>Oat: {} left</p>" + BANNER),
    page("Clinic", "<p>Queue length: {0}</p><p>Your wait is {0} minutes</p>"),
    page("Scores", "<p>Please wait for set {}</p>", refresh("300")),
    page("Scores", "<p>Home {}, Away 0</p>", refresh("5")),
    page("Scores", "<p>Home {}, Away 0</p>", refresh("5; url=/source?again")),
    page("Account", "<p>Balance {}</p>", refresh("900; url=/bye")),
    page("Shop", "<p>{} left</p>", f"<noscript>{refresh('0; url=/plain')}</noscript>"),
    page("Port", "<h1>Ship {}</h1><p>Loading</p><script>count()</script>"),
    page("Shop", '<p>{} left</p><div id="app"></div><script src="/chat.js"></script>'),
]


@pytest.mark.parametrize("form", ORDINARY, ids=range(len(ORDINARY)))
def test_a_page_that_only_mentions_such_things_is_watched(form):
    assert watching(form.format(1)).show(form.format(2)).new


def test_a_known_page_that_gains_such_a_notice_has_changed():
    notice = "<p>The site is down for maintenance. Please try again later.</p></body>"
    assert watching(KETTLE).show(KETTLE.replace("</body>", notice)).new


@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("maintenance", page("Maintenance", "<p>Until 14:00.</p>")),
        ("maintenance", page("Oops", "<p>Please try again later.</p>")),
        ("waiting room", page("Waiting room | Shop", "<p>9 minutes</p>")),
        ("consent", page("Cookie settings", "<button>OK</button>")),
    ],
)
def test_a_hint_is_enough_when_another_page_takes_the_place_of_a_known_one(name, body):
    with pytest.raises(DetectionError, match=name):
        watching(KETTLE).show(body)
    assert watching(KETTLE).show(page("Toaster", "<h1>Toaster</h1>")).new


@pytest.mark.parametrize("menu", ["", MENU])
@pytest.mark.parametrize(
    ("name", "body"),
    [
        ("maintenance", "<h1>Planned maintenance</h1><p>Sorry for the trouble.</p>"),
        ("waiting room", "<h1>Busy day!</h1><p>You're in line. 31 people are ahead of you.</p>"),
        ("waiting room", "<h1>Waiting room</h1><p>About 3 minutes</p>"),
        ("consent", "<h1>Hello</h1><p>We and our partners store cookies.</p><a>Accept</a>"),
    ],
)
def test_a_block_page_may_keep_the_title_and_menus_of_the_page_that_it_replaces(name, body, menu):
    with pytest.raises(DetectionError, match=name):
        watching(KETTLE).show(html(menu + body))


@pytest.mark.parametrize(
    ("old", "new", "settings"),
    [
        (KETTLE, page("Sold out", "<h1>Kettle</h1><p>Sold out. Check back soon.</p>"), {}),
        (
            html("<h1>All systems operational</h1><p>Since May</p>"),
            html("<h1>Scheduled maintenance</h1><p>We will be back at noon.</p>"),
            {},
        ),
        (
            html("<h1>Lift</h1><dl><dt>Running<dd>No delays</dl>"),
            html("<h1>Lift</h1><dl><dt>Maintenance<dd>Expected back on Friday</dl>"),
            {"select": "dl"},
        ),
        (html(f"{MENU}<h1>Running</h1>"), html(f"{MENU}<h1>Under maintenance</h1>"), {}),
    ],
    ids=range(4),
)
def test_news_that_sounds_like_a_block_page_is_reported(old, new, settings):
    assert watching(old, **settings).show(new).new


def test_the_heading_of_a_block_page_is_no_change_of_a_selected_heading():
    with pytest.raises(DetectionError, match="maintenance"):
        watching(KETTLE, select="h1").show(html("<h1>We'll be back soon</h1>"))


def test_a_selected_line_may_say_that_there_is_maintenance():
    watcher = watching(html('<h1 id="now">All fine</h1>'), select="#now")
    assert watcher.news(html('<h1 id="now">Under maintenance</h1>')) == ["Shop: Under maintenance"]


def test_a_page_of_one_line_may_say_so_too():
    assert watching(html("All fine")).show(html("Under maintenance")).new


def test_a_waiting_room_can_be_watched_on_purpose():
    form = page("Queue", '<p id="n">{} ahead of you</p>')
    assert watching(form.format(9), Kind.PAGE, select="#n").show(form.format(8)).new


@pytest.mark.parametrize(
    ("good", "bad", "pattern"),
    [
        (KETTLE, html("<p>Too <b>busy</b></p>"), "Too busy"),
        (KETTLE, html('<p class="oops">Hm</p>'), 'class="oops"'),
        ('{"a": 1}', '{"error": "quota"}', '"error"'),
    ],
)
def test_unless_marks_an_answer_as_a_failure_and_no_change(good, bad, pattern):
    watcher = watching(good, unless=(pattern,))
    with pytest.raises(DetectionError, match=r"\(unless\)"):
        watcher.show(bad)
    assert not watcher.show(good).new

from yarl import URL

from tests.support.stored import bind, commit, item, record, target

ROUTES = {
    "/": ("q", "group", "state", "sort", "reverse", "page", "host", "search", "before"),
    "/item": ("seq",),
    "/hosts": ("page",),
    "/target": ("name",),
    "/feed.atom": ("group", "target", "limit"),
    "/api/v1/targets": ("q", "group", "state", "cursor", "limit"),
    "/api/v1/items": ("group", "target", "since", "search", "all", "cursor", "limit"),
}
ODD = (
    *("", "%00", "%ff%fe", "%ed%a0%80", "%25", "_", "%5C", "'", "%0d%0a", "%20", "%D9%A3"),
    *("-1", "0", "1.5", "nan", "1e99", str(2**31), str(2**63 - 1), str(2**63), "9" * 5000),
    *("0001-01-01T00:00:00%2B23:59", "9999-12-31", "a+" * 200),
)


async def test_no_odd_value_gives_a_server_error(client, lease):
    rows = await bind(lease, target("a"))
    await commit(lease, record(rows["a"], [item(rows["a"], "x")]))
    for path, names in ROUTES.items():
        for query in (f"{name}={value}" for name in names for value in ODD):
            response = await client.get(URL(f"{path}?{query}", encoded=True))
            await response.read()
            assert response.status in (200, 400, 404), f"{path}?{query}"


async def test_a_refusal_names_the_parameter_and_the_cause(client):
    for query, message in {
        "limit=0": "limit: expected a whole number from 1 to 10000",
        "group=%00": "group: has a control character",
        "all=maybe": "all: expected true or false",
        "cursor=1&cursor=2": "cursor: given more than once",
        "since=soon": "since: 'soon' is neither a duration nor a time",
        "after=3": "unknown parameter 'after': there are cursor,",
    }.items():
        response = await client.get(f"/api/v1/items?{query}")
        assert response.status == 400
        assert (await response.json())["error"].startswith(message)


async def test_an_unknown_target_is_not_found(client):
    for path in ("/target?name=x", "/feed.atom?target=x", "/api/v1/items?target=x"):
        response = await client.get(path)
        assert response.status == 404
        assert "no target is named 'x'" in await response.text()

from dataclasses import replace

import pytest

from monitor.probe import transitions
from monitor.storage import target_rows
from monitor.storage.keys import SHARDS
from monitor.storage.reports import Reports
from monitor.storage.rows import TargetConfigRow
from monitor.storage.tables import targets
from monitor.target import Access, Fields, Kind, Reading
from tests.support.stored import bind, commit, join, record, target

NEWS = target("news", "http://127.0.0.1:1/a")
ELSEWHERE = "http://127.0.0.1:1/b"


@pytest.fixture
async def lease(database):
    lease = await join(database)
    row = (await bind(lease, NEWS))["news"]
    await commit(lease, record(row, count=7, kind="feed", etag="e", last_probe=5.0, model=b"m"))
    return lease


async def test_a_restart_finds_what_was_learned(lease):
    row = (await bind(lease, NEWS))["news"]
    assert (row.state.count, row.state.etag, row.state.edited, row.model) == (7, "e", False, b"m")


async def test_equal_values_are_read_as_one_object(lease):
    both = (NEWS, target("other", ELSEWHERE))
    for row in (await bind(lease, *both)).values():
        await commit(lease, record(row, outcome="unchanged", last_probe=5.0, last_success=5.0))
    one, other = (row.state for row in (await bind(lease, *both)).values())
    assert one.outcome is other.outcome == "unchanged"
    assert one.last_probe is one.last_success == 5.0


async def test_a_renamed_target_keeps_everything(lease):
    state = (await bind(lease, replace(NEWS, name="other")))["other"].state
    assert (state.count, state.etag, state.edited) == (7, "e", False)


@pytest.mark.parametrize("edit", [{"url": ELSEWHERE}, {"reading": Reading(select="main")}])
async def test_a_new_url_or_reading_keeps_the_counts_and_starts_afresh(lease, edit):
    state = (await bind(lease, replace(NEWS, **edit)))["news"].state
    assert (state.count, state.etag, state.kind, state.edited) == (7, None, None, True)


@pytest.mark.parametrize(
    "edit", [{"access": Access(headers=(("X-Key", "1"),))}, {"reading": Reading(updates=True)}]
)
async def test_new_headers_or_updates_drop_only_the_validators(lease, edit):
    edited = replace(NEWS, **edit)
    state = (await bind(lease, edited))["news"].state
    assert (state.etag, state.kind, state.edited) == (None, "feed", False)


def with_token(token, path="a"):
    shown = f"http://127.0.0.1:1/{path}?token=***"
    return replace(NEWS, url=shown.replace("***", token), shown_url=shown, identity_url=shown)


@pytest.mark.parametrize("first_schema", [False, True])
async def test_a_renewed_token_is_no_edit_and_is_tried_at_once(lease, first_schema):
    row = (await bind(lease, with_token("old")))["news"]
    await commit(lease, record(row, kind="feed", edited=False, not_before=9e9))
    if first_schema:
        async with lease.write() as connection:
            await connection.execute(targets.update().values(identity_key=None))
    state = (await bind(lease, with_token("new")))["news"].state
    assert (state.kind, state.edited, state.not_before) == ("feed", False, 0.0)
    assert (await bind(lease, with_token("new", path="b")))["news"].state.edited


async def test_a_renewed_token_in_the_body_is_no_edit_but_another_query_is(lease):
    def posting(query, token):
        body, masked = f"q={query}&key={token}".encode(), f"q={query}&key=***"
        return replace(NEWS, access=Access(method="POST", body=body, identity_body=masked))

    row = (await bind(lease, posting("cats", "old-token")))["news"]
    await commit(lease, record(row, kind="json", edited=False, not_before=9e9))
    state = (await bind(lease, posting("cats", "new-token")))["news"].state
    assert (state.edited, state.not_before) == (False, 0.0)
    assert (await bind(lease, posting("dogs", "new-token")))["news"].state.edited


async def test_settings_that_only_decide_what_is_told_cost_nothing(lease):
    reading, access = Reading(backfill=True), Access(contact="me@example.org")
    edited = replace(NEWS, reading=reading, access=access, match=("a",), paused=True)
    state = (await bind(lease, edited))["news"].state
    assert (state.etag, state.edited) == ("e", False)


async def test_an_opml_entry_that_was_stored_as_auto_keeps_everything(lease):
    listed = replace(NEWS, reading=Reading(Kind.FEED, from_opml=True))
    state = (await bind(lease, listed))["news"].state
    assert (state.count, state.etag, state.edited) == (7, "e", False)
    # And again when it is moved from the OPML file into `targets`.
    assert not (await bind(lease, replace(NEWS, reading=Reading(Kind.FEED))))["news"].state.edited


async def test_an_opml_entry_that_was_taken_for_a_page_starts_afresh_as_a_feed(lease):
    await commit(lease, record((await bind(lease, NEWS))["news"], kind="page", digest=1))
    listed = replace(NEWS, reading=Reading(Kind.FEED, from_opml=True))
    state = (await bind(lease, listed))["news"].state
    assert (state.count, state.kind, state.digest, state.edited) == (7, None, None, True)


async def test_history_follows_the_url_when_its_name_is_given_to_another(lease):
    rows = await bind(lease, target("news", ELSEWHERE), replace(NEWS, name="old"))
    assert (rows["old"].state.count, rows["news"].state.count) == (7, 0)


async def test_a_second_reading_of_a_url_does_not_take_the_first_ones_row(lease):
    second = replace(NEWS, name="part", reading=Reading(select="main"))
    rows = await target_rows.bind(
        lease, [second], {"news": NEWS, "part": second}, range(SHARDS), transitions.edited
    )
    assert rows["part"].state.count == 0
    assert (await bind(lease, NEWS, second))["news"].state.count == 7


async def test_a_target_that_leaves_resumes_when_it_returns(lease):
    await target_rows.retire(lease, range(SHARDS), keep=())
    assert await Reports(lease.database).targets() == []
    await bind(lease, NEWS)
    assert [each.state.count for each in await Reports(lease.database).targets()] == [7]


async def test_names_too_long_for_an_index_are_stored(lease):
    long = target("".join(map(str, range(5000))))
    assert list(await bind(lease, long)) == [long.name]


def test_stored_keys_never_change():
    definition = TargetConfigRow.of(NEWS)
    assert (definition.shard, definition.url_key, definition.reading_key) == (
        219,
        4258811781490264757,
        5244439753806341590,
    )


def test_settings_hash_as_they_did_in_the_first_release():
    access = Access(5.0, (("A", "b'"),), "ua", "", "/ca", False, False)
    paths = Fields("i", "t", "u", "p")
    reading = Reading(Kind.JSON, "$.a", "li", ("x",), ("y", "z"), paths, "UTC", (200,), "ok", 2)
    full = TargetConfigRow.of(replace(NEWS, access=access, reading=reading))
    assert (full.reading_key, full.access_key) == (-7851054990088204457, 5996223975687986366)
    assert TargetConfigRow.of(NEWS).access_key == -6838489940643523844

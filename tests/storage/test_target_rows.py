from dataclasses import replace

import pytest

from monitor.storage import target_rows
from monitor.storage.reports import Reports
from monitor.storage.values import SHARDS, TargetConfigRow
from monitor.target import Access, Reading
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


async def test_a_renamed_target_keeps_everything(lease):
    state = (await bind(lease, replace(NEWS, name="other")))["other"].state
    assert (state.count, state.etag, state.edited) == (7, "e", False)


@pytest.mark.parametrize("edit", [{"url": ELSEWHERE}, {"reading": Reading(select="main")}])
async def test_a_new_url_or_reading_keeps_the_counts_and_starts_afresh(lease, edit):
    state = (await bind(lease, replace(NEWS, **edit)))["news"].state
    assert (state.count, state.etag, state.kind, state.edited) == (7, None, None, True)


async def test_new_headers_drop_only_the_validators(lease):
    edited = replace(NEWS, access=Access(headers=(("X-Key", "1"),)))
    state = (await bind(lease, edited))["news"].state
    assert (state.etag, state.kind, state.edited) == (None, "feed", False)


async def test_history_follows_the_url_when_its_name_is_given_to_another(lease):
    rows = await bind(lease, target("news", ELSEWHERE), replace(NEWS, name="old"))
    assert (rows["old"].state.count, rows["news"].state.count) == (7, 0)


async def test_a_second_reading_of_a_url_does_not_take_the_first_ones_row(lease):
    second = replace(NEWS, name="part", reading=Reading(select="main"))
    rows = await target_rows.bind(lease, [second], {"news": NEWS, "part": second}, range(SHARDS))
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

"""The declarations of the target keys, and what follows from them."""

import json
from dataclasses import fields, replace

import pytest

from monitor.config.keys.models import TargetEntry, TargetSettings
from monitor.storage.keys import access_key, reading_key
from monitor.target import KEYS, Access, Edit, Fields, Kind, Reading, Target
from tests.detection.watcher import post, rss
from tests.support.daemon import Daemon, until
from tests.support.servers import Server, answer

PLAIN = Target("", "", "", "")


def edited(name):
    """`PLAIN` with some other value for this key."""
    value = {"kind": Kind.FEED, "fields": Fields(id="a")}.get(name, "another")
    if name in Target.__dataclass_fields__:
        return replace(PLAIN, **{name: value})
    if name in Access.__dataclass_fields__:
        return replace(PLAIN, access=Access(**{name: value}))
    return replace(PLAIN, reading=Reading(**{name: value}))


def effect_of(target):
    if reading_key(target) != reading_key(PLAIN):
        return Edit.BASELINE
    return Edit.KEEP if access_key(target) == access_key(PLAIN) else Edit.REFETCH


def test_every_setting_declares_what_an_edit_of_it_does():
    names = [field.name for cls in (Target, Access, Reading) for field in fields(cls)]
    no_settings = [
        "name",
        "url",
        "shown_url",
        "host",
        "identity_url",
        "secrets",
        "access",
        "reading",
    ]
    assert sorted(names) == sorted([*KEYS, *no_settings])


def test_the_declared_keys_are_those_that_the_file_takes():
    set_by_the_loader = {"identity_body", "contact", "from_opml"}
    other_spellings = {"interval", "form", "basic_auth", "bearer_token"}
    assert KEYS.keys() - set_by_the_loader == TargetSettings.model_fields.keys() - other_spellings
    assert TargetEntry.model_fields.keys() - TargetSettings.model_fields.keys() == {"name", "url"}


@pytest.mark.parametrize("name", KEYS)
def test_an_edit_changes_the_stored_hashes_as_its_key_declares(name):
    assert effect_of(edited(name)) is KEYS[name].edit


def test_later_settings_hash_as_they_did_in_the_second_release():
    access = Access(method="PUT", body=b"b", identity_body="b", tls_verify=False, render=True)
    access = replace(access, client_cert="c", client_key="k", contact="me@a.example")
    reading = Reading(allow_empty=True, unless=("u",), expect_json="$", backfill=True, pages=2)
    reading = replace(reading, ignore_order=True, ignore_relative_times=True, embedded="e")
    target = replace(PLAIN, access=access, reading=replace(reading, above=1.0, below=2.0))
    assert (reading_key(target), access_key(target)) == (-410270630230074915, 8588953997339973131)


async def test_the_first_edit_after_updates_is_turned_on_is_reported(tmp_path):
    def serve(status):
        server.routes |= {
            "/feed": answer(body=rss(post(1, text=status)).encode()),
            "/json": answer(body=json.dumps([{"id": "row", "status": status}]).encode()),
            "/page": answer(body=f'<html><li><a href="/1">Ferry</a> <p>{status}</p></li>'.encode()),
        }

    async def all_read():
        """A target's next request shows that the answer before it has been dealt with."""
        server.requests.clear()
        await until(lambda: min(map(server.paths.count, keys)) > 2)

    async def reported():
        return [item for item in await daemon.api("items") if not item["baseline"]]

    async def all_reported():
        return len(await reported()) == len(keys)

    keys = {"/feed": {}, "/json": {"select": "$[*]"}, "/page": {"items": "li"}}
    with Server() as server:
        serve("Investigating")
        targets = [{"url": server.url(path), **own} for path, own in keys.items()]
        async with Daemon(tmp_path, targets=targets) as daemon:
            await all_read()
            daemon.configure(defaults=daemon.settings.get("defaults", {}) | {"updates": True})
            await until(lambda: daemon.events("config reloaded"))
            await all_read()
            assert await reported() == []
            serve("Resolved")
            await until(all_reported)
            assert all("Resolved" in item["summary"] for item in await reported())

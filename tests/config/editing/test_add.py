import json
import os
import resource
from contextlib import contextmanager

import pytest

from monitor.config import load
from monitor.config.editing.add import add_target
from monitor.config.editing.splice import with_target
from monitor.errors import MonitorError, UsageError

ENTRY = {"url": "http://new/"}
FLOW = '{"url": "http://new/"}'


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("targets:\n  - http://a/  # mine\n\n# next\ntick: 1\n", "  - url: http://new/\n\n# next"),
        ("targets:\n- http://a/", "- http://a/\n- url: http://new/\n"),
        ("targets:\n    -\n      url: http://a/\n", "\n    - url: http://new/\n"),
        ("targets:\n - url: u\n   # weight: 2\n # - old\n", "2\n - url: http://new/\n # - old"),
        ("targets:\n- url: u\n  body: |\n    a\n\ntick: 1\n", "- url: http://new/\ntick"),
        ("x-a: &a {url: u}\ntargets:\n  - *a\n...\n", "*a\n  - url: http://new/\n...\n"),
        ("targets:\ntick: 1\n", "targets:\n  - url: http://new/\ntick"),
        ("targets: # none\n", "targets: # none\n  - url: http://new/\n"),
        ("targets: [é, b] # two\n", f"[é, b, {FLOW}] # two\n"),
        ("targets: [\n  a  # one\n]\n", f"  a,  # one\n  {FLOW}\n]"),
        ("targets: [\n  a,\n]\n", f"  a,\n  {FLOW}\n]"),
        ("---\ninclude: a\n# end", "include: a\n\ntargets:\n  - url: http://new/\n# end"),
        ("# nothing yet", "# nothing yet\ntargets:\n  - url: http://new/\n"),
        ("# a\u2028# b\ntargets:\n  - a\ntick: 1\n", "  - a\n  - url: http://new/\ntick"),
    ],
)
def test_an_entry_is_inserted_and_no_character_is_lost(before, after):
    edited = with_target(before, ENTRY)
    assert after in edited
    rest = iter(edited)
    assert all(character in rest for character in before)


@pytest.mark.parametrize("empty", ["[]", "null", "[ ]"])
def test_an_empty_list_becomes_a_block(empty):
    edited = with_target(f"targets: {empty}  # none\ntick: 1\n", ENTRY)
    assert edited == "targets:  # none\n  - url: http://new/\ntick: 1\n"


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("config", [{"targets": []}, {"targets": ["a"]}, {"include": "a"}, {}])
def test_json_stays_json(config, indent):
    edited = json.loads(with_target(json.dumps(config, indent=indent), ENTRY))
    assert edited == {**config, "targets": [*config.get("targets", ()), ENTRY]}


@pytest.mark.parametrize("text", ["x-a: &a [u]\ntargets: *a\n", "targets: &a\n- u\nx-b: *a\n"])
def test_a_list_that_is_shared_by_an_anchor_is_left_to_the_user(text):
    with pytest.raises(UsageError, match="add this:\n- url: http://new/"):
        with_target(text, ENTRY)


@pytest.mark.parametrize("name", ["no", "1.10", "a: b # c", "- [x", "'\"", "Новости 😀", "null"])
@pytest.mark.parametrize("text", ["targets:\n", "targets: ['http://a/']"])
def test_awkward_text_comes_back_as_it_was(write, text, name):
    path = write("monitor.yml", text)
    add_target(path, {"name": name, **ENTRY}, comment="a title\n- http://injected/")
    assert [t.name for t in load(path).targets if t.host != "a"] == [name]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", "utf-8"), ("\ufeff", "utf-8"), ("\ufeff", "utf-16-be"), ("", "utf-16-le")],
)
def test_the_encoding_and_line_ends_are_kept(tmp_path, mark, encoding, newline):
    def saved(text):
        return (mark + text.replace("\n", newline)).encode(encoding)

    path = tmp_path / "monitor.yml"
    path.write_bytes(saved("targets: []\n# Café\n"))
    add_target(path, ENTRY)
    assert path.read_bytes() == saved("targets:\n  - url: http://new/\n# Café\n")


def test_the_owner_mode_and_links_are_kept(write, tmp_path):
    real, link = write("real/monitor.yml", "targets: []"), tmp_path / "monitor.yml"
    link.symlink_to(real)
    real.chmod(0o640)
    if os.getuid() == 0:
        os.chown(real, 1234, 4321)
    before = real.stat()
    add_target(link, ENTRY)
    after = real.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (0o100640, before.st_uid, before.st_gid)
    assert link.is_symlink()
    assert os.listdir(real.parent) == ["monitor.yml"]

    os.link(real, tmp_path / "hard.yml")
    add_target(link, {"url": "http://second/"})
    assert len(load(tmp_path / "hard.yml").targets) == 2


@contextmanager
def file_size_limit(size):
    """The kernel then refuses writes as it does on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_write_that_fails_leaves_the_file_as_it_was(write):
    path = write("monitor.yml", "targets:\n  - http://a/\ntick: 1\n")
    before = path.read_bytes()
    with file_size_limit(len(before) + 5), pytest.raises(MonitorError, match="cannot be written"):
        add_target(path, ENTRY)
    assert path.read_bytes() == before


def test_a_glob_that_matches_the_config_itself_does_no_harm(write):
    path = write("monitor.yml", "targets: ['http://a/']\ninclude: '*.yml'")
    assert len(add_target(path, ENTRY).config.targets) == 2


def test_no_stored_target_is_renamed(write):
    write("feeds.opml", '<opml><outline text="News" xmlUrl="http://a/"/></opml>')
    with pytest.raises(UsageError, match="the name News is taken"):
        add_target(write("monitor.yml", "include: feeds.opml"), {"name": "News", **ENTRY})

from tests.support.daemon import Daemon, until


async def test_a_running_daemon_takes_up_what_is_added_and_an_override_keeps_history(
    tmp_path, publishers
):
    listed, added = publishers.add("listed"), publishers.add("added")
    outline = f'<outline text="Listed" xmlUrl="{listed.url}"/>'
    folders = "".join(f'<outline text="{name}">{outline}</outline>' for name in ("News", "Best"))
    (tmp_path / "feeds.opml").write_text(f'<opml>{folders}<outline xmlUrl="nonsense"/></opml>')

    async with Daemon(tmp_path, include=["feeds.opml"]) as daemon:
        await daemon.reaches("monitor_probes_total", 1, outcome="baseline")
        first = listed.publish()
        await daemon.found([first])
        for words in ([added.url, "--name", "Added"], [listed.url, "--weight", "4"]):
            done = await daemon.command("add", *words)
            assert done.returncode == 0, done.stderr

        async def weights_are_in_force():
            weights = {each["name"]: each["weight"] for each in await daemon.api("targets")}
            return weights == {"Listed": 4, "Added": 1}

        await until(weights_are_in_force)
        await daemon.reaches("monitor_probes_total", 2, outcome="baseline")
        later = [listed.publish(), added.publish()]
        items = await daemon.found(later)
        assert sorted(item["id"] for item in items) == sorted([first, *later])
        assert await daemon.metric("monitor_probes_total", outcome="baseline") == 2

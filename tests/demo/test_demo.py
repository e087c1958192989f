import contextlib
import os
import pty
import re
import signal
import socket

import aiohttp
import pytest

from tests.support.daemon import until
from tests.support.demo import Demo, is_running
from tests.support.needs import free_port
from tests.support.publishers import Publishers


def test_it_learns_the_rates_and_gives_busy_targets_more_probes(tmp_path):
    with Demo(tmp_path, "--duration", "20s") as demo:
        out, errors = demo.process.communicate()
    assert (demo.process.returncode, errors, demo.leftovers()) == (0, "", [])
    assert out.isascii() and "\x1b" not in out
    rows = {line[:14].strip(): line[14:].replace("%", "").split() for line in out.splitlines()}
    true, learned, share, _ = map(float, rows["newswire"])
    assert learned == pytest.approx(true, rel=0.4)
    assert share > 2 * float(rows["30 blogs, each"][2])
    assert rows["broken-feed"][1] == "failing"
    assert float(re.search(r"Mean delay, paced: ([\d.]+) s \(measured", out)[1]) > 0
    assert "fewer requests than a fixed interval" in out
    assert 0 < float(re.search(r"own, 0.25 s: ([\d.]+) s \(measured", out)[1]) < 0.6


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_it_cleanly(tmp_path, how):
    with Demo(tmp_path, "--duration", "off") as demo:
        demo.url()
        children = demo.children()
        demo.process.send_signal(how)
        out, errors = demo.process.communicate()
    assert (demo.process.returncode, errors, demo.leftovers()) == (0, "", [])
    assert "LEARNED" in out
    assert children and not any(map(is_running, children))


@pytest.mark.parametrize("moment", ["starting", "running"])
async def test_the_daemon_and_its_folder_do_not_outlive_a_killed_demo(tmp_path, moment):
    with Demo(tmp_path, "--duration", "off") as demo:
        if moment == "running":
            demo.url()
        children = await until(demo.children, pause=0.01)
        assert demo.leftovers()
        demo.process.kill()
        await until(lambda: not any(map(is_running, children)))
    assert demo.leftovers() == []


def test_it_fails_when_its_daemon_dies(tmp_path):
    with Demo(tmp_path, "--duration", "off") as demo:
        demo.url()
        demo.children()[0].kill()
        errors = demo.process.communicate()[1]
    assert (demo.process.returncode, demo.leftovers()) == (1, [])
    assert errors == "monitor: the daemon ended unexpectedly, with status -9\n"


async def test_it_takes_the_address_and_token_but_no_other_setting_of_the_user(tmp_path):
    (tmp_path / "monitor.yml").write_text("not: [a config")
    address = f"127.0.0.1:{free_port()}"
    async with Publishers() as proxy:
        trap = proxy.add("newswire")
        environ = {
            "MONITOR_LISTEN": address,
            "MONITOR_TOKEN": "open-sesame",
            "MONITOR_CONFIG": str(tmp_path / "monitor.yml"),
            "MONITOR_DATABASE": f"sqlite:///{tmp_path}/mine.db",
        } | dict.fromkeys(("http_proxy", "HTTP_PROXY", "ALL_PROXY"), proxy.origins[0])
        with Demo(tmp_path, "--duration", "off", "--policy", "cyclic", environ=environ) as demo:
            url = demo.url()
            await until(lambda: not re.search(r" 0 (items|webhooks)", demo.line_with("delay")))
            for token, status in (("wrong", 401), ("open-sesame", 200)):
                headers = {"Authorization": f"Bearer {token}"}
                async with aiohttp.request("GET", url, headers=headers) as response:
                    assert response.status == status
    assert url == f"http://{address}"
    assert not trap.requests
    assert not list(tmp_path.glob("mine.db*"))


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with Demo(tmp_path, "--listen", address) as demo:
            errors = demo.process.communicate()[1]
    assert (demo.process.returncode, demo.leftovers()) == (1, [])
    assert errors == f"monitor: cannot listen on {address}: Address already in use\n"


@pytest.mark.parametrize(
    ("words", "environ", "cause"),
    [
        (["--duration", "soon"], {}, "'soon' is not a duration"),
        (["--duration", "0"], {}, "must be above zero"),
        (["--listen", "here"], {}, "--listen: 'here' is not HOST:PORT"),
        ([], {"MONITOR_LISTEN": "here"}, "MONITOR_LISTEN"),
        ([], {"MONITOR_TOKEN": "two\nlines"}, "MONITOR_TOKEN"),
    ],
)
def test_bad_usage_is_explained(tmp_path, words, environ, cause):
    with Demo(tmp_path, *words, environ=environ) as demo:
        errors = demo.process.communicate()[1]
    assert demo.process.returncode == 2
    assert cause in errors and "Traceback" not in errors


def test_a_terminal_is_redrawn_and_gets_its_cursor_back(tmp_path):
    ours, theirs = pty.openpty()
    environ = {"TERM": "xterm", "PYTHONUTF8": "1", "COLUMNS": "80", "LINES": "24"}
    with Demo(tmp_path, "--duration", "2s", environ=environ, stdout=theirs) as demo:
        os.close(theirs)
        drawn = b""
        with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while chunk := terminal.read(65536):  # Linux ends it with EIO
                drawn += chunk
        assert demo.process.wait() == 0
    assert drawn.count(b"newswire") > 1
    assert drawn.rindex(b"\x1b[?25h") > drawn.rindex(b"\x1b[?25l")

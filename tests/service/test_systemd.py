import contextlib
import signal
import socket
import uuid

import pytest

from tests.support.daemon import Daemon, until


@pytest.mark.parametrize("abstract", [False, True])
async def test_systemd_hears_ready_pings_reloads_and_the_stop(tmp_path, publishers, abstract):
    address = f"@{uuid.uuid4()}" if abstract else str(tmp_path / "s")
    heard = []

    def hear(line, times=1):
        with contextlib.suppress(BlockingIOError):
            while True:
                heard.extend(manager.recv(4096).decode().split("\n"))
        return heard.count(line) >= times

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address.replace("@", "\0"))
        manager.setblocking(False)
        environ = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "2000000"}
        targets = [publishers.add("a").url]
        # Pings must not depend on the length of a tick.
        async with Daemon(tmp_path, environ=environ, tick="1h", targets=targets) as daemon:
            await until(lambda: hear("READY=1") and hear("WATCHDOG=1", 4))
            assert hear("STATUS=watching 1 target")
            daemon.process.send_signal(signal.SIGHUP)
            await until(lambda: hear("READY=1", 2))
            daemon.configure(budgt=2)
            await until(lambda: hear("READY=1", 3))
            assert await daemon.stop() == 0
            hear("STOPPING=1")
    states = [line for line in heard if not line.startswith(("WATCHDOG", "MONOTONIC", "STATUS"))]
    assert states == ["READY=1", *["RELOADING=1", "READY=1"] * 2, "STOPPING=1"]
    shown = [line for line in heard if line.startswith("STATUS=")][-1]
    assert "config refused" in shown
    assert "budgt" in shown

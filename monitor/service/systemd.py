"""Report to systemd by the sd_notify protocol. Outside systemd this does nothing."""

import contextlib
import os
import socket
from collections.abc import Iterator, Mapping
from time import monotonic

from monitor.text import one_line


class Systemd:
    def __init__(self, environ: Mapping[str, str]) -> None:
        address = environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        micros = environ.get("WATCHDOG_USEC", "")
        ours = environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._watchdog = int(micros) / 1e6 if micros.isdecimal() and ours else 0.0
        self._next_keepalive = 0.0
        # The tick loop wakes this often, so the watchdog hears from us within half its timeout.
        self.interval = min(1.0, self._watchdog / 4) if self._watchdog else 1.0

    def notify(self, *lines: str) -> None:
        if self._address:
            # Losing a message is better than blocking the loop or ending the daemon.
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as s,
            ):
                s.setblocking(False)
                s.sendto("\n".join(lines).encode(), self._address)

    def show(self, targets: int, reload_error: str | None) -> None:
        """Set the line that `systemctl status` shows."""
        line = f"watching {targets:,} target{'' if targets == 1 else 's'}"
        if reload_error:
            line = f"config refused; the old one is still {line}: {one_line(reload_error, 500)}"
        self.notify(f"STATUS={line}")

    @contextlib.contextmanager
    def reloading(self) -> Iterator[None]:
        self.notify("RELOADING=1", f"MONOTONIC_USEC={int(monotonic() * 1e6)}")
        yield
        self.notify("READY=1")

    def keep_alive(self, now: float) -> None:
        if self._watchdog and now >= self._next_keepalive:
            self._next_keepalive = now + self._watchdog / 4
            self.notify("WATCHDOG=1")

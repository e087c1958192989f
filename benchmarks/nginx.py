"""nginx on loopback, serving generated feeds of 20 entries and 22 kB each."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from email.utils import formatdate
from pathlib import Path
from random import Random

from tests.support.needs import free_port, program

ENTRIES = 20
SENTENCE = "the a budget probe finds news of each feed soon after it is published and then rests"


class Site:
    def __init__(self, feeds, ports=20):
        self.feeds = feeds
        self.ports = sorted({free_port() for _ in range(ports)})
        self.folder = Path(tempfile.mkdtemp(prefix="monitor-site-"))
        self.folder.chmod(0o755)
        self._edition = 0
        self._began = time.time()
        rng = Random(0)
        self._texts = [" ".join(rng.choices(SENTENCE.split(), k=250))[:830] for _ in range(50)]

    def __enter__(self):
        self._write()
        listen = "".join(f"listen 127.0.0.1:{port} backlog=4096;" for port in self.ports)
        temporary = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        (self.folder / "nginx.conf").write_text(
            "daemon off; pid pid; error_log stderr; events { worker_connections 8192; } http {"
            + "".join(f"{name}_temp_path tmp;" for name in temporary)
            + "access_log off; sendfile on; keepalive_requests 1000000;"
            f"default_type application/rss+xml; server {{ {listen} root .; }} }}"
        )
        self._nginx = subprocess.Popen([program("nginx"), "-p", self.folder, "-c", "nginx.conf"])
        for _ in range(100):
            with socket.socket() as client:
                if client.connect_ex(("127.0.0.1", self.ports[0])) == 0:
                    break
            time.sleep(0.05)
        return self

    def __exit__(self, *_):
        self._nginx.terminate()
        self._nginx.wait()
        shutil.rmtree(self.folder)

    def urls(self, count=None):
        """Beyond the number of files, the same files under other queries."""
        return [
            f"http://127.0.0.1:{self.ports[n % len(self.ports)]}/{n % self.feeds}.xml?copy={n}"
            for n in range(count or self.feeds)
        ]

    def publish(self):
        """Every feed gains an entry and loses its oldest."""
        self._edition += 1
        self._write()

    def _write(self):
        numbers = range(self._edition + ENTRIES, self._edition, -1)
        for feed in range(self.feeds):
            entries = "".join(self._entry(feed, number) for number in numbers)
            path = self.folder / f"{feed}.xml"
            path.write_text(
                '<?xml version="1.0" encoding="UTF-8"?><rss version="2.0"><channel>'
                f"<title>Feed {feed}</title><link>http://site.invalid/</link>{entries}</channel></rss>"
            )
            # nginx's validators count whole seconds.
            os.utime(path, (self._began - 3600 + self._edition,) * 2)

    def _entry(self, feed, number):
        link = f"http://site.invalid/{feed}/story-{number}"
        age = max(0, ENTRIES + 1 - number) * 3600
        date = formatdate(self._began - age + number, usegmt=True)
        text = self._texts[(feed + number) % len(self._texts)]
        return (
            f"<item><title>Story {number} of feed {feed}</title><link>{link}</link>"
            f"<guid>{link}</guid><pubDate>{date}</pubDate>"
            f"<description><![CDATA[<p>{text}</p>]]></description></item>\n"
        )

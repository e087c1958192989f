"""Against the real Apache, which changes the ETag of what it compresses."""

import os
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.daemon import until
from tests.support.fetching import target
from tests.support.needs import free_port, program

MODULES = ("mpm_event", "authz_core", "filter", "deflate", "brotli")


@pytest.fixture
async def apache():
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        folder.chmod(0o755)
        lines = [
            *(f"LoadModule {m}_module /usr/lib/apache2/modules/mod_{m}.so" for m in MODULES),
            f"Listen 127.0.0.1:{port}\nServerName localhost\nDocumentRoot {folder}",
            "PidFile pid\nErrorLog errors\nUser #65534\nGroup #65534",
            "<Files gzip>\nSetOutputFilter DEFLATE\n</Files>",
            "<Files br>\nSetOutputFilter BROTLI_COMPRESS\n</Files>",
        ]
        (folder / "conf").write_text("\n".join(lines) + "\n")
        server = subprocess.Popen([program("apache2"), "-X", "-d", folder, "-f", "conf"])
        try:
            await until(lambda: is_listening(port) or server.poll() is not None)
            yield folder, f"http://127.0.0.1:{port}"
        finally:
            server.kill()
            server.wait()


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.parametrize("coding", ["gzip", "br"])
async def test_apache_answers_304_for_what_it_compressed(apache, fetcher, coding):
    folder, url = apache
    (folder / coding).write_text("old news " * 100)
    os.utime(folder / coding, (1e9, 1e9))
    response = await fetcher.fetch(feed := target(f"{url}/{coding}"))
    assert response.validators.etag.endswith(f'-{coding}"')
    for _ in range(2):
        response = await fetcher.fetch(feed, response.validators)
        assert response.status == 304
    (folder / coding).write_text("hot news " * 100)
    assert (await fetcher.fetch(feed, response.validators)).body.startswith(b"hot news")

"""The unit and the image under real systemd and Docker. Only `make guest` runs these."""

import pytest

from tests.guest.machine import Guest


@pytest.fixture(scope="session")
def guest(tmp_path_factory):
    with Guest(tmp_path_factory.mktemp("guest")) as running:
        running.wait_for("test -d /mnt/clone")
        running.run("systemd-run --unit site python3 -I /mnt/clone/tests/guest/site.py")
        running.wait_for("curl -fs 127.0.0.1:8000/feed.xml")
        yield running

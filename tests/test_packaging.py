"""The project as it is installed, away from the checkout."""

import subprocess
import sys
import sysconfig
import zipfile

from tests.support.daemon import Daemon
from tests.support.needs import ROOT
from tests.support.publishers import Publishers


async def test_the_wheel_alone_runs_the_daemon(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    # -S keeps out the editable install; the dependencies come from this environment.
    environ = {"PYTHONPATH": f"{tmp_path / 'site'}:{sysconfig.get_path('purelib')}"}
    program = (sys.executable, "-S", "-m", "monitor")
    async with Publishers() as publishers:
        feed = publishers.add("a")
        async with Daemon(tmp_path / "run", program, environ, targets=[feed.url]) as daemon:
            await daemon.reaches("monitor_targets", 1, state="ok")
            await daemon.found([feed.publish()])
            assert (await daemon.get("/"))[0] == 200


def test_help_imports_no_library():
    command = [sys.executable, "-X", "importtime", "-m", "monitor", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "simulate" in done.stdout
    for library in ("aiohttp", "numpy", "sqlalchemy", "pydantic", "rich"):
        assert library not in done.stderr

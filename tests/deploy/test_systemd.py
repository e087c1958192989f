import re
import subprocess
import sys

import pytest

from monitor.settings import Config
from tests.support.needs import ROOT, program

UNIT = ROOT / "deploy/systemd/monitor.service"
SETTINGS = re.findall(r"^(\w+)=(.*)$", UNIT.read_text(), re.MULTILINE)


def analyze(*words):
    done = subprocess.run([program("systemd-analyze"), *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_exposure_is_two_or_lower():
    report = analyze("security", "--offline=true", UNIT)
    assert float(re.search(r"exposure level for monitor.service: ([\d.]+)", report)[1]) <= 2.0


def test_systemd_understands_every_line(tmp_path):
    unit = tmp_path / UNIT.name  # it insists that the program exists
    unit.write_text(UNIT.read_text().replace("/opt/monitor/bin/monitor", sys.executable))
    assert UNIT.name not in analyze("verify", unit)


def test_the_database_is_in_the_only_folder_that_can_be_written():
    state = dict(SETTINGS)["StateDirectory"]
    assert ("Environment", f"MONITOR_DATABASE=sqlite:////var/lib/{state}/monitor.db") in SETTINGS


@pytest.mark.parametrize("limit", ["TimeoutStopSec", "WatchdogSec"])
def test_a_stop_has_time_to_drain(limit):
    assert int(dict(SETTINGS)[limit].removesuffix("s")) >= Config().drain + 5

"""The steps of docs/deploy.md and docs/operations.md, in order, on one installation."""

import json
import re

import pytest

from tests.guest import steps

CONFIG = "/etc/monitor/monitor.yml"
MONITOR = "/opt/monitor/bin/monitor"
DATABASE = "/var/lib/monitor/monitor.db"
GOOD = steps.config(more=', secret: "${HOOK_SECRET}"')


def show(guest, name):
    return guest.run(f"systemctl show monitor --value -p {name}")


@pytest.fixture(scope="module", autouse=True)
def service(guest):
    guest.run(f"""
        cd /mnt/clone
        export PIP_NO_INDEX=1 PIP_FIND_LINKS=/mnt/wheels
        python3 -m venv /opt/monitor
        /opt/monitor/bin/pip install -q --constraint deploy/requirements.txt '.[apprise,pdf]'
        {MONITOR} init --config {CONFIG}
        cp deploy/systemd/monitor.service /etc/systemd/system/
        (umask 077; echo 'HOOK_SECRET="a pass phrase"' > /etc/monitor/environment)
    """)
    guest.write(CONFIG, GOOD)
    guest.run("systemctl enable --now monitor")
    yield
    print(guest.run("systemctl disable --now monitor; journalctl -u monitor -n 60"))


def test_it_finds_an_item_and_runs_a_worker_inside_its_sandbox(guest):
    steps.finds_an_item(guest, "under-systemd")
    assert guest.run(f"ps -o uid= -p {show(guest, 'MainPID')}") != "0"
    assert show(guest, "OOMPolicy") == "continue"


def test_root_can_check_the_config_and_read_the_status(guest):
    guest.run(f"{MONITOR} check --config {CONFIG}")
    assert "feed" in guest.run(f"MONITOR_DATABASE={DATABASE} {MONITOR} status --config {CONFIG}")


def test_a_reload_of_a_bad_config_fails_and_the_status_says_why(guest):
    process = show(guest, "MainPID")
    guest.write(CONFIG, GOOD + "budgett: 4")
    assert guest.attempt("systemctl reload monitor")[0] != 0
    guest.wait_for("systemctl status monitor | grep 'Status:.*refused.*budgett'")
    steps.finds_an_item(guest, "on-the-old-config")
    guest.write(CONFIG, GOOD)
    guest.wait_for("systemctl reload monitor")
    guest.wait_for("systemctl status monitor | grep 'Status:' | grep -v refused")
    assert show(guest, "MainPID") == process


def test_journal_lines_have_their_priority_and_no_second_time(guest):
    output = guest.run("journalctl -t monitor -o json --output-fields PRIORITY,MESSAGE -n 40")
    lines = [(each["PRIORITY"], each["MESSAGE"]) for each in map(json.loads, output.splitlines())]
    assert {priority for priority, text in lines if "config refused" in text} == {"3"}
    assert {priority for priority, text in lines if "watching" in text} == {"6"}
    assert not [text for _, text in lines if re.match(r"\d{4}-\d\d-\d\d", text)]


def test_the_watchdog_replaces_a_frozen_daemon_and_nothing_is_missed(guest):
    frozen = show(guest, "MainPID")
    guest.run(f"kill -STOP {frozen}")
    steps.publish(guest, "while-frozen")
    steps.is_reported_once(guest, "while-frozen")
    assert show(guest, "MainPID") != frozen


def test_a_backup_that_root_restores_is_written_to_again(guest):
    guest.run(f"sqlite3 {DATABASE} '.backup /root/backup.db'; systemctl stop monitor")
    assert show(guest, "Result") == "success"
    guest.run(f"rm {DATABASE}*; cp /root/backup.db {DATABASE}; systemctl start monitor")
    steps.finds_an_item(guest, "after-the-restore")
    steps.is_reported_once(guest, "under-systemd")
    assert show(guest, "NRestarts") == "0"

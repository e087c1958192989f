import subprocess
from pathlib import Path

import yaml

from tests.support.needs import program
from tests.support.prometheus import SHIPPED

CASES = Path(__file__).with_name("alert_cases.yml")


def promtool(*words):
    done = subprocess.run([program("promtool"), *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_config_and_its_rules_are_valid():
    promtool("check", "config", SHIPPED / "prometheus.yml")


def test_the_rules_fire_when_they_should_and_only_then():
    promtool("test", "rules", CASES)


def test_every_rule_fires_in_some_case():
    rules = yaml.safe_load((SHIPPED / "alerts.yml").read_text())["groups"][0]["rules"]
    cases = yaml.safe_load(CASES.read_text())["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    fired = {check["alertname"] for check in checks if check.get("exp_alerts")}
    assert fired == {rule["alert"] for rule in rules}

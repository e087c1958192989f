import jsonschema
import yaml

from monitor.cli import main
from monitor.config import load
from monitor.config.keys.models import json_schema


def test_the_starter_is_paced_and_passes_check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    assert main(["check"]) == 0
    config = load(tmp_path / "monitor.yml")
    assert (config.policy, config.warnings) == ("paced", ())
    assert (config.delay_goal, config.allowed_hosts) == (900, ("localhost",))
    jsonschema.validate(yaml.safe_load((tmp_path / "monitor.yml").read_text()), json_schema())


def test_an_existing_file_is_never_overwritten(tmp_path, capsys):
    path = tmp_path / "new/monitor.yml"
    assert main(["init", "--config", str(path)]) == 0
    path.write_text("mine")
    assert main(["init", "--config", str(path)]) == 2
    assert path.read_text() == "mine"
    assert "already exists" in capsys.readouterr().err

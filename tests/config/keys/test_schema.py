import json
import re

import jsonschema
import pytest
import yaml

from monitor.cli import main
from monitor.config.keys.models import json_schema
from tests.support.needs import ROOT

MANUAL = (ROOT / "docs/configuration.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)


def test_the_published_schema_is_current(capsys):
    """To mend: monitor check --schema > docs/monitor.schema.json"""
    assert main(["check", "--schema"]) == 0
    published = (ROOT / "docs/monitor.schema.json").read_text(encoding="utf-8")
    assert json.loads(capsys.readouterr().out) == json.loads(published)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.partition(":")[0])
def test_the_manuals_examples_fit_the_schema_and_load(example, config, write):
    if not re.search("^(targets|include):", example, re.MULTILINE):
        example += "targets: []\n"
    jsonschema.validate(yaml.safe_load(example), json_schema())
    write("subscriptions.opml", '<opml><outline xmlUrl="http://a/"/></opml>')
    write("urls.txt", "http://b/")
    write("secrets/wiki", "password")
    config(example, **dict.fromkeys(re.findall(r"\$\{(\w+)\}", example), "value"))


@pytest.mark.parametrize(
    "text",
    [
        "budget: 1",
        "{targets: [], budgt: 1}",
        "{targets: [], budget: 0}",
        "{targets: [], tick: soon}",
        "targets: [{name: a}]",
        "targets: [{url: u, kind: rss}]",
        "{targets: [], notify: [{groups: a}]}",
    ],
)
def test_the_schema_refuses_mistakes(text):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(text), json_schema())


def test_the_manual_names_every_key():
    schema = json_schema()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part["properties"]}
    assert {key for key in keys if not re.search(rf"[`.]{key}[`.]", MANUAL)} == set()

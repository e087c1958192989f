import textwrap

import pytest

from monitor.config import ConfigError, load


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write


@pytest.fixture
def config(write):
    """Load this text as the main file, with these environment variables."""
    return lambda text, **environ: load(write("monitor.yml", text), environ)


@pytest.fixture
def target(config):
    """Load one target from the inside of a flow mapping."""

    def target(keys="", url="https://a.example/", defaults="", **environ):
        text = f"defaults: {{{defaults}}}\ntargets:\n  - {{url: '{url}', {keys}}}"
        return config(text, **environ).targets[0]

    return target


@pytest.fixture
def problems(config, tmp_path):
    """The lines of the error that this text gives."""

    def problems(text, **environ):
        with pytest.raises(ConfigError) as raised:
            config(text, **environ)
        return str(raised.value).replace(f"{tmp_path}/", "").split("\n")

    return problems

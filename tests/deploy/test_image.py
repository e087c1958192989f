"""The Dockerfile's steps, carried out in a folder that stands in for the image's root."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path
from string import Template

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.daemon import Daemon
from tests.support.needs import ROOT, free_port, program
from tests.support.publishers import Publishers

pytestmark = pytest.mark.timeout(900)


def lines_of(name):
    lines = (ROOT / name).read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


PINS = lines_of("deploy/requirements.txt")


class Image:
    def __init__(self, root):
        self.root = root
        text = "\n".join(lines_of("deploy/Dockerfile")).replace("\\\n", "")
        text = re.sub(r"/(opt|etc|usr/src|var/lib)/monitor", lambda path: f"{root}{path[0]}", text)
        self.build_steps, self.final_steps = (
            [line.split(" ", 1) for line in stage.splitlines()[1:]]
            for stage in text.split("FROM ")[1:]
        )
        self.final = dict(self.final_steps)
        # The pinned wheels are for the image's Python, and the tests may run on another.
        version = re.match(r"FROM python:(\d+\.\d+)", text)[1]
        path = f"{root}:{Path(sys.executable).parent}:{os.environ['PATH']}"
        if not sys.version.startswith(f"{version}."):
            (root / "python").symlink_to(program(f"python{version}"))
        # Taken now: pip may need the proxy variables, which each test removes.
        self.build_environ = os.environ | {"PATH": path}

    def build(self):
        allowed = [line[1:] for line in lines_of(".dockerignore") if line.startswith("!")]
        folder = self.root
        for instruction, rest in self.build_steps:
            if instruction == "ENV":
                self.build_environ |= variables(rest)
            elif instruction == "WORKDIR":
                (folder := Path(rest)).mkdir(parents=True)
            elif instruction == "COPY":
                *sources, destination = rest.split()
                for source in sources:
                    assert source in allowed
                    copy = shutil.copytree if (ROOT / source).is_dir() else shutil.copy
                    copy(ROOT / source, folder / destination)
            else:
                assert instruction == "RUN"
                self.run(rest, folder)
        shutil.rmtree(folder)  # the final stage has only what was installed

    def run(self, command, folder=None):
        subprocess.run(command, shell=True, cwd=folder, env=self.build_environ, check=True)


def variables(text):
    pairs = (word.split("=", 1) for word in shlex.split(text))
    return {name: Template(value).substitute(os.environ) for name, value in pairs}


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    root = tmp_path_factory.mktemp("image")
    ask = [sys.executable, "-m", "pip", "download", "--no-deps", "--retries=1", "-d", root, "idna"]
    if not os.environ.get("CI") and subprocess.run(ask, capture_output=True).returncode:
        pytest.skip("pip cannot reach its registry")
    built = Image(root)
    built.build()
    return built


async def finds_an_item(image, command, while_running=lambda environ: None):
    """With the image's environment, but on loopback."""
    environ = variables(image.final["ENV"]) | {"MONITOR_LISTEN": f"127.0.0.1:{free_port()}"}
    folder = Path(environ["MONITOR_CONFIG"]).parent
    shutil.rmtree(image.final["VOLUME"], ignore_errors=True)  # of an earlier test
    async with Publishers() as publishers:
        feed = publishers.add("a")
        async with Daemon(folder, command, environ, targets=[feed.url]) as daemon:
            await daemon.reaches("monitor_targets", 1, state="ok")
            await daemon.found([feed.publish()])
            assert (await daemon.get("/"))[0] == 200
            while_running(environ)
            assert await daemon.stop() == 0
    return environ


async def test_the_images_command_runs_the_daemon_and_its_health_check_follows_it(image):
    def health(environ):
        command = json.loads(image.final["HEALTHCHECK"].partition(" CMD ")[2])
        return subprocess.run(command, env=environ, capture_output=True).returncode

    def is_healthy(environ):
        assert health(environ | {"http_proxy": f"http://127.0.0.1:{free_port()}"}) == 0

    assert json.loads(image.final["CMD"]) == ["run"]
    environ = await finds_an_item(image, json.loads(image.final["ENTRYPOINT"]), is_healthy)
    assert health(environ) == 1
    assert (Path(image.final["VOLUME"]) / "monitor.db").exists()


def test_the_pins_are_exactly_what_the_project_and_its_light_extras_need(image):
    (site,) = image.root.glob("opt/monitor/lib/*/site-packages")
    installed = {canonicalize_name(d.name): d for d in metadata.distributions(path=[str(site)])}
    needed, queue = set(), [Requirement("adaptive-monitor[apprise,pdf]")]
    while queue:
        wanted = queue.pop()
        needed.add(name := canonicalize_name(wanted.name))
        assert wanted.specifier.contains(installed[name].version), wanted
        for each in map(Requirement, installed[name].requires or ()):
            extras = ({"extra": extra} for extra in ("", *wanted.extras))
            if not each.marker or any(map(each.marker.evaluate, extras)):
                queue.append(each)
    if sys.version_info[:2] == (3, 11):  # the image's; a later Python needs fewer backports
        assert needed == installed.keys()


async def test_an_install_from_git_runs_away_from_the_checkout(image):
    program("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    python = image.root / "opt/monitor/bin/python"
    source = shlex.quote(f"git+{ROOT.as_uri()}")
    image.run(f"pip --python {python} install --no-deps --force-reinstall {source}")
    await finds_an_item(image, [python, "-I", "-m", "monitor"])


def test_every_dependency_in_pyproject_is_pinned_within_its_range():
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", pin) for pin in PINS)
    versions = {canonicalize_name(name): version for name, version in (p.split("==") for p in PINS)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for text in (*project["dependencies"], *extras["apprise"], *extras["pdf"]):
        wanted = Requirement(text)
        version = versions.get(canonicalize_name(wanted.name))
        assert version and wanted.specifier.contains(version), f"renew the pins: {text}"

"""What some tests need beyond Python: other programs, and the shared data."""

import os
import shutil
import socket
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def program(name):
    """The path of an installed program. Without it a test skips, or fails under CI."""
    postgres = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [os.environ.get("PATH", ""), "/usr/sbin", *map(str, postgres)]
    if path := shutil.which(name, path=os.pathsep.join(folders)):
        return path
    if os.environ.get("CI"):
        pytest.fail(f"{name} is not installed, and CI must run this test")
    return pytest.skip(f"{name} is not installed")


def shared(name):
    """A path in ../shared, which is not part of the project."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]

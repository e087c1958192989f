"""The real `monitor demo` process."""

import contextlib
import os
import subprocess
import tempfile

import psutil

from tests.support.daemon import MONITOR


class Demo:
    """It has a temporary folder of its own, so that a test can see what is left there."""

    def __init__(self, folder, *words, environ=None, **options):
        self.temporary = tempfile.mkdtemp(dir=folder)
        self.process = subprocess.Popen(
            [*MONITOR, "demo", *words],
            cwd=folder,
            env=os.environ | {"TMPDIR": self.temporary} | (environ or {}),
            text=True,
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.communicate()

    def line_with(self, text):
        for line in self.process.stdout:
            if text in line:
                return line
        raise AssertionError(f"the demo ended without {text!r}: {self.process.stderr.read()}")

    def url(self):
        return self.line_with("Status page:").split()[-1].rstrip("/")

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def leftovers(self):
        return os.listdir(self.temporary)


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False

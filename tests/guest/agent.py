"""Runs in the guest: takes scripts on the second serial port, and answers with their results."""

import json
import os
import subprocess
import tty

port = os.open("/dev/ttyS1", os.O_RDWR | os.O_NOCTTY)
tty.setraw(port)
with open(port, closefd=False) as scripts, open(port, "w") as answers:
    print("ready", file=answers, flush=True)
    for line in scripts:
        done = subprocess.run(
            ["bash", "-euc", json.loads(line)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"HOME": "/root"},
        )
        output = done.stdout[-20_000:].decode(errors="replace")
        print(json.dumps([done.returncode, output]), file=answers, flush=True)

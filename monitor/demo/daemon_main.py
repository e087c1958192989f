"""The main module of the demo's daemon, which ends when its standard input closes.

The demo holds the other end of that pipe, and the system closes it however the demo ends, by
kill -9 too. So neither the daemon nor its folder outlives the demo.
"""

import asyncio
import os
import shutil
import signal
import sys
import threading
import time
from pathlib import Path

from monitor import logs
from monitor.errors import MonitorError

CONFIG = "monitor.yml"
PREFIX = "monitor-demo-"
STOP_TIMEOUT = 8.0


def _stop_when_input_closes() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(STOP_TIMEOUT)
    os._exit(1)


def _run(folder: Path) -> int:
    # Until the daemon has its own handler, SIGTERM must still pass through `finally`.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        threading.Thread(target=_stop_when_input_closes, daemon=True).start()
        logs.configure("info", "json")
        # Imported late: it takes a second, during which the folder must still be cleaned up.
        from monitor.service.startup import serve

        asyncio.run(serve(folder / CONFIG))
        return 0
    except MonitorError as error:
        print(error, file=sys.stderr)
        return error.exit_code
    finally:
        if folder.name.startswith(PREFIX):
            shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    sys.exit(_run(Path(sys.argv[1])))

"""`monitor init`: write a starter config."""

import argparse

from monitor.cli.arguments import add_config
from monitor.cli.output import note
from monitor.config.editing import STARTER
from monitor.errors import MonitorError, UsageError

add_arguments = add_config


def run(args: argparse.Namespace) -> int:
    path = args.config
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with open(path, "x", encoding="utf-8") as file:
            file.write(STARTER)
    except FileExistsError:
        raise UsageError(f"{path} already exists; name another file with --config") from None
    except OSError as error:
        raise MonitorError(f"{path} cannot be written: {error.strerror}") from None
    note(f"Wrote {path}. Add targets with `monitor add URL` or an editor, then `monitor run`.")
    return 0

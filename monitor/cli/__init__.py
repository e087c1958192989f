"""The `monitor` command.

Each subcommand is a module with `add_arguments(parser)` and `run(args)`, which returns the exit
code. Only the chosen one is imported, so that `monitor --help` starts at once.
"""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from monitor import __version__
from monitor.errors import MonitorError
from monitor.text import printable

COMMANDS = {
    "run": "run the daemon",
    "demo": "watch the daemon learn from built-in publishers",
    "init": "write a starter config",
    "add": "find what to watch at a URL, and write it into the config",
    "check": "validate the config",
    "status": "show what is known about each target",
    "items": "list detected items, oldest first",
    "refresh": "probe a target now, and show what was found",
    "probe": "fetch and read one URL, file or target, storing nothing",
    "import": "turn OPML or a list of URLs into a targets block",
    "export": "print the targets as OPML",
    "forget": "delete what is stored about a target that has left the config",
    "simulate": "compare policies on rates, a trace or stored history",
    "plan": "find the budget for a delay, or the delay for a budget",
    "notify-test": "send a test message to the destinations",
    "copy-state": "copy everything stored into another database",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    chosen = next((word for word in words if word in COMMANDS), None)
    args = _parser(chosen).parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for terminals that are not UTF-8
    try:
        code: int = args.run(args)
        sys.stdout.flush()
    except MonitorError as error:
        print(f"monitor: {printable(str(error))}", file=sys.stderr)
        return error.exit_code
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Redirect stdout, or the flush at exit fails too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130
    return code


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="monitor", description="Watch feeds and HTTP endpoints on a fixed probe budget."
    )
    parser.add_argument("--version", action="version", version=f"adaptive-monitor {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module_name, add_arguments, run = name.replace("-", "_"), "add_arguments", "run"
            if name in ("import", "export"):  # the only two that share a module
                module_name, add_arguments, run = "opml", f"add_{name}_arguments", f"run_{name}"
            module = importlib.import_module(f"monitor.cli.{module_name}")
            getattr(module, add_arguments)(subparser)
            subparser.set_defaults(run=getattr(module, run))
    return parser

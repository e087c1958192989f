"""The `monitor` command. Only the chosen command's module is imported, so help is instant.

A command's module has `add_arguments(parser)` and `run(args)`, which returns the exit code.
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
    "run": ("run", "run the daemon"),
    "demo": ("demo", "watch the daemon learn from built-in publishers"),
    "init": ("init", "write a starter config"),
    "add": ("add", "find what to watch at a URL, and write it into the config"),
    "check": ("check", "validate the config"),
    "status": ("status", "show what is known about each target"),
    "items": ("items", "list detected items, oldest first"),
    "refresh": ("refresh", "probe a target now, and show what was found"),
    "probe": ("probe", "fetch and read one URL, file or target, storing nothing"),
    "import": ("import_", "turn OPML or a list of URLs into a targets block"),
    "export": ("export", "print the targets as OPML"),
    "forget": ("forget", "delete what is stored about a target that has left the config"),
    "simulate": ("simulate", "compare policies on rates, a trace or stored history"),
    "plan": ("plan", "find the budget for a delay, or the delay for a budget"),
    "notify-test": ("notify_test", "send a test message to the destinations"),
    "copy-state": ("copy_state", "copy everything stored into another database"),
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    args = _parser(next((word for word in words if word in COMMANDS), None)).parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for terminals that are not UTF-8
    try:
        code: int = args.run(args)
        sys.stdout.flush()
    except MonitorError as error:
        print(f"monitor: {printable(str(error))}", file=sys.stderr)
        return error.exit_code
    except BrokenPipeError:
        # As after `| head`. Point stdout elsewhere, or the exit's own flush fails too.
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
    for name, (module_name, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = importlib.import_module(f"monitor.cli.{module_name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser

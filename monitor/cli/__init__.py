"""The `monitor` command.

`COMMANDS` says which module of this package serves each subcommand. Only the chosen one is
imported, so that `monitor --help` starts at once.
"""

import argparse
import importlib
import io
import os
import sys
from collections import namedtuple
from collections.abc import Sequence

from monitor import __version__
from monitor.errors import MonitorError
from monitor.text import printable

# `add_arguments` and `run` name two functions of the module. The first takes the command's parser.
# The second takes the parsed arguments, and returns the exit code. This is not a typing.NamedTuple
# because importing `typing` would slow the start of `--help`.
Command = namedtuple(
    "Command", ["module", "summary", "add_arguments", "run"], defaults=["add_arguments", "run"]
)

COMMANDS = {
    "run": Command("run", "run the daemon"),
    "demo": Command("demo", "watch the daemon learn from built-in publishers"),
    "init": Command("init", "write a starter config"),
    "add": Command("add", "find what to watch at a URL, and write it into the config"),
    "check": Command("check", "validate the config"),
    "status": Command("status", "show what is known about each target"),
    "items": Command("items", "list detected items, oldest first"),
    "refresh": Command("refresh", "probe a target now, and show what was found"),
    "probe": Command("probe", "fetch and read one URL, file or target, storing nothing"),
    "import": Command(
        "opml",
        "turn OPML or a list of URLs into a targets block",
        "add_import_arguments",
        "run_import",
    ),
    "export": Command("opml", "print the targets as OPML", "add_export_arguments", "run_export"),
    "forget": Command("forget", "delete what is stored about a target that has left the config"),
    "simulate": Command("simulate", "compare policies on rates, a trace or stored history"),
    "plan": Command("plan", "find the budget for a delay, or the delay for a budget"),
    "notify-test": Command("notify_test", "send a test message to the destinations"),
    "copy-state": Command("copy_state", "copy everything stored into another database"),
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
    for name, command in COMMANDS.items():
        subparser = commands.add_parser(name, help=command.summary, description=command.summary)
        if name == chosen:
            module = importlib.import_module(f"monitor.cli.{command.module}")
            getattr(module, command.add_arguments)(subparser)
            subparser.set_defaults(run=getattr(module, command.run))
    return parser

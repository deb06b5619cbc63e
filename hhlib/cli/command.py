"""`main`, which hands the command line to the file of the command that it names.

Each such file has `HELP`, `add_flags` and `run`, and imports the library only once it runs, so
that `hhlib --help` is quick.
"""

import argparse
import atexit
import gc
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from hhlib import __version__
from hhlib.cli import check, dashboard, data, init, reading_flags, report
from hhlib.support.compute import importing, with_room
from hhlib.support.errors import InputError

_COMMANDS = {"report": report, "check": check, "dashboard": dashboard, "data": data, "init": init}


def _chosen(arguments: Sequence[str]) -> str | None:
    return next((word for word in arguments if word in _COMMANDS), None)


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="hhlib", description="Infection in households.")
    parser.add_argument("--version", action="version", version=f"hhlib {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, command in _COMMANDS.items():
        own_parser = commands.add_parser(name, help=command.HELP)
        # The flags of a report need the models, which are slow to import.
        if name == _chosen(arguments):
            with importing():
                command.add_flags(own_parser)
    return parser.parse_args(reading_flags.respelt(arguments))


def _stop_signals() -> list[signal.Signals]:
    """Those that end a command as Ctrl-C does, so that it removes its temporary files."""
    # Windows has no hangup, and under nohup it must stay ignored.
    if sys.platform == "win32" or signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        return [signal.SIGTERM]
    return [signal.SIGTERM, signal.SIGHUP]


@with_room
def main(arguments: Sequence[str] | None = None) -> int:
    # Before parsing, since the help has Greek letters that some consoles lack.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        arguments = sys.argv[1:]
        # A command closes its own files, so Python need not spend a second on garbage as it ends.
        atexit.register(gc.freeze)
    before = {each: signal.signal(each, signal.default_int_handler) for each in _stop_signals()}
    try:
        with report.warm_up() if _chosen(arguments) == "report" else nullcontext() as warm:
            options = parse(arguments)
            options.warm = warm
            return _COMMANDS[options.command].run(options)
    except InputError as error:
        print(f"hhlib: {error.worded('command line')}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as where:
        print(f"hhlib: interrupted{where}. Earlier output is unchanged.", file=sys.stderr)
        return 130
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)

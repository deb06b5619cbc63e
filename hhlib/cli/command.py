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

from hhlib import __version__
from hhlib.cli import check, dashboard, data, init, reading_flags, report
from hhlib.support.compute import with_room
from hhlib.support.errors import InputError

_COMMANDS = {"report": report, "check": check, "dashboard": dashboard, "data": data, "init": init}


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="hhlib", description="Infection in households.")
    parser.add_argument("--version", action="version", version=f"hhlib {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    chosen = next((word for word in arguments if word in _COMMANDS), None)
    for name, command in _COMMANDS.items():
        own_parser = commands.add_parser(name, help=command.HELP)
        # The flags of a report need the models, which are slow to import.
        if name == chosen:
            command.add_flags(own_parser)
    return parser.parse_args(reading_flags.respelt(arguments))


@with_room
def main(arguments: Sequence[str] | None = None) -> int:
    # Before parsing, since the help has Greek letters that some consoles lack.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        arguments = sys.argv[1:]
        # A command closes its own files, so Python need not spend a second on garbage as it ends.
        atexit.register(gc.freeze)
    options = parse(arguments)
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _COMMANDS[options.command].run(options)
    except InputError as error:
        print(f"hhlib: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as where:
        print(f"hhlib: interrupted{where}. Earlier output is unchanged.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, before)

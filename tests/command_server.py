"""Forks each hhlib command, and its reports' kernels, from processes that have made the imports.

The tests run some fifty commands, and imports would be most of each. Every worker has one server.
"""

import atexit
import gc
import os
import signal
import subprocess
import sys
import tempfile
import traceback
import warnings
from contextlib import nullcontext, suppress
from functools import cache
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

_SECONDS = 1500


def run(arguments, folder, environment):
    """As `subprocess.run`, with the output captured as text."""
    connection, stdout, stderr = _server()
    connection.send((arguments, folder, environment))
    code = connection.recv()
    return subprocess.CompletedProcess(arguments, code, _take(stdout), _take(stderr))


@cache
def _server():
    ours, theirs = Pipe()
    # Commands and kernels both write here, as they would to one terminal.
    stdout, stderr = (tempfile.TemporaryFile("a+", encoding="utf-8") for _ in range(2))  # noqa: SIM115
    with theirs:
        process = subprocess.Popen(
            [sys.executable, __file__, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            pass_fds=[theirs.fileno()],
        )
    atexit.register(process.kill)
    return ours, stdout, stderr


def _take(file):
    file.seek(0)
    text = file.read()
    file.truncate(0)
    return text


def _be_command(arguments, folder, environment):
    from hhlib.app.cli import main

    signal.alarm(_SECONDS)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    code = 1
    try:
        code = main(arguments)
    except SystemExit as stop:
        code = stop.code
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)


def _serve(connection):
    from hhlib.support import warm_process
    from hhlib.support.compute import SINGLE_THREADED

    warm = warm_process.WarmProcess(
        ["kernel_imports"], {**SINGLE_THREADED, "PYTHONPATH": str(Path(__file__).parent)}
    )
    warm_process.warming = lambda *modules, **environment: nullcontext(warm)
    for module in ["hhlib.app.cli", "hhlib.app.report.runner", "formulaic", "scipy.stats"]:
        __import__(module)
    gc.freeze()
    with suppress(EOFError):
        while True:
            request = connection.recv()
            with warnings.catch_warnings():
                # The only other threads are idle ones of BLAS and Arrow.
                warnings.simplefilter("ignore", DeprecationWarning)
                process_id = os.fork()
            if process_id == 0:
                _be_command(*request)
            connection.send(os.waitstatus_to_exitcode(os.waitpid(process_id, 0)[1]))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))

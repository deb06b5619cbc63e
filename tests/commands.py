"""Runs the hhlib command as a user would."""

import io
import os
import re
import subprocess
import sys
import tempfile
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from unittest import mock

from hhlib.app.cli import main
from hhlib.support.compute import COMPILING

HHLIB = [sys.executable, "-m", "hhlib"]


def hhlib_command(*arguments, cwd=None, **environment):
    """The command in this process, which saves its imports. Its kernels' output is not caught."""
    words = [str(each) for each in arguments]
    with (
        chdir(cwd or os.getcwd()),
        mock.patch.dict(os.environ, environment),
        # So that TMPDIR is read again.
        mock.patch.object(tempfile, "tempdir", None),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
    ):
        code = main(words)
    return subprocess.CompletedProcess(words, code, stdout.getvalue(), stderr.getvalue())


def fresh_hhlib_command(*arguments, cwd=None, **environment):
    """The command in a new interpreter, for tests of what happens as it starts and ends."""
    return subprocess.run(
        [*HHLIB, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=1500,
    )


def run_python(code, *arguments, cwd=None, **environment):
    """Runs code in a new interpreter. A variable given as None is taken out of its environment."""
    variables = {**os.environ, **environment}
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        cwd=cwd,
        env={name: str(value) for name, value in variables.items() if value is not None},
        capture_output=True,
        text=True,
        timeout=600,
    )


def complaints(result):
    """What a command wrote to stderr, but for the notice that a first run gives."""
    return result.stderr.replace(f"{COMPILING}\n", "")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def start_dashboards(*flags, **environment):
    """The server's process, and the address that it prints."""
    browser = [] if "BROWSER" in environment else ["--no-browser"]
    command = [*HHLIB, "dashboard", "--port", "0", *flags, *browser]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    process = subprocess.Popen(command, env={**os.environ, **environment}, **pipes)
    for line in process.stdout:
        if found := re.search(r"http://\S+", line):
            return process, found[0]
    raise AssertionError("the server did not start")


@contextmanager
def serving(*flags, **environment):
    process, url = start_dashboards(*flags, **environment)
    try:
        yield process, url
    finally:
        process.terminate()
        process.communicate(timeout=120)

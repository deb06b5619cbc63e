"""Runs the hhlib command as a user would."""

import os
import subprocess
import sys

HHLIB = [sys.executable, "-m", "hhlib"]


def hhlib_command(*arguments, cwd=None, **environment):
    command = [*HHLIB, *map(str, arguments)]
    return subprocess.run(
        command,
        cwd=cwd,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=1500,
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

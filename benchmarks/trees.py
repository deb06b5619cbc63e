"""The working tree, and an earlier commit to measure beside it."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.timing import seconds

ROOT = Path(__file__).parents[1]
#: Set by `python -m benchmarks --against COMMIT`.
AGAINST = "HHLIB_BENCH_AGAINST"


class Tree:
    """One version of hhlib, with caches of its own that start empty."""

    def __init__(self, source: Path, folder: Path) -> None:
        self.source = source
        self.folder = folder
        # As pip does on installing. Some machines tell Python to keep no bytecode of its own.
        compileall.compile_dir(source / "hhlib", quiet=1)
        self.forget()

    def forget(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()

    def compiled(self) -> set[Path]:
        return set(self.folder.rglob("*.nbc"))

    @property
    def options(self) -> dict[str, Any]:
        caches = {name: str(self.folder / name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
        environment = {**os.environ, **caches, "PYTHONPATH": str(self.source)}
        return {"env": environment, "cwd": self.folder, "text": True, "stdout": subprocess.PIPE}

    def run(self, *arguments: str) -> str:
        done = subprocess.run([sys.executable, *arguments], **self.options, stderr=subprocess.PIPE)
        if done.returncode:
            sys.exit(done.stderr)
        return done.stdout

    def wait_for(self, *arguments: str) -> float:
        return seconds(lambda: self.run(*arguments))


@contextmanager
def trees_to_measure() -> Iterator[list[Tree]]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        trees = [Tree(ROOT, scratch / "ours")]
        if commit := os.environ.get(AGAINST):
            archive = scratch / "earlier.tar"
            subprocess.run(["git", "archive", "-o", archive, commit], cwd=ROOT, check=True)
            shutil.unpack_archive(archive, scratch / "earlier")
            trees.append(Tree(scratch / "earlier", scratch / "theirs"))
        yield trees

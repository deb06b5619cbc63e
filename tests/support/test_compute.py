import os
import subprocess
import sys

import pytest
from commands import run_python

from hhlib.support.compute import COMPILING

CODE = """
import numpy as np
from hhlib.support.compute import progress_meter
from hhlib.kernels.final_size.lattice import _scale_by

with progress_meter(True, 3, "Working") as show:
    show(3)
_scale_by(np.ones(1), np.ones(1))
"""


def test_a_log_is_told_of_compiling_once_and_gets_no_progress_bar(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "HHLIB_ANNOUNCED": ""}
    command = [sys.executable, "-c", CODE]
    runs = [subprocess.run(command, capture_output=True, text=True, env=environment) for _ in "ab"]
    assert [run.stderr.strip() for run in runs] == [COMPILING, ""]


def test_kernels_run_when_their_cache_is_on_a_full_disk(tmp_path):
    fill = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    run = run_python(fill + CODE, NUMBA_CACHE_DIR=tmp_path, HHLIB_ANNOUNCED="1")
    assert run.returncode == 0, run.stderr
    assert not list(tmp_path.rglob("*.nbc"))


COLLECTED = """
import gc, weakref
import hhlib

class Loop:
    pass

loop = Loop()
loop.itself = loop
alive = weakref.ref(loop)
{}
frozen = gc.get_freeze_count()
hhlib.Study
del loop
gc.collect()
print(gc.isenabled(), alive() is not None, 0.9 * frozen <= gc.get_freeze_count() <= frozen)
"""


@pytest.mark.parametrize(("before", "kept"), [("", False), ("gc.freeze()", True)])
def test_importing_leaves_the_collector_as_the_user_had_it(before, kept):
    run = run_python(COLLECTED.format(before))
    assert run.stdout.split() == ["True", str(kept), "True"], run.stderr


def test_files_left_open_are_still_written_when_python_ends(tmp_path):
    code = """
import hhlib
hhlib.read_study
class Knot:
    def __init__(self, name):
        self.itself = self
        self.file = open(name, "wb", buffering=100)
        self.file.write(b"kept")
    def __del__(self):
        self.file.close()
held = Knot("held")
Knot("garbage")
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert [(tmp_path / name).read_bytes() for name in ("held", "garbage")] == [b"kept"] * 2

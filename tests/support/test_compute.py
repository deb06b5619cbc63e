import os
import subprocess
import sys

import pytest
from commands import run_python

from hhlib.support.compute import COMPILING

CODE = """
import numpy as np
from hhlib.support.progress import progress_meter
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


@pytest.mark.parametrize(
    "code",
    [
        "hhlib.plot.protection",
        "hhlib.notebook.set_up",
        "hhlib.dashboards.PolicyPanel",
        "import hhlib.app.report.runner",
        "import hhlib.app.dashboards.server",
    ],
)
def test_no_way_in_waits_for_the_slow_part_of_jsonschema(code):
    loaded = "print('jsonschema' in sys.modules, 'rfc3987_syntax' in sys.modules)"
    run = run_python(f"import sys, hhlib\n{code}\n{loaded}")
    assert run.stdout.split() == ["True", "False"], run.stderr

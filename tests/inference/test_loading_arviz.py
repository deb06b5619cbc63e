from commands import complaints, run_python

FIT = """
import os
import hhlib

before = dict(os.environ)
study = hhlib.datasets.influenza_b_final_sizes()
fit = hhlib.fit(study, draws=20, warmup=20, progress=False, check=False)
assert fit.summary()["ess"].notna().all()
assert dict(os.environ) == before
"""
# Another process moves the shared temporary file just before this one does.
LOSE_THE_RACE = """
import os, sys

def move_first(event, arguments):
    if event == "os.rename" and arguments[0].startswith(os.path.join(sys.argv[1], "arviz")):
        os.remove(arguments[0])

sys.addaudithook(move_first)
"""
DIAGNOSE = """
import numpy
from hhlib.inference.diagnostics import mean_ess

print(mean_ess(numpy.random.default_rng(1).normal(size=(4, 100))) > 100)
"""


def test_a_fit_needs_no_home_and_leaves_the_environment_as_it_was(tmp_path):
    (tmp_path / "file").touch()
    run = run_python(
        FIT,
        HOME=tmp_path / "file" / "home",
        XDG_CACHE_HOME=tmp_path / "file" / "cache",
        XDG_CONFIG_HOME=None,
        MPLCONFIGDIR=None,
        HHLIB_ANNOUNCED="1",
    )
    assert (run.returncode, complaints(run)) == (0, "")


def test_a_process_that_loses_the_race_for_arvizs_file_carries_on(tmp_path):
    run = run_python(LOSE_THE_RACE + DIAGNOSE, tmp_path, XDG_CACHE_HOME=tmp_path)
    assert (run.stdout.strip(), complaints(run)) == ("True", "")

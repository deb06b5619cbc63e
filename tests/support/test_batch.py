import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from commands import hhlib_command
from distributed import LocalCluster

import hhlib
from hhlib import Batch, InputError
from hhlib.datasets.standins import example_table
from hhlib.epidemic import run_experiment

STUDY = hhlib.read_study(example_table(150))
VALUES = {"community_probability": 0.2, "household_probability": 0.3}

# With no address at all, a scheduler still asks for port 8787.
NO_DASHBOARD = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


def recover(batch):
    return hhlib.recovery_study(STUDY, hhlib.Model(), VALUES, studies=12, draws=100, batch=batch)


@pytest.fixture(scope="module")
def serial():
    with ThreadPoolExecutor(1) as one:
        return recover(Batch(one, progress=False))


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", **NO_DASHBOARD
    ) as started:
        yield started


def killing(pids):
    """A progress function that kills one worker once two tasks are done."""
    killed = []

    def progress(done, total):
        if done == 2:
            killed.append(pids()[0])
            os.kill(killed[0], signal.SIGKILL)

    return progress, killed


def test_local_cores_match_a_serial_run_though_a_worker_is_killed(serial, monkeypatch):
    monkeypatch.setenv("HHLIB_CORES", "2")
    progress, killed = killing(
        lambda: [p.pid for p in multiprocessing.active_children() if "LokyProcess" in p.name]
    )
    pd.testing.assert_frame_equal(recover(Batch(progress=progress)), serial, check_exact=True)
    assert killed


def test_dask_matches_a_serial_run_though_a_worker_is_killed(serial, cluster):
    progress, killed = killing(lambda: [nanny.pid for nanny in cluster.workers.values()])
    pd.testing.assert_frame_equal(
        recover(Batch(cluster.scheduler_address, progress=progress)), serial, check_exact=True
    )
    assert killed


def test_a_policy_sweep_and_a_report_on_dask(cluster, tmp_path):
    designs = {"household_size": [2, 3], "exposed_stages": [1], "infectious_stages": [1]}
    here, there = (
        run_experiment(designs=designs, batch=Batch(where, progress=False))
        for where in (None, cluster.scheduler_address)
    )
    pd.testing.assert_frame_equal(here, there, check_exact=True)
    before = cluster.scheduler.n_tasks
    result = hhlib_command(
        "report",
        "policy",
        "--quick",
        "--output",
        tmp_path,
        "--scheduler",
        cluster.scheduler_address,
    )
    assert result.returncode == 0, result.stderr
    # 32 designs under two linkages, each solved once though four notebooks need it.
    assert cluster.scheduler.n_tasks - before == 64


def test_a_scheduler_that_is_gone_is_explained(monkeypatch):
    monkeypatch.setattr("hhlib.support.batch._SECONDS_TO_CONNECT", 1)
    with LocalCluster(n_workers=0, host="127.0.0.1", **NO_DASHBOARD) as ours:
        address = ours.scheduler_address
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        Batch(address).run([partial(abs, 1)])


def note(folder, number):
    (folder / f"{number}-{time.time_ns()}").touch()
    return number**2


def test_an_interrupted_batch_resumes(tmp_path):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    tasks = [partial(note, tmp_path, number) for number in range(5)]
    with pytest.raises(KeyboardInterrupt):
        Batch(checkpoint=tmp_path / "done", progress=interrupt).run(tasks, light=True)
    assert Batch(checkpoint=tmp_path / "done", progress=False).run(tasks, light=True) == [
        0,
        1,
        4,
        9,
        16,
    ]
    assert len(list(tmp_path.glob("*-*"))) == 5


def test_a_checkpoint_that_cannot_be_written_is_refused_before_any_task(tmp_path):
    (tmp_path / "file").touch()
    task = partial(os.mkdir, tmp_path / "ran")
    with pytest.raises(InputError, match="place for the checkpoint"):
        Batch(checkpoint=tmp_path / "file").run([task], light=True)
    assert not (tmp_path / "ran").exists()


def test_results_outlive_a_checkpoint_that_fails_midway(tmp_path):
    def block_the_checkpoint(done, total):
        if done == 1:
            shutil.rmtree(tmp_path / "done")
            (tmp_path / "done").touch()

    batch = Batch(checkpoint=tmp_path / "done", progress=block_the_checkpoint)
    with pytest.warns(UserWarning, match="saves no more tasks") as caught:
        results = batch.run([partial(abs, -number) for number in range(4)], light=True)
    assert results == [0, 1, 2, 3]
    assert len(caught) == 1


def test_a_checkpoint_serves_only_the_same_work(tmp_path):
    batch = Batch(ThreadPoolExecutor(1), tmp_path, progress=False)
    fewer = STUDY.subset(STUDY.people["size"] < 5)
    for study, values in [
        (STUDY, VALUES),
        (STUDY, VALUES),
        (fewer, VALUES),
        (STUDY, dict.fromkeys(VALUES, 0.1)),
    ]:
        hhlib.recovery_study(study, hhlib.Model(), values, studies=2, draws=20, batch=batch)
    assert len(list(tmp_path.iterdir())) == 6


def test_kernels_are_cached_from_a_read_only_installation(tmp_path):
    package = tmp_path / "hhlib"
    shutil.copytree(
        Path(hhlib.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not stop root; a file in the folder's place stops everyone.
    (package / "models" / "__pycache__").touch()
    code = (
        "import numpy; from hhlib.models.priors import unfold, PriorArrays; "
        "none = numpy.zeros(0); square = numpy.zeros((0, 4)); "
        "unfold(PriorArrays(square, square, -1, none.astype(int), none), none); "
        "print(len(unfold.stats.cache_hits))"
    )
    environment = {**os.environ, "HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    run = partial(
        subprocess.check_output,
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=environment,
        text=True,
    )
    assert [run().strip(), run().strip()] == ["0", "1"]


def total_of(table):
    return float(np.sum(np.asarray(getattr(table, "held", table), dtype=float)))


@pytest.mark.parametrize(
    "wrap",
    [
        pd.DataFrame,
        pd.Series,
        pd.Index,
        lambda values: values.astype(object),
        lambda values: SimpleNamespace(held=pd.DataFrame(values)),
    ],
)
def test_a_checkpoint_knows_a_table_by_its_contents(tmp_path, wrap):
    batch = Batch(checkpoint=tmp_path, progress=False)
    for middle, files in [(0.0, 1), (0.0, 1), (7.0, 2)]:
        values = np.zeros(5000)
        values[2500] = middle
        assert batch.run([partial(total_of, wrap(values))], light=True) == [middle]
        assert len(list(tmp_path.glob("*.json"))) == files

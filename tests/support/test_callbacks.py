"""Compiled callbacks get their data whole, and compiling aside prepares what is then used."""

import os
import subprocess
import sys
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from numba import cfunc, types

import hhlib
from hhlib.inference import nuts
from hhlib.inference.posterior import Posterior
from hhlib.models.engines.choice import likelihood_of
from hhlib.support import aside
from hhlib.support.callbacks import Packed, unpacked


class Parts(NamedTuple):
    table: np.ndarray
    number: int
    flag: bool


def test_nested_tuples_are_unpacked_as_they_were_packed():
    table = np.arange(12, dtype=np.uint32).reshape(3, 4)
    every_other = np.arange(6.0)[::2]
    packed = Packed((Parts(table, -7, True), (every_other, np.zeros(0))))
    kind = packed.kind

    @cfunc(types.double(types.voidptr))
    def total(address):
        parts, (strided, empty) = unpacked(address, kind)
        return parts.table[2, 1] * parts.number + strided.sum() + len(empty) + parts.flag

    assert total.ctypes(packed.row.ctypes.data) == 9 * -7 + 6 + 1
    table[2, 1] = 0
    assert total.ctypes(packed.row.ctypes.data) == 7


def test_an_error_in_a_likelihood_comes_back_through_the_sampler(monkeypatch):
    likelihood = likelihood_of(hhlib.datasets.influenza_b(), hhlib.Model())
    likelihood.arrays = ()
    monkeypatch.setattr(likelihood, "density", lambda kind: None)
    posterior = Posterior(likelihood)
    posterior.centre_on_mode()
    monkeypatch.setattr(posterior, "centre_on_mode", lambda: None)
    monkeypatch.setattr(likelihood, "gradient", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        nuts.sample(posterior, seed=1, draws=10, warmup=10, chains=1, cores=1, progress=False)


def test_a_first_fit_has_the_kernel_of_predictions_compiled_aside(tmp_path):
    code = """
import hhlib
from hhlib.kernels.final_size.risks import tally_block
fit = hhlib.fit(hhlib.datasets.influenza_b(), hhlib.Model(), draws=20, check=False)
fit.predict(hhlib.Strategy.everyone(0.5))
assert len(tally_block.stats.cache_hits) == 1 and not tally_block.stats.cache_misses
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "HHLIB_CORES": "2"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)


def test_a_cache_from_before_an_upgrade_does_not_count_as_compiled(tmp_path):
    def function():
        pass

    stats = SimpleNamespace(cache_path=str(tmp_path))
    kernel = SimpleNamespace(stats=stats, signatures=[], py_func=function)
    assert aside.is_uncompiled(kernel)
    index = tmp_path / "test_callbacks.function-1.py{}{}.nbi".format(*sys.version_info)
    index.touch()
    assert not aside.is_uncompiled(kernel)
    os.utime(index, (0, os.stat(__file__).st_mtime - 60))
    assert aside.is_uncompiled(kernel)


def test_the_sampler_returns_the_gradient_at_each_draw():
    posterior = Posterior(likelihood_of(hhlib.datasets.influenza_b(), hhlib.Model("adult")))
    drawn = nuts.sample(posterior, seed=1, draws=10, warmup=10, chains=2, cores=1, progress=False)
    expected = [[posterior(point)[1] for point in chain] for chain in drawn.points]
    np.testing.assert_allclose(drawn.slopes, expected, atol=1e-9)

"""Compiled callbacks get their data whole."""

from typing import NamedTuple

import numpy as np
import pytest
from numba import cfunc, types

import hhlib
from hhlib.inference import nuts
from hhlib.inference.posterior import Posterior
from hhlib.models.engines.choice import likelihood_of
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


def test_the_sampler_returns_the_gradient_at_each_draw():
    posterior = Posterior(likelihood_of(hhlib.datasets.influenza_b(), hhlib.Model("adult")))
    drawn = nuts.sample(posterior, seed=1, draws=10, warmup=10, chains=2, cores=1, progress=False)
    expected = [[posterior(point)[1] for point in chain] for chain in drawn.points]
    np.testing.assert_allclose(drawn.slopes, expected, atol=1e-9)

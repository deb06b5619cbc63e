import h5py
import pandas as pd
import pytest
import xarray

import hhlib
from hhlib import InputError, load_fit


@pytest.fixture
def saved(trial_fit, tmp_path):
    trial_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_whole(trial_fit, saved):
    loaded, strategy = load_fit(saved), hhlib.Strategy.one_child()
    pd.testing.assert_frame_equal(loaded.summary(), trial_fit.summary())
    pd.testing.assert_frame_equal(loaded.study.people, trial_fit.study.people)
    pd.testing.assert_frame_equal(
        loaded.predict(strategy, draws=9), trial_fit.predict(strategy, draws=9)
    )
    assert (loaded.model, loaded.study.simulated) == (trial_fit.model, True)
    assert loaded.study.fingerprint == trial_fit.study.fingerprint


def test_a_failed_save_leaves_the_old_file(trial_fit, saved, monkeypatch):
    def fill_the_disk(self, path, **options):
        path.write_bytes(b"half")
        raise OSError(28, "full")

    before = saved.read_bytes()
    monkeypatch.setattr(xarray.Dataset, "to_netcdf", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        trial_fit.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


@pytest.mark.parametrize("damage", ["truncated", "text", "foreign", "altered"])
def test_a_file_that_is_not_a_whole_fit_is_refused(saved, damage):
    if damage == "foreign":
        xarray.Dataset({"x": ("i", [1])}).to_netcdf(saved, engine="h5netcdf")
    elif damage == "altered":
        with h5py.File(saved, "r+") as file:
            file["theta"][0, 0, 0] = 1
    else:
        saved.write_bytes(saved.read_bytes()[:9000] if damage == "truncated" else b"a,b\n")
    with pytest.raises(InputError, match=r"fit\.nc is not a whole hhlib fit"):
        load_fit(saved)


def test_a_newer_format_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["hhlib_format"] = 99
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        load_fit(saved)


def test_a_cached_fit_is_reused_only_if_all_matches(tmp_path):
    study = hhlib.datasets.influenza_b_final_sizes()
    fewer = study.subset(study.people["size"] < 5)

    def seconds(study=study, model=None, **options):
        options = {"draws": 20, "warmup": 20, **options}
        return hhlib.fit(study, model, cache=tmp_path / "fit.nc", progress=False, **options).seconds

    for change in [{"study": fewer}, {"model": hhlib.Model()}, {"seed": 2}, {"draws": 21}]:
        first = seconds()
        assert seconds() == first != seconds(**change)

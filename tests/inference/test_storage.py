import re
from dataclasses import replace
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray
from commands import complaints, run_python

import hhlib
from hhlib import InputError, load_fit
from hhlib.inference import diagnostics, nuts, storage
from hhlib.inference import fit_cautions as rival_check

SHORT = {"draws": 20, "warmup": 20, "progress": False, "check": False}
SAVE_ON_A_FULL_DISK = """
import gc, resource, sys
import hhlib

old, elsewhere = sys.argv[1:]
fit = hhlib.load_fit(old)
usual, most = resource.getrlimit(resource.RLIMIT_FSIZE)
for room in (0, 3000, 50_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
    try:
        fit.save(old)
    except hhlib.InputError as error:
        print(error)
    gc.collect()
resource.setrlimit(resource.RLIMIT_FSIZE, (usual, most))
fit.save(elsewhere)
"""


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


def test_a_full_disk_leaves_the_old_file_and_the_fit(trial_fit, saved, tmp_path_factory):
    before = saved.read_bytes()
    elsewhere = tmp_path_factory.mktemp("elsewhere") / "fit.nc"
    run = run_python(SAVE_ON_A_FULL_DISK, saved, elsewhere)
    assert (run.returncode, complaints(run)) == (0, "")
    assert run.stdout.count(f"Cannot write {saved}: File too large.") == 3
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]
    assert (load_fit(elsewhere).theta == trial_fit.theta).all()


def test_a_cache_that_cannot_be_written_is_refused_before_sampling(tmp_path, monkeypatch):
    monkeypatch.setattr(nuts, "sample", lambda *_, **__: pytest.fail("sampling began"))
    (tmp_path / "file").touch()
    study = hhlib.datasets.influenza_b_final_sizes()
    with pytest.raises(InputError, match=r"file is not a folder.*place for the cache"):
        hhlib.fit(study, cache=tmp_path / "file" / "fit.nc", **SHORT)


def test_a_fit_outlives_a_cache_that_fails_after_sampling(tmp_path):
    def block_the_cache(done, total):
        (tmp_path / "fits").touch()

    study = hhlib.datasets.influenza_b_final_sizes()
    options = SHORT | {"progress": block_the_cache}
    with pytest.warns(UserWarning, match=r"not cached.*fit\.save"):
        fit = hhlib.fit(study, cache=tmp_path / "fits" / "fit.nc", **options)
    fit.save(tmp_path / "fit.nc")
    assert (load_fit(tmp_path / "fit.nc").theta == fit.theta).all()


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


def test_a_cached_fit_keeps_its_slow_checks_for_this_release_alone(tmp_path, monkeypatch):
    study, file = hhlib.datasets.influenza_b(), tmp_path / "fit.nc"
    # It ignores vaccination, which the check of rivals finds.
    options = {"model": hhlib.Model("adult"), "cache": file, **SHORT}
    first = hhlib.fit(study, **options)
    assert "rival" in {caution.kind for caution in first.warnings}

    def refuse(*_):
        raise AssertionError("checked again")

    monkeypatch.setattr(rival_check, "compare_rivals", refuse)
    monkeypatch.setattr(diagnostics, "convergence", refuse)
    again = hhlib.fit(study, **options)
    assert again.warnings == first.warnings
    pd.testing.assert_frame_equal(again.summary(), first.summary())
    monkeypatch.setattr(storage, "__version__", "99.0")
    with pytest.raises(AssertionError, match="checked again"):
        load_fit(file).summary()


def test_a_fit_is_cached_though_its_checks_are_interrupted(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(rival_check, "compare_rivals", interrupt)
    with pytest.raises(KeyboardInterrupt):
        study = hhlib.datasets.influenza_b_final_sizes()
        hhlib.fit(study, hhlib.Model(), cache=tmp_path / "fit.nc", **SHORT)
    monkeypatch.undo()
    assert load_fit(tmp_path / "fit.nc").theta.shape[:2] == (4, 20)


@pytest.fixture(scope="module")
def own_fit():
    table = pd.read_csv(Path(__file__).parents[1] / "inputs/release_0_3_0/unused_free_text.csv")
    table["Sex"] = ["female", "male"] * (len(table) // 2)
    table["smoker"] = (table.index % 3 == 0).astype(int)
    return hhlib.fit(hhlib.read_study(table), hhlib.Model("adult + smoker"), **SHORT)


def test_a_saved_fit_has_nothing_of_unused_columns_and_is_private(own_fit, tmp_path):
    own_fit.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_mode & 0o777 == 0o600
    with h5py.File(tmp_path / "fit.nc") as file:
        about = file["about"][...].tobytes().decode()
    assert not re.search(r"MARKER|ZQ9|900123|female", about)
    loaded = load_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), own_fit.summary())
    pd.testing.assert_frame_equal(loaded.attack_rate("smoker"), own_fit.attack_rate("smoker"))
    assert loaded.study.open_notes == own_fit.study.open_notes
    assert "could not be tried as confounders" in hhlib.findings.effects(loaded)


def test_a_call_that_needs_an_unsaved_column_says_how_to_keep_it(own_fit, tmp_path):
    women = hhlib.Strategy.group("sex == 'female'", efficacy=0.5)
    own_fit.save(tmp_path / "fit.nc")
    loaded = load_fit(tmp_path / "fit.nc")
    for call in (
        lambda: loaded.predict(women, draws=5),
        lambda: hhlib.tables.attack_rates(loaded.study, "sex"),
        lambda: hhlib.fit(loaded.study, hhlib.Model("sex"), **SHORT),
    ):
        with pytest.raises(InputError, match=r"not saved with this fit.*keep=\['sex'\]"):
            call()
    own_fit.save(tmp_path / "fit.nc", keep="sex")
    predicted = load_fit(tmp_path / "fit.nc").predict(women, draws=5)
    pd.testing.assert_frame_equal(predicted, own_fit.predict(women, draws=5))
    own_fit.save(tmp_path / "fit.nc", keep=True)
    assert load_fit(tmp_path / "fit.nc").study.fingerprint == own_fit.study.fingerprint


def test_a_cache_without_unused_columns_is_reused_and_gives_them_back(own_fit, tmp_path):
    def cached(people):
        study = replace(own_fit.study, people=people)
        return hhlib.fit(study, own_fit.model, cache=tmp_path / "fit.nc", **SHORT)

    people = own_fit.study.people
    first, again = cached(people), cached(people.assign(comment="changed"))
    assert again.seconds == first.seconds
    assert set(again.study.people["comment"]) == {"changed"}
    assert cached(people.assign(smoker=people["smoker"].to_numpy()[::-1])).seconds != first.seconds


@pytest.mark.parametrize("kind", ["text", "netCDF"])
def test_saving_replaces_no_file_but_a_fit(own_fit, tmp_path, kind):
    file = tmp_path / "cohort.csv"
    if kind == "text":
        file.write_text("household,infected\n1,0\n")
    else:
        xarray.Dataset({"x": ("i", [1])}).to_netcdf(file, engine="h5netcdf")
    before = file.read_bytes()
    with pytest.raises(InputError, match=r"does not open as an hhlib fit.*another name"):
        own_fit.save(file)
    assert file.read_bytes() == before

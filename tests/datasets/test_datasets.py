import hashlib
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

from hhlib import InputError, datasets
from hhlib.app.cli import main
from hhlib.datasets import download, uk
from hhlib.datasets.download import SOURCES


def test_real_influenza_a_has_the_reference_counts(real_data):
    study = datasets.influenza_a()
    assert not study.simulated
    assert study.people.groupby("epidemic")["infected"].sum().tolist() == [
        264,
        140,
        246,
        344,
        91,
        57,
    ]


@pytest.mark.parametrize(
    ("strain", "expected"), [("sh1", (53, 399)), ("sh3", (64, 399)), ("FluB.Florida", (26, 400))]
)
def test_the_pilot_trial_has_the_reference_counts(real_data, strain, expected):
    study = datasets.pilot(strain, exclude_vaccinated=False)
    assert (study.households, len(study.people)) == (119, 431)
    assert (study.people["infected"].sum(), study.people["infected"].count()) == expected


def test_the_uk_households_are_those_that_the_papers_rules_keep(real_data):
    study = datasets.uk_households(simulated=False)
    # The counts are those of Hart et al. (2022).
    assert (study.households, (~study.people["immune"]).sum()) == (167, 557)
    rows = pd.read_excel(real_data / "uk_households" / uk.WORKBOOK, engine="calamine")
    homes = rows.query("infected != 9").groupby("hoconumber")
    longest_gap = homes["case_swab_ill"].agg(lambda days: days.sort_values().diff().max())
    kept = (homes.size() >= 2) & ~(longest_gap > 28)
    sizes = study.people.groupby("household")["size"].first().rename(index=int)
    assert sizes.to_dict() == homes["householdsize"].first()[kept].to_dict()


def test_the_uk_stand_in_passes_infection_on_as_the_paper_says():
    rng = np.random.default_rng(1)
    silent = np.array([False, False])
    second = np.array([uk._times_of_infection(silent, rng)[1] for _ in range(4000)])
    assert np.isfinite(second).mean() == pytest.approx(1 - np.exp(-1.68 / 2), abs=0.025)
    study = datasets.uk_households(simulated=True)
    assert (study.households, study.simulated) == (167, True)
    datasets.model("uk_households").check(study)


@pytest.mark.parametrize("loader", [datasets.influenza_a, datasets.uk_households])
def test_a_stand_in_says_what_it_is(no_data, loader):
    study = loader()
    assert study.simulated
    assert "hhlib data download" in repr(study)
    with pytest.raises(InputError, match="hhlib data download"):
        loader(simulated=False)


def test_published_tables_have_their_totals():
    people = datasets.influenza_a_final_sizes().people
    assert people.groupby("epidemic")["infected"].sum().tolist() == [616, 351, 246, 343, 90, 100]
    trial = datasets.influenza_b_final_sizes()
    assert (trial.households, trial.people["infected"].isna().sum()) == (745, 745)


def test_the_simulated_trial_has_the_published_share_of_children():
    contacts = datasets.influenza_b().people.query("not trial_child")
    assert 1 - contacts["adult"].mean() == pytest.approx(0.206, abs=0.02)


@pytest.fixture
def server(tmp_path, monkeypatch, no_data):
    """Serves two files of a made-up data set on loopback."""
    served = tmp_path / "served"
    served.mkdir()
    httpd = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served))
    entries = []
    for name in ("a.csv", "b.csv"):
        (served / name).write_text(name)
        url, digest = f"http://127.0.0.1:{httpd.server_port}/{name}", hashlib.sha256(name.encode())
        entries.append(download.PublicFile(f"matsumoto/{name}", url, digest.hexdigest()))
    monkeypatch.setattr(download, "public_files", lambda name: entries)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=httpd.serve_forever, daemon=True).start()
    yield served, httpd
    httpd.shutdown()
    httpd.server_close()


def test_download_fetches_once_and_mends_damage(server, no_data, capsys):
    assert main(["data", "download", "matsumoto"]) == 0
    assert "matsumoto: downloaded" in capsys.readouterr().out
    assert not download.download("matsumoto")
    (no_data / "matsumoto" / "a.csv").write_text("edited")
    with pytest.raises(InputError, match="not the published file"):
        download.locate("matsumoto")
    assert download.download("matsumoto")
    assert (download.locate("matsumoto") / "a.csv").read_text() == "a.csv"


def test_the_uk_workbook_is_fetched_checked_and_then_used(real_data, server, no_data, monkeypatch):
    served, httpd = server
    shutil.copy(real_data / "uk_households" / uk.WORKBOOK, served)
    _, digest = SOURCES["uk_households"][uk.WORKBOOK]
    url = f"http://127.0.0.1:{httpd.server_port}/{uk.WORKBOOK}"
    entry = download.PublicFile(f"uk_households/{uk.WORKBOOK}", url, digest)
    monkeypatch.setattr(download, "public_files", lambda name: [entry])
    assert datasets.uk_households().simulated
    assert main(["data", "download", "uk_households"]) == 0
    study = datasets.uk_households()
    assert not study.simulated
    assert "CC0" in repr(study)


@pytest.mark.parametrize("cause", ["SHA-256", "answered 404", "connection failed"])
def test_a_failed_download_leaves_nothing(server, no_data, capsys, cause):
    served, httpd = server
    if cause == "SHA-256":
        (served / "b.csv").write_text("corrupt")
    elif cause == "answered 404":
        (served / "b.csv").unlink()
    else:
        httpd.shutdown()
        httpd.server_close()
    assert main(["data", "download", "matsumoto"]) == 2
    assert cause in capsys.readouterr().err
    assert not no_data.exists()


def test_addresses_and_hashes_are_those_of_the_published_list(real_data):
    ours = {entry for name in download.CREDITS for entry in download.public_files(name)}
    if lists := list(real_data.rglob("sources.csv")):
        lines = [line for listed in lists for line in listed.read_text().splitlines()[1:]]
        assert ours == {tuple(line.split(",")) for line in lines}
    assert not any(map(download.damaged, download.CREDITS))

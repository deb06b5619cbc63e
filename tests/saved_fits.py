"""Saves a release's fits to small simulated studies, with what it gave for each.

At a release, from the root of the project:

    python tests/saved_fits.py tests/fixtures/fits_X_Y_Z
"""

import json
import sys
from pathlib import Path

from mixed_world import Mixed, mixed

import hhlib

SHORT = {"draws": 40, "warmup": 100, "chains": 2, "seed": 1, "progress": False}


def cases():
    """For each file, its study and its model."""
    truth = Mixed(index_cases=False, outside=0.15, rate=0.3, k=0.5, old=(60, 1.5, 0.6))
    table = mixed(1, 80, truth)[["household", "age", "vaccinated", "infected"]]
    table["site"] = table["household"].mod(2).map({0: "north", 1: "south"})
    cohort = hhlib.read_study(table, simulated=True)
    trial = hhlib.read_study(
        table.rename(columns={"site": "arm"}), randomised="arm", simulated=True
    )
    dated = hhlib.datasets.simulated_onsets()
    dated = dated.subset(dated.people["household"].factorize()[0] < 40)
    days = hhlib.Timing(incubation="influenza_a", by="adult")
    return {
        "default": (cohort, hhlib.Model.for_study(cohort)),
        "trial": (trial, hhlib.Model("arm", age_bands=[5, 50], superspreading=True)),
        "subgroups": (cohort, hhlib.Model("vaccinated", effects_by="site")),
        "onsets_by_group": (dated, hhlib.Model("adult", "adult", timing=hhlib.Timing(by="adult"))),
        "days_by_group": (dated, hhlib.Model("adult", "adult", timing=days)),
        "default_with_days": (dated, hhlib.Model.for_study(dated, disease="influenza_a")),
    }


def described(fit):
    """What must be the same when the fit is opened, and what must be close to it."""
    study, summary = fit.study, fit.summary()
    strategy = hhlib.Strategy.all_children(0.6, coverage=0.5, infectiousness_efficacy=0.2)
    rows = fit.predict(strategy, draws=5).query("group == 'everyone' and source == 'total'")
    return {
        "same": {
            "people": len(study.people),
            "infected": int(study.people["infected"].sum()),
            "simulated": study.simulated,
            "randomised": study.randomised,
            "choice": fit.model.choice and [list(part) for part in fit.model.choice],
            "priors": {each.name: str(each.prior) for each in fit.design.parameters},
            "sampled": fit.settings.get("sampled"),
            "release": fit.settings["hhlib"],
        },
        "medians": summary["median"].to_dict(),
        "log_likelihood": fit.likelihood.value(fit.theta[0, 0]),
        "prediction": rows.set_index("measure")["median"].to_dict(),
    }


def write(folder):
    folder.mkdir()
    gave = {}
    for name, (study, model) in cases().items():
        fit = hhlib.fit(study, model, **SHORT)
        gave[name] = described(fit) | {
            "r_hat": fit.summary()["r_hat"].to_dict(),
            "cautions": sorted({caution.kind for caution in fit.cautions}),
        }
        fit.save(folder / f"{name}.nc")
    (folder / "results.json").write_text(json.dumps(gave, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]))

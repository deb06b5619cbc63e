import numpy as np
import pandas as pd
import pytest
from plain_simulator import dated_study

import hhlib
from hhlib import Model, Timing
from hhlib.inference.diagnostics import load_arviz

# At most 200 draws, so that `compare` uses them all whichever the likelihood.
SAMPLING = {"draws": 100, "warmup": 100, "chains": 2}
SERIAL = [0.2, 0.5, 0.3]
MODELS = {
    "final sizes": Model("adult"),
    "superspreading": Model("adult", superspreading=True),
    "onsets": Model("adult", timing=Timing(SERIAL)),
    "days": Model("adult", timing=Timing(incubation="influenza_a", generation={2: 0.5, 3: 0.5})),
}


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_arviz_leaves_out_a_household_as_compare_does(model):
    study = hhlib.read_study(pd.DataFrame(dated_study(np.random.default_rng(1), 60)), onset="onset")
    data = hhlib.fit(study, model, progress=False, check=False, **SAMPLING).to_arviz()
    logs = data.log_likelihood["outcome"]
    assert logs.dims == ("chain", "draw", "household")
    assert logs["household"].values.tolist() == study.people["household"].unique().tolist()
    loo = load_arviz().loo(data)
    # ArviZ 1 renames it.
    theirs = -2 * (loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd)
    ours = hhlib.compare(study, {"only": model}, **SAMPLING)["loo"].item()
    assert theirs == pytest.approx(ours, abs=0.2)


def test_each_household_has_its_own_term_under_its_own_name():
    # One contact each. It escapes the community and the index case, or it does not.
    table = pd.DataFrame({"household": list("ccaabb"), "infected": [1, 0, 1, 1, 1, 0]})
    study = hhlib.read_study(table.assign(first=[1, 0] * 3), index="first")
    fit = hhlib.fit(study, Model(), progress=False, check=False, **SAMPLING)
    data = fit.to_arviz(thin=10)
    drawn = data.posterior
    escape = ((1 - drawn["community_probability"]) * (1 - drawn["household_probability"])).values
    chances = np.exp(data.log_likelihood["outcome"].sel(household=["a", "b", "c"]).values)
    assert chances.shape == (2, 10, 3)
    assert chances == pytest.approx(np.dstack([1 - escape, escape, escape]))
    assert not hasattr(fit.to_arviz(log_likelihood=False), "log_likelihood")

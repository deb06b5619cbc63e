"""Each piece of work against its baseline."""

import os
import statistics
import tracemalloc
from dataclasses import replace
from functools import partial
from itertools import product
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

import hhlib
from benchmarks import plain_families, plain_policy
from benchmarks.timing import REPEATS, duration, medians, show, show_pair
from hhlib import Batch, ContactModel, Strategy
from hhlib.app.dashboards.panel import STUDIES
from hhlib.epidemic import Scenario, run_experiment
from hhlib.epidemic.experiment import DESIGNS, SCENARIOS
from hhlib.models.contacts import FLAT_PRIORS, PRESETS, TYPES
from hhlib.models.engines.final_sizes import FinalSizeLikelihood
from hhlib.support.wording import number, whole
from hhlib.vaccination.campaign import Campaign
from hhlib.vaccination.groups import Scheme
from hhlib.vaccination.scenarios import simulate_infections

QUIET = Batch(progress=False)
quiet_fit = partial(hhlib.fit, progress=False, check=False)


def _example(name: str) -> tuple[hhlib.Study, Any]:
    study, model = hhlib.datasets.load(STUDIES[name]), hhlib.datasets.model(STUDIES[name])
    show("data", study.title)
    quiet_fit(study, model, draws=10, warmup=10).summary()
    return study, model


def not_laid_out(fit: hhlib.Fit) -> hhlib.Fit:
    """A copy that has been checked, as `fit` leaves one, but has predicted nothing yet."""
    copy = replace(fit)
    copy._rivals = fit._rivals
    return copy


def _show_fits(what: str, fits: list[hhlib.Fit]) -> float:
    time, ess = (
        statistics.median(v)
        for v in zip(*[(f.seconds, f.summary()["ess"].min()) for f in fits], strict=True)
    )
    show(what, f"{duration(time)}, least ESS {whole(ess)}: {whole(ess / time)} a second")
    return ess / time


def samplers() -> None:
    study, model = _example("Influenza A, Hong Kong")
    quiet_fit(study, model, method="digraph", draws=10, warmup=10, thin=1)
    fits = [
        [quiet_fit(study, model, method=m, seed=s) for m in ("exact", "digraph")]
        for s in range(REPEATS)
    ]
    exact = _show_fits("influenza A, exact", [pair[0] for pair in fits])
    digraph = _show_fits("influenza A, digraph sampler", [pair[1] for pair in fits])
    show("effective samples a second, exact against digraph", f"{number(exact / digraph)}×")


def default_fit() -> None:
    """The default model of 500 undated households, with its checks."""
    from benchmarks.worlds import study_of

    for name in ("cohort with a vaccine", "index cases", "risk and vaccination rise at 65"):
        seconds = []
        for seed in range(REPEATS + 1):
            study = study_of(name, seed)
            started = process_time()
            _ = hhlib.fit(study, seed=seed, progress=False, check=False).warnings
            seconds.append(process_time() - started)
        # The first fit loads the kernels.
        show(
            f"default fit: {name}",
            f"{np.median(seconds[1:]):.1f} CPU s, at most {max(seconds[1:]):.1f}",
        )


def prediction() -> None:
    fit, strategy = quiet_fit(*_example("Influenza A, Hong Kong")), Strategy.all_children(0.7)
    fit.predict(strategy, draws=10)
    show("the fit's check of rivals", duration(*medians(lambda: replace(fit)._rivals)))
    show(
        "prediction over 1,000 draws, from nothing",
        duration(*medians(lambda: not_laid_out(fit).predict(strategy))),
    )
    os.environ["HHLIB_CORES"] = "1"
    campaign = Campaign(fit.study, fit.design, Scheme.of(strategy, fit.design), None)
    rng, theta = np.random.default_rng(1), fit.thinned(1000)

    def simulate(draws: int = 100) -> None:
        for layout in (campaign.without_vaccine, campaign.with_vaccine):
            simulate_infections(campaign, layout, theta[:draws], strategy, 150_000, rng)

    simulate(1)
    exact, simulated = medians(
        lambda: campaign.infections(rng.permutation(theta), strategy), simulate
    )
    show_pair(
        "one draw on one core, exact against 150,000 households",
        exact / 1000,
        simulated / 100,
    )
    show("simulator on one core", f"{number(30 / simulated)} million households a second")


def population() -> None:
    fit = quiet_fit(*_example("Influenza A, Hong Kong"))
    strategy = Strategy.all_children(0.7, coverage=0.2)

    def town(draws: int = 1000) -> hhlib.Population:
        return hhlib.Population.from_fit(fit, feedback=1.0, draws=draws)

    town(10).predict(strategy)
    show(
        "population prediction over 1,000 draws",
        duration(*medians(lambda: town().predict(strategy))),
    )
    show("best allocation over 200 draws", duration(*medians(lambda: town(200).allocate(0.1, 0.7))))


def onsets() -> None:
    """Five parameters and a given serial interval, with follow-up that differs between homes."""
    example = hhlib.datasets.simulated_onsets()
    model = hhlib.Model("adult + vaccinated", "adult", timing=hhlib.Timing(mean=3.2, sd=1.5))
    values = quiet_fit(example, model, draws=100).summary()["median"]
    homes = [home for _, home in example.people.fillna({"infected": False}).groupby("household")]
    for count in (386, 3860):
        people = pd.concat([homes[h % len(homes)].assign(household=str(h)) for h in range(count)])
        people = people.assign(infected=people["index_case"].astype("boolean"), onset=0.0)
        people = people.assign(onset=people["onset"].where(people["index_case"]))
        study = hhlib.simulate(
            replace(example, people=people.reset_index(drop=True)), model, values
        )
        fits = [quiet_fit(study, model, seed=s, draws=400, warmup=150) for s in range(REPEATS)]
        _show_fits(f"{count:,} simulated households with onsets", fits)
        tracemalloc.start()
        quiet_fit(study, model, draws=10, warmup=10)
        show("memory allocated", f"{number(tracemalloc.get_traced_memory()[1] / 1e6)} MB")
        tracemalloc.stop()


def families() -> None:
    study, model = _example("Families in Matsumoto")
    fits = [quiet_fit(study, model, seed=seed) for seed in range(REPEATS)]
    exact, theta = fits[0].likelihood, fits[0].theta[0, 0]
    counts = study.people.groupby(["household", "type"], observed=True)["infected"].agg(
        ["size", "sum"]
    )
    rows = counts.unstack(fill_value=0).astype(int).value_counts()
    table, contacts = rows.index.to_frame().to_numpy(), np.exp(theta[model.design(study).pairs])
    arguments = (
        table[:, :5].copy(),
        table[:, 5:].copy(),
        rows.to_numpy(),
        np.exp(theta[:5]),
        contacts,
    )
    plain = partial(
        plain_families.log_likelihood,
        *arguments,
        contacts.sum(axis=1).mean() ** theta[-1],
        theta[-1],
    )
    np.testing.assert_allclose(plain(), exact.value(theta), rtol=1e-10)
    reporting = {
        "sensitivity": dict(zip(TYPES, [0.8, 0.8, 0.5, 0.5, 0.5], strict=True)),
        "by": "type",
    }
    missed = FinalSizeLikelihood(study, model.replace(detection=reporting))
    works = [partial(f, theta) for f in (exact.value, exact.gradient, missed.value)]
    value, gradient, under, baseline = medians(*works, plain, calls=500, repeats=7)
    show_pair("Matsumoto likelihood, against plain numba by rows", value, baseline)
    show("with its gradient", duration(gradient))
    show("with under-reporting", duration(under))
    _show_fits("model 12c", fits)
    models = {name: ContactModel.preset(name) for name in PRESETS}
    work = partial(hhlib.wbic_table, study, models, priors=FLAT_PRIORS, batch=QUIET)
    show(
        f"WBIC and cross-validation of {len(models)} models, once",
        duration(*medians(work, repeats=1)),
    )


def policy() -> None:
    for size, j, k in [(3, 3, 2), (5, 2, 2), (5, 3, 3)]:
        scenario = Scenario(
            household_size=size, exposed_stages=j, infectious_stages=k, linkage="published"
        )
        np.testing.assert_allclose(
            scenario.run().prevalence, plain_policy.prevalence(scenario), rtol=1e-4, atol=0.01
        )
        ours, plain = medians(scenario.run, partial(plain_policy.prevalence, scenario), repeats=7)
        show_pair(f"size {size}, J = {j}, K = {k}, against plain SciPy", ours, plain)
    grid: list[Any] = [
        dict(zip(DESIGNS, values, strict=True)) for values in product(*DESIGNS.values())
    ]
    tasks = [
        partial(
            plain_policy.run_design, Scenario(**d, linkage="published"), list(SCENARIOS.values())
        )
        for d in grid
    ]
    experiment = partial(run_experiment, "published", batch=QUIET)
    # At the tolerance that is timed, SciPy's own error can exceed that of the comparison.
    exact = QUIET.run([partial(task, tolerance=1e-9) for task in tasks])
    np.testing.assert_allclose(experiment()["peak"], np.ravel(exact), rtol=1e-4)
    ours, plain = medians(experiment, partial(QUIET.run, tasks))
    show_pair("published experiment, against plain SciPy", ours, plain)


def batches() -> None:
    study, model = _example("Influenza A, Hong Kong")
    values = quiet_fit(study, model, draws=100).summary()["median"]
    two, one = medians(*(partial(quiet_fit, study, model, cores=n) for n in (2, 1)), repeats=11)
    show_pair("one fit, two cores against one", two, one)

    def recover(cores: int) -> None:
        os.environ["HHLIB_CORES"] = str(cores)
        hhlib.recovery_study(study, model, values, studies=12, batch=QUIET)

    recover(2)
    two, one = medians(partial(recover, 2), partial(recover, 1))
    show_pair("12 refits, two cores against one", two, one)

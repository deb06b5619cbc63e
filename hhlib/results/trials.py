"""A trial's power, by formula or by simulation, and the households that a study needs."""

import numpy as np
import pandas as pd

from hhlib.results import charts, one_row, takes
from hhlib.results.charts.theme import Chart
from hhlib.support import wording
from hhlib.support.cautions import MODELLED, bearing_on
from hhlib.support.errors import InputError, NotApplicable
from hhlib.support.frames import KIND, About, pick, require
from hhlib.support.showing import Finding, is_simulated, present
from hhlib.support.wording import fine_percent, percent, whole
from hhlib.vaccination.sample_size import POWER, PRECISION, reached
from hhlib.vaccination.trial import EFFECTS, is_planned

#: The columns needed of `planned_power` and `simulated_power`.
_POWER = ("effect", "power")
_NO_TRIALS = (
    "The table has no trials. There are none to simulate if the model predicts no effect that a "
    "trial of any size could see."
)


@takes(*_POWER, KIND)
def power_table(trials: pd.DataFrame) -> pd.DataFrame:
    """From `planned_power` or `simulated_power`: a trial's power for each effect.

    Parameters
    ----------
    trials : pandas.DataFrame
        The table of ``hhlib.planned_power`` or ``hhlib.simulated_power``.

    Returns
    -------
    pandas.DataFrame
        The same rows and columns, which show with risks and ``power`` as percentages.

    Examples
    --------
    >>> hhlib.tables.power(hhlib.planned_power(800))
    """
    if is_planned(trials):
        shown = trials.drop(columns=["households", KIND], errors="ignore")
        styles: dict[str, wording.Style] = dict.fromkeys(
            ["risk in controls", "reduction", "power"], fine_percent
        )
        styles["households for 80% power"] = wording.whole
        return present(trials, "power_by_formula", "Power by formula", styles, shown=shown)
    require(
        trials, ["households", "error"], "hhlib.tables.power takes the table of simulated_power"
    )
    shown = trials[["effect", "households", "power", "error"]].rename(
        columns={"error": "standard error"}
    )
    styles = dict.fromkeys(["power", "standard error"], fine_percent)
    return present(trials, "power_by_simulation", "Power of simulated trials", styles, shown=shown)


@takes(*_POWER, "households")
def power_chart(trials: pd.DataFrame) -> Chart:
    """From `simulated_power`: power against the number of households.

    Parameters
    ----------
    trials : pandas.DataFrame
        The table of ``hhlib.simulated_power``.

    Returns
    -------
    altair.Chart
        A curve for the direct effect and one for the indirect, with a line at the power wanted.
        A table with no trials is refused.

    Examples
    --------
    >>> trials = hhlib.simulated_power(fit, children, trials=100)
    >>> hhlib.plot.power(trials)
    """
    if trials.empty:
        raise NotApplicable(_NO_TRIALS)
    target = trials["target"].max() if "target" in trials.columns else 0.8
    axes = ("Households in the trial (log scale)", "Power")
    options: dict = {
        "colour": "effect",
        "percent": True,
        "points": True,
        "reference": target,
        "log_x": True,
    }
    return charts.lines(
        trials, "households", "power", "Power of simulated trials", *axes, **options
    )


def _planned(trials: pd.DataFrame) -> Finding:
    wanted = "hhlib.findings.power takes the table of planned_power"
    require(trials, ["households", "reduction"], wanted)
    effects = {
        "Direct": "a direct effect",
        "Indirect": "an indirect one",
    }
    if "Direct" not in set(trials["effect"]):
        effects["Indirect"] = "an indirect effect"
    sentences = []
    for households, rows in pick(trials, effect=list(effects)).groupby("households"):
        parts: list[str] = []
        for effect, words in effects.items():
            if effect in set(rows["effect"]):
                row = one_row(pick(rows, effect=effect), "one effect in a trial of one size")
                chance = percent(row["power"]) if parts else f"{percent(row['power'])} power"
                parts.append(f"{chance} for {words} of {percent(row['reduction'])}")
        sentences.append(f"a trial of {households:,} households has {', and '.join(parts)}")
    if not sentences:
        raise InputError("This sentence needs the row of the effect 'Direct' or 'Indirect'.")
    return Finding(f"On the planning assumptions, {'; '.join(sentences)}.")


def _needed(trials: pd.DataFrame, target: float) -> str:
    """The households needed for one target power."""
    sizes = trials[["effect", "needed", "vaccine_risk", "control_risk"]]
    effects = [effect for effect in EFFECTS if effect in set(sizes["effect"])]
    parts = []
    for effect in effects:
        row = one_row(pick(sizes, effect=effect), "one effect at one target power")
        if row["needed"] == float("inf"):
            continue
        rounded = float(f"{row['needed']:.2g}")
        size = f"about {whole(rounded)}" if row["needed"] < 1e6 else "over a million"
        risks = f"{fine_percent(row['vaccine_risk'])} against {fine_percent(row['control_risk'])}"
        parts.append(f"{size} households to see the {effect} effect (a risk of {risks})")
    if not parts:
        which = f"{effects[0]} effect" if len(effects) == 1 else "effect"
        return f"The model predicts no {which} that a trial of any size could see."
    return (
        f"For {100 * target:.4g}% power, the fitted model says that a trial needs "
        f"{', and '.join(parts)}."
    )


@takes(*_POWER, KIND)
def power_finding(trials: pd.DataFrame) -> Finding:
    """From `planned_power` or `simulated_power`: what a trial can show.

    Parameters
    ----------
    trials : pandas.DataFrame
        The table of ``hhlib.planned_power`` or ``hhlib.simulated_power``.

    Returns
    -------
    str
        The planned trial's power, or the households that simulated trials need, for the direct
        effect and the indirect one.

    Examples
    --------
    >>> hhlib.findings.power(hhlib.simulated_power(fit, children, trials=100))
    """
    if is_planned(trials):
        return _planned(trials)
    about = About.of(trials, "hhlib.simulated_power")
    wanted = "hhlib.findings.power takes the table of simulated_power"
    require(trials, ["needed", "vaccine_risk", "control_risk", "target", "strategy"], wanted)
    text = " ".join(_needed(pick(trials, target=t), t) for t in sorted(set(trials["target"])))
    if trials.empty:
        text = _NO_TRIALS
    strategies = [f"The strategy is: {label}." for label in sorted(set(trials["strategy"]))]
    note = " ".join([*strategies, *about.notes])
    return Finding(text, bearing_on(about.cautions, MODELLED), [note], is_simulated(trials))


# The households that a study needs, from `sample_size`.


#: The assumptions that rows of one question share; and what else each aim has.
_ASSUMED = ("attack_rate", "mean_size", "alpha", "household_loss", "contact_loss")
_AIMS = {PRECISION: ("precision",), POWER: ("power", "effect_on", "assigned_by", "coverage")}
_SIZE = ("households", "dispersion", "variance", "design_effect", "unrounded", "least", *_ASSUMED)
_TREATED = {
    "household": "households",
    "member": "members, each independently,",
    "index case": "index cases",
}


def _exact_percent(share: float) -> str:
    """A share that the user chose, such as 97.5%."""
    return f"{100 * share:.6g}%"


def _effect_scale(sizes: pd.DataFrame) -> str | None:
    """The scale on which the effect is the same in every row."""
    return next((s for s in ("risk_ratio", "hazard_ratio") if np.ptp(sizes[s]) < 1e-6), None)


def _one_question(sizes: pd.DataFrame) -> pd.DataFrame:
    """The rows from least superspreading to most, which must differ in nothing else."""
    if sizes.empty:
        raise InputError("This table has no rows. Keep at least one when you filter it.")
    kind = sizes[KIND].iloc[0]
    wanted = "This takes the table of hhlib.sample_size"
    if kind not in _AIMS:
        raise InputError(f"{wanted}.")
    require(sizes, [*_AIMS[kind], "contacts", "transmission_probability"], wanted)
    if kind == POWER:
        require(sizes, ["risk_ratio", "hazard_ratio", "statistic_sd"], wanted)
    if (
        len(sizes[[KIND, *_ASSUMED, *_AIMS[kind]]].drop_duplicates()) > 1
        or sizes["dispersion"].duplicated().any()
        or (kind == POWER and _effect_scale(sizes) is None)
    ):
        raise InputError("This table joins the sizes of different studies. Give one at a time.")
    return sizes.sort_values("dispersion", ascending=False)


def _aim(sizes: pd.DataFrame) -> str:
    """What the study is for, to start a sentence."""
    row = sizes.iloc[0]
    rate = _exact_percent(row["attack_rate"])
    if row[KIND] == PRECISION:
        return (
            f"To estimate a secondary attack rate of {rate} to within "
            f"±{100 * row['precision']:.6g} percentage points "
            f"({_exact_percent(1 - row['alpha'])} CI)"
        )
    if _effect_scale(sizes) == "risk_ratio":
        treated = f"{100 * row['attack_rate'] * row['risk_ratio']:.3g}%"
        effect = f"a risk ratio of {row['risk_ratio']:.3g} (a secondary attack rate of {treated}"
        effect += f" against {rate})"
    else:
        effect = f"a per-contact hazard ratio of {row['hazard_ratio']:.3g}"
        effect += f" (against a secondary attack rate of {rate})"
    groups = "treated and untreated contacts"
    if row["effect_on"] == "index cases":
        groups = "the contacts of treated and of untreated index cases"
    return (
        f"For {_exact_percent(row['power'])} power, at a two-sided level of "
        f"{_exact_percent(row['alpha'])}, to detect {effect} between {groups}"
    )


def _assumptions(sizes: pd.DataFrame) -> list[str]:
    row = sizes.iloc[0]
    losses = [
        f"{_exact_percent(row[column])} of {who}"
        for column, who in [("household_loss", "households"), ("contact_loss", "contacts")]
        if row[column]
    ]
    notes = [
        f"This assumes {row['mean_size']:.3g} members a household on average, one index case in "
        "each, no infection from the community, and errors clustered by household."
    ]
    if row[KIND] == POWER:
        notes.append(
            f"It takes {_exact_percent(row['coverage'])} of {_TREATED[row['assigned_by']]} to be "
            "treated, at random or with no confounding."
        )
    if losses:
        notes.append(f"It allows for the loss to follow-up of {wording.listed(losses)}.")
    else:
        notes.append("It allows for no loss to follow-up.")
    raised = sizes[sizes["least"] > sizes["unrounded"]]
    if len(raised):
        cases = wording.listed(map(wording.dispersion_words, raised["dispersion"]))
        notes.append(
            f"With {cases}, the size is raised to that at which there are enough households "
            "with infected contacts, and with uninfected ones, for the analysis to hold."
        )
    return notes


@takes(*_SIZE, KIND)
def sample_size_table(sizes: pd.DataFrame) -> pd.DataFrame:
    """From `sample_size`: the households to enrol, with and without superspreading.

    Parameters
    ----------
    sizes : pandas.DataFrame
        The table of ``hhlib.sample_size``.

    Returns
    -------
    pandas.DataFrame
        The same rows and columns, which show as the sizes, with the assumptions beneath.

    Examples
    --------
    >>> hhlib.tables.sample_size(hhlib.sample_size(0.3, {4: 1}, precision=0.05))
    """
    rows = _one_question(sizes)
    styles: dict[str, wording.Style] = {
        "households": whole,
        "contacts": whole,
        "design effect": wording.ratio,
        "per-contact transmission probability": fine_percent,
    }
    if rows[KIND].iloc[0] == POWER:
        styles |= dict.fromkeys(["risk ratio", "per-contact hazard ratio"], wording.ratio)
    names = {
        "design_effect": "design effect",
        "transmission_probability": "per-contact transmission probability",
        "risk_ratio": "risk ratio",
        "hazard_ratio": "per-contact hazard ratio",
    }
    shown = rows.rename(columns=names)[list(styles)]
    shown.insert(0, "assuming", rows["dispersion"].map(wording.dispersion_words).tolist())
    notes = [f"{_aim(rows)}.", *_assumptions(rows)]
    return present(sizes, "sample_size", "Households to enrol", styles, shown=shown, notes=notes)


@takes(*_SIZE, KIND)
def sample_size_chart(sizes: pd.DataFrame) -> Chart:
    """From `sample_size`: precision, or power, against the households enrolled.

    Parameters
    ----------
    sizes : pandas.DataFrame
        The table of ``hhlib.sample_size``.

    Returns
    -------
    altair.Chart
        A curve for each dispersion, with a line at the precision or power wanted. Each starts at
        the smallest study for which the formula holds.

    Examples
    --------
    >>> sizes = hhlib.sample_size(0.3, {2: 30, 3: 30, 4: 40}, risk_ratio=0.6)
    >>> hhlib.plot.sample_size(sizes)
    """
    rows = _one_question(sizes)
    curves = []
    for _, row in rows.iterrows():
        first = np.ceil(max(row["least"], rows["households"].min() / 4))
        grid = np.linspace(first, 2 * rows["households"].max(), 60).round()
        households = np.union1d(grid, [row["households"]])
        label = f"{wording.dispersion_words(row['dispersion'])} (needs {whole(row['households'])})"
        curve = {"households": households, "reached": reached(row, households), "label": label}
        curves.append(pd.DataFrame(curve))
    row = rows.iloc[0]
    rate = _exact_percent(row["attack_rate"])
    if row[KIND] == PRECISION:
        title = f"Precision of a secondary attack rate of {rate}"
        axis = f"Half-width of the {_exact_percent(1 - row['alpha'])} CI"
        options = {"reference": row["precision"]}
    else:
        scale = str(_effect_scale(rows))
        title = f"Power for a {scale.replace('_', ' ')} of {row[scale]:.3g}"
        title += f" on {row['effect_on']}, from an attack rate of {rate}"
        axis = "Power"
        options = {"reference": row["power"], "domain": [0, 1]}
    return charts.lines(
        pd.concat(curves, ignore_index=True),
        "households",
        "reached",
        title,
        "Households enrolled",
        axis,
        colour="label",
        percent=True,
        **options,
    )


@takes(*_SIZE, KIND)
def sample_size_finding(sizes: pd.DataFrame) -> Finding:
    """From `sample_size`: the households that a study needs, for its protocol.

    Parameters
    ----------
    sizes : pandas.DataFrame
        The table of ``hhlib.sample_size``.

    Returns
    -------
    str
        The aim, the households to enrol, their range under superspreading, and the assumptions.

    Examples
    --------
    >>> hhlib.findings.sample_size(hhlib.sample_size(0.3, {4: 1}, precision=0.05))
    """
    rows = _one_question(sizes)
    first, others = rows.iloc[0], rows.iloc[1:]
    text = (
        f"{_aim(rows)}, a study needs to enrol {whole(first['households'])} households "
        f"({whole(first['contacts'])} contacts), assuming "
        f"{wording.dispersion_words(first['dispersion'])}."
    )
    if len(others):
        ends = others.sort_values("households", kind="stable").iloc[[0, -1]]
        needs = dict.fromkeys(
            f"{whole(row['households'])} ({wording.dispersion_words(row['dispersion'])})"
            for _, row in ends.iterrows()
        )
        text += f" With superspreading it needs {' to '.join(needs)}."
    return Finding(text, notes=_assumptions(rows))

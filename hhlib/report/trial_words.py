"""The tables and sentences of the trial-design notebook."""

from typing import Any

import pandas as pd

from hhlib.vaccination.trial import power, sample_size
from hhlib.wording import fine_percent, percent, whole


def by_formula(plan: Any) -> pd.DataFrame:
    """Power at the planned size, and the households needed for 80%."""
    ratio = plan.ratio[0] / plan.ratio[1]
    controls = plan.households / (1 + ratio)
    rows = []
    for effect, risk, efficacy, people, correlation in [
        ("Direct", plan.child_risk, plan.direct_efficacy, 1, 0),
        (
            "Indirect, ignoring clustering",
            plan.contact_risk,
            plan.indirect_efficacy,
            plan.contacts,
            0,
        ),
        ("Indirect", plan.contact_risk, plan.indirect_efficacy, plan.contacts, plan.correlation),
    ]:
        design = {"cluster_size": people, "correlation": correlation}
        needed = sum(sample_size(risk, efficacy, ratio=ratio, **design)) / people
        chance = power(
            risk, efficacy, max(1, controls * people), max(1, controls * ratio * people), **design
        )
        rows.append((effect, risk, efficacy, chance, needed))
    columns = ["effect", "risk in controls", "reduction", "power", "households for 80% power"]
    return pd.DataFrame(rows, columns=columns)


def formula_finding(plan: Any, table: pd.DataFrame) -> str:
    direct, _, indirect = table["power"]
    return (
        f"A trial of {plan.households:,} households has {percent(direct)} power for a direct "
        f"effect of {percent(plan.direct_efficacy)}, and {percent(indirect)} for an "
        f"indirect one of {percent(plan.indirect_efficacy)}."
    )


def model_finding(table: pd.DataFrame) -> str:
    parts = [
        f"about {whole(float(f'{row.needed:.2g}'))} households to see the {row.effect} effect "
        f"(a risk of {fine_percent(row.vaccine_risk)} against {fine_percent(row.control_risk)})"
        for row in table.drop_duplicates("effect").itertuples()
    ]
    if not parts:
        return "The model predicts no effect that a trial of any size could see."
    return f"For 80% power, the fitted model says that a trial needs {', and '.join(parts)}."

"""The family report's sentences, tables and charts."""

import pandas as pd

from hhlib import charts, wording
from hhlib.inference.patterns import divergence
from hhlib.report.check_words import with_errors
from hhlib.report.family import FamilyRun
from hhlib.report.page import Page
from hhlib.report.study_words import pick, stack
from hhlib.vaccination.families import contact_risks, family_risks
from hhlib.wording import estimate, one, percent, ratio, tenths


def show_selection(run: FamilyRun, table: pd.DataFrame) -> None:
    ranked = table.sort_values("wbic")
    text = f"Model {ranked.index[0]} has the lowest WBIC"
    if len(ranked) > 1:
        error = ranked["wbic_error"].head(2).pow(2).sum() ** 0.5
        text += (
            f", {tenths(ranked['wbic_excess'].iloc[1])} ± {tenths(error)} below model "
            f"{ranked.index[1]}"
        )
    run.page.finding(f"{text}. Cross-validation puts model {table['loo'].idxmin()} first.")
    models = [run.candidates[name] for name in table.index]
    scaling: dict[float | None, str] = {0: "density", 1: "frequency", None: "estimated"}
    shown = pd.DataFrame(
        {
            "model": table.index,
            "contacts": [
                "mixed" if len({c for row in m.contacts for c in row}) > 1 else "equal"
                for m in models
            ],
            "outside risk": [m.external.replace("_", " ") for m in models],
            "scaling": [scaling.get(m.gamma, f"γ = {m.gamma}") for m in models],
            "single parent": [m.single_parent for m in models],
            "WBIC": with_errors(table, "wbic"),
            "behind": table["wbic_excess"].to_numpy(),
            "left-out deviance, behind": with_errors(table, "loo_excess"),
            "R-hat": table["r_hat"].to_numpy(),
        }
    )
    saved = table.drop(columns="medians").reset_index()
    run.page.table(
        saved,
        "wbic",
        "Lower is better; ± is one standard error",
        {"behind": tenths, "R-hat": ratio},
        shown=shown,
    )
    if len(shaky := table.index[~(table["r_hat"] < 1.05) | (table["divergences"] > 10)]):
        run.page.caution(
            f"The tempered chains mixed poorly for model {wording.listed(shaky)}, whose "
            "WBIC is unreliable."
        )


def contact_matrices(run: FamilyRun, table: pd.DataFrame) -> pd.DataFrame:
    """Posterior medians for model 12 and its variants, and for the main model."""
    rows = []
    for name, medians in table["medians"].items():
        model = run.candidates[name]
        if name in ("12", "12a", "12a-printed", "12b", "12c") or model == run.model:
            kinds = model.design(run.study).kinds
            for onto, names in zip(kinds, model.contacts, strict=True):
                rows += [
                    (f"Model {name}", onto, k, medians.get(f"contact[{c}]"))
                    for k, c in zip(kinds, names, strict=True)
                ]
    return pd.DataFrame(rows, columns=["model", "onto", "from", "contact"])


def risks(run: FamilyRun, introduced: bool) -> pd.DataFrame:
    """Risks in each family, overall or after its first member brings the infection home."""
    tables = {}
    for name, members in run.families.items():
        first = next(kind for kind, count in members.items() if count) if introduced else None
        if not introduced or sum(members.values()) > 1:
            tables[name] = family_risks(run.fit, members, introduced_by=first)
    return stack("family", tables) if tables else pd.DataFrame()


def risk_finding(table: pd.DataFrame) -> str:
    family = table["family"].iloc[0]
    rows = pick(table, family=family).pivot(index="type", columns="source", values="median")
    shares = (rows["home"] / rows["total"]).sort_values()
    low, high = (f"{percent(shares.iloc[i])} for the {shares.index[i]}" for i in (0, -1))
    return (
        f"In the family “{family}”, the part of the risk that living together adds runs "
        f"from {low} to {high}."
    )


def introduction_finding(run: FamilyRun, before: pd.DataFrame, after: pd.DataFrame) -> str:
    family = after["family"].iloc[0]
    first = next(kind for kind, count in run.families[family].items() if count)
    parts = [
        f"from {percent(one(before, family=family, type=row['type'], source='total')['median'])} "
        f"to {percent(row['median'])} for the {row['type']}"
        for row in pick(after, family=family, source="total").to_dict("records")
    ]
    return f"Once the {first} brings the infection home, the risk rises {wording.listed(parts)}."


def growing_families(run: FamilyRun) -> pd.DataFrame:
    """Risk per contact from the first family's first member, as others are added."""
    base = {kind: count for kind, count in next(iter(run.families.values())).items() if count}
    people = run.study.people
    most = people.groupby(["household", "type"], observed=True).size().groupby("type").max()
    several = {str(kind).casefold() for kind in most.index[most > 1]}
    tables = []
    for kind in [k for k in run.model.types if k.casefold() in several] or run.model.types[:1]:
        for more in range(5):
            members = {**base, kind: base.get(kind, 0) + more}
            rows = pick(
                contact_risks(run.fit, members), onto=list(base), **{"from": next(iter(base))}
            )
            tables.append(rows.assign(size=sum(members.values()), added=f"Adding type “{kind}”"))
    return pd.concat(tables)


def scaling_finding(run: FamilyRun) -> str:
    if "gamma" not in run.fit.labels:
        return f"The scaling exponent γ is fixed at {run.model.gamma:g}."
    return (
        f"The scaling exponent γ is {estimate(run.fit.summary().loc['gamma'], ratio)}. At "
        "0 the risk "
        "from each housemate would not depend on the family's size; at 1 it would be shared out."
    )


def show_variants(page: Page, table: pd.DataFrame, name: str) -> None:
    """The two halves of Figure S1."""
    table = table.assign(label=table["parameter"].str.partition(": ")[2].replace("", "everyone"))
    for start, title, axis in [
        ("community", "Risk from outside", "Risk over the season"),
        ("contact", "Contact intensity, times the change in β", "Relative contact"),
    ]:
        rows = table[table["name"].str.startswith(start)]
        page.chart(
            charts.intervals(
                rows, "label", title, axis, colour="analysis", percent=start == "community"
            )
        )
    page.save(table.drop(columns="label"), name)
    page.estimates(
        pick(table, name=["gamma", "beta"]),
        f"{name}_scaling",
        "Scaling and transmissibility",
        ["analysis"],
        "parameter",
        ratio,
    )
    if len(apart := table["analysis"][~(table["r_hat"] < 1.05)].unique()):
        page.caution(f"The chains disagree (R-hat above 1.05) for: {'; '.join(apart)}.")


def stability(table: pd.DataFrame, under: str) -> str:
    medians = table.pivot(index="name", columns="analysis", values="median")
    spread = medians.drop(index=["gamma", "beta"], errors="ignore").agg(["min", "max"], axis=1)
    name = (spread["max"] / spread["min"]).idxmax()
    label = table.loc[table["name"] == name, "parameter"].iloc[0]
    low, high = (wording.number(value, 2) for value in spread.loc[name])
    text = f"With {under}, the estimate that moves most is “{label}”, from {low} to {high}."
    if "gamma" in medians.index:
        text += (
            f" γ stays between {ratio(medians.loc['gamma'].min())} and "
            f"{ratio(medians.loc['gamma'].max())}."
        )
    return text


def pattern_finding(patterns: pd.DataFrame) -> str:
    common = patterns[patterns["expected"] >= min(1, patterns["expected"].max())]
    inside = common["observed"].between(common["lower"], common["upper"]).sum()
    return (
        f"Of the {len(common)} commoner patterns, {inside} lie inside their 95% bands. The "
        "Kullback–Leibler divergence of the data from the model is "
        f"{wording.fixed(3)(divergence(patterns))}."
    )


def final_sizes(patterns: pd.DataFrame, families: int = 8) -> pd.DataFrame:
    """The chance of each number of cases in the commonest make-ups."""
    top = pick(patterns, family=patterns["family"].unique()[:families].tolist())
    top = top.assign(share=top["observed"] / top["households"])
    series = {"share": "Observed", "chance": "Model", "chance_without": "No transmission at home"}
    sums = top.groupby(["family", "households", "infected"], sort=False)[list(series)].sum()
    table = sums.rename(columns=series).reset_index()
    return table.melt(["family", "households", "infected"], var_name="series", value_name="share")


def clustering_finding(sizes: pd.DataFrame) -> str:
    several = sizes[sizes["infected"] > 1]
    homes = sizes.drop_duplicates("family")["households"].sum()
    share = (several["share"] * several["households"]).groupby(several["series"]).sum() / homes
    seen, model, without = (percent(share.get(name, 0)) for name in sizes["series"].unique())
    return (
        f"In the {sizes['family'].nunique()} commonest kinds of family, {seen} had two or "
        "more cases. "
        f"The model expects {model}, and would expect {without} with no transmission at home."
    )

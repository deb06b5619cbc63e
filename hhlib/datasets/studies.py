"""The public data sets, the published tables of counts, and simulated stand-ins."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from hhlib.data.reading.measures import four_fold_rise, titre_columns
from hhlib.data.reading.read import read_study, read_table
from hhlib.data.reading.values import read_column
from hhlib.data.study import Study, size_classes
from hhlib.datasets import download, standins, uk
from hhlib.models.contacts import ContactModel
from hhlib.models.covariates import Model
from hhlib.support import writing
from hhlib.support.errors import InputError, suggest

STRAINS = {"sh1": "seasonal H1N1", "sh3": "seasonal H3N2", "FluB.Florida": "influenza B"}


def published_final_sizes(paper: str) -> pd.DataFrame:
    """A Hong Kong paper's table of observed and expected households, as printed.

    Parameters
    ----------
    paper : {"influenza_a", "influenza_b"}
        Table S2 of Tsang et al. (2022), or Table 5 of Tsang et al. (2019).

    Returns
    -------
    pandas.DataFrame
        A row for each ``epidemic`` and ``size``, or each ``arm`` and number of ``contacts``, and
        each number ``infected``. ``households`` were observed, and ``expected``, ``lower`` and
        ``upper`` are the paper's own.

    Examples
    --------
    >>> hhlib.datasets.published_final_sizes("influenza_b").head()
    """
    papers = ("influenza_a", "influenza_b")
    if paper not in papers:
        raise InputError(f"There is no published table {paper!r}. {suggest(paper, papers)}")
    return pd.read_csv(Path(__file__).parent / "published" / f"{paper}_final_sizes.csv")


def influenza_a_final_sizes() -> Study:
    """Real counts from six influenza A epidemics (Tsang et al. 2022, Table S2).

    These need no download.

    Returns
    -------
    Study
        Each household's ``size``, number infected, ``epidemic`` and ``subtype``. Nothing tells its
        members apart.

    Examples
    --------
    >>> hhlib.datasets.influenza_a_final_sizes().simulated
    False
    """
    table = published_final_sizes("influenza_a")[["epidemic", "size", "infected", "households"]]
    table["epidemic"] = pd.Categorical(table["epidemic"].astype(str))
    table["subtype"] = standins.subtypes(table["epidemic"].astype(int))
    return read_study(table, name="Influenza A final sizes (Tsang et al. 2022, Table S2)")


def influenza_b_final_sizes() -> Study:
    """Real counts of contacts in a vaccine trial (Tsang et al. 2019, Table 5).

    These need no download. The table leaves out the randomised child, who is included here with
    unknown status.

    Returns
    -------
    Study
        Each household's ``arm`` and number of contacts infected. ``trial_child`` marks the
        randomised child, who is ``vaccinated`` in the vaccine arm.

    Examples
    --------
    >>> hhlib.datasets.influenza_b_final_sizes().simulated
    False
    """
    table = published_final_sizes("influenza_b")[["arm", "contacts", "infected", "households"]]
    study = read_study(
        table, size="contacts", name="Influenza B final sizes (Tsang et al. 2019, Table 5)"
    )
    contacts = study.people.assign(size=study.people["size"] + 1, trial_child=False)
    children = contacts.drop_duplicates("household").assign(trial_child=True)
    children["infected"] = pd.array([None] * len(children), dtype="boolean")
    people = pd.concat([children, contacts]).sort_index(kind="stable").reset_index(drop=True)
    people["size_class"] = pd.Categorical(size_classes(people["size"]))
    people["vaccinated"] = (people["trial_child"] & (people["arm"] == "vaccine")).astype("boolean")
    return replace(study, people=people, readings={})


def influenza_b() -> Study:
    """A simulated stand-in for the line list of Tsang et al. (2019), which is not public.

    One child in each household was randomised to vaccine or placebo.

    Returns
    -------
    Study
        Always simulated. Its people have ``arm``, ``trial_child``, ``adult``, ``vaccinated`` and
        ``titre_level``.

    Examples
    --------
    >>> hhlib.datasets.influenza_b().simulated
    True
    """
    return standins.influenza_b(published_final_sizes("influenza_b"))


def influenza_a(simulated: bool | None = None) -> Study:
    """Six influenza A epidemics in one Hong Kong cohort (Tsang et al. 2022).

    Infection is a four-fold rise in titre, and a household counts once in each epidemic.

    Parameters
    ----------
    simulated : bool, optional
        By default this is the real line list where ``hhlib data download`` has fetched it, and
        otherwise a stand-in that is labelled as simulated. False insists on the real one, and True
        on the stand-in.

    Returns
    -------
    Study
        Its people have ``epidemic``, ``subtype``, ``age_group``, ``adult``, ``titre`` and
        ``titre_level``. Check ``simulated`` before you quote a result.

    Examples
    --------
    >>> hhlib.datasets.influenza_a().describe()
    """
    if simulated or (simulated is None and not download.is_present("kiddivax_a")):
        return standins.influenza_a(published_final_sizes("influenza_a"))
    folder = download.locate("kiddivax_a")
    sizes = pd.read_csv(folder / "housechar.csv", index_col="hhID")["familysize"]
    epidemics = []
    for epidemic in range(1, 7):
        rows = pd.read_csv(folder / f"dataS{epidemic}.csv", skipinitialspace=True)
        rows = rows.mask(rows == -1).sort_values(["hhID", "member"], ignore_index=True)
        titres = rows.iloc[:, -3:].to_numpy(float)
        days = rows.iloc[:, -6:-3].to_numpy(float)
        listed = rows.groupby("hhID")["member"].transform("size")
        columns = {
            "household": f"{epidemic}/" + rows["hhID"].astype(str),
            "infected": four_fold_rise(titres),
            "size": np.fmax(rows["hhID"].map(sizes), listed).astype("int64"),
            "epidemic": epidemic,
            "age_group": rows["age2"].fillna(-1).astype(int),
            **titre_columns(titres),
            **{f"date_{i + 1}": day for i, day in enumerate(days.T)},
        }
        epidemics.append(pd.DataFrame(columns))
    notes = (
        "This is a close re-analysis, not a replica: the public files have three age groups "
        "where the paper has five, and give other numbers of infections in epidemics 1, 2 and 6.",
        "A household counts once in each epidemic. Its size is the family size that was reported, "
        "and members with no row are not added.",
        f"Data: {download.CREDITS['kiddivax_a']}",
    )
    people = standins.label_influenza_a(pd.concat(epidemics, ignore_index=True))
    return Study(people, "Influenza A in Hong Kong, 2009–2013", notes=notes)


def matsumoto(simulated: bool | None = None) -> Study:
    """Influenza in the families of 10,486 pupils in Matsumoto, Japan (Endo et al. 2019).

    Parameters
    ----------
    simulated : bool, optional
        By default this is the real line list where ``hhlib data download`` has fetched it, and
        otherwise a stand-in that is labelled as simulated. False insists on the real one, and True
        on the stand-in.

    Returns
    -------
    Study
        A study for a ``ContactModel``. Each member's ``type`` is student, sibling, father, mother
        or other. Check ``simulated`` before you quote a result.

    Examples
    --------
    >>> hhlib.datasets.matsumoto().describe()
    """
    if simulated or (simulated is None and not download.is_present("matsumoto")):
        return standins.matsumoto()
    file = download.locate("matsumoto") / "HHdata_FluMatsumoto2014-15.csv"
    study = read_study(file, raise_members=True, name="Influenza in families in Matsumoto, 2014–15")
    notes = (f"{study.notes[0]} The authors do the same.", f"Data: {download.CREDITS['matsumoto']}")
    return replace(study, notes=notes, readings={})


def pilot(strain: str = "sh3", exclude_vaccinated: bool = True) -> Study:
    """The Kiddivax pilot vaccine trial in Hong Kong (Cowling et al. 2010).

    It has no stand-in: fetch it first, with ``hhlib data download``.

    Parameters
    ----------
    strain : {"sh3", "sh1", "FluB.Florida"}
        Seasonal H3N2, seasonal H1N1 or influenza B.
    exclude_vaccinated : bool
        Whether those who report vaccination between sera have unknown status.

    Returns
    -------
    Study
        Three rounds of sera, with ``age``, ``sex``, ``arm``, ``trial_child`` and ``vaccinated``.

    Examples
    --------
    >>> study = hhlib.datasets.pilot("sh3")  # doctest: +SKIP
    """
    if strain not in STRAINS:
        raise InputError(f"The pilot trial has no strain {strain!r}. {suggest(strain, STRAINS)}")
    folder = download.locate("kiddivax_pilot")
    files = [folder / f"{name}.csv" for name in ("serology_m", "housechar_h", "randomcode_h")]
    joined = read_table(folder / "demographic_m.csv", {}, join=files, missing=[9999])
    rows = pd.DataFrame({name: read_column(joined, name)[0] for name in joined.columns})
    rows = rows.astype(dict.fromkeys(rows.select_dtypes("category").columns, object))
    child = rows["member"] == 0
    table = pd.DataFrame(
        {
            "household": rows["hhID"],
            "person": rows["member"],
            "size": rows["familysize"],
            "age": rows["age"],
            "sex": rows["male"].map({0: "female", 1: "male"}),
            "arm": rows["intervention"].replace("TIV", "vaccine"),
            "trial_child": child,
            "vaccinated": (rows["intervention"] == "TIV").where(child, rows["vac09.pre"] == 1),
            "between": (rows[["vac09.mid", "vac09.post"]] == 1).any(axis=1) & exclude_vaccinated,
        }
    )
    for kind, stem in [("titre", strain), ("date", "date")]:
        # A randomised child's baseline is the serum after vaccination.
        table[f"{kind}_1"] = rows[f"{stem}.postv"].where(child, rows[f"{stem}.pre"])
        table[f"{kind}_2"] = rows[f"{stem}.mids"]
        table[f"{kind}_3"] = rows[f"{stem}.posts"]
    for name in ("date_1", "date_2", "date_3"):
        # One date in the file is mistyped, and is read as missing.
        table[name] = pd.to_datetime(table[name], format="%d/%m/%Y", errors="coerce")
    study = read_study(
        table,
        vaccinated_between="between",
        adult_age=19,
        raise_members=True,
        name=f"Pilot vaccine trial in Hong Kong, 2008–2009: {STRAINS[strain]}",
    )
    notes = (*study.notes, f"Data: {download.CREDITS['kiddivax_pilot']}")
    return replace(study, notes=notes, readings={})


def simulated_onsets() -> Study:
    """A simulated study of 300 households with an index case and onset dates.

    The true values: a daily community hazard of 0.004, a household hazard of 0.25, adults half as
    susceptible as children, and a serial interval with a mean of 3.2 days and an sd of 1.5.

    Returns
    -------
    Study
        Its people have ``age``, ``adult``, ``vaccinated`` and ``index_case``, and ``onset`` and
        ``follow_up`` in days.

    Examples
    --------
    >>> hhlib.datasets.simulated_onsets().households
    300
    """
    file = writing.BUILT_IN / "parameters" / "simulated_onsets.csv"
    return read_study(file, onset="onset", end="last_day", name="A simulated study with onsets")


def uk_households(simulated: bool | None = None) -> Study:
    """SARS-CoV-2 in 167 UK households in 2020, with onsets and silent cases (Hart et al. 2022).

    The households are those of the paper. Its 557 people are those of known status. The others
    count in their household's size and take no other part, so they are marked `immune`.

    Parameters
    ----------
    simulated : bool, optional
        By default this is the real line list where it has been downloaded, and otherwise a
        stand-in that is labelled as simulated. False insists on the real one, and True on the
        stand-in.

    Returns
    -------
    Study
        Enrolled through any case. Day 0 is each household's first onset.

    Examples
    --------
    >>> study = hhlib.datasets.uk_households()
    >>> study.households
    167
    >>> hhlib.tables.priors(study, hhlib.datasets.model("uk_households"))
    """
    if simulated or (simulated is None and not download.is_present("uk_households")):
        return uk.stand_in()
    return uk.read(download.locate("uk_households"))


_LOADERS: list[Callable[..., Study]] = [
    influenza_a,
    influenza_a_final_sizes,
    influenza_b,
    influenza_b_final_sizes,
    matsumoto,
    pilot,
    simulated_onsets,
    uk_households,
]
#: The built-in studies.
NAMES = tuple(loader.__name__ for loader in _LOADERS)


def load(name: str, **options: Any) -> Study:
    """A built-in study, by name.

    Parameters
    ----------
    name : str
        One of ``hhlib.datasets.NAMES``, which are the names of the studies' own functions.
    **options
        Keywords of that function, such as ``simulated``.

    Returns
    -------
    Study
        The study.

    Examples
    --------
    >>> hhlib.datasets.load("influenza_a", simulated=True).title
    """
    if name not in NAMES:
        raise InputError(f"There is no built-in study {name!r}. {suggest(name, NAMES)}")
    loader = _LOADERS[NAMES.index(name)]
    unknown = [option for option in options if option not in loader.__annotations__]
    if unknown:
        raise InputError(f"{unknown[0]} goes with a file, not with the built-in study {name!r}.")
    return loader(**options)


def model(name: str) -> Model | ContactModel:
    """The model of a built-in study's own report: for most, that of its paper.

    Parameters
    ----------
    name : str
        One of ``hhlib.datasets.NAMES`` that has a report.

    Returns
    -------
    Model or ContactModel
        The model, with its priors.

    Examples
    --------
    >>> hhlib.tables.priors(hhlib.datasets.influenza_b(), hhlib.datasets.model("influenza_b"))
    """
    known = [each for each in NAMES if (writing.BUILT_IN / "parameters" / f"{each}.yaml").is_file()]
    if name not in known:
        raise InputError(f"There is no built-in model for {name!r}. {suggest(name, known)}")
    given = yaml.safe_load((writing.BUILT_IN / "parameters" / f"{name}.yaml").read_bytes())["model"]
    return ContactModel.preset(given["preset"]) if "preset" in given else Model(**given)

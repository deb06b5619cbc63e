"""A manuscript around a study's results: its methods, its gaps, its references and STROBE's list.

It says only what the fit and the results show. All else is a marked gap.
"""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hhlib.analysis.regression import ODDS_RATIO, factor_label
from hhlib.data.columns import Labels
from hhlib.inference.result import Fit
from hhlib.results.methods import methods_finding
from hhlib.results.word import (
    Figure,
    Gap,
    Heading,
    Part,
    Table,
    Writer,
    check_target,
    has_simulated,
    name_of,
    parts_of,
)
from hhlib.support import wording
from hhlib.support.errors import InputError
from hhlib.support.showing import Cell, Finding, Printed
from hhlib.vaccination.contrasts import DIFFERENCE, RATIO


class _Reference(NamedTuple):
    text: str
    #: What a journal will ask for and `text` lacks. Only details that were checked are given.
    lacks: str = ""


#: Each source, by the words that cite it. Only those that the text cites are listed.
_REFERENCES = {
    "Ball 1986": _Reference("Ball (1986).", "the initials, title, journal, volume and pages"),
    "Ball, Mollison and Scalia-Tomba 1997": _Reference(
        "Ball, Mollison, Scalia-Tomba (1997).", "the initials, title, journal, volume and pages"
    ),
    "Endo et al. 2019": _Reference(
        "Endo A, Uchida M, Kucharski A, Funk S (2019). Fine-scale family structure shapes "
        "influenza transmission risk in households: insights from primary schools in Matsumoto "
        "city, 2014/15. PLoS Comput Biol. doi:10.1371/journal.pcbi.1007589"
    ),
    "Hart et al. 2022": _Reference(
        "Hart et al. (2022). eLife 11:e70767.", "the other authors and the title"
    ),
    "Lessler et al. 2009": _Reference(
        "Lessler et al. (2009). doi:10.1016/S1473-3099(09)70069-6", "the rest, from the DOI"
    ),
    "Liang and Zeger 1986": _Reference(
        "Liang KY, Zeger S (1986). Longitudinal data analysis using generalized linear models. "
        "Biometrika 73:13–22."
    ),
    "Mancl and DeRouen 2001": _Reference(
        "Mancl LA, DeRouen TA (2001). A covariance estimator for GEE with improved small-sample "
        "properties. Biometrics 57:126–134."
    ),
    "McAloon et al. 2020": _Reference(
        "McAloon et al. (2020). doi:10.1136/bmjopen-2020-039652", "the rest, from the DOI"
    ),
    "Tsang et al. 2019": _Reference(
        "Tsang et al. (2019). Indirect protection from vaccinating children against influenza in "
        "households. Nat Commun 10:106. doi:10.1038/s41467-018-08036-6",
        "the other authors, from the DOI",
    ),
    "Tsang et al. 2022": _Reference(
        "Tsang et al. (2022). Viruses 14:2097. doi:10.3390/v14102097",
        "the other authors and the title, from the DOI",
    ),
    "Vehtari et al. 2021": _Reference(
        "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). Rank-normalization, "
        "folding, and localization: an improved R-hat for assessing convergence of MCMC. "
        "Bayesian Analysis 16:667–718."
    ),
}
_REGRESSIONS = {
    RATIO: "Poisson regression with a log link",
    ODDS_RATIO: "logistic regression",
    DIFFERENCE: "linear regression",
}
_SET = {
    "contact": "for each person in turn, with the rest of the household as observed",
    "index": "for the index case, with the contacts as observed",
    "both": "for each contact in turn and for the index case",
    "household": "for the whole household",
}
_SENSITIVITY = ("sensitivity", "rivals")


def _tables(parts: Iterable[Part], *names: str) -> list[Table]:
    """Those of hhlib's tables whose names start in one of these ways."""
    return [part for part in parts if isinstance(part, Table) and part.name.startswith(names)]


def _rows(parts: Sequence[Part], name: str) -> list[pd.DataFrame]:
    return [table.source for table in _tables(parts, name)]


def _in_a_sentence(label: str) -> str:
    return label if label[1:2].isupper() else label[:1].lower() + label[1:]


# The methods of the results that are present.


def _crude_rates(fit: Fit, parts: Sequence[Part]) -> list[str]:
    if not _tables(parts, "attack_rates", "risk_factors"):
        return []
    rate = "The attack rate was the proportion infected among participants"
    if fit.study.has("index_case"):
        rate = "The secondary attack rate was the proportion infected among household contacts"
    said = [f"{rate} at risk whose infection status was known."]
    if _tables(parts, "attack_rates"):
        said.append("Its 95% confidence interval (CI) allowed for clustering in households.")
    return said


def _regression(parts: Sequence[Part]) -> list[str]:
    tables = _tables(parts, "risk_factors")
    if not tables:
        return []
    measures = dict.fromkeys(table.source["measure"].iloc[0] for table in tables)
    estimated = wording.listed(f"{measure}s by {_REGRESSIONS[measure]}" for measure in measures)
    said = [
        f"We estimated {estimated}, using generalised estimating equations with an independence "
        "working correlation and robust standard errors clustered by household (Liang and Zeger "
        "1986)."
    ]
    for table in tables:
        risks = table.source
        # The table's own headings have whatever labels it was given.
        headings = [line[0].text for line in table.cells.rows if not line[1].text]
        if risks["factors"].iloc[0] == len(headings) > 1:
            said.append(
                f"The adjusted estimates in {name_of(table)} came from one model of complete "
                f"cases, with these factors: {'; '.join(map(_in_a_sentence, headings))}."
            )
        elif risks["factors"].iloc[0] > 1:
            said.append(
                f"The adjusted estimates in {name_of(table)} came from one model of complete "
                "cases, which also had factors that the table leaves out."
            )
    if any("Mancl" in note for table in tables for note in table.cells.notes):
        said.append(
            "As there were few households, intervals used a small-sample correction (Mancl and "
            "DeRouen 2001) and Student's t distribution."
        )
    return said


def _trial(parts: Sequence[Part]) -> list[str]:
    tables = _rows(parts, "risk_factors") + _rows(parts, "contrast_")
    if not any("p_value" in table and table["p_value"].notna().any() for table in tables):
        return []
    return ["We compared the randomised arms by a score test, with households as clusters."]


def _standardisation(parts: Sequence[Part], labels: Labels) -> list[str]:
    contrasts = _rows(parts, "contrast_")
    beside_regression = any(
        "model" in risks and risks["model"].notna().any() for risks in _rows(parts, "risk_factors")
    )
    on_attack_rate = any(
        table["scale"].eq("attack rate").any() for table in _rows(parts, "effectiveness")
    )
    if not (contrasts or beside_regression or on_attack_rate):
        return []
    said = [
        "We standardised risks with the transmission model. For each posterior draw, we set the "
        "factor of interest to each of its levels, kept other covariates as observed, computed "
        "each person's probability of infection, and averaged it over those at risk."
    ]
    for table in contrasts:
        column, whose = table[["column", "of"]].iloc[0]
        said.append(f"{factor_label(column, labels)} was set {_SET[whose]}.")
    return said


def _effectiveness(parts: Sequence[Part]) -> list[str]:
    said = []
    for table in _rows(parts, "effectiveness"):
        term = "efficacy" if table["randomised"].iloc[0] else "effectiveness"
        hazards = {
            "infection": "the hazard ratio of susceptibility (against infection)",
            "onward transmission": "the hazard ratio of infectivity (against onward transmission)",
            "both": "their product (against both)",
        }
        given = table.dropna(subset="median")
        per_contact = given.loc[given["scale"] == "per contact", "against"].unique()
        if len(per_contact):
            said.append(
                f"Vaccine {term} per contact was one minus "
                f"{', or '.join(hazards[each] for each in per_contact)}."
            )
        if given["scale"].eq("attack rate").any():
            said.append(
                f"Vaccine {term} on the attack rate was one minus the standardised risk ratio."
            )
    return said


def _further(parts: Sequence[Part]) -> list[str]:
    said = []
    if refits := _tables(parts, *_SENSITIVITY):
        said.append(
            "In sensitivity analyses, we refitted the model under the alternative assumptions "
            f"listed in {wording.listed(map(name_of, refits))}."
        )
    if any(table.is_ours and "feedback" in table.source for table in _tables(parts, "")):
        said.append(
            "Herd effects came from a model with two levels of mixing (Ball, Mollison and "
            "Scalia-Tomba 1997)."
        )
    return said


def _with_short_citations(text: str) -> str:
    """The methods paragraph cites in full, so as to stand alone. Here a list follows it."""
    for citation, reference in _REFERENCES.items():
        author = citation.split()[0]
        if doi := reference.text.partition("doi:")[2]:
            text = re.sub(rf"{author}[^;\[\]]{{0,90}}doi:{re.escape(doi)}", citation, text)
    text = re.sub(r"\[([^\[\]]* et al\. \d{4})\]", r"(\1)", text)
    return text.replace("R-hat", "R-hat (Vehtari et al. 2021)", 1)


def _paragraph(*sentences: str) -> list[Part]:
    return [" ".join(dict.fromkeys(sentences))] if sentences else []


def _methods(fit: Fit, parts: Sequence[Part], labels: Labels) -> list[Part]:
    study = fit.study
    outcome = "the definition of a case, and how and when infection was ascertained"
    if study.has("index_case"):
        outcome = "the definitions of an index case, a household contact and a secondary case, and "
        outcome += "how and when infection was ascertained"
    randomisation: list[Part] = []
    if study.randomised or "arm" in study.people.columns:
        wanted = "how the arms were allocated, who was blinded, and the registration of any trial."
        randomisation = [Gap(wanted)]
    model = _with_short_citations(" ".join(methods_finding(fit, labels=labels).notes))
    model, priors, sampling = model.partition("Priors were ")
    by_regression = _paragraph(*_crude_rates(fit, parts), *_regression(parts), *_trial(parts))
    return [
        Heading("Methods", 1),
        Heading("Study design and participants", 2),
        Gap("the design, the setting, and the dates of recruitment and follow-up."),
        Gap("who was eligible, and how households were recruited and followed."),
        *randomisation,
        Gap("how the study's size was arrived at."),
        Heading("Definitions and measurements", 2),
        Gap(f"{outcome}."),
        Gap("how each exposure and covariate was measured, and what was done to limit bias."),
        *([Heading("Statistical analysis", 2), *by_regression] if by_regression else []),
        Heading("Transmission model", 2),
        model,
        priors + sampling,
        *_paragraph(*_standardisation(parts, labels), *_effectiveness(parts)),
        *_paragraph(*_further(parts)),
        Heading("Ethics", 2),
        Gap("the ethics committee's approval, and how consent was obtained."),
    ]


def _under_results(parts: Sequence[Part]) -> list[Part]:
    """The same parts, with their headings set below "Results"."""
    kept = [p for p in parts if not (isinstance(p, Heading) and p.text.lower() == "results")]
    top = min((part.level for part in kept if isinstance(part, Heading)), default=2)
    return [p._replace(level=p.level + 2 - top) if isinstance(p, Heading) else p for p in kept]


def _references(parts: Sequence[Part]) -> list[_Reference]:
    texts = [part for part in parts if isinstance(part, str)]
    texts += [note for table in _tables(parts, "") for note in table.cells.notes]
    text = re.sub(r" \((\d{4})\)", r" \1", " ".join(texts))
    return [reference for citation, reference in _REFERENCES.items() if citation in text]


# STROBE.


class _Item(NamedTuple):
    topic: str
    #: Where the manuscript meets it, and what is left to the author. Either may be empty.
    met: str
    left: str


def _strobe(parts: Sequence[Part], has_cautions: bool) -> list[_Item]:
    def where(*names: str) -> str:
        return ", ".join(map(name_of, _tables(parts, *names)))

    def unless(met: str, topic: str, wanted: str, still: str = "") -> _Item:
        return _Item(topic, met, still if met else wanted)

    charts = [p for p in parts if isinstance(p, Figure) and p.is_ours and "flow" in p.caption]
    flow = ", ".join(filter(None, [where("flow"), *map(name_of, charts)]))
    groups = where("risk_factors")
    main = where("risk_factors", "contrast_", "effectiveness", "estimates")
    design = "under “Study design and participants”"
    measured = "under “Definitions and measurements”"
    return [
        _Item("Title and abstract", "", "the abstract, with the design in it or in the title"),
        _Item("Background and rationale", "", "in the Introduction"),
        _Item("Objectives", "", "in the Introduction"),
        _Item("Study design", "", design),
        _Item("Setting", "", design),
        _Item("Participants", "", design),
        _Item("Variables", "", measured),
        _Item("Data sources and measurement", "", measured),
        _Item("Bias", "", measured),
        _Item("Study size", "", design),
        unless(
            f"Any groupings are in {groups}" if groups else "",
            "Quantitative variables",
            "how they were grouped, and why",
            "why they were chosen",
        ),
        _Item("Statistical methods", "Methods", "how loss to follow-up was handled"),
        unless(
            flow,
            "Participants at each stage",
            "the numbers at each stage, with reasons",
            "those who were screened or declined, and so are not in the data",
        ),
        unless(
            where("participants"),
            "Descriptive data",
            "the participants' characteristics",
            "the length of follow-up",
        ),
        unless(
            where("attack_rates", "infections", "risk_factors"),
            "Outcome data",
            "the numbers infected",
        ),
        unless(main, "Main results", "crude and adjusted estimates, with intervals"),
        unless(where(*_SENSITIVITY), "Other analyses", "any subgroup or sensitivity analyses"),
        _Item("Key results", "", "in the Discussion"),
        _Item(
            "Limitations",
            "The cautions in Results are a start" if has_cautions else "",
            "in the Discussion",
        ),
        _Item("Interpretation", "", "in the Discussion"),
        _Item("Generalisability", "", "in the Discussion"),
        _Item("Funding", "", "under “Funding”"),
    ]


def _write_strobe(writer: Writer, items: list[_Item], introduction: str) -> None:
    writer.paragraph("STROBE checklist", "Heading 1").paragraph_format.page_break_before = True
    writer.paragraph(introduction)
    rows = [
        [Cell(f"{number}. {item.topic}"), Cell(item.met or "–"), Cell("" if item.left else "–")]
        for number, item in enumerate(items, start=1)
    ]
    headings = [Cell("Item"), Cell("Where it is met"), Cell("For the author to write")]
    table = writer.grid(Printed("", headings, rows), widths=[2.0, 1.45, 2.8])
    for row, item in zip(table.rows[1:], items, strict=True):
        if item.left:
            writer.gap(f"{item.left}.", row.cells[-1].paragraphs[0])


def manuscript(
    path: str | os.PathLike[str],
    fit: Fit,
    results: Iterable[Any],
    *,
    title: str | None = None,
    labels: Labels = None,
) -> Path:
    """Write a manuscript in Word: methods, your results, references and the STROBE checklist.

    The methods describe the fit, and the analyses whose tables are among the results. What only the
    author knows, such as the setting and the definition of a case, is a highlighted gap.

    Parameters
    ----------
    path : str or Path
        A name that ends in ``.docx``. It replaces a Word document, but no other kind of file.
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    results : list
        Sentences, tables, charts and headings, as ``hhlib.to_word`` takes them.
    title : str, optional
        Without one, the title is a gap too.
    labels : dict, optional
        Your names for columns and levels in the methods, as in ``{"arm": "Trial arm"}``.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> effect = fit.effectiveness(draws=200)
    >>> results = [hhlib.findings.effectiveness(effect), hhlib.tables.effectiveness(effect)]
    >>> hhlib.manuscript("manuscript.docx", fit, results, title="Vaccination in a cohort")
    """
    target = check_target(path)
    if not isinstance(fit, Fit):
        raise InputError(
            f"hhlib.manuscript takes a fit after the file's name, not a {type(fit).__name__}. "
            "With no fit, use hhlib.to_word."
        )
    parts = _under_results(parts_of(results))
    heading = "" if title is None else str(title).strip()
    simulated = fit.study.simulated or has_simulated(parts)
    body: list[Part] = [
        Gap("the authors and their affiliations."),
        Heading("Abstract", 1),
        Gap("the abstract."),
        Heading("Introduction", 1),
        Gap("the background, and the study's objectives and hypotheses."),
        *_methods(fit, parts, labels),
        Heading("Results", 1),
        *parts,
        # Any of the fit's cautions that no result has carried.
        Finding(cautions=fit.cautions),
        Heading("Discussion", 1),
        Gap("the key results, their limitations, their interpretation and how far they apply."),
        Heading("Funding", 1),
        Gap("the sources of funding, the funders' role, and any competing interests."),
    ]
    checklist = "The items are those of the STROBE statement."
    if fit.study.randomised:
        checklist += " A journal will also ask for the CONSORT checklist for a randomised trial."
    writer = Writer(simulated, heading)
    first = writer.paragraph(heading, "Title")
    if not heading:
        writer.gap("the title.", first)
    writer.write(body)
    writer.paragraph("References", "Heading 1")
    for reference in _references(body):
        entry = writer.paragraph(reference.text, "Reference")
        if reference.lacks:
            entry.add_run(" ")
            writer.gap(f"{reference.lacks}.", entry)
    _write_strobe(writer, _strobe(parts, bool(writer.cautions)), checklist)
    writer.save(target)
    return target

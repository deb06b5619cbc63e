"""Pictures that need no fit.

They show the data, or how the model works. Users reach them as `hhlib.plot`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hhlib import tables
from hhlib.data.columns import Columns, group_name
from hhlib.data.study import Study
from hhlib.kernels.digraphs import draw_digraph
from hhlib.models.household import Household
from hhlib.results import charts
from hhlib.results.charts.theme import Chart
from hhlib.results.guards import takes


@takes()
def attack_rates(study: Study, by: Columns = None) -> Chart:
    """Crude attack rates by any columns, as in `tables.attack_rates`.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    by : str or list of str, optional
        Columns to divide the people by.

    Returns
    -------
    altair.Chart
        The share infected in each group, with a 95% interval that allows for clustering in
        households.

    Examples
    --------
    >>> hhlib.plot.attack_rates(study, by="adult")
    """
    whole = tables.attack_rates(study, by)
    table = whole.dropna(subset="rate")
    keys = table.columns[: table.columns.get_loc("infected")]
    table = table.dropna(subset=keys)
    title = "Secondary attack rate" if study.has("index_case") else "Attack rate"
    if table.empty and study.least_group:
        return charts.withheld(title)
    names = [
        ", ".join(group_name(key, row[key]) for key in keys) for row in table.to_dict("records")
    ]
    rows = table.assign(
        median=table["rate"], group=pd.Series(names, table.index, str).replace("", "Everyone")
    )
    if study.suppression and whole["rate"].isna().any():
        title += " (groups with small counts are left out)"
    return charts.intervals(rows, "group", title, "Share infected, with 95% interval", percent=True)


@takes()
def digraph(home: Household, names: Sequence[str] | None = None, *, seed: int = 1) -> Chart:
    """One random set of edges in a household, and whom it infects.

    This shows how the model works: those who can be reached from the community are infected.

    Parameters
    ----------
    home : Household
        The household's hazards.
    names : list of str, optional
        A name for each member.
    seed : int
        Another seed draws other edges.

    Returns
    -------
    altair.Chart
        The community and the members, with the edges between them.

    Examples
    --------
    >>> home = hhlib.Household([2.0, 0.1, 0.1], 1.0)
    >>> hhlib.plot.digraph(home, ["Child", "Mother", "Father"])
    """
    names = names or [f"Member {k + 1}" for k in range(len(home.community))]
    return charts.digraph(
        names, *draw_digraph(home.community, home.pairs, np.random.default_rng(seed), home.variance)
    )

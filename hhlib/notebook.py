"""What the section notebooks need besides the science: parameter files, output, optional parts.

It runs inside their kernel, in JupyterLab, under papermill and in a report alike.
"""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from IPython import get_ipython
from IPython.display import display

from hhlib.app.report import parameters
from hhlib.app.report.kinds import PLANS
from hhlib.app.report.plan import Plan
from hhlib.support import writing
from hhlib.support.batch import CHECKPOINT, RESUME
from hhlib.support.compute import in_report
from hhlib.support.errors import FitWarning, InputError, NotApplicable
from hhlib.support.showing import OUTPUT, Finding, ShownTable, bundle, look_of, paragraphs, save

__all__ = ["optional", "save", "set_up"]


def _save_and_show(table: ShownTable) -> tuple[dict, dict]:
    """What IPython calls in place of a table's own repr, which writes nothing."""
    look = look_of(table)
    if look is not None and look.name:
        save(table, look.name)
    return table._repr_mimebundle_()


def write_to(output: str) -> None:
    """Where this notebook's tables go and, in a report, its finished tasks."""
    os.environ[OUTPUT] = output
    shell = get_ipython()
    if shell is not None:
        shell.display_formatter.mimebundle_formatter.for_type(ShownTable, _save_and_show)
    if in_report():
        # The report gives each warning as a caution, in plainer words.
        warnings.simplefilter("ignore", FitWarning)
        os.environ[CHECKPOINT] = str(Path(os.environ[RESUME], Path(output).name))


def fit_file(output: str, plan: Plan) -> str:
    """Where a notebook keeps its fit. One with a user's rows is kept only where they ask."""
    if plan.settings.keep_fit or plan.is_private:
        return plan.settings.keep_fit or ""
    if output:
        return str(Path(output).parent / "fits" / f"{Path(output).name}.nc")
    return str((writing.project() or Path.cwd()) / "outputs" / "fits" / f"{plan.name}.notebook.nc")


def load_settings(parameter_file: str, kind: str, quick: bool) -> Any:
    found = parameters.load(parameter_file, quick)
    if found.kind != kind:
        raise InputError(f"{parameter_file} is for the {found.kind} notebooks, not this one.")
    return found


def _preview(kind: str) -> dict[str, Any]:
    """The parameters that a preview changes."""
    examples = {"study": "influenza_b", "family": "matsumoto", "generation": "uk_households"}
    dataset = examples.get(kind)
    raw = {"kind": kind} | ({"data": {"dataset": dataset}} if dataset else {})
    full, short = (
        PLANS[kind](parameters.validate(raw, kind, quick), kind, quick).parameters()
        for quick in (False, True)
    )
    return {name: value for name, value in short.items() if value != full[name]}


def _already_chosen() -> list[str]:
    """The parameters that a file must not replace: papermill's, and a place for the fit."""
    shell = get_ipython()
    if shell is None:
        return []
    # papermill sets its values in a cell that it adds after the notebook's parameters.
    injected = [cell for cell in shell.user_ns.get("In", []) if cell.startswith("# Parameters\n")]
    names = re.findall(r"^(\w+) =", "".join(injected), re.MULTILINE)
    return [*names, "fits"] if shell.user_ns.get("fits") else names


def set_up(
    kind: str, parameter_file: str = "", output: str = "", quick: bool = False
) -> dict[str, Any]:
    """Save tables under `output` from here on, and find what replaces the notebook's parameters.

    This ties a notebook of your own to parameter files and to ``hhlib report``. From then on, each
    table that the notebook shows is also saved as ``<output>/tables/<name>.csv``, if there is an
    ``output``. Without it, showing a table writes nothing.

    Parameters
    ----------
    kind : {"study", "family", "generation", "policy"}
        Which kind of parameter file the notebook takes.
    parameter_file : str
        A report's name or YAML file, if the settings are to come from one.
    output : str
        A folder in which to save each table that the notebook shows.
    quick : bool
        Whether this is a preview, from short runs.

    Returns
    -------
    dict
        The value that ``parameter_file`` and ``quick`` give to each parameter. Those that papermill
        was given are left out, and so is ``fits`` if the notebook has set it. In a notebook,
        ``get_ipython().push(settings)`` puts these values in the place of the parameters.

    Examples
    --------
    In the cell tagged ``parameters``:

    >>> seed = 1
    >>> parameter_file = ""
    >>> output = ""
    >>> quick = False

    In the next cell:

    >>> settings = hhlib.notebook.set_up("study", parameter_file, output, quick)
    """
    write_to(output)
    if in_report():
        # The report gives papermill every value.
        return {}
    found = _preview(kind) if quick else {}
    if parameter_file:
        file = Path(parameter_file)
        plan = PLANS[kind](load_settings(parameter_file, kind, quick), file.stem, quick)
        found = plan.parameters() | {"fits": fit_file(output, plan)}
        source = f"Settings are from {file.name}, in place of those above."
        display(Finding(notes=[source, *plan.banners()]))
    chosen = _already_chosen()
    return {name: value for name, value in found.items() if name not in chosen}


def leave_out(reason: str) -> None:
    text = f"This is left out: {reason}"
    data, about = bundle(paragraphs([text]), text, left_out=True)
    display(data, raw=True, metadata=about)


@contextmanager
def optional() -> Iterator[None]:
    """If an analysis in this block is not for this study, say why and carry on.

    Any other error still stops the notebook.

    Yields
    ------
    None
        Nothing: use it in a ``with`` statement.

    Examples
    --------
    >>> with hhlib.notebook.optional():
    ...     hhlib.tables.sera(study)
    """
    try:
        yield
    except NotApplicable as reason:
        text = reason.shareable
        leave_out(text[0].lower() + text[1:].removesuffix(" Use method='exact'."))

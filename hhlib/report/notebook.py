"""What the section notebooks need besides the science: parameter files, output, optional parts."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from IPython import get_ipython
from IPython.display import display

from hhlib.display.showing import OUTPUT, Finding, bundle, paragraphs, save
from hhlib.report import parameters
from hhlib.report.execute import RESUME
from hhlib.report.kinds import PLANS
from hhlib.support import places
from hhlib.support.batch import CHECKPOINT
from hhlib.support.compute import in_report
from hhlib.support.errors import FitWarning, InputError, NotApplicable
from hhlib.support.shown import Table, look_of

__all__ = ["optional", "save", "settings"]


def _save_and_show(table: Table) -> tuple[dict, dict]:
    look = look_of(table)
    if look is not None and look.name:
        save(table, look.name)
    return table._repr_mimebundle_()


def write_to(output: str) -> None:
    """Where this notebook's tables go and, in a report, its finished tasks."""
    os.environ[OUTPUT] = output
    shell = get_ipython()
    if shell is not None:
        shell.display_formatter.mimebundle_formatter.for_type(Table, _save_and_show)
    if in_report():
        # The report gives each warning as a caution, in plainer words.
        warnings.simplefilter("ignore", FitWarning)
        os.environ[CHECKPOINT] = str(Path(os.environ[RESUME], Path(output).name))


def fit_file(output: str, name: str) -> Path:
    """Beside the report's folder and not in it, since a fit holds people's rows."""
    if output:
        return Path(output).parent / "fits" / f"{Path(output).name}.nc"
    return (places.project() or Path.cwd()) / "outputs" / "fits" / f"{name}.notebook.nc"


def load_settings(parameter_file: str, kind: str, quick: bool) -> Any:
    found = parameters.load(parameter_file, quick)
    if found.kind != kind:
        raise InputError(f"{parameter_file} is for the {found.kind} notebooks, not this one.")
    return found


def _preview(kind: str) -> dict[str, Any]:
    """The parameters that a preview changes."""
    dataset = {"study": "influenza_b", "family": "matsumoto"}.get(kind)
    raw = {"kind": kind} | ({"data": {"dataset": dataset}} if dataset else {})
    full, short = (
        PLANS[kind](parameters.validate(raw, kind, quick), kind, quick).parameters()
        for quick in (False, True)
    )
    return {name: value for name, value in short.items() if value != full[name]}


def settings(kind: str, names: Mapping[str, Any]) -> dict[str, Any]:
    """The values that `parameter_file` and `quick` give to a notebook's parameters.

    `kind` is "study", "family" or "policy", and `names` is the notebook's `globals()`. A value
    that papermill was given stays as it is. Tables are saved under `output` from here on.
    """
    file, output, quick = (
        names.get("parameter_file"),
        names.get("output", ""),
        bool(names.get("quick")),
    )
    write_to(output)
    if in_report():
        return {}
    found = _preview(kind) if quick else {}
    if file:
        plan = PLANS[kind](load_settings(file, kind, quick), Path(file).stem, quick)
        found = plan.parameters() | {"fits": names.get("fits") or str(fit_file(output, plan.name))}
        display(
            Finding(
                notes=[
                    f"Settings are from {Path(file).name}, in place of those above.",
                    *plan.banners(),
                ]
            )
        )
    injected = "".join(cell for cell in names.get("In", []) if cell.startswith("# Parameters\n"))
    given = re.findall(r"^(\w+) =", injected, re.MULTILINE)
    return {name: value for name, value in found.items() if name in names and name not in given}


def leave_out(reason: str) -> None:
    text = f"This is left out: {reason}"
    data, about = bundle(paragraphs([text]), text, left_out=True)
    display(data, raw=True, metadata=about)


@contextmanager
def optional() -> Iterator[None]:
    """If an analysis in this block is not for this study, say why and carry on."""
    try:
        yield
    except NotApplicable as reason:
        text = reason.shareable
        leave_out(text[0].lower() + text[1:].removesuffix(" Use method='exact'."))

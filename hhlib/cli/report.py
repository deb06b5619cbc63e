"""`hhlib report`: runs the built-in reports, a parameter file, or the study report on a file.

Flags are laid over the parameter file, section by section. `hhlib.report` does the running.
"""

import argparse
import sys
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from hhlib.cli import model_flags, reading_flags
from hhlib.cli.check import print_study
from hhlib.support.compute import SINGLE_THREADED, importing
from hhlib.support.errors import InputError
from hhlib.support.warm_process import WarmProcess, warming

HELP = "run reports; with no name, all the built-in ones"
REPORTS = ("influenza_a", "influenza_b", "pilot", "matsumoto", "uk_households", "policy")
#: Not ArviZ: it imports matplotlib, which shows figures only if it is imported within a kernel.
_NOTEBOOK_IMPORTS = ["hhlib.report.notebook", "hhlib.findings", "hhlib.plot", "formulaic"]
_NOTEBOOK_IMPORTS += ["scipy.stats", "xarray"]


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME or FILE.yaml")
    parser.add_argument("--data", metavar="FILE", help="run the study report on this file")
    parser.add_argument("--quick", action="store_true", help="a preview, from short runs")
    parser.add_argument("--output", "--out", type=Path, default=Path("outputs"), metavar="DIR")
    parser.add_argument(
        "--outcomes",
        nargs="+",
        metavar="COLUMN",
        help="columns or conditions, such as hospitalised, to report among the infected",
    )
    parser.add_argument(
        "--describe",
        nargs="+",
        metavar="COLUMN",
        help="further columns, such as sex, for the table of participants",
    )
    parser.add_argument(
        "--keep-fit", metavar="FILE.nc", help="keep the fit, which has a row for each person, here"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run batches on this Dask scheduler")
    parser.add_argument(
        "--suppress-below", type=int, metavar="N", help="hide counts from 1 to N - 1"
    )
    reading_flags.add_to(parser)
    group = parser.add_argument_group("the model, for --data")
    model_flags.add_to(group)
    group.add_argument(
        "--disease",
        metavar="NAME",
        help="influenza_a, influenza_b, rsv or sars_cov_2: use the onsets, with this disease's "
        "incubation period",
    )
    group.add_argument("--seed", type=int)


def warm_up() -> AbstractContextManager[WarmProcess | None]:
    """The notebooks' imports are then made while the flags and the data are checked."""
    return warming(_NOTEBOOK_IMPORTS, **SINGLE_THREADED)


def run(options: argparse.Namespace) -> int:
    with importing():
        from hhlib.report import runner

    plans = _plans(options)
    for plan in plans:
        if (study := getattr(plan, "study", None)) and plan.settings.data.file:
            # The terminal is the owner's, but a log of it may travel with a suppressed report.
            print_study(study if plan.suppresses else plan.as_read)
            print(f"Model: {getattr(plan, 'model', '')}")
        notice = " (simulated data)" if plan.simulated else ""
        print(f"{plan.name}: {plan.title}{notice}")
    failures = runner.run_reports(
        plans, options.output, partial(print, flush=True), options.scheduler, options.warm
    )
    for failure in failures:
        print(
            f"hhlib: {failure}\nThat report's earlier output, if any, is unchanged.",
            file=sys.stderr,
        )
    if len(failures) < len(plans):
        print(f"Open {options.output / 'index.html'}")
    return 1 if failures else 0


def _plans(options: argparse.Namespace) -> list[Any]:
    """The reports that were asked for, each checked and ready to run."""
    from hhlib.report import parameters, runner
    from hhlib.support import places

    sections = _sections(options)
    keys = ("suppress_below", "outcomes", "describe", "disease")
    top = {key: value for key in keys if (value := getattr(options, key)) is not None}
    if options.keep_fit:
        top["keep_fit"] = str(Path(options.keep_fit).expanduser().resolve())
    if options.data and not options.names:
        file = Path(options.data)
        return [runner.prepare(sections | top, file.stem, file.name, options.quick)]
    if len(options.names) != 1 and (set(sections) - {"sampling"} or "disease" in top):
        raise InputError("Options for columns and the model go with --data, or with one report.")
    plans = []
    for name in options.names or _built_in():
        path = places.parameter_file(name)
        raw = parameters.read_raw(path)
        for key, section in sections.items():
            if isinstance(given := raw.get(key) or {}, dict):
                raw[key] = {**given, **section}
        plans.append(runner.prepare(raw | top, path.stem, path.name, options.quick))
        plans[-1].parameter_file = path
    return plans


def _sections(options: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """The flags, as sections of a parameter file."""
    sections = {"data": reading_flags.given(options), "model": model_flags.given(options)}
    if options.seed is not None:
        sections["sampling"] = {"seed": options.seed}
    if options.data:
        sections["data"]["file"] = str(Path(options.data).expanduser().resolve())
    if options.join:
        sections["data"]["join"] = list(map(_further_file, options.join))
    if options.contacts:
        sections["data"]["contacts"] = _further_file(options.contacts)
    return {name: section for name, section in sections.items() if section}


def _further_file(item: str) -> str:
    """What is not a file here may be a sheet, or a file beside the data."""
    return str(Path(item).resolve()) if Path(item.partition("#")[0]).is_file() else item


def _built_in() -> list[str]:
    from hhlib.datasets.download import is_present

    if is_present("kiddivax_pilot"):
        return list(REPORTS)
    print("pilot: left out, as its data is not here. `hhlib data download` fetches it.")
    return [name for name in REPORTS if name != "pilot"]

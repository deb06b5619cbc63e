"""The hhlib command."""

import argparse
import signal
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hhlib import __version__
from hhlib.cli import reading_flags
from hhlib.support.errors import InputError

REPORTS = ("influenza_a", "influenza_b", "pilot", "matsumoto", "policy")
_MODEL = ("susceptibility", "infectivity", "exposure", "community_by", "household_by")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="hhlib", description="Infection in households.")
    parser.add_argument("--version", action="version", version=f"hhlib {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    report = commands.add_parser("report", help="run reports; with no name, all the built-in ones")
    report.add_argument("names", nargs="*", metavar="NAME or FILE.yaml")
    report.add_argument("--data", metavar="FILE", help="run the study report on this file")
    report.add_argument("--quick", action="store_true", help="a preview, from short runs")
    report.add_argument("--output", "--out", type=Path, default=Path("outputs"), metavar="DIR")
    report.add_argument(
        "--outcomes",
        nargs="+",
        metavar="COLUMN",
        help="columns or conditions, such as hospitalised, to report among the infected",
    )
    report.add_argument("--scheduler", metavar="ADDRESS", help="run batches on this Dask scheduler")
    report.add_argument(
        "--suppress-below", type=int, metavar="N", help="hide counts from 1 to N - 1"
    )
    reading_flags.add_to(report)
    add = report.add_argument_group("the model, for --data").add_argument
    add("--susceptibility", "--covariates", nargs="+", metavar="TERM", help="columns, or a formula")
    add("--infectivity", nargs="+", metavar="TERM", help="what infectiousness depends on")
    add("--exposure", nargs="+", metavar="TERM", help="what community exposure alone depends on")
    add("--community-by", nargs="+", metavar="COLUMN", help="strata of the community hazard")
    add("--household-by", nargs="+", metavar="COLUMN", help="strata of the household hazard")
    add("--size-exponent", action="store_true", help="let transmission fall as a power of size")
    add(
        "--shared-exposure",
        nargs="?",
        const=True,
        type=float,
        metavar="SIGMA",
        help="let exposure outside vary between households: estimated, or held at SIGMA",
    )
    add("--timing", action="store_true", help="use the onsets in every section, with --onset")
    add("--no-community", action="store_true", help="fix the community hazard at zero")
    add("--sensitivity", type=float, help="of the test, from 0 to 1")
    add("--specificity", type=float, help="of the test, from 0 to 1")
    add("--seed", type=int)

    check = commands.add_parser("check", help="print how a file is read, and fit nothing")
    check.add_argument("file", metavar="FILE", help="a data file, or a parameter file")
    check.add_argument(
        "--save", type=Path, metavar="FILE.yaml", help="write the choices as a parameter file"
    )
    reading_flags.add_to(check)

    dashboard = commands.add_parser("dashboard", help="serve the dashboards on 127.0.0.1")
    dashboard.add_argument("--port", type=int, default=8866, metavar="N")
    dashboard.add_argument("--no-browser", action="store_true", help="do not open a browser")
    dashboard.add_argument(
        "--token",
        nargs="?",
        const=True,
        default=False,
        metavar="TEXT",
        help="require a token: this one, or JUPYTER_TOKEN, or else a new one that is printed",
    )
    dashboard.add_argument("--max-pages", type=int, default=8, metavar="N", help="open at once (8)")
    dashboard.add_argument(
        "--idle-minutes", type=float, default=60, metavar="N", help="end a page left so long (60)"
    )

    data = commands.add_parser("data", help="the public data sets")
    data.add_argument("action", choices=["download", "list"])
    data.add_argument("names", nargs="*", metavar="NAME")

    init = commands.add_parser("init", help="copy out the notebooks and parameter files")
    init.add_argument("folder", type=Path, metavar="DIR")
    return parser


def _given(options: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _overrides(options: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """The flags, as sections of a parameter file."""
    model = _given(options, _MODEL)
    model |= {role: model[role][0] for role in model if len(model[role]) == 1}
    model |= _given(options, ["shared_exposure"])
    if options.size_exponent:
        model["size_exponent"] = True
    if options.timing:
        model["timing"] = True
    if options.no_community:
        model["priors"] = {"community": "fixed(0)"}
    if detection := _given(options, ["sensitivity", "specificity"]):
        model["detection"] = detection
    sections = {
        "data": reading_flags.given(options),
        "model": model,
        "sampling": _given(options, ["seed"]),
    }
    if options.data:
        sections["data"]["file"] = str(Path(options.data).expanduser().resolve())
    if options.join:
        here = [
            str(Path(item).resolve()) if Path(item.partition("#")[0]).is_file() else item
            for item in options.join
        ]
        sections["data"]["join"] = here
    return {name: section for name, section in sections.items() if section}


def _describe(study: Any) -> None:
    from hhlib.data.reading.onsets import likely_onsets

    print(study)
    print("How each column was read:")
    for column, reading in study.readings.items():
        print(f"  {column}: {reading}")
    if not study.timed and (column := likely_onsets(study.readings)):
        print(
            f"{column!r} looks like onsets, which get a section of the report. --onset checks them."
        )


def _built_in() -> list[str]:
    from hhlib.datasets.download import is_present

    if is_present("kiddivax_pilot"):
        return list(REPORTS)
    print("pilot: left out, as its data is not here. `hhlib data download` fetches it.")
    return [name for name in REPORTS if name != "pilot"]


def _report(options: argparse.Namespace) -> int:
    from hhlib.report import parameters, runner
    from hhlib.support import places

    overrides, runs, top = _overrides(options), [], _given(options, ["suppress_below", "outcomes"])
    if options.data and not options.names:
        file = Path(options.data)
        runs.append(runner.prepare(overrides | top, file.stem, file.name, options.quick))
    elif len(options.names) != 1 and set(overrides) - {"sampling"}:
        raise InputError("Options for columns and the model go with --data, or with one report.")
    for name in options.names or ([] if runs else _built_in()):
        path = places.parameter_file(name)
        raw = parameters.read_raw(path)
        for key, section in overrides.items():
            if isinstance(given := raw.get(key) or {}, dict):
                raw[key] = {**given, **section}
        runs.append(runner.prepare(raw | top, path.stem, path.name, options.quick))
    for run in runs:
        if (study := getattr(run, "study", None)) and run.settings.data.file:
            _describe(study)
            print(f"Model: {getattr(run, 'model', '')}")
        print(f"{run.name}: {run.title}{' (simulated data)' * run.simulated}")
    failures = runner.run_reports(
        runs, options.output, partial(print, flush=True), options.scheduler
    )
    for failure in failures:
        print(
            f"hhlib: {failure}\nThat report's earlier output, if any, is unchanged.",
            file=sys.stderr,
        )
    if len(failures) < len(runs):
        print(f"Open {options.output / 'index.html'}")
    return int(bool(failures))


def _check_data(file: str, reading: dict[str, Any], save: Path | None) -> int:
    from hhlib.data.reading import advice
    from hhlib.data.reading.read import read_study

    try:
        study = read_study(file, **reading)
    except InputError as error:
        likely, works = advice.likely_options(file, reading, error)
        parts = [str(error)]
        if rows := advice.first_rows(file, likely):
            parts.append(f"Its first rows, as hhlib sees them:\n{rows}")
        if likely != reading:
            start = (
                "This reads it. It is a guess, so check what it prints"
                if works
                else "This gets further"
            )
            parts.append(f"{start}:\n  {reading_flags.command(['check', file], likely)}")
        raise InputError("\n".join(parts)) from None
    _describe(study)
    if save:
        from hhlib.report.parameters import write_choices

        write_choices(save, Path(file), reading, study.readings)
        print(f"Wrote {save}. To run it: {reading_flags.command(['report', str(save)], {})}")
    return 0


def _check(options: argparse.Namespace) -> int:
    if Path(options.file).suffix.lower() not in (".yaml", ".yml"):
        return _check_data(options.file, reading_flags.given(options), options.save)
    from hhlib.report import parameters, runner
    from hhlib.support import places

    path = places.parameter_file(options.file)
    run = runner.prepare(parameters.read_raw(path), path.stem, path.name)
    if study := getattr(run, "as_read", None):
        _describe(study)
    print(f"{path.name} is ready to run.")
    return 0


def _dashboard(options: argparse.Namespace) -> int:
    from hhlib.dashboards.server import serve
    from hhlib.support.places import notebook

    limits = options.token, options.max_pages, options.idle_minutes
    serve(
        notebook("dashboards", "vaccination").parent, options.port, not options.no_browser, *limits
    )
    return 0


def _data(options: argparse.Namespace) -> int:
    from hhlib.datasets import download

    print(f"Data folder: {download.data_folder()}")
    for name in options.names or download.CREDITS:
        if options.action == "download":
            state = "downloaded" if download.download(name) else "already there"
        else:
            state = "present" if download.is_present(name) else "not downloaded"
            state = "damaged; download it again" if download.damaged(name) else state
        print(f"{name}: {state}\n  {download.CREDITS[name]}")
    return 0


def _init(options: argparse.Namespace) -> int:
    from hhlib.support.places import copy_project

    count = copy_project(options.folder)
    print(f"Copied {count} files to {options.folder}. `hhlib report` run there uses these copies.")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(
        reading_flags.respelt(sys.argv[1:] if arguments is None else arguments)
    )
    commands = {
        "report": _report,
        "check": _check,
        "dashboard": _dashboard,
        "data": _data,
        "init": _init,
    }
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return commands[options.command](options)
    except InputError as error:
        print(f"hhlib: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as where:
        print(f"hhlib: interrupted{where}. Earlier output is unchanged.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, before)

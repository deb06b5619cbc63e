"""The `hhlib` command.

Each of its commands imports the library only once it runs, so that `hhlib --help` is quick.
"""

import argparse
import signal
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hhlib import __version__
from hhlib.app import flags
from hhlib.support.errors import InputError
from hhlib.support.writing import parameter_file

# `hhlib check`: prints how a data file or a parameter file is read, and fits nothing.


_CHECK_HELP = "print how a file is read, and fit nothing"


def _add_check_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a data file, or a parameter file")
    parser.add_argument(
        "--save", type=Path, metavar="FILE.yaml", help="write the choices as a parameter file"
    )
    flags.add_reading_flags(parser)


def _run_check(options: argparse.Namespace) -> int:
    reading = flags.reading_options(options)
    if Path(options.file).suffix.lower() not in (".yaml", ".yml"):
        return _check_data(options.file, reading, options.save)
    if reading or options.save:
        raise InputError(
            "Flags for reading, and --save, go with a data file. In a parameter file, put the "
            "options under `data`."
        )
    from hhlib.app.report import parameters, runner

    path = parameter_file(options.file)
    plan: Any = runner.prepare(parameters.read_raw(path), path.stem, path.name)
    if study := getattr(plan, "as_read", None):
        print_study(study)
        if plan.study.withheld:
            columns = ", ".join(map(repr, plan.study.withheld))
            print(f"With suppression, the fit takes rare values as unknown in {columns}.")
        _check_fit(plan.as_modelled, plan.model)
    print(f"{path.name} is ready to run.")
    return 0


def _check_fit(study: Any, model: Any = None) -> None:
    from hhlib.models.covariates import Model
    from hhlib.models.engines.choice import refusals_at_the_fit

    refusals_at_the_fit(study, model or Model.for_study(study))


def print_study(study: Any) -> None:
    from hhlib.data.reading.onsets import likely_onsets

    print(study.in_words("command line"))
    print("How each column was read:")
    for column, reading in study.readings.items():
        print(f"  {column}: {reading}")
    if not study.timed and (column := likely_onsets(study.readings)):
        print(
            f"{column!r} looks like onsets, which get a section of the report. --onset checks them."
        )


def _check_data(file: str, reading: dict[str, Any], save: Path | None) -> int:
    from hhlib.data.reading import read
    from hhlib.data.reading.read import read_study

    try:
        study = read_study(file, **reading)
    except InputError as error:
        likely, works = read.likely_options(file, reading, error)
        parts = [str(error)]
        if rows := read.first_rows(file, likely):
            parts.append(f"Its first rows, as hhlib sees them:\n{rows}")
        if likely != reading:
            start = (
                "This reads it. It is a guess, so check what it prints"
                if works
                else "This gets further"
            )
            parts.append(f"{start}:\n  {flags.as_command(['check', file], likely)}")
        raise InputError("\n".join(parts)) from None
    print_study(study)
    if save:
        from hhlib.app.report.parameters import write_choices

        write_choices(save, Path(file), reading, study.readings)
        print(f"Wrote {save}. To run it: {flags.as_command(['report', str(save)], {})}")
    _check_fit(study)
    return 0


# `hhlib report`: runs the built-in reports, a parameter file, or the study report on a file.
# Flags are laid over the parameter file, section by section.


_REPORT_HELP = "run reports; with no name, all the built-in ones"
REPORTS = ("influenza_a", "influenza_b", "pilot", "matsumoto", "uk_households", "policy")


def _add_report_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME or FILE.yaml")
    parser.add_argument("--data", metavar="FILE", help="run the study report on this file")
    parser.add_argument("--quick", action="store_true", help="a preview, from short runs")
    parser.add_argument("--output", "--out", type=Path, default=Path("outputs"), metavar="DIR")
    parser.add_argument(
        "--compare",
        metavar="COLUMN",
        help="the column that the study is about; by default its arm, or else vaccination",
    )
    parser.add_argument(
        "--factors", nargs="+", metavar="COLUMN", help="the rows of the table of risk factors"
    )
    parser.add_argument(
        "--sections",
        nargs="+",
        metavar="NAME",
        help="any of results, data, model, inference, validation, comparison, sensitivity, "
        "onsets, prediction, population and trial; or default, or all",
    )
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
    flags.add_reading_flags(parser)
    group = parser.add_argument_group("the model, for --data")
    flags.add_model_flags(group)
    group.add_argument(
        "--disease",
        metavar="NAME",
        help="influenza_a, influenza_b, rsv or sars_cov_2: use the onsets, with this disease's "
        "incubation period",
    )
    group.add_argument("--seed", type=int)


def _run_report(options: argparse.Namespace) -> int:
    from hhlib.app.report import runner

    plans = _plans(options)
    for plan in plans:
        if (study := getattr(plan, "study", None)) and plan.settings.data.file:
            # The terminal is the owner's, but a log of it may travel with a suppressed report.
            print_study(study if plan.suppresses else plan.as_read)
            print(f"Model: {getattr(plan, 'model', '')}")
        notice = " (simulated data)" if plan.simulated else ""
        print(f"{plan.name}: {plan.title}{notice}")
    failures = runner.run_reports(
        plans, options.output, partial(print, flush=True), options.scheduler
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
    from hhlib.app.report import parameters, runner

    sections = _sections(options)
    keys = ("suppress_below", "outcomes", "describe", "disease", "compare", "factors", "sections")
    top = {key: value for key in keys if (value := getattr(options, key)) is not None}
    if options.keep_fit:
        top["keep_fit"] = str(Path(options.keep_fit).expanduser().resolve())
    if options.data and not options.names:
        file = Path(options.data)
        return [runner.prepare(sections | top, file.stem, file.name, options.quick)]
    of_one_study = top.keys() & {"disease", "compare", "factors", "sections"}
    if len(options.names) != 1 and (set(sections) - {"sampling"} or of_one_study):
        raise InputError("Options for columns and the model go with --data, or with one report.")
    plans = []
    for name in options.names or _built_in():
        path = parameter_file(name)
        raw = parameters.read_raw(path)
        for key, section in sections.items():
            if isinstance(given := raw.get(key) or {}, dict):
                raw[key] = {**given, **section}
        plans.append(runner.prepare(raw | top, path.stem, path.name, options.quick))
        plans[-1].parameter_file = path
    return plans


def _sections(options: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """The flags, as sections of a parameter file."""
    sections = {"data": flags.reading_options(options), "model": flags.model_options(options)}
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


# `hhlib dashboard`: serves the dashboards with Voila.


_DASHBOARD_HELP = "serve the dashboards on 127.0.0.1"


def _add_dashboard_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, default=8866, metavar="N")
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    access = parser.add_mutually_exclusive_group()
    access.add_argument(
        "--token",
        nargs="?",
        const=True,
        default=False,
        metavar="TEXT",
        help="the token to ask for; by default JUPYTER_TOKEN, or else a new one that is printed",
    )
    access.add_argument(
        "--no-token", action="store_true", help="let anyone on this computer open the dashboards"
    )
    parser.add_argument("--max-pages", type=int, default=8, metavar="N", help="open at once (8)")
    parser.add_argument(
        "--idle-minutes", type=float, default=60, metavar="N", help="end a page left so long (60)"
    )


def _run_dashboard(options: argparse.Namespace) -> int:
    from hhlib.app.dashboards.server import serve
    from hhlib.support.writing import notebook

    folder = notebook("dashboards", "vaccination").parent
    open_browser = not options.no_browser
    token = False if options.no_token else options.token or True
    serve(folder, options.port, open_browser, token, options.max_pages, options.idle_minutes)
    return 0


# `hhlib data`: lists the public data sets, or downloads them.


_DATA_HELP = "the public data sets"


def _add_data_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=["download", "list"])
    parser.add_argument("names", nargs="*", metavar="NAME")


def _run_data(options: argparse.Namespace) -> int:
    from hhlib.datasets import download

    print(f"Data folder: {download.data_folder()}")
    for name in options.names or download.CREDITS:
        if options.action == "download":
            state = "downloaded" if download.download(name) else "already there"
        else:
            state = "present" if download.is_present(name) else "not downloaded"
            if download.damaged(name):
                state = "damaged; download it again"
        print(f"{name}: {state}\n  {download.CREDITS[name]}")
    return 0


# `hhlib init`: gives the user their own copies of the notebooks and parameter files.


_INIT_HELP = "copy out the tutorials, notebooks and parameter files"


def _add_init_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")


def _run_init(options: argparse.Namespace) -> int:
    from hhlib.support.writing import copy_project

    count = copy_project(options.folder)
    print(f"Copied {count} files to {options.folder}. `hhlib report` run there uses these copies.")
    print(f"Start with {options.folder / 'notebooks' / 'start.ipynb'}, in JupyterLab.")
    return 0


#: Each command's help, the function that adds its flags, and the one that runs it.
_COMMANDS = {
    "report": (_REPORT_HELP, _add_report_flags, _run_report),
    "check": (_CHECK_HELP, _add_check_flags, _run_check),
    "dashboard": (_DASHBOARD_HELP, _add_dashboard_flags, _run_dashboard),
    "data": (_DATA_HELP, _add_data_flags, _run_data),
    "init": (_INIT_HELP, _add_init_flags, _run_init),
}


def _chosen(arguments: Sequence[str]) -> str | None:
    return next((word for word in arguments if word in _COMMANDS), None)


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="hhlib", description="Infection in households.")
    parser.add_argument("--version", action="version", version=f"hhlib {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (meaning, add_flags, _) in _COMMANDS.items():
        own_parser = commands.add_parser(name, help=meaning)
        # The flags of a report need the models, which are slow to import.
        if name == _chosen(arguments):
            add_flags(own_parser)
    return parser.parse_args(flags.respelt(arguments))


def _stop_signals() -> list[signal.Signals]:
    """Those that end a command as Ctrl-C does, so that it removes its temporary files."""
    # Windows has no hangup, and under nohup it must stay ignored.
    if sys.platform == "win32" or signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        return [signal.SIGTERM]
    return [signal.SIGTERM, signal.SIGHUP]


def main(arguments: Sequence[str] | None = None) -> int:
    # Before parsing, since the help has Greek letters that some consoles lack.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        arguments = sys.argv[1:]
    before = {each: signal.signal(each, signal.default_int_handler) for each in _stop_signals()}
    try:
        options = parse(arguments)
        *_, run = _COMMANDS[options.command]
        return run(options)
    except InputError as error:
        print(f"hhlib: {error.worded('command line')}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as where:
        print(f"hhlib: interrupted{where}. Earlier output is unchanged.", file=sys.stderr)
        return 130
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)

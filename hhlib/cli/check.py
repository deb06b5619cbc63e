"""`hhlib check`: prints how a data file or a parameter file is read, and fits nothing."""

import argparse
from pathlib import Path
from typing import Any

from hhlib.cli import reading_flags
from hhlib.support.errors import InputError

HELP = "print how a file is read, and fit nothing"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a data file, or a parameter file")
    parser.add_argument(
        "--save", type=Path, metavar="FILE.yaml", help="write the choices as a parameter file"
    )
    reading_flags.add_to(parser)


def run(options: argparse.Namespace) -> int:
    reading = reading_flags.given(options)
    if Path(options.file).suffix.lower() not in (".yaml", ".yml"):
        return _check_data(options.file, reading, options.save)
    if reading or options.save:
        raise InputError(
            "Flags for reading, and --save, go with a data file. In a parameter file, put the "
            "options under `data`."
        )
    from hhlib.report import parameters, runner
    from hhlib.support import places

    path = places.parameter_file(options.file)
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
    from hhlib.models.checking import refusals_at_the_fit
    from hhlib.models.covariates import Model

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
    print_study(study)
    if save:
        from hhlib.report.parameters import write_choices

        write_choices(save, Path(file), reading, study.readings)
        print(f"Wrote {save}. To run it: {reading_flags.command(['report', str(save)], {})}")
    _check_fit(study)
    return 0

"""`hhlib init`: gives the user their own copies of the notebooks and parameter files."""

import argparse
from pathlib import Path

HELP = "copy out the tutorials, notebooks and parameter files"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")


def run(options: argparse.Namespace) -> int:
    from hhlib.support.places import copy_project

    count = copy_project(options.folder)
    print(f"Copied {count} files to {options.folder}. `hhlib report` run there uses these copies.")
    print(f"Start with {options.folder / 'notebooks' / 'start.ipynb'}, in JupyterLab.")
    return 0

"""Builds the manual as a site in build/site, with warnings as errors.

The pages, and a copy of the tutorials such as a user gets, are gathered in build/site-source. The
gallery and the reference are written there from the docstrings, and Sphinx does the rest.
"""

import argparse
import os
import shutil
import sys
from pathlib import Path

import gallery
import reference
from sphinx.cmd.build import build_main

from hhlib.support.writing import copy_project

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SOURCE, CACHE, SITE = (ROOT / "build" / name for name in ("site-source", "site-cache", "site"))


def append(page: Path, text: str) -> None:
    page.write_text(f"{page.read_text(encoding='utf-8')}\n{text}", encoding="utf-8")


def examples() -> str:
    """The shared objects' recipes, folded."""
    text = (ROOT / "docs" / "examples.py").read_text(encoding="utf-8")
    code = text.partition("# The lazy mapping")[0].strip()
    return f"<details><summary>Show that file</summary>\n\n```python\n{code}\n```\n\n</details>\n"


def gather() -> None:
    copy_project(SOURCE)
    shutil.copytree(ROOT / "docs", SOURCE / "docs", ignore=shutil.ignore_patterns("site", "*.py*"))
    shutil.copy(ROOT / "README.md", SOURCE / "index.md")
    append(SOURCE / "index.md", (HERE / "contents.txt").read_text(encoding="utf-8"))
    append(SOURCE / "docs" / "reference.md", examples())
    append(SOURCE / "docs" / "reference.md", reference.write(SOURCE / "docs" / "reference"))
    append(SOURCE / "docs" / "gallery.md", gallery.write(SOURCE / "docs", CACHE / "gallery"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--reuse",
        action="store_true",
        help="keep the outputs of tutorials and examples whose own code has not changed",
    )
    stale = [SOURCE, SITE] if parser.parse_args().reuse else [SOURCE, SITE, CACHE]
    for folder in stale:
        shutil.rmtree(folder, ignore_errors=True)
    # The tutorials' kernel must be this environment's.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    sys.path.append(str(ROOT / "docs"))
    gather()
    options = [
        "--fail-on-warning",
        "--quiet",
        "--conf-dir",
        HERE,
        "--doctree-dir",
        SOURCE / ".trees",
    ]
    options += ["--define", f"nb_execution_cache_path={CACHE / 'notebooks'}"]
    failed = build_main([str(each) for each in [*options, SOURCE, SITE]])
    if not failed:
        print(f"Open {SITE / 'index.html'}")
    return failed


if __name__ == "__main__":
    sys.exit(main())

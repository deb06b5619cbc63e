"""Where notebooks and parameter files are found."""

import shutil
from pathlib import Path

from hhlib.support.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
#: A wheel holds the two folders inside the package, and a checkout holds them beside it.
BUILT_IN = _PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent


def project() -> Path | None:
    """The folder that `hhlib init` filled, if the working folder is it or is in its notebooks."""
    here = Path.cwd()
    for folder in [here, *(up.parent for up in [here, here.parent] if up.name == "notebooks")]:
        if (folder / "parameters").is_dir() and (folder / "notebooks" / "study").is_dir():
            return folder
    return None


def notebook(kind: str, name: str) -> Path:
    """The project's own copy if there is one."""
    paths = [root / "notebooks" / kind / f"{name}.ipynb" for root in (project(), BUILT_IN) if root]
    return next((path for path in paths if path.is_file()), paths[-1])


def parameter_file(name: str | Path) -> Path:
    if Path(name).expanduser().is_file():
        return Path(name).expanduser().resolve()
    roots = [root / "parameters" for root in (BUILT_IN, project()) if root]
    known = {path.stem: path for root in roots for path in sorted(root.glob("*.yaml"))}
    if str(name) not in known:
        raise InputError(
            f"There is no report or parameter file {str(name)!r}. {suggest(name, known)}"
        )
    return known[str(name)]


def copy_project(folder: Path) -> int:
    """Copy out the notebooks, their data and the parameter files, and say how many.

    Nothing is overwritten.
    """
    patterns = ("notebooks/*.ipynb", "notebooks/*/*.ipynb", "notebooks/data/*.*", "parameters/*.*")
    files = {folder / p.relative_to(BUILT_IN): p for each in patterns for p in BUILT_IN.glob(each)}
    try:
        for target, source in files.items():
            if target.exists() and target.read_bytes() != source.read_bytes():
                raise InputError(f"{target} exists and differs. Move it, or choose another folder.")
        for target, source in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                shutil.copyfile(source, target)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    return len(files)

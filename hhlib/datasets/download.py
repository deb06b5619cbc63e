"""Where the public data sets are, and the one command that fetches them."""

import errno
import hashlib
import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from hhlib.datasets.sources import SOURCES
from hhlib.support.errors import InputError, suggest
from hhlib.support.writing import atomic_file, check_writable

CREDITS = {
    "kiddivax_a": "Six influenza A epidemics in Hong Kong: Tsang et al., data for 'Reconstructing "
    "antibody dynamics to estimate the risk of influenza virus infection', with household sizes "
    "from Cowling et al. (2012), Clin Infect Dis 55:695. No terms stated.",
    "kiddivax_pilot": "A pilot vaccine trial in Hong Kong: Cowling et al. (2010), Clin Infect Dis "
    "51:1370, doi:10.1086/657311. No terms stated.",
    "matsumoto": "Influenza in families in Matsumoto: Endo, Uchida, Kucharski and Funk (2019), "
    "PLoS Comput Biol, doi:10.1371/journal.pcbi.1007589. MIT licence.",
    "uk_households": "SARS-CoV-2 in UK households in 2020: Hart et al. (2022), eLife 11:e70767, "
    "doi:10.7554/eLife.70767. CC0 1.0.",
}

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class PublicFile(NamedTuple):
    file: str
    url: str
    sha256: str


def public_files(name: str) -> list[PublicFile]:
    if name not in CREDITS:
        raise InputError(f"There is no data set {name!r}. {suggest(name, CREDITS)}")
    return [
        PublicFile(f"{name}/{file}", f"{folder}/{file}", digest)
        for file, (folder, digest) in SOURCES[name].items()
    ]


def data_folder() -> Path:
    """`HHLIB_DATA` if it is set, and otherwise this user's cache."""
    if chosen := os.environ.get("HHLIB_DATA"):
        return Path(chosen).expanduser().resolve()
    from platformdirs import user_cache_path

    return user_cache_path("hhlib")


def is_present(name: str) -> bool:
    return all((data_folder() / entry.file).is_file() for entry in public_files(name))


def damaged(name: str) -> list[str]:
    """The files of a data set that are there, but are not the published ones."""
    return [
        entry.file
        for entry in public_files(name)
        if (path := data_folder() / entry.file).is_file()
        and hashlib.sha256(path.read_bytes()).hexdigest() != entry.sha256
    ]


def locate(name: str) -> Path:
    """The folder of a data set, checked against the published hashes."""
    if not is_present(name):
        raise InputError(
            f"The data set {name!r} is not in {data_folder()}. Run `hhlib data download`, or set "
            "HHLIB_DATA to a folder that holds it."
        )
    if changed := damaged(name):
        raise InputError(
            f"{data_folder() / changed[0]} is not the published file. Run `hhlib data download` "
            "to fetch it again."
        )
    return data_folder() / name


def download(name: str) -> bool:
    """Fetch a data set unless it is there. Nothing is kept unless every file arrives whole."""
    entries = public_files(name)
    folder = data_folder()
    if is_present(name) and not damaged(name):
        return False
    fix = "Set HHLIB_DATA to a folder that you can write to."
    check_writable(folder / name, folder=True, fix=fix)
    try:
        # Each file takes its place as the stack closes, by when all of them are on the disk.
        with tempfile.TemporaryDirectory() as staging, ExitStack() as files:
            arrived = [_fetch(entry, staging) for entry in entries]
            for entry, path in zip(entries, arrived, strict=True):
                partial = files.enter_context(atomic_file(folder / entry.file, fix=fix))
                shutil.copyfile(path, partial)
    except OSError as error:
        raise InputError(
            f"{name} cannot be written to a temporary folder: {error.strerror}. Set TMPDIR to a "
            "folder that you can write to."
        ) from None
    return True


def _fetch(entry: PublicFile, staging: str) -> str:
    import pooch

    pooch.get_logger().setLevel("WARNING")
    try:
        return pooch.retrieve(entry.url, f"sha256:{entry.sha256}", Path(entry.file).name, staging)
    except ValueError:
        cause = "what arrived does not have the published SHA-256 hash"
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"the server answered {status}" if status else "the connection failed"
    raise InputError(
        f"Could not download {entry.file} from {entry.url}: {cause}. Nothing was kept. Try again, "
        "or fetch the files another way and set HHLIB_DATA to their folder."
    )

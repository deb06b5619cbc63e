"""Where the public data sets are, and the one command that fetches them."""

import errno
import hashlib
import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from hhlib.support.errors import InputError, suggest
from hhlib.support.writing import atomic_file, check_writable

# Where the public files are published, at a pinned commit, and their SHA-256 hashes.


_GITHUB = "https://raw.githubusercontent.com"
_ENDO = f"{_GITHUB}/akira-endo/HHstudy_FluMatsumoto2014-15/919275b7a07dbfc32c0f3964fff2cd9409f20286"
_TSANG = (
    f"{_GITHUB}/timktsang/influenza_titer_reconstruction/b5e1299897ce447da7547a991948f35ede4f3d38"
)
_KIDDIVAX = f"{_GITHUB}/carriehuangjy/Kiddivax_scripts/160db7a87aac04ae2c8f8a64988b8828d9b410f3"
_MAIN = f"{_KIDDIVAX}/Main_study/data"
_PILOT = f"{_KIDDIVAX}/Pilot_study/data"
_HART = f"{_GITHUB}/will-s-hart/UK-generation-times/18ed2905b00be383a363024957cb0265209ee5b7/Data"

#: For each data set and file: the address of its folder, and its hash.
SOURCES = {
    "matsumoto": {
        "HHdata_FluMatsumoto2014-15.csv": (
            _ENDO,
            "667f8b6a0f8770637b1a3b43e8a4be4eaddba837a9c5dfdde07471e5ae30b0b2",
        ),
    },
    "kiddivax_a": {
        "dataS1.csv": (_TSANG, "4dc29bcd0099b744c4c10a9d29cc0a3339796a82a5f03e5003f18b3e782f5448"),
        "dataS2.csv": (_TSANG, "06d045bcd6fac5b30aef24fd1b147e8cba4aa8f6382e99235cede52f6e91e78b"),
        "dataS3.csv": (_TSANG, "041456264e05b0720b36c0334c1769086f69a3cd0166ab7b6bf7758047b931d7"),
        "dataS4.csv": (_TSANG, "6766ca47f5c7e9037c30dd107be42cc2e68b6e86d060cb58d7e1dd16d1d89f09"),
        "dataS5.csv": (_TSANG, "e7f7fc2e044b7a8267573ad6200ebe4e72268fd357ff8cded5a44c5942febf0a"),
        "dataS6.csv": (_TSANG, "8d6bfdbb8f01501aae1b3a43a450ca6e3820f19dc6ae2be151c12ffc77ecc29d"),
        "housechar.csv": (
            _MAIN,
            "7e0d06d3eb706fede25a35d1afa3bf8559198dd6a5d2ccf107952428c852a13b",
        ),
    },
    "kiddivax_pilot": {
        "serology_m.csv": (
            _PILOT,
            "ce27f9c2b02a2729886d44374232ae1ac177b444d017f44679473cec6d408058",
        ),
        "demographic_m.csv": (
            _PILOT,
            "0fd2836fcd7c6c3aaca50d74a67938ccecee5c1460ff7e532395ef51653b80f3",
        ),
        "housechar_h.csv": (
            _PILOT,
            "7c1dbf346fc9f0579789e8518c19ef3789ad4e3e1cc97681a9312fd864023b99",
        ),
        "randomcode_h.csv": (
            _PILOT,
            "aeb651054413f3439502494bbb5f8f99ac2bdb8c0f1008cb87dbfed198134b50",
        ),
    },
    "uk_households": {
        "Supplementary_Data.xlsx": (
            _HART,
            "ced304ca89e75da11c8ebacf3aee9be4f9c453df413ea0707a4621c068972328",
        ),
    },
}


# Where the public data sets are, and the one command that fetches them.


CREDITS = {
    "kiddivax_a": "Six influenza A epidemics in Hong Kong: Tsang et al., data for 'Reconstructing "
    "antibody dynamics to estimate the risk of influenza virus infection', with household sizes "
    "from Cowling et al. (2012), Clin Infect Dis 55:695. No terms stated.",
    "kiddivax_pilot": "A pilot vaccine trial in Hong Kong: Cowling et al. (2010), Clin Infect Dis "
    "51:1370, doi:10.1086/657311. No terms stated.",
    "matsumoto": "Influenza in families in Matsumoto: Endo, Uchida, Kucharski and Funk (2019), "
    "PLoS Comput Biol, doi:10.1371/journal.pcbi.1007589. MIT licence.",
    "uk_households": "SARS-CoV-2 in UK households in 2020: Hart et al. (2022), eLife 11:e70767. "
    "CC0 1.0.",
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

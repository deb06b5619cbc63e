"""The files of Stata, SPSS and SAS."""

import tempfile
from pathlib import Path

from hhlib.data.sheet import Sheet, check_cells, from_frame
from hhlib.errors import InputError

KINDS = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".sas7bdat": "sas7bdat", ".xpt": "xport"}


def read_labelled(content: bytes, name: str, kind: str, encoding: str | None) -> Sheet:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(content)
        try:
            about = reader(str(path), metadataonly=True, encoding=encoding)[1]
            check_cells((about.number_rows or 0) * about.number_columns, name)
            frame, about = reader(str(path), encoding=encoding)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not any(word in str(error) for word in ("codec", "encoding", "character set")):
                raise
            raise InputError(
                f"{name} has text that is not in {encoding or 'the encoding that it declares'}. "
                "Set the encoding option, such as cp932 for Japanese or cp1251 for Cyrillic."
            ) from None
    return from_frame(frame, labels=about.variable_value_labels)

"""Plants marker values in studies, and looks for them in all that is written."""

import base64
import html
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from hhlib.datasets.standins import example_table

GIVEN = Path(__file__).parent / "inputs" / "release_0_2_0"
#: Every planted text holds "zqx". The rest are one person's age, and the year of their sera.
MARKERS = re.compile(r"zqx|(?<![\d.])103\.7(?!\d)|(?<![\d.,])1987(?![\d.,])-|[a-z] 1987\b", re.I)


def planted(table):
    home, row = pd.factorize(table["household"])[0], np.arange(len(table))
    table = table.assign(
        household=[f"zqx-home-{each}" for each in home],
        comment=[f"zqx remark {each}" for each in row],
        arm=np.where(home % 2, "north", "south"),
        weight=np.where(row == 7, "zqx on dialysis", (30 + row % 40).astype(str)),
        hospitalised=np.where(row % 3 == 0, "yes", "no"),
    )
    if "age" not in table:
        table["age"] = np.where(row % 2, 35, 9)
    table["age"] = table["age"].astype(float)
    alone = table.iloc[[0]].assign(household="zqx-alone", arm="zqx hospice", age=103.7)
    return pd.concat([table, alone], ignore_index=True)


def cohort_with_sera():
    table = planted(example_table(60))
    table["infected"] = table["infected"].mask(table["age"] == 103.7, "yes")
    last = np.where(table["age"] == 103.7, "1987", "2020")
    return table.assign(
        titre_1=10,
        titre_2=np.where(table["infected"] == "yes", 80, 10),
        date_1=[f"{year}-01-01" for year in last],
        date_2=[f"{year}-06-01" for year in last],
    )


def index_cases_with_onsets():
    table = pd.read_csv(GIVEN / "presymptomatic.csv")
    return planted(table[pd.factorize(table["household"])[0] < 50])


def decoded(file):
    if file.suffix == ".docx":
        with zipfile.ZipFile(file) as archive:
            parts = [archive.read(name) for name in archive.namelist() if ".png" not in name]
        return html.unescape(b" ".join(parts).decode(errors="replace"))
    text = html.unescape(file.read_bytes().decode(errors="replace"))
    packed = re.findall(r"base64,([\w+/=]+)", text)
    return " ".join([text, *(base64.b64decode(p).decode(errors="replace") for p in packed)])

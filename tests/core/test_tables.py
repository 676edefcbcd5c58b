import zipfile

import numpy as np
import openpyxl
import pytest

from twinmend import InputError
from twinmend.logs.columns import Columns
from twinmend.logs.log import Log
from twinmend.tables.sources import Dialect

CLEAN = "time,état,heat,flow\n1,Usé,1.5,1200.25\n2,OK,-0.25,\n3,OK,2,3.5\n4,Usé,1e-3,4\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LINES = CLEAN.splitlines()
EXPECTED = (["usé", "ok", "ok", "usé"], [[1.5, 1200.25], [-0.25, None], [2, 3.5], [0.001, 4]])


def read(path, content=None, **dialect):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with Log(path, Columns(truth="état", features=["heat", "flow"]), Dialect(**dialect)) as log:
        [rows] = log
        names = [log.truth.names[code].lower() for code in rows.truth]
        return names, np.where(np.isnan(rows.features), None, rows.features).tolist()


SAVED = {
    "clean": CLEAN,
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1200,25", "1.200,25"),
    "spaced thousands": EUROPEAN.replace("1200", "1\xa0200").replace("-0", "−0"),
    "quoted thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "tabs and UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "code page": EUROPEAN.encode("cp1252"),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "title and gaps": "Pump 7, March,,\n\n,,,\n" + CLEAN.replace("\n2", "\n\n,,,\n2"),
    "spaces and case": CLEAN.replace(",", " , ")
    .replace("heat", "HEAT")
    .replace("3 , OK", "3 , ok"),
    "R's write.csv": "\n".join(f'"{n or ""}",{line}' for n, line in enumerate(LINES)).replace(
        ",\n", ",NA\n"
    ),
    "R's write.table": "\n".join(
        (f'"{n}" ' if n else "") + line.replace("25,", "25,NA").replace(",", " ")
        for n, line in enumerate(LINES)
    ),
    "units": CLEAN.replace("flow\n", "flow\ns,,°C,l/min\n"),
    "total": CLEAN + "Total,,3.251,1207.75\n",
    "short row": CLEAN.replace("-0.25,", "-0.25"),
    "joined files": CLEAN.replace("\n3", f"\n\ufeff{LINES[0]}\n3"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert read(tmp_path / "log.csv", content) == EXPECTED


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes", "by"])
    workbook.active.append(["none", "me"])
    sheet = workbook.create_sheet()
    for row in (["Pump 7"], [], ["état", "heat", "flow"]):
        sheet.append(row)
    for name, values in zip(*EXPECTED, strict=True):
        sheet.append([name, *values])
    workbook.save(tmp_path / "log.xlsx")
    assert read(tmp_path / "log.xlsx") == EXPECTED
    with pytest.raises(InputError, match="expands past 1,000 bytes"):
        read(tmp_path / "log.xlsx", max_workbook_bytes=1000)


def test_an_ambiguous_mark_is_asked_about(tmp_path):
    content = 'état,heat,flow\nOK,"1,500",1\nOK,"2,250",2\n'
    with pytest.raises(InputError, match="'1,500' may be for decimals or for thousands"):
        read(tmp_path / "log.csv", content)
    assert read(tmp_path / "log.csv", decimal=",")[1][0] == [1.5, 1]
    assert read(tmp_path / "log.csv", decimal=".")[1][0] == [1500, 1]


def test_another_code_page_can_be_named(tmp_path):
    content = CLEAN.replace("Usé", "Zużyty").encode("cp1250")
    assert read(tmp_path / "log.csv", content, encoding="cp1250")[0][0] == "zużyty"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (LINES[0], "no rows of data"),
        ("1,2\n3,4\n", "unknown column 'heat'; expected one of '1', '2'"),
        (CLEAN + "5,OK,1,5,2\n", "line 6: has 5 cells"),
        (CLEAN + "5,OK,90 C,2\n", "line 6, column 'heat': '90 C' is not a number"),
        (CLEAN.replace("time", "heat"), "two columns are called 'heat'"),
        (CLEAN + "".join(f"1,s{n},1,1\n" for n in range(200)), "more than 100 different values"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old or encrypted Excel"),
        (b"PK\x03\x04" + bytes(99), "damaged"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_table_that_cannot_be_read_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "log.csv", content)


def test_an_archive_that_is_no_workbook_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("log.csv", CLEAN)
    with pytest.raises(InputError, match=r"not a readable \.xlsx"):
        read(tmp_path / "log.zip")

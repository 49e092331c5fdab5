import datetime
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from pymark.errors import PymarkError, PymarkWarning
from pymark.io import build_histories, read_histories

ROWS = [["ch", "freq", "mass"], ["0011", 2, 1.234], ["1100", 1, 20]]
EXPECTED = {"ch": ["0011", "1100"], "freq": [2, 1], "mass": [1.234, 20]}


@pytest.fixture
def workbook(tmp_path):
    def save(number_format="General", **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cell in sheet["A"]:
                cell.number_format = number_format
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_the_data_are_found_among_notes_and_titles(workbook):
    rows = [["Dippers"], [], *([None, *row] for row in ROWS)]
    path = workbook(notes=[["Read me"], ["ringed in May"]], data=rows)
    assert read_histories(path).to_dict("list") == EXPECTED


def test_two_sheets_of_data_need_a_choice(workbook):
    path = workbook(north=ROWS, south=ROWS[:2])
    with pytest.raises(PymarkError, match=r"'north', 'south'\. Give `sheet`"):
        read_histories(path)
    with pytest.raises(PymarkError, match="Did you mean 'south'"):
        read_histories(path, sheet="soth")
    assert read_histories(path, sheet="south")["ch"].tolist() == ["0011"]


def test_histories_stored_as_numbers(workbook):
    rows = [["ch"], [11], [1100]]
    assert read_histories(workbook("0000", data=rows))["ch"].tolist() == ["0011", "1100"]
    with pytest.raises(PymarkError, match=r"sheet 'data', row 2.*history_length=4"):
        read_histories(workbook(data=rows))
    with pytest.raises(PymarkError, match="digits cannot be trusted"):
        read_histories(workbook(data=[["ch"], [1010101010101010]]))


def test_true_dates(workbook):
    days = [datetime.datetime(2020, 3, day) for day in (1, 4, 5)]
    frame = read_histories(workbook(data=[["id", *days], ["a", 1, 0, 1], ["b", 0, 1, 0]]))
    assert frame.attrs == {"time_intervals": [3, 1]}
    built = build_histories(workbook(data=[["id", "date"], *zip("aba", days, strict=True)]))
    assert built["ch"].tolist() == frame["ch"].tolist() == ["101", "010"]


def test_records_pasted_into_a_sheet(workbook):
    for rows in ([["/* x */"], ["0011 2;"], ["1100 1;"]], [["0011", 2, ";"], ["1100", 1, ";"]]):
        frame = read_histories(workbook(data=rows))
        assert frame.to_dict("list") == {"ch": ["0011", "1100"], "freq": [2, 1]}


def test_open_document(tmp_path):
    pytest.importorskip("odf")
    pd.DataFrame(EXPECTED).to_excel(tmp_path / "a.ods", index=False)
    assert read_histories(tmp_path / "a.ods").to_dict("list") == EXPECTED


def test_a_damaged_workbook(workbook, saved):
    with pytest.raises(PymarkError, match="cannot be read as a workbook"):
        read_histories(saved(workbook(data=ROWS).read_bytes()[:900]))


def test_an_archive_of_results_is_not_taken_for_a_workbook():
    with pytest.raises(PymarkError, match=r"pymark\.load"):
        read_histories(Path(__file__).parents[1] / "archive/version1/formula.pymark")


def test_r_files(tmp_path, monkeypatch):
    rdata = pytest.importorskip("rdata")
    frame = pd.DataFrame(EXPECTED).astype({"ch": object})
    frame["age"] = pd.Categorical(["young", "adult"], ["young", "adult"])
    rdata.write_rds(tmp_path / "a.rds", frame)
    rdata.write_rda(tmp_path / "a.rda", {"other": frame[["mass"]], "birds": frame})
    for name in ("a.rds", "a.rda"):
        back = read_histories(tmp_path / name)
        assert back.to_dict("list") == frame.to_dict("list")
        assert back["age"].cat.categories.tolist() == ["young", "adult"]
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(PymarkError, match=r'pip install "pymark-jax\[r\]"'):
        read_histories(tmp_path / "a.rds")


def test_open_document_cells_are_read_by_value(tmp_path):
    def cell(kind, value, shown, times=1):
        name = {"float": "value"}.get(kind, f"{kind}-value")
        return (
            f'<t:table-cell o:value-type="{kind}" o:{name}="{value}" '
            f't:number-columns-repeated="{times}"><x:p>{shown}</x:p></t:table-cell>'
        )

    days = "".join(cell("date", f"2020-03-0{day}", f"{day}. März") for day in (1, 4, 5))
    seen = cell("boolean", "true", "WAHR", 2) + cell("boolean", "false", "FALSCH")
    spaces = {"o": "office", "t": "table", "x": "text"}.items()
    content = (
        "<o:document-content "
        + " ".join(f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{v}:1.0"' for k, v in spaces)
        + f'><t:table t:name="a"><t:table-row>{days}{cell("string", "", "ring")}</t:table-row>'
        + f'<t:table-row t:number-rows-repeated="2">{seen}{cell("float", 7, "007")}</t:table-row>'
        + '<t:table-row t:number-rows-repeated="1048000"><t:table-cell/></t:table-row>'
        + "</t:table></o:document-content>"
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("content.xml", content)
    with pytest.warns(PymarkWarning, match="ring 007 is on more than one row"):
        frame = read_histories(tmp_path / "a.ods")
    assert (frame["ch"].tolist(), frame.attrs) == (["110"] * 2, {"time_intervals": [3, 1]})


def test_only_the_chosen_sheet_is_warned_of(workbook):
    notes = [["a", "b"], [1, 2], [3, 4], [5, 6], ["Compiled from the field books"]]
    assert "Set aside: notes (other sheets)" in str(read_histories(workbook(notes=notes, d=ROWS)))


def test_a_file_that_excel_holds_open(saved, monkeypatch):
    with pytest.raises(PymarkError, match=r"Read book\.xlsx itself"):
        read_histories(saved(b"\x05owner", "~$book.xlsx"))
    path = saved("ch\n011\n")

    def locked(*arguments):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(PymarkError, match=r"open in Excel.*close it"):
        read_histories(path)

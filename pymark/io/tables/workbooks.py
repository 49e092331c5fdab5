"""The sheets of .xlsx, .xls and .ods workbooks as rows of text."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

from pymark.errors import PymarkError, foreign_warnings_ignored
from pymark.io.tables.text_cells import cell_text
from pymark.limits import FILE_BYTES, TABLE_CELLS, TABLE_COLUMNS

Rows = list[tuple[int, list[str]]]

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_ZERO_PADDED = re.compile("00+")
_LAST_ROW = 1_048_576
_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "table", "text")
)


def is_workbook(data: bytes) -> bool:
    """Whether the bytes begin as a workbook does."""
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_sheets(data: bytes, source: str) -> dict[str, Rows]:
    """The rows of each sheet, by its name."""
    with foreign_reader(source, "a workbook", "spreadsheets"):
        if data.startswith(_COMPOUND_FILE):
            return _read_xls(data)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            FILE_BYTES.check(sum(part.file_size for part in archive.infolist()), source)
            if "manifest.json" in archive.namelist():
                raise PymarkError(f"{source} holds saved results. Open it with `pymark.load`.")
            if "content.xml" in archive.namelist():
                return _read_ods(archive.read("content.xml"), source)
        return _read_xlsx(data, source)


@contextmanager
def foreign_reader(source: str, kind: str, extra: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into a `PymarkError`."""
    try:
        with foreign_warnings_ignored():  # about styles and classes, which are not read
            yield
    except PymarkError:
        raise
    except ImportError as error:
        raise PymarkError(
            f'Reading {source} needs another package: pip install "pymark-jax[{extra}]". '
            "Or save the data as CSV."
        ) from error
    except Exception as error:
        raise PymarkError(
            f"{source} cannot be read as {kind} ({str(error)[:200] or type(error).__name__}). "
            "It may be damaged, protected by a password or of another kind. Save the data as CSV."
        ) from error


def _read_xlsx(data: bytes, source: str) -> dict[str, Rows]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {}
    visited = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write a wrong size
        rows = []
        for number, row in enumerate(sheet.iter_rows(), 1):
            visited += len(row)
            TABLE_CELLS.check(visited, source)
            _check_row(number)
            texts = [_shown(cell) for cell in row]
            while texts and not texts[-1]:
                texts.pop()
            if texts:
                rows.append((number, texts))
        sheets[sheet.title] = rows
    return sheets


def _shown(cell: Any) -> str:
    """A cell's text, with the leading zeros that a format such as 000000 shows."""
    text = cell_text(cell.value)
    if cell.data_type == "n" and text.isdigit() and _ZERO_PADDED.fullmatch(cell.number_format):
        return text.zfill(len(cell.number_format))
    return text


def _read_xls(data: bytes) -> dict[str, Rows]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    meaning: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_DATE: lambda days: xlrd.xldate_as_datetime(days, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def text(cell: Any) -> str:
        return cell_text(meaning[cell.ctype](cell.value) if cell.ctype in meaning else cell.value)

    return {
        sheet.name: [(i, list(map(text, row))) for i, row in enumerate(sheet.get_rows(), 1)]
        for sheet in book.sheets()
    }


def _read_ods(content: bytes, source: str) -> dict[str, Rows]:
    """By the cells' values: pandas goes by the text shown, which is in the user's language."""
    sheets = {}
    visited = 0
    for sheet in ElementTree.fromstring(content).iter(f"{_TABLE}table"):
        rows: Rows = []
        number = 1
        for row in sheet.iter(f"{_TABLE}table-row"):
            texts: list[str] = []
            column = 0
            for cell in row:
                times = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if text := _ods_text(cell):
                    TABLE_COLUMNS.check(column + times, source)
                    texts += [""] * (column - len(texts)) + [text] * times
                column += times
            times = int(row.get(f"{_TABLE}number-rows-repeated", 1))
            if texts:
                visited += times * len(texts)
                TABLE_CELLS.check(visited, source)
                _check_row(number + times - 1)
                rows += [(number + i, texts) for i in range(times)]
            number += times
        sheets[sheet.get(f"{_TABLE}name", "")] = rows
    return sheets


def _ods_text(cell: ElementTree.Element) -> str:
    for blank in cell.iter(f"{_TEXT}s"):
        blank.text = " "
    shown = cell_text(" ".join("".join(part.itertext()) for part in cell.findall(f"{_TEXT}p")))
    if (truth := cell.get(f"{_OFFICE}boolean-value")) is not None:
        return str(truth.lower() in ("true", "1"))
    if (date := cell.get(f"{_OFFICE}date-value")) is not None:
        return date.replace("T", " ").removesuffix(" 00:00:00")
    if cell.get(f"{_OFFICE}value-type") in ("float", "percentage", "currency"):
        text = cell_text(float(cell.attrib[f"{_OFFICE}value"]))
        return shown if shown.isdigit() and shown == text.zfill(len(shown)) else text
    return shown


def _check_row(number: int) -> None:
    if number > _LAST_ROW:
        raise ValueError("it has more rows than a sheet can")

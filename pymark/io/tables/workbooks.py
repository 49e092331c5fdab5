"""The sheets of .xlsx, .xls and .ods workbooks as rows of text."""

import datetime
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from pymark.errors import PymarkError, foreign_warnings_ignored
from pymark.limits import FILE_BYTES, TABLE_CELLS

Rows = list[tuple[int, list[str]]]

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_ZERO_PADDED = re.compile("00+")
_LAST_ROW = 1_048_576


def is_workbook(data: bytes) -> bool:
    """Whether the bytes begin as a workbook does."""
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_sheets(data: bytes, source: str) -> dict[str, Rows]:
    """The rows of each sheet, by its name."""
    with foreign_reader(source, "a workbook", "spreadsheets"):
        if data.startswith(_COMPOUND_FILE):
            return _read_with_pandas(data, "xlrd")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            FILE_BYTES.check(sum(part.file_size for part in archive.infolist()), source)
            if "manifest.json" in archive.namelist():
                raise PymarkError(f"{source} holds saved results. Open it with `pymark.load`.")
            is_open_document = "content.xml" in archive.namelist()
        return _read_with_pandas(data, "odf") if is_open_document else _read_xlsx(data, source)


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
            f"Reading {source} needs another package: pip install 'pymark-jax[{extra}]'. "
            "Or save the data as CSV."
        ) from error
    except Exception as error:
        raise PymarkError(
            f"{source} cannot be read as {kind} ({str(error)[:200] or type(error).__name__}). "
            "It may be damaged, protected by a password or of another kind. Save the data as CSV."
        ) from error


def cell_text(value: Any) -> str:
    """A cell's value as text, from which nothing is lost."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value).replace("\xa0", " ").strip()
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        # From 16 digits on a number is rounded, which the exponent shows to later checks.
        if abs(value) >= 1e15:
            return f"{value:.16e}"
        return str(int(value)) if value == int(value) else repr(float(value))
    return str(value)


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
            if number > _LAST_ROW:
                raise ValueError("it has more rows than a sheet can")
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


def _read_with_pandas(data: bytes, engine: str) -> dict[str, Rows]:
    frames = pd.read_excel(
        io.BytesIO(data), None, header=None, dtype=object, na_filter=False, engine=engine
    )
    return {
        name: [(i, [cell_text(x) for x in row]) for i, row in enumerate(frame.to_numpy(), 1)]
        for name, frame in frames.items()
    }

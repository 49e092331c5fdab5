"""Tell a file's kind from its content, and pick the table that is meant."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pymark.errors import PymarkError, listing, unknown, warn
from pymark.filesystem import FilePath
from pymark.io.tables.decoding import decode, file_name, read_bytes, read_limited
from pymark.io.tables.delimited import gather, read_delimited
from pymark.io.tables.r_data import is_r_data, read_r_tables
from pymark.io.tables.table import Table
from pymark.io.tables.table_bounds import NoRecords
from pymark.io.tables.workbooks import Rows, foreign_reader, is_workbook, read_sheets

_COMPRESSED: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


class Text(NamedTuple):
    """A text file, with the warning that is due if its non-ASCII letters are used."""

    text: str
    source: str
    doubt: str

    def table(self, separator: str | None = None) -> Table:
        """The text as a delimited table."""
        if self.doubt:
            warn(self.doubt)
        return read_delimited(self.text, self.source, separator).chosen()


def open_source(
    path: FilePath, wanted: Callable[[Table], bool], sheet: str | int | None, encoding: str | None
) -> Text | Table:
    """A text file's text, or the one table of a workbook or R file that is `wanted`."""
    source = file_name(path)
    data = _decompressed(read_bytes(path), source)
    if is_workbook(data):
        sheets = read_sheets(data, source)
        filled = {name: rows for name, rows in sheets.items() if rows}
        only = [rows for name, rows in filled.items() if sheet in (None, name)]
        if len(only) == 1 and (records := _pasted_records(only[0])):
            return Text(records, source, "")
        makers = {
            name: partial(_sheet_table, rows, f"{source}, sheet {name!r}")
            for name, rows in sheets.items()
        }
        return _chosen(makers, wanted, sheet, source).chosen()
    if is_r_data(data):
        tables = read_r_tables(data, source)
        return _chosen({n: partial(replace, t) for n, t in tables.items()}, wanted, sheet, source)
    if sheet is not None:
        raise PymarkError(f"{source} is a text file, which has no sheets. Leave out `sheet`.")
    text, doubt = decode(data, source, encoding)
    return Text(text, source, doubt)


def _decompressed(data: bytes, source: str) -> bytes:
    for magic, opener in _COMPRESSED.items():
        if data.startswith(magic):
            with foreign_reader(source, "a compressed file", "r"), opener(io.BytesIO(data)) as file:
                return read_limited(file, source)
    return data


def _pasted_records(rows: Rows) -> str:
    """The text of a sheet in which .inp records were put together, each ending with `;`."""
    if 2 * sum("".join(cells).endswith(";") for _, cells in rows) <= len(rows):
        return ""
    lines = {number: " ".join(cells) for number, cells in rows}
    return "\n".join(lines.get(number, "") for number in range(1, max(lines) + 1))


def _sheet_table(rows: Rows, source: str) -> Table:
    # Some readers pass over empty rows.
    filled = dict(rows)
    numbers = range(min(filled, default=1), max(filled, default=0) + 1)
    return gather(((i, filled.get(i) or ["", ""]) for i in numbers), source, "row", "allow")


def _chosen(
    makers: Mapping[str, Callable[[], Table]],
    wanted: Callable[[Table], bool],
    sheet: str | int | None,
    source: str,
) -> Table:
    names = list(makers)
    if not names:
        raise PymarkError(f"{source} holds no table. Save a data frame in it.")
    if sheet is not None:
        if isinstance(sheet, int) and str(sheet) not in makers and 1 <= sheet <= len(names):
            sheet = names[sheet - 1]
        if str(sheet) not in makers:
            raise unknown("sheet", sheet, names)
        return makers[str(sheet)]()
    tables, errors = {}, {}
    for name, make in makers.items():
        try:
            tables[name] = make()
        except PymarkError as error:
            errors[name] = error
    fitting = [name for name, table in tables.items() if wanted(table)]
    faulty = [error for error in errors.values() if not isinstance(error, NoRecords)]
    if len(fitting) > 1:
        raise PymarkError(f"{source} has data in {listing(map(repr, fitting))}. Give `sheet`.")
    if fitting:
        for fault in faulty:
            warn(f"Only sheet {fitting[0]!r} was read. Another has a fault: {fault}")
        unread = [name for name in tables if name != fitting[0]]
        table = tables[fitting[0]]
        return table.remarking(f"Set aside: {listing(unread)} (other sheets)") if unread else table
    if faulty or not tables:
        raise (faulty or list(errors.values()))[0]
    # The caller then says what the largest table lacks.
    return max(tables.values(), key=lambda table: len(table) * len(table.columns))

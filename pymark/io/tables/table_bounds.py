"""Find the table in a grid of cells: past titles, empty rows and columns, and totals."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from pymark.errors import PymarkError, listing, warn
from pymark.io.layouts.history_column import HISTORY
from pymark.io.tables.column_names import HISTORY_NAMES, TOTAL_NAMES
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import Cells, Origin, folded, quoted
from pymark.io.tables.written_numbers import MISSING, is_number

_SAMPLE_ROWS = 200
_MOST_TITLE_ROWS = 50
_HEADED_HISTORY = re.compile(r"H:\S*", re.IGNORECASE)


class NoRecords(PymarkError):
    """A grid with nothing in it, or only a heading, as spare sheets are."""


def table_of(grid: Cells, widths: np.ndarray, origin: Origin, ragged: str = "allow") -> Table:
    """The table in a (rows, columns) grid whose rows had `widths` cells before padding.

    `ragged` says what a short row means: "allow" (a workbook), "warn" (separators keep the
    other cells in place) or "refuse" (blanks do not).
    """
    filled = grid != ""
    rows = np.flatnonzero(filled.any(axis=1))
    if not len(rows):
        raise NoRecords(f"{origin.source} is empty.")
    start, has_header = _table_start([grid[row] for row in rows[:_SAMPLE_ROWS]])
    first, body = rows[start], rows[start + has_header :]
    if not len(body):
        raise NoRecords(f"{origin.at(first)}: no records follow this header.")
    names = list(grid[first]) if has_header else [""] * grid.shape[1]
    width = widths[first]
    numbered = _counts_up(grid[first], 0) or _counts_up(grid[first], 1)
    if numbered and not has_header and "2" in grid[first]:
        warn(
            f"{origin.at(first)} was read as a record. If it only numbers the occasions, "
            "delete it or write t1, t2, ..."
        )
    one_wider = ragged != "allow" and has_header and (widths[body] == width + 1).all()
    if one_wider and _has_row_names(names, grid[body[:_SAMPLE_ROWS]], ragged):
        names, width = ["", *names[:-1]], width + 1
    if ragged != "allow":
        _check_widths(filled[body], widths[body], width, origin.take(body), ragged)
    used = [j for j, name in enumerate(names) if name or filled[body, j].any()]
    labels = [" ".join(names[j].split()) or f"V{k}" for k, j in enumerate(used, 1)]
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise origin.error(first, f"two columns are named {listing(twice)}. Rename one.")
    columns = {label: grid[body, j] for label, j in zip(labels, used, strict=True)}
    table = Table(columns, origin.take(body), has_header)
    _refuse_second_header(table)
    return table


def without_totals(table: Table) -> Table:
    """The table without a last row that is labelled as a total."""
    labels = next((cells for cells in table.columns.values() if cells[-1]), [""])
    if len(table) < 2 or folded(labels[-1]) not in TOTAL_NAMES or labels[-1] in labels[:-1]:
        return table
    warn(f"{table.origin.at(-1)}: this row of totals is not a record, and was left out.")
    return table.take(slice(None, -1))


def _table_start(rows: list[Cells]) -> tuple[int, bool]:
    """Which row begins the table, and whether it is a header."""
    counts = [np.count_nonzero(row != "") for row in rows]
    usual = int(np.median(counts[len(counts) // 2 :]))
    top = range(min(len(rows), _MOST_TITLE_ROWS))
    for i in top:
        if 2 * counts[i] >= usual and _names_known_column(rows[i]):
            is_title = counts[i] == 1 and i + 2 < len(rows) and _names_known_column(rows[i + 1])
            return i + is_title, True
        if _is_all_data(rows[i]):
            break
    full = [i for i in top if counts[i] >= max(usual - 1, min(usual, 2)) or _is_all_data(rows[i])]
    start = full[0] if full else 0
    has_header = _is_header(rows[start], rows[start + 1 :])
    # Export details and a row of group names stand above the header proper.
    while has_header and start + 2 < len(rows) and counts[start + 1] > counts[start]:
        if not _is_header(rows[start + 1], rows[start + 2 :]) and counts[start + 1] >= usual:
            break
        start += 1
        has_header = _is_header(rows[start], rows[start + 1 :])
    # Without a header, a short row that holds data is a record with missing values.
    while not has_header and start and any(map(_is_datum, rows[start - 1])):
        start -= 1
    return start, has_header


def _names_known_column(row: Cells) -> bool:
    # Beside a history or a 0, CH is a label such as a country.
    if any(cell and not cell.strip("01.") for cell in row):
        return False
    return any(
        folded(cell) in HISTORY_NAMES
        or folded(cell) == "firstfound"
        or _HEADED_HISTORY.fullmatch(cell)
        for cell in row
    )


def _is_all_data(row: Cells) -> bool:
    """Whether a row is too like a record to be passed over as a title."""
    return all(_is_datum(cell) for cell in row if cell)


def _is_datum(cell: str) -> bool:
    return len(cell) == 1 or _is_history(cell) or is_number(cell)


def _is_history(cell: str) -> bool:
    return bool(HISTORY.fullmatch(cell)) and "0" in cell and not re.search("[a-z]{3}", cell)


def _is_header(row: Cells, below: Sequence[Cells]) -> bool:
    """Whether a row's cells are unlike the columns beneath them."""
    if not len(below):
        return not any(_is_history(cell) or is_number(cell) for cell in row)
    columns = [
        [cell for cell in column if cell.lower() not in MISSING] for column in np.array(below).T
    ]
    coded = [_mostly(column, lambda cell: len(cell) == 1) for column in columns]
    codes = {
        cell
        for column, is_coded in zip(columns, coded, strict=True)
        if is_coded
        for cell in column
        if len(cell) == 1
    }
    words = unlike_codes = alike = 0
    for cell, column, is_coded in zip(row, columns, coded, strict=True):
        if cell.lower() in MISSING or not column:
            continue
        if is_coded and (len(cell) == 1 or is_number(cell)):
            alike += cell in codes
            unlike_codes += cell not in codes
        else:
            alike += len(cell) > 1 and not cell.strip("01.") and len(cell) == len(column[0])
            words += _is_word_above_data(cell, column)
    counts_up = _counts_up(row, 1)
    # One slip in a first record must not make a header of it.
    if words and (words + unlike_codes > alike or counts_up):
        return True
    if unlike_codes >= max(2, sum(coded) / 2) or (unlike_codes and counts_up):
        return True
    # With only text beneath there is nothing to go by, and such tables have headers.
    return not any(map(_is_datum, row))


def _counts_up(row: Cells, start: int) -> bool:
    numbers = [cell for cell in row if cell.isdigit()]
    return len(numbers) > 1 and numbers == [str(start + i) for i in range(len(numbers))]


def _is_word_above_data(cell: str, column: list[str]) -> bool:
    spelt_alike = _is_history(cell) or set(cell) <= set("".join(column))
    if is_number(cell) or (spelt_alike and any(len(cell) == len(below) for below in column)):
        return False
    return _mostly(column, _is_datum)


def _mostly(cells: list[str], test: Callable[[str], bool]) -> bool:
    return sum(map(test, cells)) > 0.7 * len(cells)


def _has_row_names(names: list[str], rows: Cells, ragged: str) -> bool:
    """Whether the rows' extra cell is the first: a row name, which R gives no heading."""
    for j, name in enumerate(names[:-1]):
        if folded(name) in HISTORY_NAMES:
            here, next_to_it = (_mostly(list(rows[:, k]), _is_history) for k in (j, j + 1))
            return next_to_it and not here
    return ragged == "refuse" and list(rows[:, 0]) == [str(i + 1) for i in range(len(rows))]


def _check_widths(
    filled: np.ndarray, widths: np.ndarray, width: int, origin: Origin, ragged: str
) -> None:
    if (long := filled[:, width:].any(axis=1)).any():
        raise origin.error(
            long,
            f"there are {widths[long][0]} cells where the table has {width} columns. Look for a "
            "missing column name, or a separator inside a value, which then needs quotes.",
        )
    # Separators that only trail the header do not count.
    width = min(width, int(np.flatnonzero(filled.any(axis=0))[-1]) + 1)
    if (short := widths < width).any():
        fault = f"there are {widths[short][0]} cells where the table has {width} columns."
        if ragged == "refuse":
            raise origin.error(short, f"{fault} Write NA for a missing value.")
        warn(f"{origin.at(short)}: {fault} The last cells were taken to be empty.")


def _refuse_second_header(table: Table) -> None:
    if not table.has_header:
        return
    named = [name for name in table.columns if not re.fullmatch(r"V\d+", name)] or table.columns
    again = np.ones(len(table), bool)
    for name in named:
        again &= table.columns[name] == name
        if not again.any():
            return
    if not all(len(name) == 1 for name in named):
        raise table.origin.error(
            again,
            f"the header ({quoted(' '.join(named))}) comes again, as when files are joined. "
            "Delete it, and check that no records are there twice.",
        )

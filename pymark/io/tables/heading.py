"""Where a table's heading is, and the names that its one or two rows give the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymark.io.tables.column_names import HISTORY_NAMES, ID_NAMES, SITE_NAMES
from pymark.io.tables.stray_rows import Records, is_datum, is_history, mostly
from pymark.io.tables.text_cells import Cells, folded
from pymark.io.tables.written_numbers import MISSING, is_number, number

_MOST_TITLE_ROWS = 50
_HEADED_HISTORY = re.compile(r"H:\S*", re.IGNORECASE)


class Heading(NamedTuple):
    """The rows of a heading, counted among the filled rows of a grid."""

    names: int | None  # the row that names the columns
    other: int | None  # the row of spanning labels above it, or of units beneath it
    body: int  # the first record


def find_heading(rows: list[Cells]) -> Heading:
    """The heading among the first filled rows of a grid."""
    start, has_header = _table_start(rows)
    if len(rows) > start + 2 and _continues_heading(rows[start:], has_header):
        spans = _has_spans(rows[start], rows[start + 1])
        return Heading(start + spans, start + 1 - spans, start + 2)
    if not has_header:
        return Heading(None, None, start)
    above = start > 0 and np.count_nonzero(rows[start - 1] != "") > 1
    return Heading(start, start - 1 if above else None, start + 1)


def _continues_heading(rows: list[Cells], has_header: bool) -> bool:
    """Whether the second row is no record either."""
    upper, lower, *below = rows
    records = Records(below)
    sparse = 2 * sum(map(bool, upper)) <= sum(map(bool, lower)) + 1
    if not (has_header or sparse or records.exclude(upper)):
        return False
    always_filled = np.all(np.array(below) != "", axis=0)
    if not "".join(lower).strip("-") and (always_filled & (lower == "")).any():
        return True  # units, with a dash for none
    codes = {code for like in records.columns if like and like.holds_codes for code in like.values}
    # Among states, 1, 2, 1, 2 may well be a record.
    are_no_states = "2" not in codes or (sparse and _has_spans(upper, lower))
    return records.exclude(lower, labelled=True) or (runs_of_numbers(lower) > 0 and are_no_states)


def _has_spans(upper: Cells, lower: Cells) -> bool:
    """Whether the upper row leaves columns without a name of their own."""
    names = [name for name, beneath in zip(upper, lower, strict=True) if beneath]
    return "" in names or len(set(names)) < len(names)


def joined_names(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """The lower row's names. Those that repeat get the label above their run, as in 2019_1."""
    names = [name or above for above, name in zip(upper, lower, strict=True)]
    twice = {_pattern(name) for name, count in Counter(lower).items() if name and count > 1}
    runs: list[list[int]] = []
    for j in (j for j, name in enumerate(lower) if _pattern(name) in twice):
        if not runs or any(lower[k] == lower[j] or (upper[k] and upper[j]) for k in runs[-1]):
            runs.append([])
        runs[-1].append(j)
    for run in runs:
        if label := _plain_year(max(upper[j] for j in run)):
            for j in run:
                names[j] = f"{label}_{lower[j]}"
    return names


def _plain_year(label: str) -> str:
    """A year without the number format that a spreadsheet gave it, as in 2,019 or 2019.0."""
    years = [year for mark in ".," if (year := number(label, mark)) in range(1800, 2200)]
    return f"{years[0]:.0f}" if years else label


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "#", name)


def runs_of_numbers(row: Cells, start: int = 1) -> int:
    """How many times a row's numbers count up from `start`; 0 if that is not all they do."""
    numbers = [int(cell) for cell in row if cell.isdecimal() and len(cell) < 6]
    steps = zip([start - 1, *numbers], numbers, strict=False)
    in_step = all(step in (start, before + 1) for before, step in steps)
    runs = numbers.count(start)
    return runs if in_step and 2 * runs <= len(numbers) else 0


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
    while not has_header and start and any(map(is_datum, rows[start - 1])):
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
    return all(is_datum(cell) for cell in row if cell)


def _is_header(row: Cells, below: Sequence[Cells]) -> bool:
    """Whether a row's cells are unlike the columns beneath them."""
    if not len(below):
        return not any(is_history(cell) or is_number(cell) for cell in row)
    columns = [
        [cell for cell in column if cell.lower() not in MISSING] for column in np.array(below).T
    ]
    # Counts look like the numbers or years that name their visits, so an id's name settles it.
    for cell, column in zip(row, columns, strict=True):
        if folded(cell) in SITE_NAMES | ID_NAMES and len(set(column)) > 1 and cell not in column:
            return True
    coded = [mostly(column, lambda cell: len(cell) == 1) for column in columns]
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
    numbered = runs_of_numbers(row) == 1
    # One slip in a first record must not make a header of it.
    if words and (words + unlike_codes > alike or numbered):
        return True
    if unlike_codes >= max(2, sum(coded) / 2) or (unlike_codes and numbered):
        return True
    # With only text beneath there is nothing to go by, and such tables have headers.
    return not any(map(is_datum, row))


def _is_word_above_data(cell: str, column: list[str]) -> bool:
    spelt_alike = is_history(cell) or set(cell) <= set("".join(column))
    if is_number(cell) or (spelt_alike and any(len(cell) == len(below) for below in column)):
        return False
    return mostly(column, is_datum)

"""Rows among the records that are none: units, footnotes, comments and totals.

One test finds them all: a record has a cell that is like the others of its column.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pymark.errors import warn
from pymark.io.tables.column_names import TOTAL_NAMES
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import HISTORY, Cells, folded
from pymark.io.tables.written_numbers import MISSING, is_number

SAMPLE_ROWS = 200
_MOST_FOOTNOTES = 50
_PUNCTUATED = re.compile(r"[=:*†]|^[(\[]")
_WORD = re.compile(r"[^\W\d]{2}")


def is_history(cell: str) -> bool:
    """Whether a cell is spelt as a history is, and as a word is not."""
    return bool(HISTORY.fullmatch(cell)) and "0" in cell and not re.search("[a-z]{3}", cell)


def is_datum(cell: str) -> bool:
    """Whether a cell is a code, a history or a number."""
    return len(cell) == 1 or is_history(cell) or is_number(cell)


def mostly(cells: Sequence[str], test: Callable[[str], bool]) -> bool:
    """Whether a test holds for a column, but for slips."""
    return sum(map(test, cells)) > 0.7 * len(cells)


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


class _Column(NamedTuple):
    """What the cells of a column are like."""

    values: set[str]
    holds_data: bool
    holds_codes: bool
    numbered: bool  # every cell has a digit
    punctuated: bool
    words: int  # the most in a cell

    def is_prose(self, cell: str) -> bool:
        unnumbered = self.numbered and not _has_digit(cell)
        punctuated = bool(_PUNCTUATED.search(cell)) and not self.punctuated
        return punctuated or len(cell.split()) + unnumbered > self.words + 1

    def likeness(self, cell: str) -> int:
        """2 for a cell that shows a record, 1 for mere text among text, and below 0 for a stray."""
        if cell in self.values:
            return 2
        if not self.holds_data:
            if self.is_prose(cell):
                return -2
            return 1 if not self.numbered else 2 if _has_digit(cell) else -1
        if is_number(cell):
            return -2 if self.holds_codes and cell.isdigit() and len(cell) > 3 else 2
        spelt_alike = len(cell) > 1 and set(cell) <= set("".join(self.values))
        return 2 if is_history(cell) or spelt_alike or (self.holds_codes and len(cell) == 1) else -2


class Records:
    """What the records of a table are like, from a sample of them."""

    def __init__(self, rows: Sequence[Cells]) -> None:
        self.columns: list[_Column | None] = []
        for column in np.array(rows[:SAMPLE_ROWS]).T:
            cells = [cell for cell in column if cell.lower() not in MISSING]
            like = _Column(
                set(cells),
                mostly(cells, is_datum),
                mostly(cells, lambda cell: len(cell) == 1),
                all(map(_has_digit, cells)),
                any(map(_PUNCTUATED.search, cells)),
                max((len(cell.split()) for cell in cells), default=0),
            )
            self.columns.append(like if cells else None)

    def likeness(self, row: Cells) -> list[int]:
        """That of each cell of a row which is filled, in a column which is."""
        pairs = zip(row, self.columns, strict=False)
        return [like.likeness(cell) for cell, like in pairs if like and cell.lower() not in MISSING]

    def exclude(self, row: Cells, labelled: bool = False) -> bool:
        """Whether a row is plainly no record. If `labelled`, one cell may be any text."""
        likeness = self.likeness(row)
        strays = sum(each < 0 for each in likeness)
        return -2 in likeness and 2 not in likeness and 2 * strays + labelled > len(likeness)


def find_notes(grid: Cells, lines: np.ndarray, body: np.ndarray) -> np.ndarray:
    """Which of the `body` rows of a grid are notes: those at its end, and lone cells of prose."""
    notes = np.zeros(len(body), bool)
    filled = np.count_nonzero((grid != "")[body], axis=1)
    typical = np.flatnonzero(filled > 1) if (filled > 1).sum() > 1 else np.arange(len(body))
    typical = typical[: max(2, len(typical) // 2, len(typical) - 10)]
    if len(typical) < 2:
        return notes
    records = Records(list(grid[body[typical[:: len(typical) // SAMPLE_ROWS + 1]]]))

    def is_note(i: int, apart: bool = False) -> bool:
        row = grid[body[i]]
        if not any(map(_WORD.search, row)) or any(folded(cell) in TOTAL_NAMES for cell in row):
            return False
        likeness = records.likeness(row)
        return 2 not in likeness if apart else records.exclude(row) or likeness == [-1]

    def has_words(i: int) -> bool:
        """One word alone may be a site's name."""
        text = " ".join(filter(None, grid[body[i]]))
        return " " in text or bool(_PUNCTUATED.search(text))

    # Beneath a blank row, less proof is needed.
    first = end = len(body)
    while end > max(1, len(body) - _MOST_FOOTNOTES) and is_note(end - 1, apart=True):
        end -= 1
        if lines[body[end]] > lines[body[end - 1]] + 1 or (first == end + 1 and is_note(end)):
            first = end
    notes[first:] = any(map(has_words, range(first, len(body))))
    if filled.max() > 1:
        for lone in np.flatnonzero((filled == 1) & ~notes).tolist():
            notes[lone] = has_words(lone) and records.exclude(grid[body[lone]]) and is_note(lone)
    return notes


def without_totals(table: Table) -> Table:
    """The table without a last row that is labelled as a total."""
    labels = next((cells for cells in table.columns.values() if cells[-1]), [""])
    if len(table) < 2 or folded(labels[-1]) not in TOTAL_NAMES or labels[-1] in labels[:-1]:
        return table
    warn(f"{table.origin.at(-1)}: this row of totals is not a record, and was left out.")
    return table.take(slice(None, -1)).remarking(f"Set aside: {table.origin.rows(-1)} (totals)")

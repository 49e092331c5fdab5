"""Find the table in a grid of cells, and account for every row around it."""

import re

import numpy as np

from pymark.errors import PymarkError, warn
from pymark.io.tables.column_names import HISTORY_NAMES
from pymark.io.tables.heading import Heading, find_heading, joined_names, runs_of_numbers
from pymark.io.tables.stray_rows import SAMPLE_ROWS, find_notes, is_history, mostly
from pymark.io.tables.table import Table, distinct_names
from pymark.io.tables.text_cells import Cells, Origin, folded, quoted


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
    heading = find_heading(list(grid[rows[:SAMPLE_ROWS]]))
    has_header = heading.names is not None
    first = rows[heading.body if heading.names is None else heading.names]
    if heading.body == len(rows):
        raise NoRecords(f"{origin.at(first)}: no records follow this header.")
    body, remarks, warnings = _records(grid, rows, heading, origin)
    names = list(grid[first]) if has_header else [""] * grid.shape[1]
    others = [""] * len(names) if heading.other is None else list(grid[rows[heading.other]])
    if heading.other is not None and rows[heading.other] < first:
        names = joined_names(others, names)
    numbered = 1 in (runs_of_numbers(grid[first], 0), runs_of_numbers(grid[first]))
    if numbered and not has_header and "2" in grid[first]:
        warnings.append(
            f"{origin.at(first)} was read as a record. If it only numbers the occasions, "
            "delete it or write t1, t2, ..."
        )
    width = widths[first]
    one_wider = ragged != "allow" and has_header and (widths[body] == width + 1).all()
    if one_wider and _has_row_names(names, grid[body[:SAMPLE_ROWS]], ragged):
        names, width = ["", *names[:-1]], width + 1
    if ragged != "allow":
        _check_widths(filled[body], widths[body], width, origin.take(body), ragged)
    used = [j for j, name in enumerate(names) if name or filled[body, j].any()]
    labels, namesakes = distinct_names(
        [" ".join(names[j].split()) or f"V{k}" for k, j in enumerate(used, 1)]
    )
    blank = ~filled.any(axis=1) & (widths > 1) & (np.arange(len(grid)) > first)
    table = Table(
        {label: grid[body, j] for label, j in zip(labels, used, strict=True)},
        origin.take(body),
        has_header,
        namesakes=namesakes,
        second_names={label: others[j] for label, j in zip(labels, used, strict=True)},
        blank_lines=origin.lines[blank].tolist(),
        remarks=tuple(remarks),
        warnings=tuple(warnings),
    )
    _refuse_second_header(table)
    return table


def _records(
    grid: Cells, rows: np.ndarray, heading: Heading, origin: Origin
) -> tuple[np.ndarray, list[str], list[str]]:
    """The rows that are records, and the remarks and warnings due on the other filled rows."""
    body = rows[heading.body :]
    is_note = find_notes(grid, origin.lines, body)
    top = heading.body if heading.names is None else heading.names
    strays = {"units, or a second heading": rows[top + 1 : heading.body], "notes": body[is_note]}
    warnings = [
        f"{origin.at(stray)}: {quoted(' '.join(filter(None, grid[stray[0]])))} is unlike the "
        f"records, and was left out as {what}. If it is a record, fill it in like them."
        for what, stray in strays.items()
        if len(stray)
    ]
    aside = {"above the column names": rows[:top]} | strays
    remarks = [f"Set aside: {origin.rows(at)} ({what})" for what, at in aside.items() if len(at)]
    return body[~is_note], remarks, warnings


def _has_row_names(names: list[str], rows: Cells, ragged: str) -> bool:
    """Whether the rows' extra cell is the first: a row name, which R gives no heading."""
    for j, name in enumerate(names[:-1]):
        if folded(name) in HISTORY_NAMES:
            here, next_to_it = (mostly(list(rows[:, k]), is_history) for k in (j, j + 1))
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
    if ragged == "refuse" and widths.max() < width:
        warn(
            f"{origin.source}: the heading has {width} words above {widths.max()} columns, and its "
            "last were dropped. If a name holds a blank, the others have moved: put it in quotes."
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
        again &= table.columns[name] == table.namesakes.get(name, name)
        if not again.any():
            return
    if not all(len(name) == 1 for name in named):
        raise table.origin.error(
            again,
            f"the header ({quoted(' '.join(named))}) comes again, as when files are joined. "
            "Delete it, and check that no records are there twice.",
        )

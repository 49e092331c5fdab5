"""Recovery arrays as spreadsheets hold them: years on both edges, and margins."""

import re

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.layouts.recovery_matrix import dated_histories
from pymark.io.tables.column_names import (
    HISTORY_NAMES,
    ID_NAMES,
    RELEASE_NAMES,
    TOTAL_NAMES,
    UNRECOVERED_NAMES,
)
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import Cells, folded
from pymark.io.tables.written_numbers import (
    decimal_mark,
    is_missing,
    is_number,
    numbers,
    required_numbers,
)

_YEAR = re.compile(r"X?(\d{4}|\d\d?)(\.0)?")
_COHORT_NAME = re.compile("year|cohort|release|banding|ringing")
_FEWEST_SUSPICIOUS = 20


def _year(label: str) -> int | None:
    found = _YEAR.fullmatch(label)
    return int(found.group(1)) if found else None


def _year_columns(table: Table) -> dict[str, int]:
    return {name: year for name in table.columns if (year := _year(name)) is not None}


def _cohort_column(table: Table) -> str | None:
    """The column that labels each row with another of the years that head the columns."""
    years = _year_columns(table)
    for name, cells in table.columns.items():
        labels = [label for label in cells if folded(label) not in TOTAL_NAMES]
        cohorts = set(map(_year, labels))
        distinct = len(cohorts) == len(labels) > 0 and None not in cohorts
        # Rows and columns that merely count from 1 could as well be animals and occasions.
        telling = min(years.values()) > 1000 or _COHORT_NAME.search(folded(name))
        shared = 2 * len(cohorts & set(years.values())) >= len(cohorts)
        if name not in years and distinct and shared and (telling or table.named(RELEASE_NAMES)):
            return name
    return None


def is_recovery_array(table: Table) -> bool:
    """Whether the columns are years of recovery and the rows are cohorts."""
    years = _year_columns(table)
    if len(years) < 2 or len(table) > len(years) + 10 or table.named(HISTORY_NAMES | ID_NAMES):
        return False
    has_counts = any((numbers(table.columns[name]) > 9).any() for name in years)
    has_margin = bool(table.named(RELEASE_NAMES | UNRECOVERED_NAMES))
    return _cohort_column(table) is not None or (has_counts and has_margin)


def from_recovery_array(table: Table, decimal: str | None) -> pd.DataFrame:
    """Live-dead histories from the array. Its margins are checked, and are not data."""
    source = table.origin.source
    mark = decimal_mark(table.columns.values(), table.origin, decimal or table.decimal)
    years, first = _year_columns(table), _cohort_column(table)
    if first is None:
        raise PymarkError(
            f"{source} looks like a recovery array, but no column gives each row's year of "
            "release. Add or correct it, or use `recovery_histories`."
        )
    margins = [table.named(names) for names in (RELEASE_NAMES, UNRECOVERED_NAMES, TOTAL_NAMES)]
    margins = [[name for name in names if name != first] for names in margins]
    known = {first, *years, *(names[0] for names in margins if names)}
    others = [name for name in table.columns if name not in known]
    if strange := [name for name in others if any(map(is_number, table.columns[name]))]:
        raise PymarkError(
            f"{source} looks like a recovery array, but the column {listing(strange)} is neither "
            "a year nor 'released', 'never recovered' or 'total'. Rename or delete it."
        )

    def counts(name: str) -> np.ndarray:
        cells = table.columns[name]
        filled = np.where(is_missing(cells), "0", cells).astype(object)
        return required_numbers(filled, f"the count in column {name!r}", table.origin, mark)

    is_cohort = np.array([_year(label) is not None for label in table.columns[first]])
    matrix = np.column_stack([counts(name) for name in years])
    for row in np.flatnonzero(~is_cohort):
        if not np.allclose(matrix[row], matrix[is_cohort].sum(axis=0)):
            raise table.origin.error(row, "these are not the totals of the columns. Check both.")
    released, never, total = (counts(names[0]) if names else None for names in margins)
    releases = _releases(matrix.sum(axis=1), released, never, total, table)
    cohorts = [int(_year(label) or 0) for label in table.columns[first][is_cohort]]
    frame = dated_histories(
        matrix[is_cohort], releases[is_cohort], cohorts, list(years.values()), source
    )
    span = range(min(cohorts), max(*cohorts, *years.values()) + 1)
    if absent := [year for year in span if year not in years.values()]:
        warn(
            f"{source} has no column for {listing(absent)}. That was read as no recoveries then; "
            "if none could have been reported, fix the recovery rate at 0."
        )
    return frame


def _releases(
    recovered: np.ndarray,
    released: np.ndarray | None,
    never: np.ndarray | None,
    total: np.ndarray | None,
    table: Table,
) -> np.ndarray:
    summed = recovered if never is None else recovered + never
    stated = released if released is not None else total
    if never is not None:
        if stated is not None and (wrong := ~np.isclose(summed, stated)).any():
            raise table.origin.error(wrong, "the row does not add up to its total. Check both.")
        return summed
    if released is not None:
        return released
    if total is None or np.isclose(total, recovered).mean() > 0.5:
        raise PymarkError(
            f"{table.origin.source} looks like a recovery array, but does not say how many were "
            "released. Add a column named 'released', or use `recovery_histories`."
        )
    return total


def warn_of_fully_recovered(histories: Cells, freq: np.ndarray, source: str) -> None:
    """Warn of a large cohort with no unrecovered animal, if the histories are of recoveries."""
    length = len(histories[0])
    if length % 2 or length < 6 or not all(map(_is_recovery, pd.unique(histories))):
        return
    cohort = np.array([history.index("1") // 2 for history in histories])
    dead = np.array(["1" in history[1::2] for history in histories])
    released = np.bincount(cohort, np.abs(freq))
    unrecovered = np.bincount(cohort, np.abs(freq) * ~dead)
    for i in np.flatnonzero((released >= _FEWEST_SUSPICIOUS) & (unrecovered == 0)):
        warn(
            f"{source}: if these are dead recoveries, all {released[i]:g} animals of cohort "
            f"{i + 1} were recovered. Check the record of those never recovered."
        )


def _is_recovery(history: str) -> bool:
    return bool(re.fullmatch("(00)*(11|10((00)*01)?)(00)*", history))

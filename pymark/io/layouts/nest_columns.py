"""The columns of nest-survival data, and the records that contradict themselves."""

import numpy as np
import pandas as pd

from pymark.errors import warn
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import Origin, folded
from pymark.io.tables.written_dates import days_of, is_date
from pymark.io.tables.written_numbers import narrowed, numbers, required_numbers
from pymark.io.tables.yes_or_no import DEATH, required_answers

NEST_COLUMNS = ("FirstFound", "LastPresent", "LastChecked", "Fate")


def nest_visits(
    table: Table, decimal: str, date_format: str | None
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The four nest columns as numbers, by their names in the table, and remarks on them."""
    *visits, fate = (table.named({folded(name)})[0] for name in NEST_COLUMNS)
    cells = np.concatenate([table.columns[name] for name in visits])
    remarks = []
    if date_format is not None or any(map(is_date, cells[:20])):
        each = table.origin.take(np.tile(np.arange(len(table)), len(visits)))
        dates = days_of(pd.Series(cells), each, date_format).reshape(len(visits), -1)
        days, remark = days_of_season(dates)
        remarks.append(remark)
    else:
        days = np.array(
            [required_numbers(table.columns[n], n, table.origin, decimal) for n in visits]
        )
    fates = numbers(table.columns[fate], decimal)
    if np.isnan(fates).any():
        meaning = "0 (success), 1 (failure) or a word such as hatched or failed"
        fates = required_answers(table.columns[fate], DEATH, fate, table.origin, meaning)
        if np.isnan(fates).any():
            raise table.origin.error(np.isnan(fates), f"{fate!r} must be {meaning}. Fill it in.")
    return dict(zip([*visits, fate], map(narrowed, [*days, fates]), strict=True)), remarks


def days_of_season(dates: np.ndarray) -> tuple[np.ndarray, str]:
    """Day numbers for (visits, nests) dates, and a remark that says which day is the first.

    Each year counts from the same date: the one after the longest stretch with no nest.
    """
    found, ended = dates.min(axis=0), dates.max(axis=0)
    january = found.astype("datetime64[Y]")
    # Days on a calendar that always has 29 February.
    month = found.astype("datetime64[M]")
    in_leap_year = np.datetime64("2000-01") + (month - january)
    begins = (in_leap_year + (found - month) - np.datetime64("2000-01-01")).astype(int)
    covered = np.zeros(366, bool)
    for begin, length in set(zip(begins, (ended - found).astype(int), strict=True)):
        covered[(begin + np.arange(min(length, 366) + 1)) % 366] = True
    if covered.all() or (ended.max() - found.min()).astype(int) < 366:
        return (dates - found.min()).astype(float) + 1, f"Day 1 is {found.min()}"
    days = np.flatnonzero(covered)
    first = days[np.diff(days, prepend=days[-1] - 366).argmax()]
    opening = np.datetime64("2000-01-01") + first
    opening_month = opening.astype("datetime64[M]")
    season = (january - (begins < first)).astype("datetime64[M]")
    day_one = season + (opening_month - np.datetime64("2000-01")) + (opening - opening_month)
    return (dates - day_one).astype(float) + 1, f"Day 1 is {opening.item():%d %B} of each season"


def report_inconsistent_nests(nests: pd.DataFrame, origin: Origin) -> None:
    """Warn, naming the lines, of nests whose days do not fit their fate."""
    found, present, checked, fate = (nests[name].to_numpy() for name in NEST_COLUMNS)
    faults = {
        "the days are not in the order FirstFound, LastPresent, LastChecked": (found > present)
        | (present > checked),
        "Fate is neither 0 (success) nor 1 (failure)": (fate != 0) & (fate != 1),
        "a successful nest has LastPresent before LastChecked": (fate == 0) & (present < checked),
        "a failed nest has LastPresent equal to LastChecked, which leaves no day to fail in": (
            (fate == 1) & (present == checked)
        ),
    }
    reports = [f"{origin.at(rows)}: {fault}." for fault, rows in faults.items() if rows.any()]
    if reports:
        warn(" ".join(reports) + " These nests were read as written; check them.")

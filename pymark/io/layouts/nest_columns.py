"""The columns of nest-survival data, and the records that contradict themselves."""

import pandas as pd

from pymark.errors import warn
from pymark.io.tables.text_cells import Origin

NEST_COLUMNS = ("FirstFound", "LastPresent", "LastChecked", "Fate")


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

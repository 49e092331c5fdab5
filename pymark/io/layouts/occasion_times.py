"""The order of the occasions' columns, and the intervals that their names tell."""

from typing import Any

import numpy as np

from pymark.errors import PymarkError, listing, warn
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import quoted
from pymark.io.tables.time_labels import Timeline, read_timeline, warn_of_missed_seasons
from pymark.io.tables.written_dates import is_date, is_day_without_year, parse_dates


def in_time_order(
    table: Table, names: list[str], date_format: str | None, reorder: bool
) -> tuple[list[str], dict[str, Any]]:
    """The occasions in order, and what their names tell about the study."""
    source = table.origin.source
    line = _timeline(_dated_labels(table, names), source, date_format)
    if line is None:
        return names, {}
    if line.order != list(range(len(names))):
        # Of several numbers in a name any may be the larger unit, unless one is a year or the
        # names were sorted as text.
        is_sure = len(line.keys[0]) == 1 or line.times[0] > 1000 or names == sorted(names)
        if not (reorder and is_sure):
            return names, {}
        names = [names[i] for i in line.order]
        warn(
            f"{source}: the occasions were put in the order {listing(names)}. To keep the file's "
            "order, list them in `occasions`."
        )
    for doubt in filter(None, [line.order_doubt * reorder, line.spacing_doubt]):
        warn(f"{source}: {doubt}")
    if line.kind == "numbers" or (line.kind == "periods" and line.is_even):
        return names, {}
    begin = {"begin_time": int(line.times[0])} if line.kind == "years" else {}
    return names, {"time_intervals": np.diff(line.times).tolist()} | begin


def _dated_labels(table: Table, names: list[str]) -> list[str]:
    """The names, or the dates or years that the other row of the heading gives them."""
    others = [table.second_names.get(name, "") for name in names]
    if len(set(others)) < len(names) or all(map(is_date, names)):
        return names
    line = read_timeline(others)
    return others if all(map(is_date, others)) or (line and line.kind != "numbers") else names


def _timeline(labels: list[str], source: str, date_format: str | None) -> Timeline | None:
    if date_format is not None or 2 * sum(map(is_date, labels)) > len(labels):
        dates = parse_dates(labels, f"{source}, header", date_format, in_order=True)
        if None in dates:
            raise PymarkError(
                f"{source}: the column name {quoted(labels[dates.index(None)])} is not a date "
                "written like the others. Correct it, or give the right `date_format`."
            )
        days = Timeline("days", [(date.toordinal(),) for date in dates if date])
        return days if len(set(dates)) == len(dates) else None
    line = read_timeline(labels)
    if all(map(is_day_without_year, labels)) and not (line and line.kind == "periods"):
        warn(
            f"{source}: dates such as {quoted(labels[0])} have no year, so the intervals were not "
            "worked out. Add the years, or give `time_intervals` to `process_data`."
        )
        return None
    if line is None:
        warn_of_missed_seasons(labels, source)
    return line

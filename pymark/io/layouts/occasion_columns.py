"""Tables with one column for each occasion."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.layouts.history_column import HISTORY, check_size, joined
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import Cells, as_cells, map_distinct, quoted
from pymark.io.tables.written_dates import is_date, is_day_without_year, month_number, parse_dates
from pymark.io.tables.written_numbers import number

_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0", "-": "."}
_WORDS |= dict.fromkeys(("na", "n/a", "nan", "#n/a"), ".")
_FORMATTED = re.compile(r"[.,]|[eE]\+")
_PAIR = re.compile("[01.][012.]")  # live and dead
_NUMBERED = re.compile(r"\D*(\d{1,9})\D*")
_UNNAMED = re.compile(r"[VX]\d{1,3}")
_SAMPLE_ROWS = 1_000
_GIVE_OCCASIONS = "Give `occasions`, the list of the occasions' columns."


def _code(cell: str) -> str | None:
    """A cell's one character in a history, "" if it is empty and None if it is no code."""
    if len(cell) <= 1 and cell != "-":
        return cell if not cell or HISTORY.fullmatch(cell) else None
    if _FORMATTED.search(cell) and (value := number(cell.replace(",", "."))) in range(10):
        return str(int(value))
    return _WORDS.get(cell.lower())


def _codes(cells: Cells) -> set[str | None]:
    return {_code(cell) for cell in pd.unique(cells)}


def _is_coded(cells: Cells) -> bool:
    """Whether a column is mostly codes; its slips are reported once it is known as an occasion."""
    sample = cells[:: len(cells) // _SAMPLE_ROWS + 1]
    codes = [code for code in map_distinct(_code, sample) if code not in ("", ".")]
    return codes.count(None) <= 0.3 * len(codes)


def series_of_codes(table: Table) -> list[list[str]]:
    """The sets of columns that are named alike (y1, y2, ...; dates) and hold codes."""
    families = defaultdict(list)
    for name in table.columns:
        pattern = re.sub(r"[^\w#]|_", "", re.sub(r"\d+", "#", name)).lower()
        dated = is_date(name) or pattern == "###" or month_number(pattern.replace("#", ""))
        families["date" if dated else pattern].append(name)
    return [
        names
        for names in families.values()
        if sum(_is_coded(table.columns[name]) for name in names) >= max(2, len(names) / 4)
    ]


def find_occasions(table: Table, freq_is_settled: bool) -> list[str]:
    """The occasions' columns, or none. Refuses when they could be chosen in two ways."""
    series = [names for names in series_of_codes(table) if _has_misses(table, names)]
    if len(series) > 1:
        choices = " or ".join(f"{names[0]} to {names[-1]}" for names in series)
        raise PymarkError(
            f"{table.origin.source}: the occasions may be {choices}. {_GIVE_OCCASIONS}"
        )
    if not series:
        return []
    if all(map(_UNNAMED.fullmatch, series[0])):
        return _unnamed_occasions(table, series[0], freq_is_settled)
    # A mistyped name would otherwise lose its occasion to the covariates.
    names = list(table.columns)
    between = names[names.index(series[0][0]) : names.index(series[0][-1])]
    strays = [name for name in between if name not in series[0]]
    if 0 < len(strays) < len(series[0]) - 1 and any(_is_coded(table.columns[n]) for n in strays):
        raise PymarkError(
            f"{table.origin.source}: {listing(strays)} stands among the occasions but is named "
            f"unlike them. {_GIVE_OCCASIONS}"
        )
    return series[0]


def _has_misses(table: Table, names: list[str]) -> bool:
    """Whether columns can say "not seen", unlike age1, age2, ... Times need no such proof."""
    are_times = not re.search("[A-Za-z]", names[0])
    return are_times or any(_codes(table.columns[name]) & {"0", "", "N", "n"} for name in names)


def _unnamed_occasions(table: Table, names: list[str], freq_is_settled: bool) -> list[str]:
    """Occasions told by content alone: the columns at either end may be anything."""
    codes = {name: _codes(table.columns[name]) for name in names}
    coded = [name for name in names if _is_coded(table.columns[name])]
    run = names[names.index(coded[0]) : names.index(coded[-1]) + 1]

    def is_apart(name: str) -> bool:
        # Row numbers, counts and labels such as sex have no zero, or are not codes at all.
        others = set().union(*(codes[other] for other in run if other != name))
        return "0" in others and not codes[name] & {"0", ".", ""} and not codes[name] <= others

    while len(run) > 2 and is_apart(run[0]):
        run = run[1:]
    while len(run) > 2 and is_apart(run[-1]) and not _has_digits_only(codes[run[-1]]):
        run = run[:-1]
    last = codes[run[-1]]
    others = set().union(*(codes[name] for name in run[:-1]))
    could_count = "0" not in last or len(last - others) > 1
    if _has_digits_only(last) and could_count and not freq_is_settled and len(table) > 1:
        raise PymarkError(
            f"{table.origin.source}: column {run[-1]} could be either a count of animals or an "
            f"occasion. Give freq={run[-1]!r} if it is a count, or freq=False if it is not."
        )
    return run


def _has_digits_only(codes: set[str | None]) -> bool:
    return all(code is not None and code.isdigit() for code in codes)


def in_time_order(
    names: list[str], source: str, date_format: str | None, reorder: bool
) -> tuple[list[str], dict[str, Any]]:
    """The occasions in order, and what their names tell about the intervals."""
    times, are_years = _times(names, source, date_format)
    if times is None or len(set(times)) < len(times):
        return names, {}
    if times != sorted(times):
        if not reorder:
            return names, {}
        names = [name for _, name in sorted(zip(times, names, strict=True))]
        times = sorted(times)
        warn(f"{source}: the occasions were put in the order {listing(names)}.")
    if times[0] < 1000:  # mere numbering
        return names, {}
    study: dict[str, Any] = {"time_intervals": np.diff(times).astype(float).tolist()}
    return names, study | ({"begin_time": times[0]} if are_years else {})


def _times(names: list[str], source: str, date_format: str | None) -> tuple[list[int] | None, bool]:
    """Day numbers, years or serial numbers of the occasions, and whether they are years."""
    if date_format is not None or 2 * sum(map(is_date, names)) > len(names):
        dates = parse_dates(names, f"{source}, header", date_format, in_order=True)
        if None in dates:
            raise PymarkError(
                f"{source}: the column name {quoted(names[dates.index(None)])} is not a date "
                "written like the others. Correct it, or give the right `date_format`."
            )
        return [date.toordinal() for date in dates if date], False
    if all(map(is_day_without_year, names)):
        warn(
            f"{source}: dates such as {quoted(names[0])} have no year, so the intervals were not "
            "worked out. Add the years, or give `time_intervals` to `process_data`."
        )
        return None, False
    numbered = [_NUMBERED.fullmatch(name) for name in names]
    if not all(numbered) or len({re.sub(r"\d", "", name).lower() for name in names}) > 1:
        return None, False
    times = [int(found.group(1)) for found in numbered if found]
    are_years = all(1800 <= time <= 2200 for time in times)
    return (times if are_years or max(times) < 1000 else None), are_years


def histories_of(table: Table, names: list[str]) -> Cells:
    """The histories that the columns spell."""
    check_size(len(table), len(names), table.origin.source)
    if all(_PAIR.fullmatch(cell) for name in names for cell in pd.unique(table.columns[name])):
        return as_cells(map("".join, zip(*(table.columns[name] for name in names), strict=True)))
    codes = np.empty((len(table), len(names)), np.uint8)
    for j, name in enumerate(names):
        cells = table.columns[name]
        codes[:, j] = map_distinct(_byte, cells, np.uint8)
        if (bad := codes[:, j] == ord("?")).any():
            raise table.origin.error(
                bad,
                f"{quoted(cells[bad][0])} in column {name!r} is not 0, 1, a dot or a "
                f"one-character state. Correct it. If the column is no occasion: {_GIVE_OCCASIONS}",
            )
    used = set(bytes(np.flatnonzero(np.bincount(codes.ravel())).tolist()).decode())
    for ticks, meaning in (("xX", "11"), ("yYnN", "1100")):
        if used <= set(ticks + " .0") and not ("0" in used and "0" in meaning):
            table_of_bytes = bytes.maketrans(ticks.encode(), meaning.encode())
            codes = np.frombuffer(table_of_bytes, np.uint8)[codes]
    _fill_blanks(codes, table)
    _refuse_sums(codes, table)
    return joined(codes)


def _byte(cell: str) -> int:
    code = _code(cell)
    return ord("?" if code is None else code or " ")


def _fill_blanks(codes: np.ndarray, table: Table) -> None:
    blank = codes == ord(" ")
    if blank.any():
        has_zeros = (codes == ord("0")).any()
        codes[blank] = ord("." if has_zeros else "0")
        meaning = "not surveyed ('.'), since others hold 0" if has_zeros else "not seen (0)"
        warn(
            f"{table.origin.at(blank.any(axis=1))}: empty cells were read as {meaning}. "
            "Write 0 for not seen and a dot for not surveyed."
        )


def _refuse_sums(codes: np.ndarray, table: Table) -> None:
    """Refuse a last row of totals that has no label, where the totals have one digit."""
    digits = codes[-1].astype(int) - ord("0")
    stands_out = len(codes) > 3 and digits.max() > 1 and codes[:-1].max() <= ord("1")
    if stands_out and (digits == (codes[:-1] == ord("1")).sum(axis=0)).all():
        raise table.origin.error(-1, "this row holds the columns' totals. Delete it.")

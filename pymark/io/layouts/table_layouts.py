"""Recognise how a table holds its histories, and turn it into the frame for `process_data`."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.history_frame import HistoryFrame, Reading, as_read
from pymark.io.layouts.count_column import find_frequency, frequencies, with_counts
from pymark.io.layouts.history_column import checked_histories, without_number_format
from pymark.io.layouts.nest_columns import NEST_COLUMNS, nest_visits, report_inconsistent_nests
from pymark.io.layouts.occasion_columns import (
    GIVE_VALUES,
    find_occasions,
    histories_of,
    series_of_codes,
    with_blank_sites,
)
from pymark.io.layouts.occasion_times import in_time_order
from pymark.io.layouts.recovery_array import (
    from_recovery_array,
    is_recovery_array,
    warn_of_fully_recovered,
)
from pymark.io.layouts.ucare_columns import from_headed, is_headed
from pymark.io.layouts.visit_columns import in_one_character, require_heading, visit_histories
from pymark.io.site_codes import Values, noted
from pymark.io.tables.column_names import HISTORY_NAMES, ID_NAMES, is_freq
from pymark.io.tables.column_types import typed_column, warn_of_repeated_ids
from pymark.io.tables.stray_rows import without_totals
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import Cells, folded, map_distinct
from pymark.io.tables.written_numbers import decimal_mark, is_missing, required_numbers

_NEST_NAMES = {folded(name): name for name in (*NEST_COLUMNS, "AgeDay1", "AgeFound")}
_BINARY_HISTORY = re.compile(r"'?[01.]*[01][01.]*|\d(\.\d+)?[eE]\+\d+")
_STATE_HISTORY = re.compile(r"[0-9A-Za-z.]{2,}")
_SAMPLE_ROWS = 1_000


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_histories` that settle what a table cannot tell."""

    ch: Any = None
    occasions: Any = None
    freq: Any = None
    history_length: int | None = None
    decimal: str | None = None
    date_format: str | None = None
    values: Values | None = None


def holds_histories(table: Table, choices: Choices) -> bool:
    """Whether a sheet looks like the data, as opposed to notes or other tables."""
    given = [choices.ch] if choices.ch is not None else choices.occasions
    if np.iterable(given) and (names := {folded(x) for x in given if isinstance(x, str)}):
        return bool(table.named(names))
    return bool(
        is_headed(table)
        or _is_nest_table(table)
        or _history_columns(table)
        or series_of_codes(in_one_character(table) if choices.values else table)
        or is_recovery_array(table)
    )


def frame_of(table: Table, choices: Choices, study: dict[str, Any] | None = None) -> HistoryFrame:
    """The histories, counts and covariates in a table; `study` is what is known already."""
    if choices.ch is not None and choices.occasions is not None:
        raise PymarkError("Give `ch` or `occasions`, not both.")
    unaided = choices.ch is None and choices.occasions is None and choices.values is None
    study = dict(study or {})
    if unaided and is_recovery_array(table):
        frame = from_recovery_array(table, choices.decimal)
        return as_read(frame, Reading(table.origin.source, remarks=table.remarks))
    if unaided and is_headed(table):
        table = from_headed(table, choices.decimal)
        study |= {"groups": ["group"]} if "group" in table.columns else {}
    table = without_totals(table)
    counts = _given_counts(table, choices.freq)
    is_nests = unaided and _is_nest_table(table)
    single, occasions = (None, []) if is_nests else _history_source(table, choices, counts)
    if not is_nests:
        warn_of_repeated_ids(table)
    if occasions:
        table = with_blank_sites(table, occasions)
        occasions, timing = in_time_order(
            table, occasions, choices.date_format, reorder=choices.occasions is None
        )
        study |= timing | noted(choices.values)
    taken = {single, *occasions}
    numeric = (cells for name, cells in table.columns.items() if name not in taken)
    decimal = decimal_mark(numeric, table.origin, choices.decimal or table.decimal)
    if len(counts) > 1:
        table, counts = _by_group(table, counts, decimal), ["freq"]
        study["groups"] = ["group"]
    histories = None if is_nests else _histories(table, single, occasions, choices)
    spare = [name for name in table.columns if name not in taken and name not in counts]
    freq = counts[0] if counts else None
    if choices.freq is None:
        freq = find_frequency(table, spare, histories, decimal)
    columns: dict[str, Any] = {} if histories is None else {"ch": histories}
    if freq is not None:
        columns["freq"] = frequencies(table, freq, decimal, bool(choices.decimal or table.decimal))
    visits, remarks = nest_visits(table, decimal, choices.date_format) if is_nests else ({}, [])
    for name in spare:
        if name == freq:
            continue
        label = _NEST_NAMES.get(folded(name), name) if is_nests else name
        if label in columns or label == "ch" or is_freq(label):
            label = _unused_name(label, {*table.columns, *columns}, table)
        columns[label] = visits[name] if name in visits else typed_column(table, name, decimal)
    frame = pd.DataFrame(columns)
    frame.attrs.update(study)
    if histories is None:
        report_inconsistent_nests(frame, table.origin)
    elif choices.values is None:
        animals = columns.get("freq", np.ones(len(table)))
        warn_of_fully_recovered(histories, animals, table.origin.source)
    remarks += table.remarks
    reading = Reading(table.origin.source, occasions, remarks, sessions_guessed=True)
    return as_read(frame, reading._replace(from_columns=bool(occasions)))


def _given_counts(table: Table, freq: Any) -> list[str]:
    if freq is None or freq is False:
        return []
    if isinstance(freq, list | tuple | range | pd.Index):
        return _given_columns(table, freq, "freq")
    return [table.find(freq, "freq")]


def _by_group(table: Table, names: list[str], decimal: str) -> Table:
    """A row for each count that is not zero or empty, with its column's name as the group."""
    counts = []
    for name in names:
        cells = np.where(is_missing(table.columns[name]), "0", table.columns[name])
        counts.append(required_numbers(cells, f"the count in {name!r}", table.origin, decimal))
    rest = replace(table, columns={n: c for n, c in table.columns.items() if n not in names})
    return with_counts(rest, np.column_stack(counts), names, decimal)


def _unused_name(name: str, taken: set[str], table: Table) -> str:
    new = name + "_"
    while new in taken:
        new += "_"
    warn(f"{table.origin.source}: the name {name!r} has a meaning, so that column is now {new!r}.")
    return new


def _is_nest_table(table: Table) -> bool:
    found = set(map(folded, table.columns))
    return found.issuperset(map(folded, NEST_COLUMNS)) and not table.named({"ch"})


def _history_source(
    table: Table, choices: Choices, counts: list[str]
) -> tuple[str | None, list[str]]:
    """The column of histories, or else the columns of the occasions."""
    if choices.ch is not None:
        return table.find(choices.ch, "ch"), []
    if choices.occasions is not None:
        return None, _given_columns(table, choices.occasions, "occasions")
    rest = replace(table, columns={n: c for n, c in table.columns.items() if n not in counts})
    named = _named_histories(rest)
    single = named or _history_columns(rest)
    # Without a header, counts of one digit would pass for occasions.
    may_be_wide = not named and (table.has_header or not single)
    if may_be_wide and choices.values:
        require_heading(rest)
        rest = in_one_character(rest)
    are_counts = choices.values == "counts"
    if may_be_wide and (occasions := find_occasions(rest, choices.freq is not None, are_counts)):
        return None, occasions
    if len(single) != 1:
        raise _no_histories(table, single)
    if table.has_header and not named:
        warn(
            f"{table.origin.source}: the column {single[0]!r} was read as the histories. "
            f"Give ch={single[0]!r} to confirm that."
        )
    return single[0], []


def _histories(table: Table, single: str | None, occasions: list[str], choices: Choices) -> Cells:
    if single is None and choices.values:
        return visit_histories(table, occasions, choices.values)
    if single is None:
        return histories_of(table, occasions)
    length = choices.history_length
    cells = without_number_format(table.columns[single], table.origin, length)
    return checked_histories(cells, table.origin, length)


def _given_columns(table: Table, columns: Any, argument: str) -> list[str]:
    if isinstance(columns, str) or not np.iterable(columns):
        raise PymarkError(
            f"`{argument}` must list columns, as in ['y1', 'y2'] or range(2, 8), not {columns!r}."
        )
    names: list[str] = []
    for column in columns:
        name = table.find(column, argument)
        if name in names:
            raise PymarkError(f"`{argument}` names the column {name!r} twice.")
        names.append(name)
    if not names:
        raise PymarkError(f"`{argument}` is empty. List its columns.")
    return names


def _named_histories(table: Table) -> list[str]:
    return table.named({"ch"}) or table.named(HISTORY_NAMES)


def _history_columns(table: Table) -> list[str]:
    """The columns that are named as histories or, failing that, look like them."""
    if named := _named_histories(table):
        return named
    samples = {
        name: cells[:_SAMPLE_ROWS]
        for name, cells in table.columns.items()
        if folded(name) not in ID_NAMES
    }
    binary = [name for name, cells in samples.items() if _are_binary_histories(cells)]
    return binary or [name for name, cells in samples.items() if _are_state_histories(cells)]


def _are_binary_histories(cells: Cells) -> bool:
    fitting = map_distinct(lambda cell: bool(_BINARY_HISTORY.fullmatch(cell)), cells, bool)
    decimals = all(re.fullmatch(r"\d(\.\d*)?([eE]\+0+)?", cell) for cell in cells[fitting])
    return fitting.mean() > 0.85 and not decimals


def _are_state_histories(cells: Cells) -> bool:
    """Whether cells are equally long, with a zero at any place, which years and tags have not."""
    usual = [
        cell for cell in cells if len(cell) == len(cells[0]) and _STATE_HISTORY.fullmatch(cell)
    ]
    if len(usual) <= 0.9 * len(cells) or all(cell.count(".") == 1 for cell in usual):
        return False
    codes = set("".join(usual))
    with_zero = sum("0" in place for place in zip(*usual, strict=True))
    return len(codes & set("123456789")) < 7 and with_zero >= max(2, len(usual[0]) - 1)


def _no_histories(table: Table, candidates: list[str]) -> PymarkError:
    source = table.origin.source
    if candidates:
        return PymarkError(
            f"{source}: {listing(candidates)} could each be the histories. Give `ch`, or "
            "`occasions` if each holds one occasion."
        )
    nest_names = {folded(name) for name in table.columns}
    absent = [name for name in NEST_COLUMNS if folded(name) not in nest_names]
    if len(absent) <= 2:
        return PymarkError(f"{source} looks like nest data, but has no column {listing(absent)}.")
    return PymarkError(
        f"{source}: no histories were found in the columns {listing(table.columns, 20)}. "
        "Give `ch` (the column of histories) or `occasions` (a column for each occasion). "
        f"{GIVE_VALUES} If each row is one capture or visit, use `build_histories`."
    )

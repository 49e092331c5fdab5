"""Recognise how a table holds its histories, and turn it into the frame for `process_data`."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.layouts.count_column import find_frequency, frequencies
from pymark.io.layouts.history_column import checked_histories, without_number_format
from pymark.io.layouts.nest_columns import NEST_COLUMNS, report_inconsistent_nests
from pymark.io.layouts.occasion_columns import (
    find_occasions,
    histories_of,
    in_time_order,
    series_of_codes,
)
from pymark.io.layouts.recovery_array import (
    from_recovery_array,
    is_recovery_array,
    warn_of_fully_recovered,
)
from pymark.io.layouts.ucare_columns import from_headed, is_headed
from pymark.io.tables.column_names import HISTORY_NAMES, ID_NAMES, is_freq
from pymark.io.tables.column_types import typed_column, warn_of_repeated_ids
from pymark.io.tables.table import Table
from pymark.io.tables.table_bounds import without_totals
from pymark.io.tables.text_cells import Cells, folded, map_distinct
from pymark.io.tables.written_numbers import decimal_mark, narrowed, required_numbers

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


def holds_histories(table: Table, choices: Choices) -> bool:
    """Whether a sheet looks like the data, as opposed to notes or other tables."""
    given = [choices.ch] if choices.ch is not None else choices.occasions
    if np.iterable(given) and (names := {folded(x) for x in given if isinstance(x, str)}):
        return bool(table.named(names))
    return bool(
        is_headed(table)
        or _is_nest_table(table)
        or _history_columns(table)
        or series_of_codes(table)
        or is_recovery_array(table)
    )


def frame_of(table: Table, choices: Choices) -> pd.DataFrame:
    """The histories, counts and covariates in a table."""
    if choices.ch is not None and choices.occasions is not None:
        raise PymarkError("Give `ch` or `occasions`, not both.")
    unaided = choices.ch is None and choices.occasions is None
    study: dict[str, Any] = {}
    if unaided and is_recovery_array(table):
        return from_recovery_array(table, choices.decimal)
    if unaided and is_headed(table):
        table = from_headed(table, choices.decimal)
        study = {"groups": ["group"]} if "group" in table.columns else {}
    table = without_totals(table)
    counted = choices.freq is not None and choices.freq is not False
    freq = table.find(choices.freq, "freq") if counted else None
    is_nests = unaided and _is_nest_table(table)
    histories = None
    used: list[str] = []
    if not is_nests:
        histories, used, timing = _histories(table, choices, freq)
        study |= timing
        warn_of_repeated_ids(table)
    taken = set(used)
    spare = [name for name in table.columns if name not in taken and name != freq]
    numeric = (cells for name, cells in table.columns.items() if name not in taken)
    decimal = decimal_mark(numeric, table.origin, choices.decimal or table.decimal)
    if choices.freq is None:
        freq = find_frequency(table, spare, histories, decimal)
    columns: dict[str, Any] = {} if histories is None else {"ch": histories}
    if freq is not None:
        columns["freq"] = frequencies(table, freq, decimal, bool(choices.decimal or table.decimal))
    for name in spare:
        if name == freq:
            continue
        label = _NEST_NAMES.get(folded(name), name) if is_nests else name
        if label in columns or label == "ch" or is_freq(label):
            label = _unused_name(label, {*table.columns, *columns}, table)
        if is_nests and label in NEST_COLUMNS:
            cells = table.columns[name]
            columns[label] = narrowed(required_numbers(cells, label, table.origin, decimal))
        else:
            columns[label] = typed_column(table, name, decimal)
    frame = pd.DataFrame(columns)
    frame.attrs.update(study)
    if histories is None:
        report_inconsistent_nests(frame, table.origin)
    else:
        counts = columns.get("freq", np.ones(len(table)))
        warn_of_fully_recovered(histories, counts, table.origin.source)
    return frame


def _unused_name(name: str, taken: set[str], table: Table) -> str:
    new = name + "_"
    while new in taken:
        new += "_"
    warn(f"{table.origin.source}: the name {name!r} has a meaning, so that column is now {new!r}.")
    return new


def _is_nest_table(table: Table) -> bool:
    found = {folded(name) for name in table.named({folded(name) for name in NEST_COLUMNS})}
    return len(found) == len(NEST_COLUMNS) and not table.named({"ch"})


def _histories(
    table: Table, choices: Choices, freq: str | None
) -> tuple[Cells, list[str], dict[str, Any]]:
    """The histories, the columns that they came from, and what those tell about the timing."""
    rest = replace(table, columns={n: c for n, c in table.columns.items() if n != freq})
    single: list[str] = []
    occasions: list[str] = []
    if choices.ch is not None:
        single = [table.find(choices.ch, "ch")]
    elif choices.occasions is not None:
        occasions = _given_occasions(table, choices.occasions)
    else:
        single = _named_histories(rest)
        unnamed = [] if single else _history_columns(rest)
        # Without a header, counts of one digit would pass for occasions.
        if not single and (table.has_header or not unnamed):
            occasions = find_occasions(rest, choices.freq is not None)
        single = single or ([] if occasions else unnamed)
    if occasions:
        names, timing = in_time_order(
            occasions, table.origin.source, choices.date_format, reorder=choices.occasions is None
        )
        return histories_of(table, names), names, timing
    if len(single) != 1:
        raise _no_histories(table, single)
    if choices.ch is None and table.has_header and folded(single[0]) not in HISTORY_NAMES:
        warn(
            f"{table.origin.source}: the column {single[0]!r} was read as the histories. "
            f"Give ch={single[0]!r} to confirm that."
        )
    cells = without_number_format(table.columns[single[0]], table.origin, choices.history_length)
    return checked_histories(cells, table.origin, choices.history_length), single, {}


def _given_occasions(table: Table, occasions: Any) -> list[str]:
    if isinstance(occasions, str) or not np.iterable(occasions):
        raise PymarkError(
            f"`occasions` must list the occasions' columns, as in ['y1', 'y2'] or range(2, 8), "
            f"not {occasions!r}."
        )
    names: list[str] = []
    for column in occasions:
        name = table.find(column, "occasions")
        if name in names:
            raise PymarkError(f"`occasions` names the column {name!r} twice.")
        names.append(name)
    if not names:
        raise PymarkError("`occasions` is empty. List the occasions' columns.")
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
        "If each row is one capture, use `build_histories`."
    )

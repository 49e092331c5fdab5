"""Tables with one column for each occasion."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.layouts.history_column import check_size, joined
from pymark.io.tables.column_names import COUNT_NAMES, FREQUENCY_NAMES, ID_NAMES, TRAIT_NAMES
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import HISTORY, Cells, as_cells, map_distinct, quoted
from pymark.io.tables.time_labels import shape_of
from pymark.io.tables.written_dates import is_date, month_number
from pymark.io.tables.written_numbers import number
from pymark.io.tables.yes_or_no import TRUTH

_WORDS = {word: str(int(truth)) for word, truth in TRUTH.items()}
_WORDS |= dict.fromkeys(("-", "na", "n/a", "nan", "#n/a"), ".")
_FORMATTED = re.compile(r"[.,]|[eE]\+")
_PAIR = re.compile("[01.][012.]")  # live and dead
_UNNAMED = re.compile(r"[VX]\d{1,3}")
_TICKS = {"1", "x", "X"}
_SAMPLE_ROWS = 1_000
GIVE_VALUES = "If the cells are counts, give values='counts' or values='detections'."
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


def families(table: Table) -> list[list[str]]:
    """The sets of columns that are named alike: y1, y2, ...; dates."""
    found = defaultdict(list)
    for name in table.columns:
        pattern = shape_of(name) if name not in table.namesakes else name
        dated = is_date(name) or pattern == "###" or month_number(pattern.replace("#", ""))
        found["#/#/#" if dated else pattern].append(name)
    return list(found.values())


def series_of_codes(table: Table) -> list[list[str]]:
    """The `families` that hold codes."""
    return [
        names
        for names in families(table)
        if sum(_is_coded(table.columns[name]) for name in names) >= max(2, len(names) / 4)
    ]


def find_occasions(table: Table, freq_is_settled: bool, are_counts: bool = False) -> list[str]:
    """The occasions' columns, or none. Refuses when they could be chosen in two ways."""
    series = [names for names in series_of_codes(table) if are_counts or _has_misses(table, names)]
    if len(series) > 1:
        choices = " or ".join(f"{names[0]} to {names[-1]}" for names in series)
        raise PymarkError(
            f"{table.origin.source}: the occasions may be {choices}. {_GIVE_OCCASIONS}"
        )
    if not series:
        return []
    if all(map(_UNNAMED.fullmatch, series[0])):
        return _unnamed_occasions(table, series[0], freq_is_settled)
    _account_for_lookalikes(table, series[0])
    return series[0]


def _account_for_lookalikes(table: Table, series: list[str]) -> None:
    """Speak up about columns that hold what the occasions hold, but are named unlike them."""
    names = list(table.columns)
    first, last = names.index(series[0]), names.index(series[-1])
    strays = [name for name in names[first:last] if name not in series]
    if 0 < len(strays) < len(series) - 1 and any(_is_coded(table.columns[n]) for n in strays):
        raise PymarkError(
            f"{table.origin.source}: {listing(strays)} stands among the occasions but is named "
            f"unlike them. {_GIVE_OCCASIONS}"
        )
    codes = set().union(*(_codes(table.columns[name]) for name in series)) - {None, "", ".", "0"}

    def is_alike(name: str) -> bool:
        own = _codes(table.columns[name]) - {"", "."}
        # A state may be seen on one occasion alone.
        further = own - codes - _TICKS - {"0"}
        return bool(own) and all(code and code.isalpha() and own & codes for code in further)

    known = {*series, *table.named(TRAIT_NAMES | ID_NAMES | FREQUENCY_NAMES | COUNT_NAMES)}
    alike = [name for name in names if name not in known and is_alike(name)]
    if not alike:
        return
    beside = [*strays, *takewhile(alike.__contains__, names[:first][::-1])]
    beside += takewhile(alike.__contains__, names[last + 1 :])
    # Further off, a marking occasion shows by holding the animals that the others lack.
    unseen = ~np.any([_is_seen(table.columns[name]) for name in series], axis=0)
    marking = [n for n in alike if unseen.any() and _is_seen(table.columns[n])[unseen].all()]
    if marking or set(beside) & set(alike):
        both = [name for name in names if name in series or name in alike]
        warn(
            f"{table.origin.source}: the occasions were read from {series[0]} to {series[-1]}, and "
            f"{listing(alike)} as covariates, though they hold the same codes. Give "
            f"`occasions` to settle it; with them it is [{listing(map(repr, both), 20)}]."
        )


def _is_seen(cells: Cells) -> np.ndarray:
    return map_distinct(lambda cell: _code(cell) not in ("", ".", "0", "n", "N"), cells, bool)


def _has_misses(table: Table, names: list[str]) -> bool:
    """Whether columns can say "not seen", unlike age1, age2, ... Times need no such proof."""
    are_times = not re.search("[A-Za-z]", names[0])
    codes = set().union(*(_codes(table.columns[name]) for name in names))
    return are_times or bool(codes & {"0", "", "N", "n"}) or ({"."} < codes <= {".", *_TICKS})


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


def with_blank_sites(table: Table, names: list[str]) -> Table:
    """The table with its blank rows, if that is how it shows a site where nothing was found."""
    others = (cells for name, cells in table.columns.items() if name not in names)
    if not table.blank_lines or any((cells != "").all() for cells in others):
        return table
    if any(_codes(table.columns[name]) & {"0", "N", "n"} for name in names):
        return table
    blank = replace(table.origin, lines=np.array(table.blank_lines))
    inner = blank.lines < table.origin.lines[-1]
    if not inner.all():
        warn(
            f"{blank.at(~inner)}: the blank rows at the end were left out. If they are sites where "
            "nothing was found, write 0 in them or give every site a name."
        )
    if not inner.any():
        return table
    warn(
        f"{blank.at(inner)}: blank rows were read as sites with no detection. If not, delete them."
    )
    places = np.searchsorted(table.origin.lines, blank.lines[inner])
    return replace(
        table,
        columns={name: np.insert(cells, places, "") for name, cells in table.columns.items()},
        origin=replace(blank, lines=np.insert(table.origin.lines, places, blank.lines[inner])),
    )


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
                f"one-character state. Correct it. {GIVE_VALUES} If the column is no occasion: "
                f"{_GIVE_OCCASIONS}",
            )
    used = set(bytes(np.flatnonzero(np.bincount(codes.ravel())).tolist()).decode())
    for ticks, meaning in (("xX", "11"), ("yYnN", "1100")):
        if used <= set(ticks + " .0") and not ("0" in used and "0" in meaning):
            table_of_bytes = bytes.maketrans(ticks.encode(), meaning.encode())
            codes = np.frombuffer(table_of_bytes, np.uint8)[codes]
    fill_blanks(codes, table)
    refuse_sums(np.where((codes >= ord("0")) & (codes <= ord("9")), codes - ord("0"), 0), table)
    return joined(codes)


def _byte(cell: str) -> int:
    code = _code(cell)
    return ord("?" if code is None else code or " ")


def fill_blanks(codes: np.ndarray, table: Table) -> None:
    """Something must mean "not seen": 0, or else an empty cell, or else NA or a dash."""
    blank, dots, zeros = (codes == ord(code) for code in " .0")
    if zeros.any():
        unclear, code, meaning = blank, ".", "not surveyed ('.'), since others hold 0"
    else:
        unclear, code, meaning = blank if blank.any() else dots, "0", "not seen (0)"
    if unclear.any():
        codes[unclear] = ord(code)
        bare, kind = unclear.all(axis=1), "empty" if blank.any() else "missing"
        check = (
            f" No occasion is filled on {table.origin.rows(bare)}; delete any that is no record."
            if bare.any()
            else ""
        )
        warn(
            f"{table.origin.at(unclear.any(axis=1))}: {kind} cells were read as {meaning}. "
            f"Write 0 for not seen and a dot for not surveyed.{check}"
        )


def refuse_sums(figures: np.ndarray, table: Table) -> None:
    """Refuse a last row of totals that has no label, given the (records, occasions) numbers."""
    rest, last = np.nan_to_num(figures[:-1]), figures[-1]
    if len(rest) > 2 and last.max() > max(rest.max(), 1) and (last == rest.sum(axis=0)).all():
        raise table.origin.error(-1, "this row holds the columns' totals. Delete it.")

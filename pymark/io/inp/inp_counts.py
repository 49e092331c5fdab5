"""The statements that give a whole group's data: the counts of mark-resight, and areas."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymark.arguments import numbers
from pymark.errors import PymarkError, listing, refuse_unknown
from pymark.io.inp.lexer import Statement
from pymark.io.tables.written_numbers import is_number

COUNT_KEYS = ("Marked Superpopulation", "Unmarked Seen", "Marked Unidentified", "Known Marks")
SUPERPOPULATION, UNMARKED_SEEN, UNIDENTIFIED, KNOWN_MARKS = COUNT_KEYS
FIX_COLUMNS = ("TotalIn", "TotalLocations")
_KEYS = "|".join(COUNT_KEYS).replace(" ", r"\s+")
COUNT_HEADER = re.compile(rf"({_KEYS})(?:\s+group\s*=\s*(\d{{1,9}}))?", re.IGNORECASE)
_AREAS = re.compile(r"areas\b\s*=?", re.IGNORECASE)
_AREA = "Areas"

Rows = dict[int, tuple[int, list[float]]]  # by group from 0, a line and its numbers


def take_counts(
    statements: Sequence[Statement], source: str
) -> tuple[list[Statement], dict[str, Rows]]:
    """The other statements; and these, by key."""
    rest, waiting = [], iter(statements)
    found: dict[str, Rows] = {}
    for statement in waiting:
        text, where = statement.text, f"{source}, line {statement.line}"
        if areas := _AREAS.match(text):
            key, group, text = _AREA, 0, text[areas.end() :]
        elif header := COUNT_HEADER.match(text):
            key, group = " ".join(header[1].title().split()), int(header[2] or 1) - 1
            if header.end() < len(text):
                raise PymarkError(
                    f"{where}: write this header as '{key} Group=1;', with its semicolon."
                )
            text = next(waiting, statement._replace(text="")).text
        else:
            rest.append(statement)
            continue
        if not (words := text.split()) or not all(map(is_number, words)):
            raise PymarkError(f"{where}: {key} must be followed by numbers alone, and then ';'.")
        if group in found.setdefault(key, {}):
            raise PymarkError(f"{where}: this repeats line {found[key][group][0]}. Keep one.")
        found[key][group] = statement.line, numbers(f"{where}: {key}", words).tolist()
    return rest, found


def has_areas(found: Mapping[str, Rows]) -> bool:
    return _AREA in found


def as_arguments(found: Mapping[str, Rows], n_groups: int, source: str) -> dict[str, Any]:
    """`counts` and `areas` as `process_data` takes them, with the groups in the file's order."""
    arguments: dict[str, Any] = {}
    for key, rows in found.items():
        line, first = next(iter(rows.values()))
        if key == _AREA:
            if len(first) != n_groups:
                raise PymarkError(
                    f"{source}, line {line}: {len(first)} areas are listed for {n_groups} "
                    "group(s). Give one each."
                )
            arguments["areas"] = first
            continue
        for group, (own_line, row) in rows.items():
            where = f"{source}, line {own_line}"
            if not 0 <= group < n_groups:
                raise PymarkError(
                    f"{where}: there is no group {group + 1}; the histories have {n_groups}."
                )
            if len(row) != len(first):
                raise PymarkError(
                    f"{where}: {len(row)} counts follow, but {len(first)} at line {line}. All "
                    "groups must be alike."
                )
        if (absent := set(range(n_groups)) - set(rows)) and key != UNIDENTIFIED:
            raise PymarkError(f"{source} has no '{key} Group={min(absent) + 1};'. Add it.")
        zeros = line, [0.0] * len(first)
        table = [rows.get(group, zeros)[1] for group in range(n_groups)]
        arguments.setdefault("counts", {})[key] = table
    return arguments


def group_keys(variables: Any) -> list[Any]:
    """What names each group in a dict: its level, or the tuple of its levels in the variables."""
    rows = zip(*(list(variables[name]) for name in variables), strict=True)
    return [row if len(row) > 1 else row[0] for row in rows]


def by_group(arguments: Mapping[str, Any], keys: Sequence[Any]) -> dict[str, Any]:
    """The same for a frame's `attrs`. Groups are named by `keys`, since processing sorts them."""

    def named(rows: Sequence[Any]) -> Any:
        return dict(zip(keys, rows, strict=True)) if keys else rows

    noted = {"areas": named(arguments["areas"])} if arguments.get("areas") else {}
    if counts := arguments.get("counts"):
        noted["counts"] = {key: named(rows) if keys else rows[0] for key, rows in counts.items()}
    return noted


def count_statements(counts: Any, areas: Any, keys: Sequence[Any]) -> list[str]:
    """The lines for groups that are named by `keys`; no keys stand for one group."""
    n_groups = max(len(keys), 1)

    def rows(name: str, given: Any) -> list[str]:
        if isinstance(given, Mapping):
            if not keys or not set(keys) <= set(given):
                raise PymarkError(
                    f"{name} is for the groups {listing(given)}. Name their columns in `groups`."
                )
            given = [given[key] for key in keys]
        elif n_groups == 1 and np.ndim(given) < 2:
            given = [given]
        if not np.iterable(given) or len(given := list(np.asarray(given, object))) != n_groups:
            raise PymarkError(f"{name} needs an entry for each of the {n_groups} group(s).")
        if any(isinstance(x, bool | np.bool_) for row in given for x in np.ravel(row)):
            raise PymarkError(f"{name} holds True or False. MARK needs the numbers of marks.")
        return [" ".join(f"{x:.15g}" for x in numbers(name, row)) for row in given]

    lines = [] if areas is None else [f"Areas {' '.join(rows('areas', areas))};"]
    counts = {} if counts is None else counts
    if not isinstance(counts, Mapping):
        raise PymarkError("`counts` must be a dict, such as {'Unmarked Seen': [96, 68, 59]}.")
    refuse_unknown("key of counts", counts, COUNT_KEYS)
    tables = {key: rows(f"counts[{key!r}]", counts[key]) for key in COUNT_KEYS if key in counts}
    for group in range(n_groups):
        for key, table in tables.items():
            lines += [f"{key} Group={group + 1};", f"{table[group]};"]
    return lines

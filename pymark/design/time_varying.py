"""Which of the columns `temp1`, `temp2`, ... goes with which cell of a parameter."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pymark.data.groups import level_name
from pymark.data.histories import first_rows, row_numbers
from pymark.data.study import tidy
from pymark.design.cells import Cells
from pymark.errors import PymarkError, listing
from pymark.processing import ProcessedData

Rules = dict[str, list[str]]  # what a rule is called, and the suffix that it gives each row


def numbered_set(name: str, columns: Iterable[object]) -> list[str]:
    """The suffixes of the columns that are `name` and a number."""
    pattern = re.compile(re.escape(name) + r"(-?\d+(?:\.\d+)*)")
    return [match[1] for column in columns if (match := pattern.fullmatch(str(column)))]


def match_columns(
    name: str, parameter: str, cells: Cells, estimated: np.ndarray, data: ProcessedData
) -> tuple[np.ndarray, str]:
    """The (rows,) column of each design row, and the rule that chose them."""
    begin = np.array(data.study.begin_times)[cells.coordinates["group"]]
    times = [cells.coordinates[axis] for axis in ("session", "time") if axis in cells.coordinates]
    alike = row_numbers([begin, *times, estimated], len(cells))
    rows = first_rows(alike)
    once = replace(cells, coordinates={axis: x[rows] for axis, x in cells.coordinates.items()})
    columns, rule = _match(name, parameter, once, estimated[rows], data)
    return np.array(columns, dtype=object)[alike], rule


def _match(
    name: str, parameter: str, cells: Cells, estimated: np.ndarray, data: ProcessedData
) -> tuple[list[str], str]:
    suffixes = numbered_set(name, data.frame.columns)
    found = f"{listing([name + each for each in suffixes], 4)} ({len(suffixes)} columns)"
    if cells.grid.over == "periods" and "time" not in cells.coordinates:
        raise PymarkError(f"{found} vary in time, but {parameter} has pim_type='constant'.")
    in_sessions = data.model.history.periods == "robust" and cells.grid.over in (
        "sessions",
        "visits",
    )
    if in_sessions:
        rules, expected = _session_rules(set(suffixes), cells, data)
    else:
        rules, expected = _time_rules(set(suffixes), cells, estimated, data)
    if not rules:
        raise PymarkError(
            f"{found} do not fit the cells of {parameter}. Number the columns {expected}."
        )
    if len({tuple(np.array(each)[estimated]) for each in rules.values()}) > 1:
        raise PymarkError(
            f"{found} can be matched to {parameter} {' or '.join(rules)}, with different "
            "meanings. Drop the spare columns, or choose a begin_time that sets them apart."
        )
    rule, chosen = next(iter(rules.items()))
    # A fixed cell needs no column of its own.
    return [name + (each if each in suffixes else suffixes[0]) for each in chosen], rule


def _time_rules(
    suffixes: set[str], cells: Cells, estimated: np.ndarray, data: ProcessedData
) -> tuple[Rules, str]:
    study, grid = data.study, cells.grid
    occasion = cells.visit if grid.over == "visits" else cells.period
    n_occasions = sum(study.sessions) if grid.over == "visits" else len(study.sessions)
    n_cells = len(np.unique(occasion))
    labels = _calendar(cells, occasion + grid.label_shift, data)
    expected = f"by time label ({listing(dict.fromkeys(labels), 4)}), or 1 to {n_occasions}"
    robust = data.model.history.periods == "robust"
    if robust and suffixes == _count_to(sum(study.sessions)):
        return {}, f"{expected}: one for each secondary occasion can serve detection only"

    rules = {}
    if suffixes >= set(np.array(labels)[estimated]):
        rules["by time label"] = labels
    if suffixes == _count_to(n_occasions):
        rules["by occasion number"] = _texts(occasion + 1)
    elif suffixes == _count_to(n_cells) and not suffixes >= set(labels):
        rules = {"by position": _texts(occasion - occasion.min() + 1)}
    return rules, expected


def _session_rules(suffixes: set[str], cells: Cells, data: ProcessedData) -> tuple[Rules, str]:
    sessions = cells.grid.visits(data.study.layout)
    session = _calendar(cells, cells.period, data)
    candidates = [
        ("by session", session, [set(session)]),
        ("by session number", _texts(cells.period + 1), [_count_to(len(sessions))]),
    ]
    expected = f"by session ({listing(dict.fromkeys(session), 4)})"
    if cells.grid.over == "visits":
        occasion = np.cumsum([0, *sessions])[cells.period] + cells.visit
        both = [
            label + visit for label, visit in zip(session, _texts(cells.visit + 1), strict=True)
        ]
        every_visit = {
            label + str(visit + 1)
            for label, period in set(zip(session, cells.period, strict=True))
            for visit in range(sessions[period])
        }
        candidates += [
            ("by secondary occasion", _texts(occasion + 1), [_count_to(sum(sessions))]),
            ("by session and time", both, [every_visit, set(both)]),
        ]
        expected += (
            f", by session and time ({listing(dict.fromkeys(both), 3)}), or 1 to {sum(sessions)}"
        )
    return {rule: chosen for rule, chosen, whole in candidates if suffixes in whole}, expected


def _calendar(cells: Cells, occasion: np.ndarray, data: ProcessedData) -> list[str]:
    begin = np.array(data.study.begin_times)[cells.coordinates["group"]]
    return _texts(tidy(begin + np.array(data.study.elapsed)[occasion]))


def _texts(values: np.ndarray) -> list[str]:
    return [level_name(value) for value in values.tolist()]


def _count_to(last: int) -> set[str]:
    return {str(number) for number in range(1, last + 1)}

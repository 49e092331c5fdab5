"""The columns that tell design rows apart, and the names that they give to values."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.groups import level_name
from pymark.design.cells import Cells, label, lay_out
from pymark.design.coded_table import (
    CodedTable,
    coded,
    count_within,
    determines,
    first_of,
    is_constant,
    joint,
)
from pymark.design.design import Block, Design
from pymark.design.design_data import group_columns, group_values
from pymark.models.declaration import Grid
from pymark.processing import ProcessedData

STRUCTURE = (
    "group",
    "stratum",
    "tostratum",
    "event",
    "session",
    "mixture",
    "time",
    "age",
    "cohort",
)
COORDINATES = ("Time", "Age", "Cohort", "par_index")  # numbers that say which cell a row is

Labels = dict[str, Any]  # columns of equal length, as arrays


def distinct_rows(design: Design, block: Block) -> tuple[np.ndarray, list[str]]:
    """Design rows that cover the distinct real values, and the columns that describe them."""
    table = CodedTable(block.table)
    wanted = wanted_columns(design, block, table)
    return tell_apart(table, distinct_values(design, block, table), wanted, design.data)


def distinct_values(design: Design, block: Block, table: CodedTable) -> np.ndarray:
    """(rows,) a key shared by the design rows that hold one value."""
    members = []
    if block.parameter.sums_over is not None:
        members = set_members(block, design.pims[block.parameter.name], block.cells.places())
    return table.keys(own_columns(block, design.data), block.index, *members)


def wanted_columns(design: Design, block: Block, table: CodedTable) -> list[str]:
    variables = [name for name in block.design_variables if name in table]
    return [*own_columns(block, design.data), *variables]


def own_columns(block: Block, data: ProcessedData) -> list[str]:
    """The columns by which a parameter is always listed, whatever its formula."""
    parameter = block.parameter
    names = ["stratum", "tostratum"] if "tostratum" in block.table else []
    if parameter.remainder == "chosen":  # a share means nothing without its state
        names = [axis.column for axis in parameter.grid.axes]
    if parameter.plus_seen and data.n_groups > 1:
        names += group_names(block.table, data) or ["group"]
    names += ["session"] * parameter.plus_seen
    return [name for name in names if name in block.table]


def group_names(table: Container[str], data: ProcessedData) -> list[str]:
    """The columns that spell out `group`."""
    return [name for name in group_columns(data).values() if name and name in table]


def codes_of(column: pd.Series) -> np.ndarray:
    return coded(column).codes


def tell_apart(
    table: CodedTable, distinct: np.ndarray, wanted: list[str], data: ProcessedData
) -> tuple[np.ndarray, list[str]]:
    """Rows that cover the (rows,) keys of `distinct` values, and the columns, `wanted` among them,
    that name each without ambiguity."""
    rows = first_of(table.keys(wanted, distinct))
    some, shown = table.take(rows), list(wanted)
    for name in STRUCTURE if len(rows) > 1 else ():
        if name in table and name not in shown and determines(distinct, table[name]):
            # Given two of time, age and cohort, the third says nothing new; nor age given time.
            known = some.keys(shown if name in ("age", "cohort") else [])
            shown += [name] * (not determines(known, some[name]))
    if not determines(some.keys(shown), distinct[rows]):
        shown = _more_finely(table, distinct, shown)
        rows = first_of(table.keys(shown, distinct))
        some = table.take(rows)

    variables = group_names(table, data)
    if "group" in shown and variables and determines(some.keys(variables), some["group"]):
        shown = [name for name in shown if name != "group" or name in wanted] + variables
    order = [*STRUCTURE[:1], *variables, *STRUCTURE[1:], *shown]
    return rows, [name for name in dict.fromkeys(order) if name in shown]


def _more_finely(table: CodedTable, distinct: np.ndarray, shown: list[str]) -> list[str]:
    """Further columns for rows that look alike, as where some cells are fixed.

    A column may tell values apart only once a later one is shown, or only together with it.
    """

    def divides(code: np.ndarray, label_of: np.ndarray, distinct: np.ndarray) -> bool:
        return bool((~is_constant(label_of, distinct) & ~is_constant(label_of, code)).any())

    shown, label_of = list(shown), table.keys(shown)
    for name in STRUCTURE:  # one that is enough, as a fixed cohort is also told by time and age
        if name in table and determines(table.keys([name], label_of), distinct):
            return [*shown, name]
    for names, helps in (
        (STRUCTURE * 2, separates),
        (COORDINATES[:-1], separates),
        (STRUCTURE + COORDINATES, divides),
    ):
        for name in names:
            if name in table and name not in shown and helps(table[name], label_of, distinct):
                shown.append(name)
                if determines(label_of := table.keys([name], label_of), distinct):
                    return shown
    return shown


def separates(code: np.ndarray, label_of: np.ndarray, distinct: np.ndarray) -> bool:
    """Whether rows with one label hold different values for different codes."""
    pairs = count_within(label_of, joint([code, distinct], len(code)))
    return bool((pairs < count_within(label_of, code) * count_within(label_of, distinct)).any())


def set_members(block: Block, grid: np.ndarray, places: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    """For cells that sum to one, what `grid` holds for the set that each place's value rests on."""
    if block.parameter.sums_over is None:
        return []
    axis = block.parameter.sums_over + 2
    sets = np.sort(np.moveaxis(grid, axis, 0), axis=0)
    return [member[places[:axis] + places[axis + 1 :]] for member in sets]


def differs_within_sets(block: Block, column: str) -> bool:
    """Whether a design column differs among cells that sum to one, as a distance moved does."""
    if block.parameter.sums_over is None:
        return False
    rows, axis = block.cells.rows, block.parameter.sums_over + 2
    codes = np.append(codes_of(block.table[column]), [-1, -1])[rows]
    return bool(((codes != codes.max(axis, keepdims=True)) & (codes >= 0)).any())


def derived_labels(grid: Grid, data: ProcessedData) -> tuple[pd.DataFrame, np.ndarray]:
    """The labels of a derived quantity in the order of design rows, and each one's flat place."""
    cells = lay_out(grid, data)
    return cell_labels(cells, data), np.ravel_multi_index(cells.places(), cells.rows.shape)


def cell_labels(cells: Cells, data: ProcessedData) -> pd.DataFrame:
    """The group, state and time of each row, where they can differ."""
    columns = label(cells, data)
    names = [axis.column for axis in cells.grid.axes]
    names += ["session"] * ("session" in columns)
    names += ["time"] * (cells.grid.over in ("periods", "visits"))
    groups = group_values(data, cells.coordinates["group"])
    named = {"group": columns["group"], **groups} if data.groups.variables else {}
    return pd.DataFrame(named | {name: columns[name] for name in names}, index=range(len(cells)))


def real_name(parameter: str, labels: Mapping[str, Any] | pd.Series) -> str:
    """A real value's name, such as `Phi[sex=F time=2]`."""
    cell = " ".join(f"{name}={level_name(x)}" for name, x in labels.items() if not pd.isna(x))
    return f"{parameter}[{cell}]" if cell else parameter


def rounded_apart(values: Sequence[Any], digits: int) -> list[Any]:
    """Labels with their fractions at so many significant digits, or as many more as keep them
    apart."""
    fractions = {x for x in values if isinstance(x, float) and x % 1 > 0}
    for places in range(digits, 16):
        rounded = [float(f"{x:.{places}g}") if x in fractions else x for x in values]
        if len(set(rounded)) == len(set(values)):
            return rounded
    return list(values)

"""Which design rows to report, and the columns that tell them apart."""

from functools import partial

import numpy as np
import pandas as pd

from pymark.data.groups import level_name
from pymark.data.histories import first_rows, row_numbers
from pymark.design.cells import Cells, label, lay_out
from pymark.design.design import Block, Design
from pymark.design.design_data import group_values
from pymark.models.declaration import Grid
from pymark.processing import ProcessedData

STRUCTURE = ("group", "stratum", "tostratum", "session", "mixture", "time", "age", "cohort")


def distinct_rows(design: Design, block: Block) -> tuple[np.ndarray, list[str]]:
    """One design row for each distinct real value, and the columns that describe them."""
    variables = [name for name in block.design_variables if name in block.table]
    wanted = [*own_columns(block, design.data), *variables]
    return tell_apart(block.table, _distinct_values(design, block), wanted, design.data)


def reported_rows(design: Design, block: Block) -> tuple[np.ndarray, pd.DataFrame]:
    """`distinct_rows` and their labels, but a group's value is listed once, with no time or age,
    where it does not depend on them."""
    rows, columns = distinct_rows(design, block)
    labels = block.table[columns].iloc[rows].reset_index(drop=True)
    distinct = _distinct_values(design, block)[rows]
    times = [
        x for x in ("cohort", "age", "time") if x in labels and x not in block.design_variables
    ]
    outer = _numbered(labels, [name for name in columns if name not in times])
    for name in times:
        rest = pd.Series(_numbered(labels, [other for other in columns if other != name]))
        is_one_value = pd.Series(distinct).groupby(rest).transform("nunique") == 1
        idle = is_one_value.groupby(outer).transform("all")
        labels[name] = labels[name].mask(idle & rest.duplicated().groupby(outer).transform("any"))
    kept = first_rows(_numbered(labels, columns, distinct))
    return rows[kept], labels.iloc[kept].reset_index(drop=True)


def _distinct_values(design: Design, block: Block) -> np.ndarray:
    members = set_members(block, design.pims[block.parameter.name], block.cells.places())
    return _numbered(block.table, own_columns(block, design.data), block.index, *members)


def _numbered(table: pd.DataFrame, names: list[str], *more: np.ndarray) -> np.ndarray:
    """(rows,) a number for each combination of the columns and of any further keys."""
    return row_numbers([*more, *(codes_of(table[name]) for name in names)], len(table))


def own_columns(block: Block, data: ProcessedData) -> list[str]:
    """The columns by which a parameter is always listed, whatever its formula."""
    parameter = block.parameter
    names = ["stratum", "tostratum"] if "tostratum" in block.table else []
    if parameter.plus_seen and data.n_groups > 1:
        names += group_names(block.table, data) or ["group"]
    return [name for name in names if name in block.table]


def group_names(table: pd.DataFrame, data: ProcessedData) -> list[str]:
    """The columns that spell out `group`."""
    return [name for name in group_values(data, np.zeros(0, int)) if name in table]


def codes_of(column: pd.Series) -> np.ndarray:
    return pd.factorize(column)[0]


def tell_apart(
    table: pd.DataFrame, distinct: np.ndarray, wanted: list[str], data: ProcessedData
) -> tuple[np.ndarray, list[str]]:
    """Rows that cover the (rows,) `distinct` values, and the columns, `wanted` among them, that
    name each without ambiguity."""
    rows = first_rows(distinct)
    codes = {name: codes_of(table[name]) for name in STRUCTURE if name in table}
    numbered = partial(_numbered, table)
    shown = list(wanted)
    for name, code in codes.items():
        describes = code.any() and np.array_equal(code, code[rows][distinct])
        # Given two of time, age and cohort, the third says nothing new; nor does age given time.
        redundant = name in ("age", "cohort") and (
            numbered(shown, code).max() == numbered(shown).max()
        )
        shown += [name] * bool(describes and not redundant)
    # Rows that still look alike, such as those with some cells fixed, are listed more finely.
    for name in codes:
        label_of = numbered(shown)
        if numbered(shown, distinct).max() == label_of.max():
            break
        if separates(codes[name], label_of, distinct):
            shown.append(name)
    variables = group_names(table, data)
    if "group" in shown and variables:
        shown = [name for name in shown if name != "group" or name in wanted] + variables
    order = [*STRUCTURE[:1], *variables, *STRUCTURE[1:], *shown]
    shown = [name for name in dict.fromkeys(order) if name in shown]
    return first_rows(numbered(shown, distinct)), shown


def separates(code: np.ndarray, label_of: np.ndarray, distinct: np.ndarray) -> bool:
    """Whether rows with one label hold different values for different codes."""
    frame = pd.DataFrame({"label": label_of, "code": code, "value": distinct}).drop_duplicates()
    values_held = frame.groupby(["label", "code"])["value"].agg(frozenset)
    return bool((values_held.groupby("label").nunique() > 1).any())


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
    names += ["time"] * (cells.grid.over == "periods") + ["session"] * ("session" in columns)
    groups = group_values(data, cells.coordinates["group"])
    named = {"group": columns["group"], **groups} if data.groups.variables else {}
    return pd.DataFrame(named | {name: columns[name] for name in names}, index=range(len(cells)))


def real_name(parameter: str, labels: pd.Series) -> str:
    """A real value's name, such as `Phi[sex=F time=2]`."""
    cell = " ".join(f"{name}={level_name(value)}" for name, value in labels.dropna().items())
    return f"{parameter}[{cell}]" if cell else parameter

"""The cells of a parameter: their order as design rows, and their labels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.data.study import tidy
from pymark.models.declaration import Axis, Grid, Parameter
from pymark.processing import ProcessedData

UNUSED = -1  # before the cohort's release, or padding in a short session
REMAINDER = -2  # found by subtraction
PIM_TYPES = ("all", "time", "constant")


@dataclass(frozen=True, eq=False)
class Cells:
    """Where each design row stands in a parameter's grid.

    Attributes:
        rows: (groups, cohorts or 1, *grid shape) the design row of each cell, `UNUSED` or
            `REMAINDER`.
        axes: The name of each axis of `rows`.
        coordinates: For each axis that tells design rows apart, (rows,) their place along it.
    """

    grid: Grid
    rows: np.ndarray
    axes: tuple[str, ...]
    coordinates: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.coordinates["group"])

    def places(self, rows: Any = slice(None)) -> tuple[np.ndarray, ...]:
        """An index into `self.rows` of a cell of each of the given design rows."""
        first = np.zeros(len(self), dtype=int)
        return tuple(self.coordinates.get(axis, first)[rows] for axis in self.axes)

    @property
    def period(self) -> np.ndarray:
        """(rows,) the period that each row belongs to."""
        axis = "time" if self.grid.over == "periods" else "session"
        place = self.coordinates.get(axis, np.zeros(len(self), dtype=int))
        return place + (0 if self.grid.over == "visits" else self.grid.skip_first)

    @property
    def visit(self) -> np.ndarray:
        """(rows,) the occasion within its period, on a grid of visits."""
        return self.coordinates["time"] + self.grid.skip_first


def pim_axes(grid: Grid) -> tuple[str, ...]:
    """The axes, slowest first, along which each value has a PIM of its own."""
    return ("group", *(axis.column for axis in grid.axes if axis.own_pims), "session")


def row_axes(grid: Grid) -> tuple[str, ...]:
    """Those that run down the rows of a PIM."""
    return (*(axis.column for axis in grid.axes if not axis.own_pims), "cohort")


def lay_out(
    grid: Grid, data: ProcessedData, pim_type: str = "all", remainder: np.ndarray | None = None
) -> Cells:
    """Number the cells in RMark's order. `remainder` marks those found by subtraction."""
    layout = data.study.layout
    time_axes = {"periods": ("time",), "sessions": ("session",), "visits": ("session", "time")}
    axes = ("group", "cohort", *time_axes.get(grid.over, ()), *(a.column for a in grid.axes))
    by_cohort = grid.cohorts and pim_type == "all"
    full = (data.n_groups, layout.n_periods if by_cohort else 1, *grid.shape(layout))
    limits.DESIGN_ROWS.check(math.prod(full) // (2 if by_cohort else 1))
    constant = pim_type == "constant"
    shape = tuple(
        min(n, 1) if constant and a == "time" else n for a, n in zip(axes, full, strict=True)
    )
    place = dict(zip(axes, np.indices(shape, sparse=True), strict=True))

    used = np.ones(shape, dtype=bool)
    if by_cohort:
        used &= place["time"] >= place["cohort"]
    if grid.over == "visits":
        used &= place["time"] + grid.skip_first < np.array(layout.sessions)[place["session"]]
    rows = np.full(shape, UNUSED)
    if remainder is not None:
        rows[used & remainder] = REMAINDER
        used &= ~remainder

    order = [
        axes.index(axis) for axis in (*pim_axes(grid), *row_axes(grid), "time") if axis in axes
    ]
    found = np.nonzero(used.transpose(order))
    rows.transpose(order)[found] = np.arange(len(found[0]))
    coordinates = {axes[axis]: place for axis, place in zip(order, found, strict=True)}
    if not by_cohort:
        del coordinates["cohort"]
    if constant:
        del coordinates["time"]
    return Cells(grid, np.broadcast_to(rows, full), axes, coordinates)


def parameter_cells(
    parameter: Parameter, data: ProcessedData, pim_type: str = "all", subtract: Any = None
) -> Cells:
    """A parameter's cells. `subtract` gives, for each state, the destination left out."""
    if parameter.sums_over is None:
        return lay_out(parameter.grid, data, pim_type)
    shape = parameter.grid.shape(data.study.layout)
    place = np.indices(shape, sparse=True)
    size = shape[parameter.sums_over]
    if parameter.remainder == "staying":
        staying = np.minimum(np.arange(data.study.layout.n_states), size - 1)
        left_out = np.asarray(staying if subtract is None else subtract)[:, None]
    else:
        left_out = np.array(0 if parameter.remainder == "first" else size - 1)
    return lay_out(parameter.grid, data, pim_type, place[parameter.sums_over] == left_out)


def axis_labels(axis: Axis, data: ProcessedData) -> tuple[Any, ...]:
    return axis.labels(data.study)


def label(cells: Cells, data: ProcessedData) -> dict[str, Any]:
    """The columns of the design data that say which cell each row is."""
    group = cells.coordinates["group"]
    labels = data.study.group_labels
    columns = {"group": pd.Categorical.from_codes(group, _as_numbers(labels))}
    numbers = _times(cells, data)
    columns |= {name: numbered(values) for name, values in numbers.items()}
    for axis in cells.grid.axes:
        place = cells.coordinates[axis.column]
        columns[axis.column] = pd.Categorical.from_codes(place, list(axis_labels(axis, data)))
    for name in ("cohort", "age", "time"):
        if name in numbers:
            origin = 0 if name == "age" else numbers[name].min(initial=np.inf)
            columns[name.title()] = np.round(numbers[name] - origin, 9)
    return columns


def numbered(values: np.ndarray) -> pd.Categorical:
    """A categorical whose categories are the numbers themselves."""
    levels, codes = np.unique(tidy(values), return_inverse=True)
    return pd.Categorical.from_codes(codes, levels)


def _times(cells: Cells, data: ProcessedData) -> dict[str, np.ndarray]:
    """Cohort, age, time and session as numbers, where the grid has them."""
    study, grid, group = data.study, cells.grid, cells.coordinates["group"]
    elapsed, begin = np.array(study.elapsed), np.array(study.begin_times)[group]
    if grid.over == "periods" and "time" not in cells.coordinates:
        return {}
    if data.model.history.periods == "robust" and grid.over in ("sessions", "visits"):
        zeros = np.zeros(len(cells))
        times = {"age": zeros} if grid.ages else {}
        times["time"] = cells.visit + 1.0 if grid.over == "visits" else zeros
        return times | {"session": begin + elapsed[cells.period]}

    occasion = cells.visit if grid.over == "visits" else cells.period + grid.label_at_end
    times, since_marking = {}, elapsed[occasion]
    if "cohort" in cells.coordinates:
        times["cohort"] = begin + elapsed[cells.coordinates["cohort"]]
        since_marking = since_marking - elapsed[cells.coordinates["cohort"]]
    if grid.ages and ("cohort" in times or not grid.cohorts):
        age = np.array(study.initial_ages)[group] + study.age_unit * since_marking
        times["age"] = np.round(age, 9)  # equal ages must not differ by the subtraction's error
    return times | {"time": begin + elapsed[occasion]}


def _as_numbers(labels: tuple[str, ...]) -> list[Any]:
    """Group labels as numbers, where every one of them is a number written plainly."""
    for kind in (int, float):
        try:
            values = [kind(text) for text in labels]
        except ValueError:
            continue
        if tuple(f"{value:.15g}" for value in values) == labels and np.isfinite(values).all():
            return values
    return list(labels)

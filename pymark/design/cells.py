"""The cells of a parameter: their order as design rows, and their labels."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.data.study import Study
from pymark.design.exact_times import exact_spans, exact_times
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
    return ("group", *(axis.column for axis in grid.axes if axis.own_pims), "session", "primary")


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
    full = (data.n_groups, grid.n_cohorts(layout) if by_cohort else 1, *grid.shape(layout))
    limits.DESIGN_ROWS.check(math.prod(full) // (2 if by_cohort else 1))
    constant = pim_type == "constant"
    # Groups have the same cells, so one is laid out and then repeated.
    single = ("group", "time") if constant else ("group",)
    shape = tuple(min(n, 1) if a in single else n for a, n in zip(axes, full, strict=True))
    place = dict(zip(axes, np.indices(shape, sparse=True), strict=True))

    used = np.ones(shape, dtype=bool) & grid.has_cell(place)
    if by_cohort:
        used &= place["time"] >= place["cohort"]
    if grid.over == "visits":
        used &= place["time"] < _visits(grid, data)[place["session"]]
    rows = np.full(shape, UNUSED)
    if remainder is not None:
        rows[used & remainder] = REMAINDER
        used &= ~remainder

    order = [
        axes.index(axis) for axis in (*pim_axes(grid), *row_axes(grid), "time") if axis in axes
    ]
    found = np.nonzero(used.transpose(order))
    count, groups = len(found[0]), np.arange(data.n_groups)
    rows.transpose(order)[found] = np.arange(count)
    rows = rows + np.multiply.outer(count * groups, used[0])
    coordinates = {"group": np.repeat(groups, count)}
    for axis, own in zip(order[1:], found[1:], strict=True):
        coordinates[axes[axis]] = np.tile(own, len(groups))
    if (samples := grid.samples(coordinates, layout)) is not None:
        coordinates["primary"] = samples
    if not by_cohort:
        del coordinates["cohort"]
    if constant:
        del coordinates["time"]
    return Cells(grid, np.broadcast_to(rows, full), axes, coordinates)


def _visits(grid: Grid, data: ProcessedData) -> np.ndarray:
    """(Q,) how many cells each period has, on a grid of visits."""
    return np.array(grid.visits(data.study.layout)) - grid.skip_first - grid.skip_last


def parameter_cells(
    parameter: Parameter, data: ProcessedData, pim_type: str = "all", subtract: Any = None
) -> Cells:
    """A parameter's cells. `subtract` gives the state that each of `set_labels` leaves out."""
    if parameter.sums_over is None:
        return lay_out(parameter.grid, data, pim_type)
    shape = parameter.grid.shape(data.study.layout)
    place = np.indices(shape, sparse=True)
    size = shape[parameter.sums_over]
    if subtract is not None:
        left_out = np.asarray(subtract)[:, None]
    elif parameter.remainder == "staying":
        left_out = np.minimum(np.arange(shape[parameter.sums_over - 1]), size - 1)[:, None]
    elif parameter.remainder == "chosen" and parameter.detection:
        left_out = np.flatnonzero(~np.isin(data.study.states, data.study.unobservable))[-1:]
    elif parameter.remainder == "first":
        left_out = np.array(0)
    elif parameter.grid.over == "visits" and parameter.sums_over == 1:
        left_out = _visits(parameter.grid, data)[place[0]] - 1
    else:
        left_out = np.array(size - 1)
    return lay_out(parameter.grid, data, pim_type, place[parameter.sums_over] == left_out)


def set_labels(parameter: Parameter, data: ProcessedData) -> list[tuple[Any, ...]]:
    """What tells apart a parameter's sets over states, time aside: the state left, or the event."""
    return list(product(*(axis_labels(axis, data) for axis in parameter.grid.axes[:-1])))


def absent_states(parameter: Parameter, listed: set[Any], data: ProcessedData) -> list[Any] | None:
    """The state that each set lacks among the `listed` labels of cells, if each lacks just one."""
    states = axis_labels(parameter.grid.axes[-1], data)
    absent = [[x for x in states if (*own, x) not in listed] for own in set_labels(parameter, data)]
    return [own[0] for own in absent] if all(len(own) == 1 for own in absent) else None


def axis_labels(axis: Axis, data: ProcessedData) -> tuple[Any, ...]:
    return axis.labels(data.study)


def label(cells: Cells, data: ProcessedData) -> dict[str, Any]:
    """The columns of the design data that say which cell each row is."""
    study, times = data.study, _times(cells, data)
    columns = {"group": _factor(cells.coordinates["group"], _as_numbers(study.group_labels))}
    columns |= {name: _factor(codes, _whole(levels)) for name, (codes, levels) in times.items()}
    for axis in cells.grid.axes:
        place = cells.coordinates[axis.column]
        absent = place.min(initial=axis.unlisted)
        columns[axis.column] = _factor(place - absent, [*axis_labels(axis, data)[absent:]])
    if (samples := cells.coordinates.get("primary")) is not None:
        columns["primary"] = _factor(samples, np.arange(samples.max() + 1) + 1)
    for name in ("cohort", "age", "time"):
        if name in times:
            codes, levels = times[name]
            if name != "age":
                levels = exact_spans(levels - levels[:1], _scale(study))
            columns[name.title()] = levels[codes]
    return columns


def _factor(codes: np.ndarray, levels: Any) -> Any:
    return pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(levels), validate=False)


def _whole(levels: np.ndarray) -> np.ndarray:
    """As integers, if they all are."""
    is_whole = np.all((levels == np.floor(levels)) & (np.abs(levels) < 2**53))
    return levels.astype(np.int64) if is_whole else levels


def _scale(study: Study) -> float:
    return max(map(abs, study.begin_times)) + study.elapsed[-1]


def _times(cells: Cells, data: ProcessedData) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Cohort, age, time and session, where the grid has them: (rows,) codes, and their numbers."""
    study, grid, group = data.study, cells.grid, cells.coordinates["group"]
    if grid.over == "periods" and "time" not in cells.coordinates:
        return {}
    # A last visit that is found by subtraction may carry the label of the one after it.
    elapsed = np.append(study.elapsed, study.elapsed[-1] + 1)

    def numbers(
        starts: tuple[float, ...], steps: np.ndarray, step: np.ndarray, exact: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of a group's start plus a row's step. Each distinct pair is worked out once."""
        distinct, start = np.unique(starts, return_inverse=True)
        pair = step if len(distinct) == 1 else start[group] * len(steps) + step
        codes = np.bincount(pair)
        used = np.flatnonzero(codes)
        values = exact(distinct[used // len(steps)] + steps[used % len(steps)])
        levels, codes[used] = np.unique(values, return_inverse=True)
        return codes[pair], levels

    def calendar(occasion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        exact = partial(exact_times, scale=_scale(study))
        return numbers(study.begin_times, elapsed, occasion, exact)

    if data.model.history.periods == "robust" and grid.over in ("sessions", "visits"):
        zeros = np.zeros(len(cells), dtype=int)
        visit = cells.visit + 1 + grid.label_shift if grid.over == "visits" else zeros
        counts, times = np.arange(max(study.sessions) + 2.0), {}
        if "cohort" in cells.coordinates:
            times["cohort"] = numbers((0,), counts, cells.coordinates["cohort"] + 1, np.asarray)
        if grid.ages:
            times["age"] = numbers((0,), counts, zeros, np.asarray)
        times["time"] = numbers((0,), counts, visit, np.asarray)
        return times | {"session": calendar(cells.period)}

    occasion = (cells.visit if grid.over == "visits" else cells.period) + grid.label_shift
    times, since_marking, step = {}, elapsed, occasion
    if (cohort := cells.coordinates.get("cohort")) is not None:
        times["cohort"] = calendar(cohort)
        since_marking, step = (elapsed - elapsed[:, None]).ravel(), cohort * len(elapsed) + occasion
    if grid.ages and ("cohort" in times or not grid.cohorts):
        oldest = max(map(abs, study.initial_ages)) + study.age_unit * elapsed[-1]
        exact = partial(exact_spans, scale=oldest)
        times["age"] = numbers(study.initial_ages, study.age_unit * since_marking, step, exact)
    return times | {"time": calendar(occasion)}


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

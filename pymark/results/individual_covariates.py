"""The covariates that a parameter depends on: their kind, their range and their typical values."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.groups import level_name
from pymark.data.histories import first_rows
from pymark.design.design import Block
from pymark.design.time_varying import numbered_set
from pymark.design.variables import Values, read_column, weighted_means, without_rounding
from pymark.errors import PymarkError, unknown
from pymark.processing import ProcessedData
from pymark.results.row_labels import differs_within_sets

_ORDERS = 500  # that values must be able to take, for their being sorted to be no accident


@dataclass(frozen=True, eq=False)
class IndividualCovariate:
    """An individual covariate as one parameter reads it, from one column or a numbered set."""

    name: str
    columns: list[str]
    block: Block
    data: ProcessedData

    @cached_property
    def _read(self) -> tuple[np.ndarray, list[Any] | None]:
        pooled = pd.concat([self.data.frame[each] for each in self.columns], ignore_index=True)
        values, levels = read_column(pooled)
        if levels is not None:
            present = set(pd.unique(values))
            levels = [level for level in levels if level in present]
        return values.reshape(len(self.columns), -1), levels

    @property
    def values(self) -> np.ndarray:
        """(columns, records)"""
        return self._read[0]

    @property
    def levels(self) -> list[Any] | None:
        return self._read[1]

    @cached_property
    def means(self) -> np.ndarray:
        """(columns,) or the values that the model has in their place."""
        means = weighted_means(self.values[..., None], self.data.histories.freq)[:, 0]
        return np.array(list(map(self.block.reported_at.get, self.columns, means)))

    @cached_property
    def _reading(self) -> tuple[np.ndarray, bool]:
        """A row reads the column whose absence spoils it, which is found one bit at a time."""
        index = pd.factorize(self.block.index)[0]
        rows = first_rows(index)
        missing = np.full(len(rows), np.nan)

        def spoilt(bit: int, value: int) -> np.ndarray:
            absent = [name for k, name in enumerate(self.columns) if (k >> bit) & 1 == value]
            return np.isnan(terms_at(self.block, rows, dict.fromkeys(absent, missing))).any(axis=1)

        place, several = np.zeros(len(rows), dtype=int), False
        for bit in range((len(self.columns) - 1).bit_length()):
            is_set = spoilt(bit, 1)
            place += is_set << bit
            several |= bool((is_set & spoilt(bit, 0)).any())
        return place[index], several

    @property
    def column_of_row(self) -> np.ndarray:
        """(design rows,) the column that each reads."""
        return self._reading[0]

    @property
    def is_one_at_a_time(self) -> bool:
        """Whether no design row reads two of the columns."""
        return not self._reading[1]

    @cached_property
    def weights(self) -> np.ndarray:
        """(columns, records) frequencies, where the value is of an animal then under study.

        A nest has an age for every day of the season, but only those while it was watched count.
        """
        weights = ~pd.isna(self.values) * self.data.histories.freq
        if len(self.columns) == 1:
            return weights
        encounters = self.data.encounters
        met = (encounters.state > 0) | (encounters.dead > 0)
        between = np.logical_or.accumulate(met) & np.logical_or.accumulate(met[::-1])[::-1]
        period = np.zeros(len(self.columns), dtype=int)
        period[self.column_of_row] = self.block.cells.period
        watched = weights * between[period]
        return watched if watched.any() and not self.data.model.history.keeps_unseen else weights

    @property
    def observed(self) -> np.ndarray:
        return self.values[self.weights > 0]

    def is_like(self, other: "IndividualCovariate") -> bool:
        """Whether the numbers have one mean and spread, in whatever order the records are."""
        if self.data is other.data or self.levels is not None or other.levels is not None:
            return (self.levels is None) == (other.levels is None)
        # Parameters of different types may read different columns of one set.
        shared = [name for name in self.columns if name in other.columns]
        return bool(np.allclose(self._moments(shared), other._moments(shared), equal_nan=True))

    def _moments(self, columns: list[str]) -> np.ndarray:
        values = self.values[[self.columns.index(name) for name in columns]]
        return weighted_means(values[..., None] ** [1, 2], self.data.histories.freq)

    def mean_over(self, columns: np.ndarray) -> float:
        """The mean of one column, or the pooled mean of several."""
        weights = self.weights[columns]
        if len(columns) == 1 or not weights.any():
            return float(self.means[columns].mean())
        values = np.nan_to_num(self.values[columns])
        return float(without_rounding((values * weights).sum() / weights.sum(), values))


def terms_at(block: Block, rows: np.ndarray, given: Values) -> np.ndarray:
    """(m, terms) all that covariates reach in some design rows: matrix, offset and effects."""
    effects = [each for pair in block.effects_at(rows, given) for each in pair]
    return np.column_stack([block.rows_at(rows, given), block.offset_at(rows, given), *effects])


def individual_covariates(block: Block, data: ProcessedData) -> dict[str, IndividualCovariate]:
    """A block's covariates. Numbered columns that a design matrix names in turn are one set."""
    variables = block.individual_variables
    found = {name: IndividualCovariate(name, each, block, data) for name, each in variables.items()}
    for stem in dict.fromkeys(name.rstrip("0123456789") for name in variables):
        columns = [stem + suffix for suffix in numbered_set(stem, variables)]
        if len(columns) > 1 and stem not in {*variables, *block.table, *data.frame, ""}:
            whole = IndividualCovariate(stem, columns, block, data)
            if whole.is_one_at_a_time:
                found = {name: x for name, x in found.items() if name not in columns}
                found[stem] = whole
    return found


def level_codes(name: str, values: Any, levels: list[Any]) -> np.ndarray:
    """The place of each value among the levels. 2, 2.0 and "2" are the same label."""
    _refuse_gaps(name, values)
    places = {level_name(level): k for k, level in enumerate(levels)}
    places |= {level: k for k, level in enumerate(levels)}
    codes, found = pd.factorize(np.asarray(values, dtype=object))
    chosen = [places.get(value, places.get(level_name(value))) for value in found]
    if None in chosen:
        raise unknown(f"level of {name}:", found[chosen.index(None)], map(level_name, levels))
    return np.array(chosen, dtype=int)[codes]


def checked_values(name: str, column: pd.Series, levels: list[Any] | None) -> np.ndarray:
    """The values of a covariate to predict at, as its formula takes them."""
    if levels is not None:
        return pd.Series(levels).to_numpy()[level_codes(name, column, levels)]
    _refuse_gaps(name, column)
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float)
    if not np.isfinite(numbers).all():
        wrong = column[~np.isfinite(numbers)].tolist()[0]
        raise PymarkError(f"{name} is a number in the model, but is given as {wrong!r}. Mend it.")
    return numbers


def _refuse_gaps(name: str, values: Any) -> None:
    if pd.isna(values).any():
        raise PymarkError(
            f"{name} has a missing value to predict at. Fill it in, or drop that row."
        )


def is_function_of(y: np.ndarray, x: np.ndarray) -> bool:
    """Whether y looks computed from x: a power or logarithm, or whatever keeps to its order."""
    known = np.isfinite(x) & np.isfinite(y)
    x, first, place = np.unique(x[known], return_index=True, return_inverse=True)
    each, y = y[known], y[known][first]
    if len(x) < 5 or np.ptp(y) == 0 or not np.allclose(each, y[place]):
        return False
    if np.all(np.diff(y) >= 0) or np.all(np.diff(y) <= 0):
        ties = np.unique(y, return_counts=True)[1]
        log_orders = math.lgamma(len(y) + 1) - sum(map(math.lgamma, ties + 1))
        if log_orders > math.log(_ORDERS):
            return True
    unit = (x - x.mean()) / x.std()
    shapes = [[unit, unit**2], [unit, unit**2, unit**3]][: 1 + (len(x) > 6)]
    shapes += [[np.log(x)]] if x[0] > 0 else []
    shapes += [[np.sqrt(x)]] if x[0] >= 0 else []
    for terms in shapes:
        basis = np.column_stack([np.ones(len(x)), *terms])
        if (y - basis @ np.linalg.lstsq(basis, y)[0]).std() < 1e-4 * y.std():
            return True
    return False


def set_in_own_cell(
    block: Block, places: tuple[np.ndarray, ...], given: Values
) -> tuple[Block, Values]:
    """Set a covariate such as the distance to a destination in that cell, not in its whole set."""
    own = [x for x in block.design_variables if x in given and differs_within_sets(block, x)]
    if not own:
        return block, given

    def mixed(at: Callable[[np.ndarray, Values], Any], rows: np.ndarray, given: Values) -> Any:
        others = {name: block.table[name].to_numpy()[rows] for name in own}
        values = {name: np.where(rows == given[""], given[name], others[name]) for name in own}
        return at(rows, {**given, **values})

    block = replace(
        block,
        rows_at=partial(mixed, block.rows_at),
        offset_at=partial(mixed, block.offset_at),
        effects_at=partial(mixed, block.effects_at),
    )
    return block, {**given, "": block.cells.rows[places]}

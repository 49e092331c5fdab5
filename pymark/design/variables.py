"""What the names in a formula stand for: design columns or individual covariates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.data.groups import as_factor, level_name
from pymark.data.observations.nest_visits import NestVisits
from pymark.data.refusals import name_rows
from pymark.design.cells import Cells
from pymark.design.time_varying import match_columns, numbered_set
from pymark.errors import PymarkError, listing, unknown, warn
from pymark.models.declaration import Parameter
from pymark.processing import ProcessedData

Values = Mapping[str, np.ndarray]  # covariates to predict at, each (predictions,)
# These have one value in a short or simple study, and default formulas use some of them.
_OF_THE_STUDY = {"time", "Time", "age", "Age", "cohort", "Cohort", "session", "mixture"}
_OF_THE_STUDY |= {"stratum", "tostratum"}


class Part(NamedTuple):
    """The design rows of one of the parameters under a formula."""

    parameter: Parameter
    cells: Cells
    table: pd.DataFrame
    fixed: np.ndarray  # (rows,) NaN where estimated


@dataclass(frozen=True, eq=False)
class DesignVariable:
    """A column of the design data."""

    name: str
    distinct: np.ndarray  # its values, each once
    key: np.ndarray  # (rows,) places among them
    levels: list[Any] | None  # None if numeric

    @property
    def n_keys(self) -> int:
        return len(self.distinct)

    def at(self, rows: np.ndarray, given: Values) -> np.ndarray:
        return given[self.name] if self.name in given else self.distinct[self.key[rows]]


@dataclass(frozen=True, eq=False)
class IndividualVariable:
    """A covariate of the animals. One that varies in time has several columns."""

    name: str
    columns: list[str]
    values: np.ndarray  # (columns, records)
    means: np.ndarray  # (columns,) weighted by frequency; NaN for a categorical
    key: np.ndarray  # (rows,) the column of each design row
    levels: list[Any] | None
    note: str = ""

    @property
    def n_keys(self) -> int:
        return len(self.columns)

    def at(self, rows: np.ndarray, given: Values) -> np.ndarray:
        """The given values, or else the means."""
        if self.name in given:
            return given[self.name]
        values = self.means[self.key[rows]].astype(float if self.levels is None else object)
        for place, column in enumerate(self.columns):
            if column in given:
                values = np.where(self.key[rows] == place, given[column], values)
        return values

    def is_given(self, rows: np.ndarray, given: Values) -> np.ndarray:
        stated = np.array([self.name in given or column in given for column in self.columns])
        return stated[self.key[rows]]


Variable = DesignVariable | IndividualVariable


class Scope:
    """The design rows of one parameter, or of two that share a formula, and their variables."""

    def __init__(self, parts: list[Part], data: ProcessedData) -> None:
        self.parts, self.data, self.title = parts, data, parts[0].parameter.name
        self.fixed = np.concatenate([part.fixed for part in parts])
        self.estimated = np.isnan(self.fixed)
        self._found: dict[tuple[str, bool], Variable] = {}

    def variable(self, name: str, as_labels: bool = False) -> Variable:
        """Look in the design data, then among the data's columns, then for a numbered set."""
        of_design = any(name in part.table for part in self.parts)
        key = name, as_labels and not of_design
        if key not in self._found:
            self._found[key] = self._of_design(name) if of_design else self._of_animals(*key)
        return self._found[key]

    def distinct_rows(self, variables: Iterable[Variable]) -> tuple[np.ndarray, np.ndarray]:
        """(rows,) a number shared by rows that are alike in the variables, or are fixed alike;
        and the first row of each number."""
        key, count = _joint_key(variables, len(self.fixed))
        held, codes = self._held
        key[held] = count + codes
        return _in_order_of_appearance(key, count + len(held))

    def variants(self, variables: Iterable[Variable]) -> np.ndarray:
        """(rows,) a number shared by rows that are alike in the variables."""
        return _in_order_of_appearance(*_joint_key(variables, len(self.fixed)))[0]

    @cached_property
    def _held(self) -> tuple[np.ndarray, np.ndarray]:
        held = np.flatnonzero(~self.estimated)
        return held, pd.factorize(self.fixed[held])[0]

    def _of_design(self, name: str) -> DesignVariable:
        data, title = self.data, self.title
        if name == "group" and name in data.frame and not data.groups.variables:
            raise PymarkError(
                f"The formula of {title} uses group, but the data were processed without groups. "
                "Give groups=['group'] to process_data."
            )
        if name in data.frame and name not in data.groups.variables:
            warn(
                f"{name!r} is a column of both the data and the design data of {title}; the "
                "formula uses the design data's. Rename the data's column to use that one."
            )
        elif len(suffixes := numbered_set(name, data.frame.columns)) > 1:
            warn(
                f"The formula of {title} uses the design data's {name!r}, not the data's columns "
                f"{listing([name + each for each in suffixes], 3)}. Give those another stem to "
                "use them."
            )
        return _design_variable(name, self.parts)

    def _of_animals(self, name: str, as_labels: bool) -> IndividualVariable:
        data, first = self.data, self.parts[0]
        if name in data.frame and name != "ch":
            columns, key, note = [name], np.zeros(len(self.fixed), dtype=int), ""
        elif numbered_set(name, data.frame.columns):
            columns, key, note = self._numbered_set(name)
        elif name == "NestAge" and isinstance(data.model.history, NestVisits):
            raise PymarkError("NestAge needs a column AgeDay1: each nest's age on the first day.")
        else:
            sets = {str(column).rstrip("0123456789") for column in data.frame.columns}
            choices = [*first.table.columns, *sorted(sets - {""}), *data.frame.columns]
            choices = [each for each in choices if each != "ch"]
            raise unknown(f"variable in the formula of {self.title}:", name, choices)
        values, means, levels = _read_covariate(name, columns, data, as_labels)
        if first.parameter.scale == "count":
            raise PymarkError(
                f"{self.title} counts animals that were never seen, so it cannot depend on the "
                f"individual covariate {name!r}. Use groups instead."
            )
        return IndividualVariable(name, columns, values, means, key, levels, note)

    def _numbered_set(self, name: str) -> tuple[list[str], np.ndarray, str]:
        """The columns in use, the one that each row reads, and a note of how they were matched."""
        matches = [
            match_columns(name, part.parameter.name, part.cells, np.isnan(part.fixed), self.data)
            for part in self.parts
        ]
        column_of_row, rule = matches[0]
        note = f"{name} in {self.title}: {_pairing(column_of_row, self.parts[0])} ({rule})"
        key, columns = pd.factorize(np.concatenate([each for each, _ in matches]))
        return list(columns), key, note


def _joint_key(variables: Iterable[Variable], n_rows: int) -> tuple[np.ndarray, int]:
    """(rows,) a number for each combination of the variables' keys, and a bound on them."""
    key, count = np.zeros(n_rows, dtype=np.int64), 1
    for each in variables:
        if count * each.n_keys > 2**62:
            key, distinct = pd.factorize(key)
            count = len(distinct)
        key *= each.n_keys
        key += each.key
        count *= each.n_keys
    return key, count


def _in_order_of_appearance(key: np.ndarray, bound: int) -> tuple[np.ndarray, np.ndarray]:
    """Keys renumbered from 0, and where each first stands. A table is faster than hashing."""
    if bound > 2 * len(key):
        key, distinct = pd.factorize(key)
        bound = len(distinct)
    first = np.full(bound, len(key))
    np.minimum.at(first, key, np.arange(len(key)))
    first = np.sort(first[first < len(key)])
    numbers = np.empty(bound, dtype=int)
    numbers[key[first]] = np.arange(len(first))
    return numbers[key], first


def explain_dropped(variable: Variable, title: str, data: ProcessedData) -> None:
    """Say so if a variable got no beta for having one value, since the model's name keeps it."""
    name = variable.name
    if isinstance(variable, DesignVariable):
        values = variable.distinct[pd.unique(variable.key)]
        values = values[~pd.isna(values)]
        if len(values) == 1 and name not in _OF_THE_STUDY:
            warn(
                f"{name!r} has one value ({level_name(values[0])}) in the design data of "
                f"{title}, so it gets no beta. Check the column, or drop it from the formula."
            )
    elif variable.levels is not None and len(variable.levels) < 2:
        if not variable.levels:
            raise PymarkError(f"Covariate {name!r} is missing for every animal. Fill it in.")
        level = level_name(variable.levels[0])
        if (missing := pd.isna(variable.values).all(axis=0)).any():
            raise PymarkError(
                f"Covariate {name!r} is missing in {name_rows(data.frame.index[missing])}, and "
                f"{level!r} in the rest. If a blank is a class, name it, as with fillna('no')."
            )
        warn(
            f"{name!r} has one value ({level}) among the animals, so it gets no beta in {title}. "
            "Check the column, or drop it from the formula."
        )


def read_column(column: pd.Series) -> tuple[np.ndarray, list[Any] | None]:
    """A column's values, and its levels unless it is numeric."""
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean":
        return column.to_numpy(dtype=object if column.hasnans else bool), [False, True]
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return column.to_numpy(dtype=float, na_value=np.nan), None
    if kind not in ("categorical", "string", "interval"):
        raise PymarkError(
            f"Column {column.name!r} holds {kind} values, which a formula cannot use. Convert it "
            "to numbers or to text."
        )
    factor = as_factor(column.array)
    return np.asarray(factor), list(factor.categories)


def _design_variable(name: str, parts: list[Part]) -> DesignVariable:
    if lacking := [part.parameter.name for part in parts if name not in part.table]:
        raise PymarkError(
            f"The shared formula uses {name!r}, which ddl[{lacking[0]!r}] lacks. Add it there too."
        )
    parts = [part for part in parts if len(part.table)]
    read = [_read_design_column(part.table[name]) for part in parts]
    if len({each.levels is None for each in read}) > 1:
        raise PymarkError(
            f"{name!r} is a number in one of the shared tables and a factor in the other. "
            "Make it the same kind in both."
        )
    for part, each in zip(parts, read, strict=True):
        blank = pd.isna(each.distinct)
        if blank.any() and (missing := blank[each.key] & np.isnan(part.fixed)).any():
            raise PymarkError(
                f"{name!r} is missing in ddl[{part.parameter.name!r}] at par_index "
                f"{listing(np.flatnonzero(missing) + 1)}. Fill it in, or fix those cells."
            )
    if len(read) == 1:
        return read[0]
    levels = list(dict.fromkeys(level for each in read for level in each.levels or []))
    codes, distinct = pd.factorize(
        np.concatenate([each.distinct for each in read]), use_na_sentinel=False
    )
    key = np.append(read[0].key, read[1].key.astype(int) + read[0].n_keys)
    return DesignVariable(name, distinct, codes[key], levels or None)


def _read_design_column(column: pd.Series) -> DesignVariable:
    name = str(column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        key, levels = column.array.codes, column.dtype.categories
        if key.min() >= 0:
            return DesignVariable(name, levels.to_numpy(), key, list(levels))
    values, levels = read_column(column)
    key, distinct = pd.factorize(values, use_na_sentinel=False)
    return DesignVariable(name, distinct, key, levels or None)


def _read_covariate(
    name: str, columns: list[str], data: ProcessedData, as_labels: bool
) -> tuple[np.ndarray, np.ndarray, list[Any] | None]:
    """Its (columns, records) values, their (columns,) means, and its levels."""
    pooled = pd.concat([data.frame[column] for column in columns], ignore_index=True).rename(name)
    values, levels = read_column(_as_labels(pooled) if as_labels else pooled)
    values = values.reshape(len(columns), -1)
    if levels is None:
        return values, weighted_means(values[..., None], data.histories.freq)[:, 0], None
    if not as_labels:
        _refuse_numbers_as_text(name, levels, pooled)
    present = set(pd.unique(values.ravel()))
    levels = [level for level in levels if level in present or isinstance(level, bool)]
    return values, np.full(len(columns), np.nan), levels


def _as_labels(column: pd.Series) -> pd.Series:
    """Whole numbers as a categorical."""
    values, levels = read_column(column)
    if levels is not None:
        return column
    if (odd := ~np.isnan(values) & ((values != np.round(values)) | (np.abs(values) >= 1e18))).any():
        raise PymarkError(
            f"{column.name!r} groups a random term, but holds measurements such as "
            f"{values[odd][0]:g}. A slope stands before the bar, as in (0 + {column.name}|site). "
            "If the values are labels, make the column a categorical."
        )
    return column.astype("Int64").astype("category")


def weighted_means(values: np.ndarray, freq: np.ndarray) -> np.ndarray:
    """(variants, columns) means of (variants, records, columns), passing over missing values."""
    known = np.isfinite(values)
    totals = np.einsum("vnc,n->vc", np.where(known, values, 0.0), freq)
    weights = np.einsum("vnc,n->vc", known, freq)
    return totals / np.where(weights > 0, weights, np.nan)


def _refuse_numbers_as_text(name: str, levels: list[Any], column: pd.Series) -> None:
    """A measurement with one stray word in it would otherwise get a beta for every value."""
    texts = pd.Series(levels, dtype=object).astype(str)
    measured = len(levels) >= 12 or texts.str.fullmatch(r"\s*-?\d*[.,]\d+\s*").any()
    if not measured or isinstance(column.dtype, pd.CategoricalDtype):
        return
    is_number = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").notna()
    if is_number.mean() > 0.7:
        stray = f", such as {texts[~is_number].iloc[0]!r}" if not is_number.all() else ""
        raise PymarkError(
            f"Covariate {name!r} looks like numbers but holds text{stray}. Convert it with "
            "pandas.to_numeric, or make it a categorical if each value is a class."
        )


def _pairing(columns: np.ndarray, part: Part) -> str:
    """The first and last column with their cells, for the summary."""
    labels = [name for name in ("session", "time") if name in part.table]
    if part.cells.grid.over == "sessions":
        labels = labels[:1]

    def pair(row: int) -> str:
        cell = " ".join(f"{name} {part.table[name].iloc[row]}" for name in labels)
        return f"{columns[row]} at {cell}"

    return pair(0) if len(set(columns)) == 1 else f"{pair(0)} ... {pair(-1)}"

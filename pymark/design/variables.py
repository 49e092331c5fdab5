"""What the names in a formula stand for: design columns or individual covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.data.groups import as_factor, level_name
from pymark.data.refusals import name_rows
from pymark.design.cells import Cells
from pymark.errors import PymarkError, listing, warn
from pymark.models.declaration import Parameter
from pymark.processing import ProcessedData

Values = Mapping[str, np.ndarray]  # covariates to predict at, each (predictions,)
# These have one value in a short or simple study, and default formulas use some of them.
_OF_THE_STUDY = {"time", "Time", "age", "Age", "cohort", "Cohort", "session", "mixture"}
_OF_THE_STUDY |= {"stratum", "tostratum", "event"}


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


def check_takes_covariates(parameter: Parameter, covariate: str) -> None:
    """Refuse an individual covariate in a parameter that belongs to no one animal."""
    if parameter.scale == "count" or parameter.of_population:
        raise PymarkError(
            f"{parameter.name} counts animals that were never seen, so it cannot depend on the "
            f"individual covariate {covariate!r}. Use groups instead."
        )


def explain_dropped(variable: Variable, title: str, data: ProcessedData) -> None:
    """Say so if a variable got no beta for having one value, since the model's name keeps it."""
    name, unit = variable.name, data.model.history.unit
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
            raise PymarkError(f"Covariate {name!r} is missing for every {unit}. Fill it in.")
        level = level_name(variable.levels[0])
        if (missing := pd.isna(variable.values).all(axis=0)).any():
            raise PymarkError(
                f"Covariate {name!r} is missing in {name_rows(data.frame.index[missing])}, and "
                f"{level!r} in the rest. If a blank is a class, name it, as with fillna('no')."
            )
        warn(
            f"{name!r} has one value ({level}) among the {unit}s, so it gets no beta in {title}. "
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


def design_variable(name: str, parts: list[Part]) -> DesignVariable:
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
    key = np.append(read[0].key, read[1].key.astype(int) + len(read[0].distinct))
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


def read_covariate(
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
    return without_rounding(totals / np.where(weights > 0, weights, np.nan), values, axis=1)


def without_rounding(means: Any, values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The mean of a centred covariate is 0, and not the 1e-17 that its sum leaves."""
    largest = np.abs(values).max(axis, initial=0, where=np.isfinite(values))
    return np.where(np.abs(means) < 1e-13 * largest, 0.0, means)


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

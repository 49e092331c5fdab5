"""The numbers behind a figure: what goes on the x axis, and what makes a series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.groups import level_name
from pymark.data.histories import row_numbers
from pymark.errors import PymarkError, listing
from pymark.results.averaging import Ensemble
from pymark.results.cell_table import CellTable
from pymark.results.coded_table import CodedTable
from pymark.results.label_matching import is_numeric, label_keys
from pymark.results.quantities import (
    DerivedTable,
    Quantity,
    as_values,
    choose,
    find_quantity,
    read_rows,
)
from pymark.results.row_labels import COORDINATES, codes_of, group_names, rounded_apart

TIMES = ("time", "session", "occasion")
_POINTS = 100  # along a covariate
_FEW = 5  # values of a number that are drawn one by one
_MOST_SERIES = 40


@dataclass(frozen=True)
class Curves:
    """A table of estimates to draw.

    Attributes:
        x: The column on the x axis; None if there is a single value.
        series: The columns whose combinations are drawn apart.
        held: The covariates that are the same throughout, in words.
    """

    table: pd.DataFrame
    x: str | None
    series: list[str]
    continuous: bool
    is_probability: bool
    held: str


def find_curves(
    ensemble: Ensemble,
    name: str,
    x: str | None,
    by: str | Sequence[str] | None,
    at: Mapping[str, Any] | None,
    derived: bool | None,
) -> Curves:
    by = [] if by is None else list(as_values("by", by))
    if not all(isinstance(each, str) for each in [*by, "" if x is None else x]):
        raise PymarkError("x and by take names. Give values with `at`, as in at={'sex': 'F'}.")
    if not isinstance(at := {} if at is None else at, Mapping):
        raise PymarkError("at must be a dict, like {'sex': 'F', 'weight': [18, 22]}.")
    quantity = _quantity(ensemble, name, derived)
    x = _default_x(quantity, by, at) if x is None else x
    in_sessions = {"session", "time"} <= set(quantity.table) and x in ("time", "occasion")
    asked = dict(at)
    for each in ["session", "time"] if in_sessions else [] if x is None else [x]:
        asked.setdefault(each, _values(quantity, each, along=True))
    asked |= {each: _values(quantity, each, along=False) for each in by if each not in asked}

    rows = _existing(quantity, read_rows(asked), [each for each in asked if each not in at])
    selection = choose(quantity, rows, pool=x not in (*TIMES, "age", "cohort", None))
    estimates = ensemble.estimates(name, selection.of)
    table = estimates.table(selection.labels, ensemble.level)
    if x in selection.given and not table["fixed"].all():
        table = table[~table["fixed"]]
    if in_sessions and "session" not in by and table["session"].nunique() > 1:
        x, table = "occasion", table.assign(occasion=_occasions(quantity, table))
    elif in_sessions:
        x = "time"
    column = estimates.label_columns(selection.labels)
    x = None if x is None else column.get(x, x)
    labels = [column[each] for each in column if each not in selection.held]
    series = _series(quantity, table, x, [column.get(each, each) for each in by], labels)
    continuous = x is not None and is_numeric(table[x]) and table[x].nunique() > 2
    if isinstance(quantity, CellTable) and x in quantity.groupings and x not in quantity.table:
        continuous = False  # numbers that only name levels
    is_probability = estimates.interval == "logit" and bool((table["estimate"] <= 1).all())
    held = [column.get(each, each) for each in [*at, *selection.held]]
    return Curves(
        table,
        x,
        series,
        continuous and x != "occasion",
        is_probability,
        ", ".join(
            _held_at(each, table[each])
            for each in held
            if each in table and each not in (x, *series)
        ),
    )


def _quantity(ensemble: Ensemble, name: str, derived: bool | None) -> Quantity:
    """Of a parameter and a derived value of one name, the one that runs over time."""
    quantity = find_quantity(ensemble.fits, name, derived)
    also_derived = all(name in [x.name for x in fit.data.model.derived] for fit in ensemble.fits)
    once = isinstance(quantity, CellTable) and quantity.cells.grid.over == "once"
    if derived is None and also_derived and once:
        return find_quantity(ensemble.fits, name, derived=True)
    return quantity


def _default_x(quantity: Quantity, by: list[str], at: Mapping[str, Any]) -> str | None:
    table = quantity.table
    groups = group_names(table, quantity.data)
    if isinstance(quantity, CellTable) and not quantity.block.parameter.plus_seen:
        groups = [name for name in groups if name in quantity.design_variables]
    candidates = ["time", "session", "tostratum", "stratum", "mixture", *groups, "group"]
    if isinstance(quantity, CellTable) and "session" in table:
        within = row_numbers([codes_of(table[x]) for x in candidates[1:] if x in table], len(table))
        if row_numbers([within, quantity.classes()], len(table)).max() == within.max():
            candidates.remove("time")
    varying = [name for name in candidates if name in table and table[name].nunique() > 1]
    several = [name for name in at if np.size(at[name]) > 1]
    free = [name for name in varying if name not in by and (name not in at or name in several)]
    return next(iter([*free, *several, *by]), None)


def _values(quantity: Quantity, name: str, along: bool) -> Any:
    """The levels of a label or class; for a number, a fine grid or else a few typical values."""
    table = quantity.table
    if name in table and not is_numeric(table[name]):
        return list(table[name].dropna().drop_duplicates().sort_values())
    if name in table:
        observed = np.unique(table[name].dropna())
        if name in COORDINATES and along:
            return observed
    elif (found := _individual_values(quantity, name)) is None:
        return 0  # refused, with the reason, when it is read
    elif isinstance(observed := found, list):
        return observed
    distinct = np.unique(observed)
    if len(distinct) <= (2 if along else _FEW):
        return distinct
    if name in table and isinstance(quantity, CellTable) and not quantity.takes_any_value(name):
        return distinct
    if along:
        return np.linspace(distinct[0], distinct[-1], _POINTS)
    return np.unique(np.quantile(observed, [0.1, 0.5, 0.9], method="nearest"))


def _individual_values(quantity: Quantity, name: str) -> Any:
    """A list of levels, or an array of the values in the data; None if the name is not used."""
    if isinstance(quantity, DerivedTable):
        return None
    for each, _ in quantity.individual.values():
        if name == each.name:
            return each.levels or each.observed
        if name in each.columns:
            return each.levels or each.data.frame[name].dropna().to_numpy(dtype=float)
    return quantity.groupings.get(name)


def _existing(quantity: Quantity, rows: pd.DataFrame, chosen: list[str]) -> pd.DataFrame:
    """Drop combinations of labels that no cell has, where the user did not ask for them."""
    table = quantity.table
    coordinates = set(COORDINATES) & set(chosen)
    labels = [x for x in rows if x in table and (not is_numeric(table[x]) or x in coordinates)]
    if not set(labels) & set(chosen):
        return rows
    own, asked = label_keys(CodedTable(table), rows, labels)
    if isinstance(quantity, CellTable) and set(labels) <= set(chosen):
        own = own[quantity.listed]
    exists = np.isin(asked, own)
    return rows[exists] if exists.any() else rows


def _occasions(quantity: Quantity, table: pd.DataFrame) -> np.ndarray:
    """The secondary occasions, counted through the study."""
    assert isinstance(quantity, CellTable)
    cells, labels = quantity.cells, ["session", "time"]
    number = np.cumsum([0, *quantity.data.study.sessions])[cells.period] + 1
    number += cells.visit if cells.grid.over == "visits" else 0
    known = quantity.table[labels].assign(number=number).drop_duplicates(labels)
    return table[labels].merge(known, how="left")["number"].to_numpy()


def _series(
    quantity: Quantity, table: pd.DataFrame, x: str | None, by: list[str], labels: list[str]
) -> list[str]:
    """`by`, and as few other columns as leave one point for each x in a series."""

    def count(names: list[str]) -> int:
        return row_numbers([codes_of(table[each]) for each in names], len(table)).max() + 1

    axis = [] if x is None else [x]
    series = [each for each in by if each != x]
    named = ["stratum", "tostratum", *group_names(table, quantity.data)]
    ranked = sorted(labels, key=lambda each: (each not in named, table[each].nunique()))
    for each in ranked:
        if count([*axis, *series, each]) > count([*axis, *series]):
            series.append(each)
    # With two states the origin tells transitions apart, but does not say where they lead.
    if "stratum" in series and "tostratum" in labels and x != "tostratum":
        series += ["tostratum"] * ("tostratum" not in series)
    if count(series) > _MOST_SERIES:
        raise PymarkError(
            f"{quantity.name} would need {count(series)} series, by {listing(series)}. Choose some "
            f"with `at`, as in at={{{series[-1]!r}: {level_name(table[series[-1]].iloc[0])!r}}}."
        )
    return [each for each in labels if each in series]


def _held_at(name: str, column: pd.Series) -> str:
    if column.nunique() > 1:
        return f"{name} at each point's own mean"
    return f"{name} = {_label_text(column.iloc[0])}"


def label_texts(values: Any) -> list[str]:
    """Short texts for labels, which differ where the labels do."""
    values = list(values)
    texts = [_label_text(value) for value in values]
    if len(set(texts)) < len(set(values)):
        return [level_name(value) for value in rounded_apart(values, 3)]
    return texts


def _label_text(value: Any) -> str:
    if isinstance(value, float) and value != round(value, 2) and abs(value) < 1000:
        return f"{value:.3g}"
    return level_name(round(value, 2) if isinstance(value, float) else value)

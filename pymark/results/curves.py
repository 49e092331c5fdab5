"""The numbers behind a figure: what goes on the x axis, and what makes a series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymark.data.groups import level_name
from pymark.data.histories import row_numbers
from pymark.design.coded_table import CodedTable
from pymark.errors import PymarkError, listing
from pymark.results.averaging import Ensemble
from pymark.results.cell_table import CellTable
from pymark.results.estimates import Tabled
from pymark.results.label_matching import is_numeric, label_keys
from pymark.results.quantities import (
    DerivedTable,
    Quantity,
    as_values,
    choose,
    find_quantity,
    read_rows,
)
from pymark.results.row_labels import COORDINATES, codes_of, group_names, own_columns, rounded_apart
from pymark.results.series import (
    MOST_PANELS,
    TRANSITION,
    count,
    fixed_in_gaps,
    one_per_point,
    panel_units,
    telling_labels,
    usual_panels,
    weighty,
)

TIMES = ("time", "session", "occasion")
NAME = "parameter"  # the label that tells several quantities apart
_POINTS = 100  # along a covariate
_FEW = 5  # values of a number that are drawn one by one
_MOST_SERIES = 40


@dataclass(frozen=True)
class Curves:
    """A table of estimates to draw.

    Attributes:
        x: The column on the x axis; None if there is a single value.
        series: The columns whose combinations are drawn apart within a panel.
        panels: Those whose combinations have a panel each.
        held: The labels and covariates that are the same throughout, in words.
        left_out: Some fixed values are not in the table.
    """

    table: pd.DataFrame
    x: str | None
    series: list[str]
    panels: list[str]
    continuous: bool
    is_probability: bool
    held: str
    left_out: bool


def find_curves(
    ensemble: Ensemble,
    name: str | Sequence[str],
    x: str | None,
    by: str | Sequence[str] | None,
    at: Mapping[str, Any] | None,
    derived: bool | None,
    panels: str | Sequence[str] | Literal[False] | None,
) -> Curves:
    """What to draw, given the arguments of `Fit.plot`."""
    by = [] if by is None else list(as_values("by", by))
    apart = [] if panels is None or panels is False else list(as_values("panels", panels))
    if not all(isinstance(each, str) for each in [*by, *apart, "" if x is None else x]):
        raise PymarkError(
            "x, by and panels take names. Give values with `at`, as in at={'sex': 'F'}."
        )
    if not isinstance(at := {} if at is None else at, Mapping):
        raise PymarkError("at must be a dict, like {'sex': 'F', 'weight': [18, 22]}.")
    is_list = isinstance(name, list | tuple) and len(name) > 0
    names: Any = name if is_list else [name]
    quantities = [_quantity(ensemble, each, derived) for each in names]
    own = [each for each in dict.fromkeys([*apart, *by]) if not (is_list and each == NAME)]

    def along(x: str | None) -> dict[str, Curves]:
        return {each.name: _curves_of(ensemble, each, x, own, at) for each in quantities}

    if x is None:
        x = next(filter(None, (_default_x(each, by, apart, at) for each in quantities)), None)
        found = along(x)
        # Quantities that do not change along the axis are better compared side by side.
        asked = {*by, *apart, *at} & {x, NAME}
        if x is not None and len(found) > 1 and not asked and all(map(_is_level, found.values())):
            found = along(None)
    else:
        found = along(None if is_list and x == NAME else x)
    curves = _together(found) if is_list else found[quantities[0].name]
    table, series = curves.table, curves.series
    if panels is None:
        free = [each for each in series if each not in by]
        apart = usual_panels(table, series, free, curves.continuous)
    else:  # a label that is named like a column of results has a _
        apart = [each + "_" * (f"{each}_" in series and each not in series) for each in apart]
    if curves.x in apart:
        raise PymarkError(f"{curves.x} is on the x axis, so it cannot make panels. Give another x.")
    apart = [each for unit in panel_units(list(dict.fromkeys(apart))) for each in unit]
    series = [each for each in series if each not in apart]
    _refuse_crowds(table, apart, "panels", MOST_PANELS)
    _refuse_crowds(table, series, "series", _MOST_SERIES)
    return replace(curves, table=table.reset_index(drop=True), series=series, panels=apart)


def _curves_of(
    ensemble: Ensemble, quantity: Quantity, x: str | None, by: list[str], at: Mapping[str, Any]
) -> Curves:
    """Those of one quantity, all in one panel."""
    in_sessions = {"session", "time"} <= set(quantity.table) and x in ("time", "occasion")
    asked = dict(at)
    for each in ["session", "time"] if in_sessions else [] if x is None else [x]:
        asked.setdefault(each, _values(quantity, each, along=True))
    asked |= {each: _values(quantity, each, along=False) for each in by if each not in asked}

    rows = _existing(quantity, read_rows(asked), [each for each in asked if each not in at])
    selection = choose(quantity, rows, pool=x not in (*TIMES, "age", "cohort", None))
    in_fit = cache(lambda k: selection.of(ensemble.fits[k]))
    places = {id(fit): k for k, fit in enumerate(ensemble.fits)}
    estimates = ensemble.estimates(quantity.name, lambda fit: in_fit(places[id(fit)]))
    values = np.column_stack([in_fit(int(k)).value for k in weighty(ensemble.weights)])
    table = estimates.table(selection.labels, ensemble.level)
    if in_sessions and "session" not in by and table["session"].nunique() > 1:
        x, table = "occasion", table.assign(occasion=_occasions(quantity, table))
    elif in_sessions:
        x = "time"
    is_covariate = x in selection.given
    column = estimates.label_columns(selection.labels)
    x = None if x is None else column.get(x, x)
    axis = [] if x is None else [x]
    labels = [column[each] for each in column if each not in selection.held]
    given = [column.get(each, each) for each in by if column.get(each, each) != x]

    # What is fixed makes no series of its own, unless there is nothing else.
    leads = ~table["fixed"].to_numpy() | table["fixed"].all()
    free = table[leads]
    series = _series(quantity, free, values[leads], axis, given, labels, [*map(column.get, at)])
    singled_out = [each for each in labels if free[each].nunique() == 1 < table[each].nunique()]
    singled_out = telling_labels(table, values, [*axis, *series], singled_out, set(singled_out))
    fixed, left_out = fixed_in_gaps(free, table[~leads], [*series, *singled_out], axis)
    if is_covariate:
        fixed, left_out = fixed[:0], not leads.all()
    table = pd.concat([one_per_point(free, [*series, *axis]), fixed])

    continuous = x is not None and is_numeric(table[x]) and table[x].nunique() > 2
    if isinstance(quantity, CellTable) and x in quantity.groupings and x not in quantity.table:
        continuous = False  # numbers that only name levels
    held = [*(column.get(each, each) for each in [*at, *selection.held]), *singled_out]
    held = [each for each in dict.fromkeys(held) if each in table and each not in (x, *series)]
    return Curves(
        table,
        x,
        series,
        panels=[],
        continuous=continuous and x != "occasion",
        is_probability=estimates.interval == "logit" and bool((table["estimate"] <= 1).all()),
        held=", ".join(_held_at(each, table[each]) for each in held),
        left_out=left_out,
    )


def _is_level(curves: Curves) -> bool:
    table = curves.table.round({"estimate": 12})
    return count(table, curves.series) == count(table, [*curves.series, "estimate"])


def _together(named: dict[str, Curves]) -> Curves:
    """Several quantities, told apart by their names."""
    parts = list(named.values())
    if len({each.x for each in parts}) > 1:
        raise PymarkError(f"{listing(named)} do not run over the same times. Draw them apart.")
    x = parts[0].x
    kept = [*filter(None, [x]), *Tabled.COLUMNS, "fixed", "note"]
    kept += ["session"] * (x == "occasion" and all("session" in each.table for each in parts))
    table = pd.concat(each.table[[*each.series, *kept]] for each in parts)
    names = np.repeat(list(named), [len(each.table) for each in parts])
    table[NAME] = pd.Categorical(names, list(named))
    series = list(dict.fromkeys(name for each in parts for name in each.series))
    held = {name: each.held for name, each in named.items() if each.held}
    alike = len(held) == len(parts) and len(set(held.values())) == 1
    return Curves(
        table,
        x or NAME,
        [NAME] * (x is not None) + series,
        panels=[],
        continuous=all(each.continuous for each in parts),
        is_probability=all(each.is_probability for each in parts),
        held=parts[0].held if alike else "; ".join(f"{x} in {name}" for name, x in held.items()),
        left_out=any(each.left_out for each in parts),
    )


def _refuse_crowds(table: pd.DataFrame, names: list[str], what: str, most: int) -> None:
    if (needed := count(table, names)) > most:
        example = {names[-1]: level_name(table[names[-1]].iloc[0])}
        raise PymarkError(
            f"The figure would need {needed} {what}, by {listing(names)}. Choose some with `at`, "
            f"as in at={example}{', or give `panels`' * (what == 'series')}."
        )


def _quantity(ensemble: Ensemble, name: str, derived: bool | None) -> Quantity:
    """Of a parameter and a derived value of one name, the one that runs over time."""
    quantity = find_quantity(ensemble.fits, name, derived)
    also_derived = all(name in [x.name for x in fit.data.model.derived] for fit in ensemble.fits)
    once = isinstance(quantity, CellTable) and quantity.cells.grid.over == "once"
    if derived is None and also_derived and once:
        return find_quantity(ensemble.fits, name, derived=True)
    return quantity


def _default_x(
    quantity: Quantity, by: list[str], panels: list[str], at: Mapping[str, Any]
) -> str | None:
    table = quantity.table
    groups = group_names(table, quantity.data)
    if isinstance(quantity, CellTable) and not quantity.block.parameter.plus_seen:
        groups = [name for name in groups if name in quantity.design_variables]
    if isinstance(quantity, CellTable):
        axes = [axis.column for axis in quantity.cells.grid.axes]
    else:
        axes = [name for name in table if name not in ("group", *groups)]
    candidates = ["time", "session", "tostratum", "stratum", *axes, *groups, "group"]
    candidates = list(dict.fromkeys(candidates))
    if isinstance(quantity, CellTable) and "session" in table:
        within = row_numbers([codes_of(table[x]) for x in candidates[1:] if x in table], len(table))
        if row_numbers([within, quantity.classes()], len(table)).max() == within.max():
            candidates.remove("time")
    varying = [name for name in candidates if name in table and table[name].nunique() > 1]
    several = [name for name in at if np.size(at[name]) > 1]
    free = [name for name in varying if name not in by and (name not in at or name in several)]
    return next((name for name in [*free, *several, *by] if name not in (*panels, NAME)), None)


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
    labels = ["session", "time"]
    if isinstance(quantity, CellTable):
        cells = quantity.cells
        number = np.cumsum([0, *quantity.data.study.sessions])[cells.period] + 1
        number += cells.visit if cells.grid.over == "visits" else 0
    else:
        number = quantity.table.groupby(labels, observed=True).ngroup().to_numpy() + 1
    known = quantity.table[labels].assign(number=number).drop_duplicates(labels)
    return table[labels].merge(known, how="left")["number"].to_numpy()


def _series(
    quantity: Quantity,
    table: pd.DataFrame,
    values: np.ndarray,
    axis: list[str],
    by: list[str],
    labels: list[str],
    chosen: list[Any],
) -> list[str]:
    """`by`, and as few other labels as leave one of the (rows, models) values at each point."""
    named = [*TRANSITION, *group_names(table, quantity.data)]
    ranked = sorted(labels, key=lambda each: (each not in named, table[each].nunique()))
    always = {*chosen, *(TRANSITION if "tostratum" in labels else ())}
    if isinstance(quantity, CellTable):
        always |= set(own_columns(quantity.block, quantity.data))
    series = by + telling_labels(table, values, [*axis, *by], ranked, always)
    # One end may tell transitions apart, but does not say what the other is.
    if set(TRANSITION) <= set(labels):
        ends = TRANSITION if table["stratum"].nunique() > 1 else ()
        series += [each for each in ends if each not in axis]
    return [each for each in dict.fromkeys([*labels, *by]) if each in series]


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

"""Design data: one ordinary table per parameter, with a row for each of its cells."""

from collections.abc import Mapping
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.data.groups import level_name
from pymark.design.cells import (
    PIM_TYPES,
    Cells,
    absent_states,
    axis_labels,
    label,
    parameter_cells,
    set_labels,
)
from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.models.declaration import Parameter
from pymark.processing import ProcessedData, require_processed
from pymark.rmark_names import no_attribute

DesignData = dict[str, pd.DataFrame]
_OPTIONS = ("pim_type", "age_bins", "time_bins", "cohort_bins", "subtract_stratum")
_RESERVED = {"par_index", "group", "cohort", "age", "time", "session", "stratum", "tostratum"}
_RESERVED |= {"mixture", "Cohort", "Age", "Time", "fix"}
_LIKE_FIX = ("fixed", "Fix", "Fixed", "FIX")
_LABELLED: WeakKeyDictionary[ProcessedData, dict[Any, Any]] = WeakKeyDictionary()


class Tables(DesignData):
    """A plain dict, but for its answer to `ddl.Phi`, which is how R's `ddl$Phi` gets typed."""

    def __getattr__(self, name: str) -> NoReturn:
        raise no_attribute("ddl", name, {each: f"Write ddl[{each!r}]." for each in self}, [])


@checks_keywords
def make_design_data(
    data: ProcessedData, parameters: Mapping[str, Mapping[str, Any]] | None = None
) -> DesignData:
    """Make the table of each parameter's cells, in RMark's order.

    Add columns to a table to use them in that parameter's formula. A column `fix` holds cells at
    its values; NaN leaves a cell to be estimated. `par_index` numbers the rows from 1.

    Args:
        data: The result of `process_data`.
        parameters: Options by parameter name: `pim_type` ("all", "time" or "constant");
            `age_bins`, `time_bins` and `cohort_bins` (breaks; closed on the right, with the
            lowest included); and `subtract_stratum` (for each state, the destination whose
            probability is found by subtraction; for shares of states such as `Omega`, that state,
            or one for each event).

    Returns:
        A dict from parameter name to DataFrame.

    Example:
        >>> ddl = make_design_data(data, {"Phi": {"age_bins": [0, 0.5, 10]}})
        >>> ddl["Phi"]["flood"] = ddl["Phi"].time.isin([2, 3])
    """
    data = require_processed(data)
    parameters = {} if parameters is None else parameters
    if not isinstance(parameters, Mapping) or not all(
        isinstance(options, Mapping) for options in parameters.values()
    ):
        raise PymarkError("parameters must be a dict of dicts, like {'Phi': {'pim_type': 'time'}}.")
    names = [parameter.name for parameter in data.model.parameters]
    refuse_unknown(f"{data.model.name} parameter", parameters, names)
    # A group column called age that gives the initial ages is renamed as its author expects.
    age_var = data.arguments["age_var"] or ("age" if len(set(data.study.initial_ages)) > 1 else "")
    for name, renamed in group_columns(data).items():
        if renamed not in (name, None) and name != age_var:
            warn(
                f"The group column {name!r} is a name of the design data, where it is {renamed!r}. "
                f"Write {renamed} in a formula for the groups: {name} means the design's own."
            )
    return Tables(
        (parameter.name, _design_table(parameter, data, parameters.get(parameter.name, {})))
        for parameter in data.model.parameters
    )


def group_columns(data: ProcessedData) -> dict[str, str | None]:
    """What each group variable is called in the design data; None if `group` is just it."""
    if list(data.groups.variables) == ["group"]:
        return {"group": None}
    renamed = {name: f"{name}_group" for name in _RESERVED} | {"age": "initial.age.class"}
    return {name: renamed.get(name, name) for name in data.groups.variables}


def group_values(data: ProcessedData, group: np.ndarray) -> dict[str, pd.Categorical]:
    """The group variables of rows that belong to the given groups."""
    variables = data.groups.variables
    return {new: variables[old][group] for old, new in group_columns(data).items() if new}


def _design_table(
    parameter: Parameter, data: ProcessedData, options: Mapping[str, Any]
) -> pd.DataFrame:
    refuse_unknown(f"design option of {parameter.name}", options, _OPTIONS)
    pim_type = str(options.get("pim_type", "all"))
    may_be_constant = parameter.grid.cohorts and parameter.grid.over == "periods"
    refuse_unknown("pim_type", [pim_type], PIM_TYPES[: 2 + may_be_constant])
    subtract = _subtracted(parameter, data, options.get("subtract_stratum"))
    cells, labels = _labelled_cells(parameter, data, pim_type, subtract)
    columns = {"par_index": np.arange(1, len(cells) + 1), **labels}
    for name in ("age", "time", "cohort"):
        if (breaks := options.get(f"{name}_bins")) is not None:
            if name not in columns:
                raise PymarkError(f"{parameter.name} has no {name} to bin. Drop {name}_bins.")
            columns[name] = binned(np.asarray(columns[name]), breaks, f"{parameter.name} {name}")
    columns |= _indicators(parameter, cells, data)
    columns |= group_values(data, cells.coordinates["group"])
    if parameter.detection and data.study.unobservable:
        hidden = columns["stratum"].isin(data.study.unobservable)
        columns["fix"] = np.where(hidden, 0.0, np.nan)
    return pd.DataFrame(columns, copy=True)


def _labelled_cells(
    parameter: Parameter, data: ProcessedData, pim_type: str, subtract: list[int] | None
) -> tuple[Cells, dict[str, Any]]:
    """Worked out once, for making a table and then for checking what the user hands back."""
    known = _LABELLED.setdefault(data, {})
    key = parameter.name, pim_type, None if subtract is None else tuple(subtract)
    if key not in known:
        cells = parameter_cells(parameter, data, pim_type, subtract)
        known[key] = cells, label(cells, data)
    return known[key]


def _indicators(parameter: Parameter, cells: Cells, data: ProcessedData) -> dict[str, np.ndarray]:
    """RMark's 0/1 columns: one for each state, and one for the second of a shared pair."""
    columns = {}
    for axis in parameter.grid.axes:
        if axis.own_pims:
            prefix = axis.column.removesuffix("stratum")
            for place, state in enumerate(axis_labels(axis, data)):
                columns[f"{prefix}{state}"] = (cells.coordinates[axis.column] == place).astype(int)
    for first in data.model.parameters:
        if first.shares and parameter.name in (first.name, first.shares):
            columns[first.shares] = np.full(len(cells), int(parameter.name == first.shares))
    return columns


def _subtracted(parameter: Parameter, data: ProcessedData, given: Any) -> list[int] | None:
    if given is None:
        return None
    if not parameter.subtracts_a_state:
        raise PymarkError(f"{parameter.name} has no destinations. Drop its subtract_stratum.")
    *outer, last = parameter.grid.axes
    sets, destinations = ["".join(x) for x in set_labels(parameter, data)], axis_labels(last, data)
    if isinstance(given, Mapping):
        given = {str(name): destination for name, destination in given.items()}
        given = [given[name] for name in sets if name in given]
    chosen = [str(destination) for destination in (given if np.iterable(given) else [given])]
    if len(chosen) != len(sets):
        kind = outer[0].column.replace("stratum", "state") if outer else ""
        raise PymarkError(
            f"subtract_stratum of {parameter.name} has {len(chosen)} destinations. Give one"
            + (f" for each {kind}: {listing(sets, 60)}." if outer else ".")
        )
    refuse_unknown("state in subtract_stratum", chosen, destinations)
    return [destinations.index(destination) for destination in chosen]


def binned(values: np.ndarray, breaks: Any, what: str, right: bool = True) -> pd.Categorical:
    """R's `cut` with the outermost break included."""
    try:
        edges = np.asarray(breaks, dtype=float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(edges) < 2 or not np.all(edges[1:] > edges[:-1]):
        raise PymarkError(f"The bins of {what} need two or more numbers, in increasing order.")
    # A break such as 5 * (1 / 12) may miss its age by a rounding error.
    near, bounds = np.round(values, 9), np.round(edges, 9)
    if (outside := (near < bounds[0]) | (near > bounds[-1])).any():
        raise PymarkError(
            f"The bins of {what} run from {edges[0]:g} to {edges[-1]:g}, which leaves out "
            f"{listing(map(level_name, np.unique(values[outside])))}. Widen them."
        )
    last = len(edges) - 2
    names = [level_name(edge).replace("inf", "Inf") for edge in edges]
    labels = [
        f"{'(' if right and place else '['}{names[place]},"
        f"{names[place + 1]}{']' if right or place == last else ')'}"
        for place in range(last + 1)
    ]
    codes = np.searchsorted(bounds, near, side="left" if right else "right") - 1
    return pd.Categorical.from_codes(np.clip(codes, 0, last), labels).remove_unused_categories()


def match_cells(
    parameter: Parameter, data: ProcessedData, ddl: Mapping[str, pd.DataFrame]
) -> tuple[Cells, pd.DataFrame]:
    """The cells that a user's table describes, and a copy of the table in their order."""
    name = parameter.name
    if not isinstance(ddl, Mapping) or not isinstance(table := ddl.get(name), pd.DataFrame):
        raise PymarkError(f"ddl has no table for {name}. Make it with make_design_data(data).")
    if table.columns.has_duplicates:
        raise PymarkError(f"ddl[{name!r}] has two columns of one name. Rename or drop one.")
    if "fix" in vars(table):
        raise PymarkError(
            f"ddl[{name!r}].fix = ... made no column, so it would fix nothing. Make the design "
            f"data again, and write ddl[{name!r}]['fix'] = ... or .loc[rows, 'fix'] = ..."
        )
    if "par_index" in table:
        table = _in_order(name, table)
    if "fix" not in table and (near := [each for each in table.columns if each in _LIKE_FIX]):
        warn(f"ddl[{name!r}] has a column {near[0]!r}, which fixes nothing. Name it 'fix'.")
    table = table.reset_index(drop=True)
    pim_type = "all"
    if parameter.grid.cohorts and not {"cohort", "Cohort"} & set(table.columns):
        has_time = parameter.grid.over == "visits" or {"time", "Time"} & set(table.columns)
        pim_type = "time" if has_time else "constant"
    cells, labels = _labelled_cells(parameter, data, pim_type, _left_out(parameter, data, table))
    if len(table) != len(cells):
        raise PymarkError(
            f"ddl[{name!r}] has {len(table)} rows, but these data need {len(cells)}. Make the "
            "design data from the same processed data. To hold cells at a value, use the `fix` "
            "column instead of deleting rows."
        )
    _refuse_other_labels(name, table, labels, data)
    return cells, table


def _in_order(name: str, table: pd.DataFrame) -> pd.DataFrame:
    column = table["par_index"]
    if pd.api.types.is_numeric_dtype(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        if np.all(numbers[1:] > numbers[:-1]):
            return table
        if column.is_unique:
            return table.sort_values("par_index")
    raise PymarkError(
        f"par_index of ddl[{name!r}] must give each row its own number. A merge may have "
        "repeated rows; merge_design_covariates does not."
    )


def _refuse_other_labels(
    name: str, table: pd.DataFrame, labels: Mapping[str, Any], data: ProcessedData
) -> None:
    """Users may relabel cells, but the same labels in another order mean that rows have moved."""
    for column, expected in labels.items():
        if column == "age" or column not in table or not isinstance(expected, pd.Categorical):
            continue
        if not isinstance(written := table[column].array, pd.Categorical):
            continue
        codes = written.codes
        if not written.categories.equals(expected.categories):
            places = {level_name(level): k for k, level in enumerate(expected.categories)}
            known = [places.get(level_name(level), -1) for level in written.categories]
            codes = np.array([*known, -1])[codes]
        if np.array_equal(codes, expected.codes):
            continue
        if column == "group":
            raise PymarkError(
                f"The groups of ddl[{name!r}] are not those of the data "
                f"({listing(data.study.group_labels)}). Make the design data from the same "
                "processed data, and put new labels in a column of their own."
            )
        if np.array_equal(np.sort(codes), np.sort(expected.codes)):
            raise PymarkError(
                f"The rows of ddl[{name!r}] are not in the order of their {column}. Make the "
                "design data from the same processed data, and keep their par_index."
            )


def _left_out(parameter: Parameter, data: ProcessedData, table: pd.DataFrame) -> list[int] | None:
    """The state that the table lacks in each set."""
    columns = [axis.column for axis in parameter.grid.axes]
    if not parameter.subtracts_a_state or table.empty or not set(columns) <= set(table.columns):
        return None
    listed = {tuple(map(str, x)) for x in table[columns].drop_duplicates().to_numpy(dtype=object)}
    if (absent := absent_states(parameter, listed, data)) is not None:
        return list(map(axis_labels(parameter.grid.axes[-1], data).index, absent))
    rows = "from each state to all destinations" if "tostratum" in columns else "for all states"
    raise PymarkError(
        f"ddl[{parameter.name!r}] must have rows {rows} but one. Make it from the same processed "
        "data, and use the `fix` column instead of deleting rows."
    )

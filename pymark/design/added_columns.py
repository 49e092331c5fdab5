"""Adding columns to design data: bins, and covariates from another table."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.data.groups import level_name
from pymark.design.cells import label
from pymark.design.design_data import DesignData, Tables, binned, match_cells
from pymark.errors import PymarkError, listing, refuse_unknown
from pymark.processing import ProcessedData, require_processed

_KEYS = ("group", "session", "time", "stratum", "tostratum", "event")


@checks_keywords
def add_design_data(
    data: ProcessedData,
    ddl: Mapping[str, pd.DataFrame],
    parameter: str,
    type: str = "age",
    bins: Sequence[float] | None = None,
    name: str | None = None,
    replace: bool = False,
    right: bool = True,
) -> DesignData:
    """Return design data in which a parameter has a new column of age, time or cohort classes.

    Args:
        data: The result of `process_data`.
        ddl: Its design data, which are not modified.
        parameter: The parameter whose table gets the column.
        type: What to bin: "age", "time" or "cohort".
        bins: The breaks. Without them, each value is a class of its own.
        name: The new column's name; by default, `type`.
        replace: Allow the column to replace one of the same name.
        right: Classes are closed on the right, as in (0.5,4]. Otherwise on the left.

    Example:
        >>> ddl = add_design_data(data, ddl, "Phi", "age", bins=[0, 0.5, 6], name="stage")
    """
    declared = {each.name: each for each in require_processed(data).model.parameters}
    refuse_unknown(f"{data.model.name} parameter", [parameter], declared)
    cells, table = match_cells(declared[parameter], data, ddl)
    labels = label(cells, data)
    refuse_unknown("type", [type], [each for each in ("age", "time", "cohort") if each in labels])
    name = type if name is None else str(name)
    if name in table and not replace:
        raise PymarkError(
            f"ddl[{parameter!r}] already has a column {name!r}. Give another name, or replace=True."
        )
    column = labels[type]
    if bins is not None:
        column = binned(np.asarray(column), bins, f"{parameter} {type}", right)
    return Tables({**ddl, parameter: table.assign(**{name: column})})


@checks_keywords
def merge_design_covariates(
    ddl: pd.DataFrame, df: pd.DataFrame, bygroup: bool | None = None, bytime: bool | None = None
) -> pd.DataFrame:
    """Return one parameter's design data with the covariates of another table added.

    Rows are matched on those of `group`, `session`, `time`, `stratum`, `tostratum` and `event`
    that `df` has, and on any other categorical column that both have, such as a group variable. In
    a table of moves, `from` and `to` may stand for the two states.

    Args:
        ddl: One parameter's table, such as `ddl["p"]`. It is not modified.
        df: The covariates, with one row for each combination of its keys.
        bygroup, bytime: True insists on matching by `group` or `time`; False rules it out.

    Example:
        >>> effort = pd.DataFrame({"time": [2, 3, 4], "effort": [5, 2, 8]})
        >>> ddl["p"] = merge_design_covariates(ddl["p"], effort)
    """
    if not (isinstance(ddl, pd.DataFrame) and isinstance(df, pd.DataFrame)):
        raise PymarkError("Give two DataFrames: one parameter's table, such as ddl['p'], and df.")
    if df.columns.has_duplicates:
        raise PymarkError("df has two columns of one name. Rename or drop one.")
    if any(name in ddl and name not in df for name in df.index.names):
        df = df.reset_index()
    df = df.rename(columns={"from": "stratum", "to": "tostratum"})
    for key, wanted in (("group", bygroup), ("time", bytime)):
        if wanted and not (key in df and key in ddl):
            raise PymarkError(f"by{key}=True needs a column {key!r} in both tables.")
        if wanted is False:
            df = df.drop(columns=key, errors="ignore")
    keys = [name for name in df if name in ddl and (name in _KEYS or _is_factor(ddl[name]))]
    if not keys:
        raise PymarkError(f"df has no column to match on. Give it one of {listing(_KEYS)}.")
    if clashes := [name for name in df if name in ddl and name not in keys]:
        raise PymarkError(f"The design data already have {listing(clashes)}. Rename it in df.")

    offered, needed = _labels(df, keys), _labels(ddl, keys)
    if offered.has_duplicates:
        repeated = offered[offered.duplicated()][0]
        raise PymarkError(f"df has several rows for {repeated}. Keep one, or add a key column.")
    rows = offered.get_indexer(needed)
    if (rows < 0).any():
        raise PymarkError(f"df has no row for {listing(needed[rows < 0].unique())}. Add it.")
    return pd.concat([ddl, df.drop(columns=keys).iloc[rows].set_axis(ddl.index)], axis=1)


def _is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def _labels(table: pd.DataFrame, keys: list[str]) -> pd.Index:
    """Each row's keys as text, so that 2, 2.0 and "2" match."""
    columns = [[f"{key}={level_name(value)}" for value in table[key]] for key in keys]
    return pd.Index([" ".join(row) for row in zip(*columns, strict=True)])

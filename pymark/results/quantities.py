"""A real parameter or a derived value, found by its name in one fit or in several."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.design.coded_table import CodedTable
from pymark.errors import PymarkError, listing, refuse_unknown, unknown, warn
from pymark.results.cell_table import CellTable, grouped_elsewhere, groups_in
from pymark.results.fitted_model import FittedModel
from pymark.results.label_matching import matched_keys, pair_up
from pymark.results.selection import Selection, select


class DerivedTable:
    """The rows of a derived value that all the fits have."""

    def __init__(self, fits: Sequence[FittedModel], name: str) -> None:
        finest = max(fits, key=lambda fit: fit.data.n_groups)
        self.name, self.data = name, finest.data
        table = finest.derived[name].frame
        rows = {id(fit): self._rows_in(fit, table) for fit in fits}
        if not (shared := np.all([each >= 0 for each in rows.values()], axis=0)).all():
            warn(f"Some values of {name} do not exist in every model, and are left out.")
        self.table = table[shared].reset_index(drop=True)
        self._rows = {key: each[shared] for key, each in rows.items()}

    def _rows_in(self, fit: FittedModel, table: pd.DataFrame) -> np.ndarray:
        own = fit.derived[self.name].frame
        groups_in(fit, self.data)
        # Abundance, and what follows from it, is of all a group's animals and not of each part.
        term, derived = fit.data.model.group_term, fit.data.model.derived
        totals = term and any(
            x.interval == "above_seen" or x.name == term.estimand for x in derived
        )
        if fit.data.n_groups < self.data.n_groups and (totals or grouped_elsewhere(fit, self.data)):
            raise PymarkError(
                f"{fit.name} has no {self.name} for each group of the other models "
                f"({listing(self.data.study.group_labels)}). Fit them all with the same `groups`, "
                "and leave a variable out of the formulas where it should have no effect."
            )
        names = [name for name in own if name != "group" or name in fit.data.groups.variables]
        if not set(names) <= set(table):
            raise PymarkError(f"{self.name} has other labels in {fit.name}. Average one type only.")

        def keys(frame: pd.DataFrame) -> list[tuple[Any, ...]]:
            return [tuple(row) for row in frame[names].to_numpy(dtype=object)]

        place = {key: row for row, key in enumerate(keys(own))}
        return np.array([place.get(key, -1) for key in keys(table)], dtype=int)

    def select(self, data: pd.DataFrame) -> Selection:
        if strange := [name for name in data if name not in self.table]:
            raise PymarkError(
                f"{self.name} is a derived value, which cannot be set by {strange[0]!r}. Its "
                f"labels are: {listing(self.table) or 'none'}. Vary a covariate in a real "
                "parameter instead, or write the function with delta_method."
            )
        own, asked = matched_keys(self.name, CodedTable(self.table), data, list(data))
        rows = pair_up(asked, own)[1]
        return Selection(
            self.table.iloc[rows].reset_index(drop=True),
            lambda fit: fit.derived[self.name].estimates.take(self._rows[id(fit)][rows]),
            cells=rows,
        )


Quantity = CellTable | DerivedTable


def find_quantity(fits: Sequence[FittedModel], name: str, derived: bool | None = None) -> Quantity:
    """The real parameter of that name, or else the derived value; `derived` insists on one."""
    if not isinstance(name, str):
        raise PymarkError(
            f"A {type(name).__name__} is no name. Give that of one parameter or derived value, "
            "such as 'Phi', before any covariates."
        )
    reals = [[] if derived else list(fit.design.blocks) for fit in fits]
    others = [[x.name for x in fit.data.model.derived if derived is not False] for fit in fits]
    if all(name in names for names in reals):
        if not len((source := CellTable(fits, name)).cells):
            raise PymarkError(f"{name} has no cells in a study this short. Choose another.")
        return source
    if all(name in names for names in others):
        return DerivedTable(fits, name)
    for names in (reals, others):
        if any(name in each for each in names):
            lacking = next(fit for fit, own in zip(fits, names, strict=True) if name not in own)
            raise PymarkError(
                f"{lacking.name} ({lacking.data.model.name}) does not estimate {name} as the other "
                "models do. Leave it out of the set."
            )
    if derived is False and name in [each.name for each in fits[0].data.model.derived]:
        raise PymarkError(f"{name} is a derived value, not a parameter. See fit.derived[{name!r}].")
    kind = {None: "parameter or derived value", True: "derived value", False: "parameter"}[derived]
    raise unknown(f"{fits[0].data.model.name} {kind}", name, reals[0] + others[0])


def choose(quantity: Quantity, data: Any, pool: bool = False) -> Selection:
    """The values of a quantity that `data` names; see `read_rows` and `select`."""
    rows = read_rows(data)
    return (
        quantity.select(rows)
        if isinstance(quantity, DerivedTable)
        else select(quantity, rows, pool)
    )


def read_rows(data: Any) -> pd.DataFrame:
    """A DataFrame as it is, or every combination of a dict's values. None is one empty row."""
    data = {} if data is None else data
    if isinstance(data, pd.Series) and isinstance(data.name, str) and data.index.dtype.kind == "i":
        data = data.to_frame()  # a column of values, where any other Series is a row of them
    if isinstance(data, Mapping | pd.Series):
        columns = {name: as_values(name, values) for name, values in data.items()}
        sizes = [len(values) for values in columns.values()]
        limits.PREDICTIONS.check(prod(sizes), "A dict stands for every combination of its values")
        picks = np.indices(sizes).reshape(len(sizes), prod(sizes))
        chosen = {
            name: columns[name].array[pick] for name, pick in zip(columns, picks, strict=True)
        }
        data = pd.DataFrame(chosen, range(prod(sizes)))
    if not isinstance(data, pd.DataFrame):
        raise PymarkError(
            f"The values to predict at are a {type(data).__name__}. Name them in a DataFrame or a "
            "dict, like {'weight': [20, 25], 'sex': 'F'}."
        )
    refuse_unknown("column", data.columns, map(str, data.columns))
    if data.columns.has_duplicates:
        raise PymarkError("The values to predict at have two columns of one name. Drop one.")
    if not len(data):
        raise PymarkError("There are no values to predict at. Give at least one.")
    return data.reset_index(drop=True)


def as_values(name: str, values: Any) -> pd.Series:
    several = np.iterable(values) and not isinstance(values, str)
    listed = np.asarray(list(values) if several else [values], dtype=object)
    if listed.ndim != 1:
        raise PymarkError(f"{name} has shape {listed.shape}. Give one value, or a flat list.")
    return pd.Series(listed).infer_objects()

"""`transition_matrix`: all the probabilities of moving between states, with their errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark.arguments import number
from pymark.data.groups import level_name
from pymark.design.cells import axis_labels
from pymark.design.design import Block
from pymark.errors import PymarkError, listing, refuse_unknown
from pymark.results.averaging import Ensemble
from pymark.results.estimates import Tabled
from pymark.results.fitted_model import FittedModel
from pymark.results.intervals import percent
from pymark.results.label_matching import is_numeric
from pymark.results.model_results import ModelResults, fitted_of
from pymark.table_report import TableReport


@dataclass(frozen=True, eq=False, repr=False)
class TransitionMatrix(TableReport):
    """Tables with a row for each origin and a column for each destination.

    Attributes:
        estimate, se, lcl, ucl: The probabilities, their errors and limits.
        vcv: Their covariance matrix, indexed by origin and destination.
        level: That of the limits.
    """

    parameter: str
    estimate: pd.DataFrame
    se: pd.DataFrame
    lcl: pd.DataFrame
    ucl: pd.DataFrame
    vcv: pd.DataFrame
    level: float

    def _sections(self) -> dict[str, pd.DataFrame]:
        limits = (f"{side} {percent(self.level)} limits" for side in ("Lower", "Upper"))
        titles = (self.parameter, "Standard errors", *limits)
        return {
            title: getattr(self, name) for title, name in zip(titles, Tabled.COLUMNS, strict=True)
        }

    def _remark(self) -> str:
        missing = self.se.isna().to_numpy().any()
        return "Each row sums to one." + " A blank: on a boundary, or confounded." * bool(missing)


def transition_matrix(fit: ModelResults, parameter: str = "Psi", **at: Any) -> TransitionMatrix:
    """The whole transition matrix of a multi-state fit, with the cells found by subtraction.

    Args:
        fit: A fitted multi-state model.
        parameter: "Psi", or "Tau" for the strata in which dead animals are recovered.
        **at: Values of design columns (`time`, `group`, `age`, ...) that pick one matrix where
            the model has several, and of individual covariates, which are otherwise at their means.
            `level` is that of the intervals, unless a variable has that name.

    Returns:
        A result that prints itself, with the DataFrames `estimate`, `se`, `lcl`, `ucl` and `vcv`.

    Example:
        >>> transition_matrix(fit, time=2004, weight=21.5).estimate.loc["A", "B"]
    """
    if not isinstance(fit, ModelResults):
        raise PymarkError(f"fit is a {type(fit).__name__}. Give one fitted multi-state model.")
    fitted = fitted_of(fit)
    moves = [name for name, x in fitted.design.blocks.items() if x.parameter.remainder == "staying"]
    if not moves:
        raise PymarkError(
            f"{fit.data.model.name} has no transitions among its parameters. Look in fit.derived, "
            "or fit a multi-state model."
        )
    refuse_unknown("transition parameter", [parameter], moves)
    block = fitted.block(parameter)
    individual = {
        n for name, columns in block.individual_variables.items() for n in (name, *columns)
    }
    columns = [name for name in block.table if name not in ("stratum", "tostratum", "par_index")]
    asked = None if "level" in {*columns, *individual} else at.pop("level", None)
    level = Ensemble.of_one(fitted, asked).level
    refuse_unknown(f"variable of {parameter}", at, [*columns, *sorted(individual)])
    place = _place(fitted, block, {name: at[name] for name in at.keys() - individual})

    origins, destinations = (list(axis_labels(a, fit.data)) for a in block.parameter.grid.axes)
    pairs = pd.MultiIndex.from_product([origins, destinations], names=["stratum", "tostratum"])
    states = np.indices((len(origins), len(destinations))).reshape(2, -1)
    given = {
        name: np.full(len(pairs), _covariate(fitted, block, name, at[name]))
        for name in individual & set(at)
    }
    estimates = fitted.cells(parameter, (*(np.full(len(pairs), k) for k in place), *states), given)
    axes = pd.Index(origins, name="stratum"), pd.Index(destinations, name="tostratum")
    tables = {
        name: pd.DataFrame(values.reshape(len(origins), -1), *axes)
        for name, values in estimates.columns(level).items()
        if name in Tabled.COLUMNS
    }
    return TransitionMatrix(
        parameter, **tables, vcv=pd.DataFrame(estimates.vcv, pairs, pairs), level=level
    )


def _covariate(fit: FittedModel, block: Block, name: str, value: Any) -> Any:
    column = fit.data.frame[block.individual_variables.get(name, [name])[0]]
    if is_numeric(column):
        return number(name, value)
    refuse_unknown(f"level of {name}", [value], column.dropna().unique())
    return value


def _place(fit: FittedModel, block: Block, chosen: dict[str, Any]) -> np.ndarray:
    """The group, cohort and time of the one matrix that the chosen design values leave."""
    name, table = block.parameter.name, block.table
    if table.empty:
        return np.zeros(3, dtype=int)
    rows = np.ones(len(table), dtype=bool)
    for column, value in chosen.items():
        codes, levels = pd.factorize(table[column], use_na_sentinel=False)
        names = np.array([level_name(level) for level in levels])
        refuse_unknown(f"{column} of {name}", [level_name(value)], names)
        rows &= names[codes] == level_name(value)
    if not rows.any():
        raise PymarkError(f"No cell of {name} has all of {chosen}. Choose values that go together.")
    places = np.unique(np.column_stack(block.cells.places(rows)[:3]), axis=0)
    matrices = fit.design.pims[name][tuple(places.T)]
    if (matrices != matrices[0]).any():
        left = [c for c in ("group", "time", "age", "cohort") if c in table]
        left = [c for c in left if table[c][rows].nunique() > 1]
        raise PymarkError(
            f"{name} has more than one matrix here. Choose one by {' or '.join(left)}, as in "
            f"{listing(f'{c}={table[c][rows].tolist()[0]!r}' for c in left[:2])}."
        )
    return places[0]

"""Survival over a nesting period, from daily rates."""

from typing import Any, cast

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords, whole_number
from pymark.data.histories import row_numbers
from pymark.data.observations.nest_visits import NestVisits
from pymark.engine.reading.covariance import BOUNDARY, ESTIMATED
from pymark.engine.reading.real_values import Linearised
from pymark.errors import PymarkError, warn
from pymark.inference.predictions import Models, Rows, ensemble_of, report
from pymark.posterior.drawn import Drawn
from pymark.results.cell_table import CellTable
from pymark.results.estimates import Estimates
from pymark.results.individual_covariates import level_codes
from pymark.results.label_matching import is_numeric
from pymark.results.maximum_likelihood import DeltaEstimates, MaximumLikelihood
from pymark.results.quantities import as_values, read_rows
from pymark.results.selection import Selection, at_cells, select

_AGE = "NestAge"
_DATES = ("time", "Time", "age", "Age", "par_index")


@checks_keywords
def nest_survival(
    models: Models,
    days: int,
    data: Rows | None = None,
    *,
    start: Any = None,
    first_age: int = 1,
    level: float | None = None,
    vcv: bool = False,
) -> Any:
    """The chance that a nest survives a nesting period: the product of its daily survival rates.

    Both the date and `NestAge` advance by one each day.

    Args:
        models: A `Fit` to nests; or a `ModelSet` or list of fits, to average over.
        days: The length of the period.
        data: Groups and covariates, as `covariate_predictions` takes them.
        start: The first day of the period (a `time` label), or several. By default, if survival
            depends on the date, every day that leaves room for the period within the study.
        first_age: `NestAge` on the first day of the period.
        level: That of the intervals; by default, the fit's own.
        vcv: Also return the covariance matrix of the rows.

    Returns:
        The labels, covariates and `start`, then `estimate`, `se`, `lcl`, `ucl` (on the logit
        scale), `fixed` and `note`. With `vcv`, a pair of that table and the matrix.

    Example:
        >>> nest_survival(fit, 35, {"cover": [0.2, 0.8]}, start=10)
    """
    ensemble = ensemble_of(models, level)
    source, rows = _daily_rates(ensemble.fits), read_rows(data)
    days, first_age = whole_number("days", days, least=1), whole_number("first_age", first_age)
    n_days = len(source.cells) // source.data.n_groups
    by_day = [name for name in source.table if _changes_by_day(source.table[name], n_days)]
    seasonal = [name for name in by_day if not is_numeric(source.table[name])]
    if dated := [name for name in rows if name in (*_DATES, _AGE, *seasonal)]:
        raise PymarkError(f"{dated[0]} advances through the period. Give `start` or `first_age`.")
    ages = [_AGE] * (_AGE in source.individual)
    by_group = source.classes(frozenset([*ages, *rows])).reshape(source.data.n_groups, -1)

    # The first day stands for its group, and the period is laid out from there.
    first_days = source.cells.coordinates["time"] == 0
    seasons = row_numbers(by_group.T, len(by_group)).repeat(n_days)
    rows = rows.assign(**dict.fromkeys(ages, first_age))
    nests = select(source, rows, apart=np.where(first_days, seasons, -1))
    is_dated = bool((by_group != by_group[:, :1]).any())
    nest, begins = _beginnings(source, nests.cells, n_days, days if is_dated else 0, start)
    step = np.tile(np.arange(days), len(nest))
    cells = begins.repeat(days) + step * is_dated
    given = {name: values[nest].repeat(days) for name, values in nests.given.items()}
    given |= dict.fromkeys(ages, first_age + step.astype(float))

    labels = nests.labels.iloc[nest].reset_index(drop=True).rename(columns={_AGE: "first_age"})
    # Covariates that change by the day are at each day's own value, not at the first day's.
    daily = [name for name, (each, _) in source.individual.items() if len(each.columns) > 1]
    labels = labels.drop(columns=[x for x in [*by_day, *daily] if x not in rows], errors="ignore")
    if is_dated or start is not None:
        labels["start"] = source.table["time"].to_numpy()[begins]

    def of(fit: Any) -> Estimates:
        if isinstance(daily := at_cells(source, cells, given, fit), Drawn):
            periods = [daily.distinct[each].prod(axis=0) for each in daily.rows.reshape(-1, days)]
            return Drawn.of(np.stack(periods, axis=-1), "logit")
        return _product(fit, cast(DeltaEstimates, daily), days)

    return report(ensemble, "Nest survival", Selection(labels, of), vcv)


def _daily_rates(fits: list[MaximumLikelihood]) -> CellTable:
    data = fits[0].data
    if not isinstance(data.model.history, NestVisits):
        raise PymarkError(
            f"nest_survival is for nest data, not {data.model.name}. For a product of other "
            "rates, use delta_method."
        )
    if set(data.study.layout.intervals) != {1}:
        raise PymarkError("These occasions are not one day apart. Use delta_method instead.")
    return CellTable(fits, data.model.parameters[0].name)


def _changes_by_day(column: pd.Series, n_days: int) -> bool:
    codes = pd.factorize(column)[0].reshape(-1, n_days)
    return bool((codes != codes[:, :1]).any())


def _beginnings(
    source: CellTable, first_cells: np.ndarray, n_days: int, span: int, start: Any
) -> tuple[np.ndarray, np.ndarray]:
    """For each period, its nest and its first cell. `span` days must lie within the study."""
    times = source.table["time"].to_numpy()
    if start is None:
        offsets = [np.arange(max(n_days - span + 1, 1) if span else 1)] * len(first_cells)
    else:
        labels = as_values("start", start)
        if not len(labels) or labels.isna().any():
            raise PymarkError("start is empty or missing. Give a day of the season.")
        offsets = [level_codes("start", labels, list(times[k : k + n_days])) for k in first_cells]
    for cell, offset in zip(first_cells, offsets, strict=True):
        if offset.max() + span > n_days:
            raise PymarkError(
                f"{span} days from day {times[cell + offset.max()]} run past the last daily rate, "
                f"of day {times[cell + n_days - 1]}, and survival depends on the date. Give an "
                "earlier start or fewer days."
            )
    nest = np.repeat(np.arange(len(first_cells)), len(offsets[0]))
    return nest, first_cells[nest] + np.concatenate(offsets)


def _product(fit: MaximumLikelihood, daily: DeltaEstimates, days: int) -> DeltaEstimates:
    rates = daily.value.reshape(-1, days)
    value = rates.prod(axis=1)
    slopes = value[:, None] / np.where(rates > 0, rates, 1)
    jacobian, noise = (
        np.einsum("md,mdk->mk", slopes, each.reshape(*rates.shape, each.shape[1]))
        for each in (daily.jacobian, daily.noise)
    )
    fixed = daily.fixed.reshape(rates.shape).all(axis=1)
    period = fit.estimates(Linearised(value, jacobian, noise), "logit", fixed=fixed)
    on_boundary = (daily.status == BOUNDARY).reshape(rates.shape).any(axis=1)
    if (on_boundary & (period.status == ESTIMATED)).any():
        warn(
            f"Some daily rates of {fit.name} are on a boundary. The error of the period takes "
            "them as known, and so is too small."
        )
    return period

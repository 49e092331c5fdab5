"""Real and derived values at chosen labels and covariates, from one fit or averaged over many."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd

from pymark import limits
from pymark.arguments import checks_keywords
from pymark.errors import PymarkError
from pymark.inference.averaged_betas import average_betas
from pymark.inference.model_set import ModelSet, ensemble_of_set, require_set
from pymark.results.averaging import Ensemble
from pymark.results.cell_table import CellTable
from pymark.results.fit import Fit
from pymark.results.maximum_likelihood import MaximumLikelihood
from pymark.results.model_results import ModelResults, fitted_of
from pymark.results.quantities import Quantity, choose, find_quantity
from pymark.results.selection import Selection, every_row

Models: TypeAlias = ModelResults | ModelSet | Iterable[Fit]
Rows: TypeAlias = pd.DataFrame | Mapping[str, Any]


def ensemble_of(models: Any, level: Any = None, revised: bool = True) -> Ensemble:
    """A fit, a model set or a list of fits, as the fits and weights to report from."""
    if isinstance(models, ModelResults):
        return Ensemble.of_one(fitted_of(models), level)
    if not isinstance(models, ModelSet | list | tuple | Mapping):
        raise PymarkError(
            f"Expected a Fit, a ModelSet or a list of fits, but got a {type(models).__name__}."
        )
    return ensemble_of_set(require_set(models), level, revised)


def require_one(fit: Any, function: str, kind: type[ModelResults] = ModelResults) -> Any:
    """The model behind one fit."""
    if isinstance(fit, ModelResults) and not isinstance(fit, kind):
        raise PymarkError(f"{function} takes a Fit from mark, not a {type(fit).__name__}.")
    if not isinstance(fit, kind):
        raise PymarkError(
            f"{function} takes one Fit, not a {type(fit).__name__}. In a model set, the best is "
            "models[0]."
        )
    return fitted_of(fit)


def require_fit(fit: Any, function: str) -> MaximumLikelihood:
    return require_one(fit, function, Fit)


@checks_keywords
def get_real(
    fit: ModelResults, parameter: str, *, level: float | None = None, vcv: bool = False
) -> Any:
    """A parameter's estimate in every one of its design rows, beside the design data.

    Args:
        fit: A fitted model.
        parameter: The parameter's name, such as "Phi".
        level: That of the intervals; by default, the fit's own.
        vcv: Also return the covariance matrix of the rows.

    Returns:
        The design columns, then `estimate`, `se`, `lcl`, `ucl`, `fixed` and `note`, with
        individual covariates at their means. With `vcv`, a pair of that table and the matrix.

    Example:
        >>> get_real(fit, "Phi").pivot(index="cohort", columns="time", values="estimate")
    """
    ensemble = Ensemble.of_one(require_one(fit, "get_real"), level)
    quantity = find_quantity(ensemble.fits, parameter, derived=False)
    return report(ensemble, parameter, _chosen(quantity, None), vcv)


@checks_keywords
def covariate_predictions(
    models: Models,
    parameter: str,
    data: Rows,
    *,
    revised: bool = True,
    level: float | None = None,
    vcv: bool = False,
) -> Any:
    """Predict a real parameter at chosen covariate values.

    Args:
        models: A `Fit`; or a `ModelSet` or list of fits, to average as `model_average` does.
        parameter: The parameter's name, such as "Phi".
        data: A DataFrame with a row for each prediction, or a dict, which stands for every
            combination of its values. A column that is a label of the design data (`time`, `sex`,
            `stratum`, ...) chooses cells. Any other sets a design or individual covariate; name
            a time-varying one by its stem (`temp`) or by its columns (`temp1`, ...). The
            grouping of a random term takes one of its labels, or "typical" for no effect.
        revised: See `model_average`.
        level: That of the intervals; by default, the fit's own.
        vcv: Also return the covariance matrix of the rows.

    Returns:
        For each row of `data`, a row for each distinct value that it names: one for each level
        of the factors that it leaves open. Covariates that it leaves out are held at their means,
        which the table shows. Then come `estimate`, `se`, `lcl`, `ucl`, `fixed` and `note`. With
        `vcv`, a pair of that table and the matrix.

    Example:
        >>> covariate_predictions(fit, "Phi", {"weight": [18, 20, 22], "sex": "F"})
    """
    ensemble = ensemble_of(models, level, revised)
    quantity = find_quantity(ensemble.fits, parameter, derived=False)
    return report(ensemble, parameter, choose(quantity, data, pool=True), vcv)


@checks_keywords
def model_average(
    models: ModelSet | Iterable[Fit],
    name: str,
    data: Rows | None = None,
    *,
    derived: bool | None = None,
    shrink: bool = True,
    revised: bool = True,
    level: float | None = None,
    vcv: bool = False,
) -> Any:
    """Average a real parameter, a derived value or the betas over models, by Akaike weights.

    A model that has not converged is left out. So is, for that value, a model in which a value is
    confounded. Where a value is on a boundary, its variance in that model counts as zero. `note`
    gives the weight of such models; if it is above half, the average has no standard error.

    Args:
        models: A `ModelSet` or a list of fits.
        name: A parameter such as "Phi", a derived value such as "N", or "beta". The betas come
            with a warning, as one name may mean different things in different models.
        data: Labels and covariates, as `covariate_predictions` takes them. By default, every
            design row of a parameter, or every row of a derived value.
        derived: True for the derived value where a parameter has the same name, as POPAN's N has.
        shrink: A beta counts as zero in the models that lack it. False leaves those out.
        revised: The unconditional error is √Σw(var + bias²), as in RMark. False gives the older
            Σw√(var + bias²).
        level: That of the intervals; by default, the fit's own.
        vcv: Also return the unconditional covariance matrix of the rows.

    Returns:
        The labels, then `estimate`, `se`, `lcl`, `ucl`, `fixed` and `note`. With `vcv`, a pair of
        that table and the matrix. Betas are indexed by name, and in place of `fixed` have the
        `weight` and the number of the `models` that hold them.

    Example:
        >>> model_average(models, "N")
    """
    if isinstance(name, str) and name == "beta":
        if data is not None or derived:
            raise PymarkError("Betas take no `data` or `derived`. Choose rows from their table.")
        table, average = average_betas(ensemble_of_set(require_set(models), level, revised), shrink)
        return (table, pd.DataFrame(average.vcv, table.index, table.index)) if vcv else table
    if not shrink:
        raise PymarkError(f"`shrink` is for the betas, and every model has {name}. Leave it out.")
    ensemble = ensemble_of(models, level, revised)
    return report(ensemble, name, _chosen(find_quantity(ensemble.fits, name, derived), data), vcv)


def _chosen(quantity: Quantity, data: Rows | None) -> Selection:
    if data is None and isinstance(quantity, CellTable):
        return every_row(quantity)
    return choose(quantity, data, pool=True)


def report(ensemble: Ensemble, name: str, selection: Selection, vcv: bool) -> Any:
    """The table of the selected values, or a pair of it and their covariance matrix."""
    estimates = ensemble.estimates(name, selection.of)
    table = estimates.table(selection.labels, ensemble.level)
    if not vcv:
        return table
    limits.COVARIANCE_ROWS.check(len(table))
    return table, pd.DataFrame(estimates.vcv)

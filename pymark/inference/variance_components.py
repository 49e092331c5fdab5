"""Process variance and shrinkage estimates by the method of moments (Burnham & White 2002)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pymark.arguments import checks_keywords
from pymark.errors import PymarkError, listing, warn
from pymark.inference.model_set import ModelSet
from pymark.inference.predictions import Rows, require_fit
from pymark.results.averaging import level_for
from pymark.results.fit import Fit
from pymark.results.fitted_model import FittedModel
from pymark.results.intervals import LEVEL, checked_level, normal_quantile, percent
from pymark.results.quantities import choose, find_quantity
from pymark.results.row_labels import real_name
from pymark.table_report import TableReport

Array = NDArray[np.float64]


@dataclass(frozen=True, repr=False, eq=False)
class VarianceComponents(TableReport):
    """What `var_components` returns.

    Attributes:
        beta: The mean, or the coefficients of `design`: `estimate`, `se`, `lcl`, `ucl`. The
            errors include the process variance.
        beta_vcv: Their variance-covariance matrix.
        variance: `estimate`, `lcl` and `ucl` of `sigma2` (the process variance, which may be
            estimated below zero), `sigma` (its root, at least zero) and `naive_sigma2` (which
            weights all estimates equally).
        shrinkage: For each `estimate` and its `se`, the `shrunk` value, `shrunk_se`, `rmse`
            (which adds the bias of shrinking) and the limits `shrunk` ± z `rmse`.
        trace_g: The effective number of parameters in the shrunk values.
        level: That of the intervals.
    """

    beta: pd.DataFrame
    beta_vcv: pd.DataFrame
    variance: pd.DataFrame
    shrinkage: pd.DataFrame
    trace_g: float
    level: float

    def _sections(self) -> dict[str, pd.DataFrame]:
        return {
            "Mean structure": self.beta,
            "Process variance": self.variance,
            "Shrinkage estimates": self.shrinkage,
        }

    def _remark(self) -> str:
        trace = f"Effective number of parameters (trace of G): {self.trace_g:.4f}"
        return f"Intervals are at {percent(self.level)}. {trace}"


@checks_keywords
def var_components(
    estimates: ArrayLike | Fit,
    vcv: ArrayLike | str,
    design: ArrayLike | None = None,
    *,
    data: Rows | None = None,
    level: float | None = None,
) -> VarianceComponents:
    """Separate the true variation among estimates from their sampling variation.

    Args:
        estimates: Values estimated freely of each other, such as survival in each year under
            `~time`. The labels of a Series are kept. Or a `Fit`.
        vcv: Their sampling variance-covariance matrix. If it is a DataFrame and `estimates` a
            labelled Series, rows and columns are picked by label. After a `Fit`, the name of a
            parameter or derived value, whose distinct values are the estimates.
        design: The structure of the mean, with a row for each estimate and a column for each
            coefficient, the intercept included. The default is an intercept alone.
        data: With a `Fit`, the labels of the values to use, as in `{"sex": "F", "time": [1, 2,
            3]}`. Use it to leave out those that are fixed, confounded or on a boundary.
        level: That of the intervals; by default the fit's own, or else 0.95.

    Returns:
        The mean or coefficients, the process variance and the shrinkage estimates.

    Example:
        >>> survival = np.array([0.64, 0.36, 0.48, 0.44, 0.72, 0.32])
        >>> result = var_components(survival, np.diag(survival * (1 - survival) / 50))
        >>> round(float(result.variance.loc["sigma", "estimate"]), 2)
        0.14
    """
    if isinstance(estimates, Fit | ModelSet):
        fitted = require_fit(estimates, "var_components")
        fitted.design.refuse_random(
            "whose effects are already shrunk. Their standard deviations are in `fit.random`; "
            "var_components takes a model with fixed effects, such as ~time."
        )
        (estimates, vcv), level = _of_fit(fitted, vcv, data), level_for(fitted, level)
    elif data is not None:
        raise PymarkError("`data` chooses among the values of a Fit. Leave it out, or give a fit.")
    level = LEVEL if level is None else checked_level(level)
    values = _checked_estimates(estimates)
    labels, theta = values.index, values.to_numpy()
    sampling = _checked_vcv(vcv, labels)
    columns = _checked_design(design, labels)
    matrix = columns.to_numpy()

    sigma2, naive = _process_variance(theta, sampling, matrix, level)
    if sigma2[0] < 0:
        warn(
            f"The process variance is estimated below zero ({sigma2[0]:.3g}): the estimates vary "
            "less than sampling error alone predicts. It is taken as zero for the mean and the "
            "shrinkage; see `variance` for its upper limit."
        )
    to_beta, beta_vcv, to_shrunk = _projections(max(sigma2[0], 0.0), sampling, matrix)
    beta, beta_se = to_beta @ theta, np.sqrt(np.diag(beta_vcv))
    shrunk = to_shrunk @ theta
    shrunk_se = np.sqrt(np.diag(to_shrunk @ sampling @ to_shrunk.T))
    rmse = np.hypot(shrunk_se, shrunk - theta)
    shrinkage = {"estimate": theta, "se": np.sqrt(np.diag(sampling))}
    shrinkage |= {
        "shrunk": shrunk,
        "shrunk_se": shrunk_se,
        "rmse": rmse,
        **_limits(shrunk, rmse, level),
    }
    names = columns.columns
    return VarianceComponents(
        beta=pd.DataFrame(
            {"estimate": beta, "se": beta_se, **_limits(beta, beta_se, level)}, names
        ),
        beta_vcv=pd.DataFrame(beta_vcv, names, names),
        variance=pd.DataFrame(
            [sigma2, np.sqrt(sigma2.clip(min=0)), naive],
            index=["sigma2", "sigma", "naive_sigma2"],
            columns=["estimate", "lcl", "ucl"],
        ),
        shrinkage=pd.DataFrame(shrinkage, labels),
        trace_g=float(np.trace(to_shrunk)),
        level=level,
    )


def _of_fit(fit: FittedModel, name: Any, data: Rows | None) -> tuple[pd.Series, Array]:
    selection = choose(find_quantity([fit], name), data)
    if not fit.converged:
        raise PymarkError(f"{fit.name} has not converged, so its estimates cannot be used.")
    found = selection.of(fit)
    if len(found) == 1:
        raise PymarkError(
            f"{name} has one value here in {fit.name}, and so no variance. Use a model that "
            "leaves several values free, such as ~time."
        )
    labels = selection.labels.drop(columns=selection.held).astype(object)
    names = pd.Index([real_name(name, row) for _, row in labels.iterrows()])
    if (unusable := ~(found.se > 0)).any():
        raise PymarkError(
            f"{listing(names[unusable])}: fixed, confounded or on a boundary, and so without a "
            "standard error. Choose the other values with `data`, as in data={'time': [1, 2, 3]}."
        )
    return pd.Series(found.value, names), found.vcv


def _limits(centre: Array, error: Array, level: float) -> dict[str, Array]:
    z = normal_quantile(level)
    return {"lcl": centre - z * error, "ucl": centre + z * error}


def _process_variance(
    theta: Array, sampling: Array, design: Array, level: float
) -> tuple[Array, Array]:
    """The weighted and the naive estimate, each with its lower and upper limit."""
    from scipy.special import chdtri

    # In contrasts free of the mean and of each other, the weighted residual sum of squares is
    # sum(squares / (variances + sigma2)), which falls as sigma2 grows.
    contrasts = np.linalg.qr(design, mode="complete").Q[:, design.shape[1] :]
    variances, rotation = np.linalg.eigh(contrasts.T @ sampling @ contrasts)
    squares = (theta @ contrasts @ rotation) ** 2
    df = len(squares)
    targets = np.array([df, chdtri(df, (1 - level) / 2), chdtri(df, (1 + level) / 2)])
    weighted = np.array([_solve_moment(squares, variances, target) for target in targets])
    return weighted, squares.sum() / targets - variances.mean()


def _solve_moment(squares: Array, variances: Array, target: float) -> float:
    """The sigma2 at which the sum of squares equals `target`, or the least one possible."""
    from scipy.optimize import brentq

    least = variances.min()

    def excess(lift: float) -> float:
        return float((squares / (variances - least + lift)).sum() - target)

    low, high = 1e-12 * least, 2 * squares.sum() / target
    if excess(low) <= 0:
        return -least
    return brentq(excess, low, high, xtol=low, maxiter=500) - least


def _projections(sigma2: float, sampling: Array, design: Array) -> tuple[Array, Array, Array]:
    """The map from estimates to betas, the betas' covariance, and the map G to shrunk values."""
    variances, axes = np.linalg.eigh(sampling)
    whiten = (axes / np.sqrt(variances + sigma2)) @ axes.T
    orthogonal, triangle = np.linalg.qr(whiten @ design)
    solver = np.linalg.solve(triangle, orthogonal.T)
    to_beta = solver @ whiten
    kept = np.sqrt(sigma2) * whiten  # H, the share of each residual that survives
    return to_beta, solver @ solver.T, kept + (np.eye(len(kept)) - kept) @ design @ to_beta


def _numbers(values: ArrayLike, argument: str) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise PymarkError(
            f"`{argument}` must hold only numbers, as an array or a pandas object."
        ) from None


def _is_labelled(index: pd.Index) -> bool:
    return not index.equals(pd.RangeIndex(len(index)))


def _checked_estimates(estimates: Any) -> pd.Series:
    theta = _numbers(estimates, "estimates")
    if theta.ndim != 1:
        raise PymarkError(
            f"`estimates` must be one column of numbers, but has shape {theta.shape}. From a "
            "table, pass its 'estimate' column."
        )
    values = pd.Series(theta, estimates.index if isinstance(estimates, pd.Series) else None)
    if not np.isfinite(theta).all():
        raise PymarkError(
            f"`estimates` is missing or infinite at {listing(values.index[~np.isfinite(theta)])}. "
            "Leave those out of `estimates`, `vcv` and `design`."
        )
    return values


def _checked_vcv(vcv: ArrayLike, labels: pd.Index) -> Array:
    if isinstance(vcv, pd.DataFrame) and _is_labelled(labels) and _is_labelled(vcv.index):
        absent = labels[~(labels.isin(vcv.index) & labels.isin(vcv.columns))]
        if len(absent):
            raise PymarkError(
                f"`vcv` has no row and column labelled {listing(absent)}. Label it like "
                "`estimates`, or pass an array in the same order."
            )
        if not vcv.index.equals(labels) or not vcv.columns.equals(labels):
            vcv = vcv.loc[labels, labels]
    matrix, size = _numbers(vcv, "vcv"), len(labels)
    if matrix.shape != (size, size):
        raise PymarkError(
            f"`vcv` must be {size} × {size}, like `estimates`, but has shape {matrix.shape}. The "
            "arguments are (estimates, vcv, design); for independent estimates, pass "
            "np.diag(se**2)."
        )
    variances = np.diag(matrix)
    unusable = ~(np.isfinite(variances) & (variances > 0))
    if not unusable.any():
        unusable |= ~np.isfinite(matrix).all(axis=1)
    if unusable.any():
        raise PymarkError(
            f"The sampling error is missing or zero for {listing(labels[unusable])}: such "
            "estimates are on a boundary, fixed or confounded (as the last Phi and p are when "
            "both vary with time). Leave them out of `estimates`, `vcv` and `design`, or fit a "
            "model that can estimate them."
        )
    correlation = matrix / np.sqrt(np.outer(variances, variances))
    if not np.allclose(correlation, correlation.T, atol=1e-6):
        raise PymarkError("`vcv` is not symmetric. Pass the whole variance-covariance matrix.")
    if size and np.linalg.eigvalsh(correlation).min() < 1e-8:
        raise PymarkError(
            "`vcv` is not positive definite, as when estimates repeat or are tied together by "
            "the model. Pass each estimate once, from a model that leaves them free (`~time`)."
        )
    return (matrix + matrix.T) / 2


def _checked_design(design: ArrayLike | None, labels: pd.Index) -> pd.DataFrame:
    size = len(labels)
    if design is None:
        design = pd.DataFrame({"(Intercept)": np.ones(size)})
    elif isinstance(design, pd.Series | pd.DataFrame):
        table = pd.DataFrame(design)
        same_rows = table.index.is_unique and set(table.index) == set(labels)
        by_label = same_rows and _is_labelled(labels) and _is_labelled(table.index)
        design = table.loc[labels] if by_label else table
    matrix = _numbers(design, "design")
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or len(matrix) != size or not matrix.shape[1]:
        raise PymarkError(
            f"`design` needs a row for each of the {size} estimates and a column for each "
            f"coefficient, but has shape {matrix.shape}."
        )
    if not np.isfinite(matrix).all():
        rows = labels[~np.isfinite(matrix).all(axis=1)]
        raise PymarkError(f"`design` has missing values for {listing(rows)}. Fill them in.")
    n_betas = matrix.shape[1]
    if size <= n_betas:
        raise PymarkError(
            f"A process variance needs more estimates ({size}) than columns of `design` "
            f"({n_betas}). The arguments are (estimates, vcv, design); pass more estimates or a "
            "simpler design."
        )
    lengths = np.linalg.norm(matrix, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(matrix / lengths) < n_betas:
        raise PymarkError("A column of `design` is zero or a combination of the others. Drop it.")
    return pd.DataFrame(matrix, columns=getattr(design, "columns", None))

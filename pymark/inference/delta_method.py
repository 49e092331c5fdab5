"""Any function of the estimates, with its standard error by automatic differentiation."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import checks_keywords
from pymark.engine.reading.covariance import BOUNDARY, ESTIMATED
from pymark.engine.reading.real_values import Linearised
from pymark.engine.runtime.devices import computing
from pymark.errors import PymarkError, refuse_unknown, warn, warnings_to
from pymark.inference.estimate_function import NOT_TRACEABLE, EstimateFunction, Function, Sources
from pymark.models.declaration import Interval
from pymark.posterior.drawn import Drawn
from pymark.results.estimates import Estimates, Tabled
from pymark.results.maximum_likelihood import DeltaEstimates, MaximumLikelihood


@checks_keywords
def delta_method(
    models: Sources,
    function: Function,
    *,
    interval: Interval = "normal",
    level: float | None = None,
    vcv: bool = False,
) -> Any:
    """Estimate any function of the estimates, with its standard error and interval.

    A function of confounded values has an error if it is itself identifiable, as the product of
    the last Phi and p is. Estimates on a boundary are taken as known, with a warning.

    Args:
        models: A `Fit`; or a `ModelSet` or list of fits, to average the function over. For a
            `Posterior` it is worked out at each draw, and `interval` plays no part. Or a dict of
            any of these, from independent data, which the function reads as `e[key]`.
        function: Takes an object `e` with `e.real(parameter, **labels)`,
            `e.derived(name, **labels)` and `e.beta(name)`, and returns a number, a vector or a
            dict of them. Write it with arithmetic and `jax.numpy`.
        interval: "normal"; "logit" for a probability; "log" or "lognormal" for a positive value.
        level: That of the intervals; by default, the fit's own.
        vcv: Also return the covariance matrix of the rows.

    Returns:
        A row for each value, indexed by the dict's keys if there are any: `estimate`, `se`, `lcl`,
        `ucl`, `fixed` and `note`. With `vcv`, a pair of that table and the matrix.

    Example:
        >>> delta_method(fit, lambda e: e.real("Phi", sex="F") ** 12, interval="logit")
        >>> fits = {"young": chicks, "old": adults}
        >>> delta_method(fits, lambda e: e["young"].real("S") * e["old"].real("Phi"))
    """
    refuse_unknown("interval", [interval], ("normal", "logit", "log", "lognormal"))
    traced = EstimateFunction(models, function, level, jnp)
    traced.warn_of_shared_data()
    centre = _centre(traced) if len(traced.ensembles) > 1 else np.zeros(traced.n_inputs)
    parts = [
        ensemble.estimates("The function", partial(_of_one, traced, source, centre, interval))
        for source, ensemble in traced.ensembles.items()
    ]
    found = parts[0]
    if len(parts) > 1:
        with computing():
            at_centre = np.asarray(traced(jnp.asarray(centre)))
        found = _Independent(dict(zip(traced.ensembles, parts, strict=True)), at_centre, interval)
    names = traced.names
    table = found.table(pd.DataFrame(index=range(len(names))), traced.level).set_axis(names)
    if not vcv:
        return table
    limits.COVARIANCE_ROWS.check(len(table))
    return table, pd.DataFrame(found.vcv, names, names)


def _centre(traced: EstimateFunction) -> np.ndarray:
    """(k,) the inputs, averaged over each source's models."""
    with warnings_to(lambda _: None):  # what matters of their flaws is said of the function
        pairs = zip(traced.reads, traced.selections, strict=True)
        found = [traced.ensembles[x.source].estimates(x.name, own.of) for x, own in pairs]
    return np.concatenate([each.value for each in found])


def _of_one(
    traced: EstimateFunction, source: Hashable, centre: np.ndarray, interval: Interval, fit: Any
) -> Estimates:
    """The function in one fit of a source, with the other sources held at their `centre`."""
    inputs, columns = traced.inputs(source, fit), traced.columns(source)

    def function(own: Any) -> Any:
        return traced(jnp.asarray(centre).at[columns].set(own) if len(own) < len(centre) else own)

    if isinstance(inputs[0], Drawn):
        return _at_each_draw(function, inputs)
    with _tracing():
        values = jnp.asarray(np.concatenate([each.value for each in inputs]))
        slopes, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(values)
    return composed(fit, inputs, np.asarray(value), np.asarray(slopes), interval)


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    try:
        with computing():
            yield
    except NOT_TRACEABLE as error:
        raise PymarkError(
            "The function cannot be differentiated. Write it with arithmetic and jax.numpy "
            "(jnp.exp, jnp.prod, ...), in place of numpy, math, pandas or float(); or use "
            "draw_estimates, which takes any function."
        ) from error


def _at_each_draw(function: Callable[[Any], Any], inputs: list[Drawn]) -> Drawn:
    with _tracing():
        draws = np.moveaxis(np.concatenate([each.draws for each in inputs]), 0, -1)
        values = np.asarray(jax.vmap(jax.vmap(function))(draws))
    if not np.isfinite(values).all():
        raise PymarkError(
            "The function is not finite at every draw. Check its divisions and logarithms."
        )
    return Drawn.of(values)


class _Independent(Tabled):
    """A function of independent sources, from what each does to it while the others are held.
    To first order their shifts add up, and so do their variances."""

    def __init__(
        self, parts: dict[Hashable, Tabled], at_centre: np.ndarray, interval: Interval
    ) -> None:
        self._parts = list(parts.values())
        self.value = at_centre + sum(each.value - at_centre for each in self._parts)
        self.interval, self.floor = interval, np.zeros(len(at_centre))
        self.fixed = np.all([each.fixed for each in self._parts], axis=0)
        _require_in_range(self.value, interval)
        varies = np.any([each.se > 0 for each in self._parts], axis=0)
        self._known = [varies & (each.status == BOUNDARY) for each in self._parts]
        for source, known in zip(parts, self._known, strict=True):
            if known.any():
                _warn_of_boundary(source)

    @cached_property
    def status(self) -> np.ndarray:
        pairs = zip(self._parts, self._known, strict=True)
        notes = zip(*(np.where(known, ESTIMATED, x.status) for x, known in pairs), strict=True)
        return np.array([", ".join(filter(None, dict.fromkeys(x))) for x in notes], dtype=object)

    @property
    def se(self) -> np.ndarray:
        pairs = zip(self._parts, self._known, strict=True)
        return np.linalg.norm([np.where(known, 0, x.se) for x, known in pairs], axis=0)

    @property
    def vcv(self) -> np.ndarray:
        pairs = zip(self._parts, self._known, strict=True)
        total = np.sum([np.where(known | known[:, None], 0, x.vcv) for x, known in pairs], axis=0)
        return np.where(np.isnan(self.se + self.se[:, None]), np.nan, total)


def _require_in_range(value: np.ndarray, interval: Interval) -> None:
    top = 1 if interval == "logit" else np.inf
    if interval != "normal" and (outside := (value < 0) | (value > top)).any():
        raise PymarkError(
            f"The function is {value[outside][0]:g}, which has no {interval} interval. Use "
            "interval='normal'."
        )


def _warn_of_boundary(source: Hashable, subject: str = "The function") -> None:
    warn(
        f"{subject} uses an estimate of {source} that is on a boundary. Its error takes that one "
        "as known, and so is too small."
    )


def composed(
    fit: MaximumLikelihood,
    inputs: list[DeltaEstimates],
    value: np.ndarray,
    slopes: np.ndarray,
    interval: Interval,
    floor: Any = 0.0,
    subject: str = "The function",
) -> DeltaEstimates:
    """m values with (m, inputs) slopes, as estimates of the fit."""
    fixed, status = (
        np.concatenate([getattr(x, name) for x in inputs]) for name in ("fixed", "status")
    )
    slopes = np.where(fixed, 0, slopes)
    if not (np.isfinite(value).all() and np.isfinite(slopes).all()):
        raise PymarkError(
            f"{subject} or its derivative is not finite at the estimates of {fit.name}. Check "
            "its divisions and logarithms, and whether an estimate is on a boundary."
        )
    _require_in_range(value, interval)
    width = max(each.noise.shape[1] for each in inputs)
    noise = np.vstack([np.pad(x.noise, ((0, 0), (0, width - x.noise.shape[1]))) for x in inputs])
    jacobian = np.vstack([each.jacobian for each in inputs])
    found = Linearised(value, slopes @ jacobian, slopes @ noise)
    # What rounding leaves of a difference of equal values is no direction.
    found.jacobian[np.abs(found.jacobian) <= 1e-13 * (np.abs(slopes) @ np.abs(jacobian))] = 0
    on_boundary = slopes[:, status == BOUNDARY].any(axis=1)
    constant = ~(found.jacobian.any(axis=1) | found.noise.any(axis=1) | on_boundary)
    estimates = fit.estimates(found, interval, floor, constant)
    if (on_boundary & (estimates.status == ESTIMATED)).any():
        _warn_of_boundary(fit.name, subject)
    return estimates

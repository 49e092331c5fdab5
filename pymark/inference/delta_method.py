"""Any function of the estimates, with its standard error by automatic differentiation."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.engine.reading.covariance import BOUNDARY, ESTIMATED
from pymark.engine.reading.real_values import Linearised
from pymark.engine.runtime.devices import computing
from pymark.errors import PymarkError, refuse_unknown, warn
from pymark.inference.predictions import Models, ensemble_of, report
from pymark.models.declaration import Interval
from pymark.posterior.drawn import Drawn
from pymark.results.estimates import Estimates
from pymark.results.maximum_likelihood import DeltaEstimates, MaximumLikelihood
from pymark.results.quantities import choose, find_quantity
from pymark.results.selection import Selection

Source = Callable[[MaximumLikelihood], Any]  # which gives DeltaEstimates
_NOT_TRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


class NamedEstimates:
    """What the function given to `delta_method` receives.

    Each method returns one number if the labels name one value. Otherwise it returns a vector: for
    each combination of listed labels, in their order, each distinct value that it names.
    """

    def __init__(self, value_of: Callable[[str, str, dict[str, Any]], Any]) -> None:
        self._value_of = value_of

    def real(self, parameter: str, /, **at: Any) -> Any:
        """A real parameter at labels and covariates, as in `real("Phi", sex="F", weight=20)`."""
        return self._value_of("real", parameter, at)

    def derived(self, name: str, /, **at: Any) -> Any:
        """A derived value at labels, as in `derived("N", session=[1, 6])`."""
        return self._value_of("derived", name, at)

    def beta(self, name: str, /) -> Any:
        """A beta by its name in `fit.beta`."""
        return self._value_of("beta", name, {})


@checks_keywords
def delta_method(
    models: Models,
    function: Callable[[NamedEstimates], Any],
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
            `Posterior` it is worked out at each draw, and `interval` plays no part.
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
    """
    ensemble = ensemble_of(models, level)
    refuse_unknown("interval", [interval], ("normal", "logit", "log", "lognormal"))
    if not callable(function):
        raise PymarkError("function must be callable, like lambda e: e.real('Phi') ** 12.")
    sources, names = _trace(ensemble.fits, function)

    def of(fit: Any) -> Estimates:
        inputs = [source(fit) for source in sources]
        if isinstance(inputs[0], Drawn):
            return _at_each_draw(function, inputs)
        return _composed(fit, inputs, *_differentiate(function, inputs), interval)

    selection = Selection(pd.DataFrame(index=range(len(names))), of)
    found = report(ensemble, "The function", selection, vcv)
    table = (found[0] if vcv else found).set_axis(names)
    return (table, found[1].set_axis(names).set_axis(names, axis=1)) if vcv else table


def _trace(
    fits: list[MaximumLikelihood], function: Callable[..., Any]
) -> tuple[list[Source], list[Any]]:
    """Run the function once, to learn which estimates it asks for and what it returns."""
    sources: list[Source] = []
    quantity = cache(lambda name, derived: find_quantity(fits, name, derived))

    def value_of(kind: str, name: str, at: dict[str, Any]) -> Any:
        if kind == "beta":
            sources.append(lambda fit: _beta(fit, name))
        else:
            sources.append(choose(quantity(name, kind == "derived"), at).of)
        return _plain(jnp.asarray(sources[-1](fits[0]).value))

    with computing():
        names = _flattened(function(NamedEstimates(value_of)))[1]
    if not sources:
        raise PymarkError(
            "The function reads no estimate from its argument, so its error cannot be found. Use "
            "e.real, e.derived or e.beta in it, and not the fit's own tables."
        )
    return sources, names


def _beta(fit: MaximumLikelihood, name: str) -> DeltaEstimates:
    refuse_unknown(f"beta of {fit.name}:", [name], fit.design.beta_names)
    return fit.betas.take([fit.design.beta_names.index(name)])


def _plain(values: Any) -> Any:
    return values[0] if len(values) == 1 else values


def _flattened(result: Any) -> tuple[Any, list[Any]]:
    """A function's result as one vector, and a name for each of its values."""
    named = result if isinstance(result, Mapping) else {"": result}
    try:
        parts = {name: jnp.asarray(value, dtype=float).ravel() for name, value in named.items()}
        vector = jnp.concatenate(list(parts.values()))
    except _NOT_TRACEABLE:
        raise
    except (TypeError, ValueError):
        raise PymarkError(
            f"The function returned a {type(result).__name__} that is not numbers. Return a "
            "number, a vector or a dict of them."
        ) from None
    if not isinstance(result, Mapping):
        return vector, list(range(len(vector)))
    return vector, [
        name if len(part) == 1 else f"{name}[{k}]"
        for name, part in parts.items()
        for k in range(len(part))
    ]


@contextlib.contextmanager
def _traced(function: Callable[..., Any], inputs: list[Any]) -> Iterator[Callable[[Any], Any]]:
    """Gives the function as one of all its inputs in a vector, for JAX to transform."""
    ends = np.cumsum([len(each) for each in inputs])

    def of_vector(values: Any) -> Any:
        waiting = jnp.split(values, ends[:-1])

        def value_of(*_: Any) -> Any:
            return _plain(waiting.pop(0)) if waiting else _refuse_branching()

        result = _flattened(function(NamedEstimates(value_of)))[0]
        return _refuse_branching() if waiting else result

    try:
        with computing():
            yield of_vector
    except _NOT_TRACEABLE as error:
        raise PymarkError(
            "The function cannot be differentiated. Write it with arithmetic and jax.numpy "
            "(jnp.exp, jnp.prod, ...), in place of numpy, math, pandas or float()."
        ) from error


def _differentiate(
    function: Callable[..., Any], inputs: list[DeltaEstimates]
) -> tuple[np.ndarray, np.ndarray]:
    """The function's (m,) values, and their (m, inputs) derivatives."""
    with _traced(function, inputs) as of_vector:
        values = jnp.asarray(np.concatenate([each.value for each in inputs]))
        slopes, value = jax.jacfwd(lambda x: (of_vector(x),) * 2, has_aux=True)(values)
        return np.asarray(value), np.asarray(slopes)


def _at_each_draw(function: Callable[..., Any], inputs: list[Drawn]) -> Drawn:
    with _traced(function, inputs) as of_vector:
        draws = np.moveaxis(np.concatenate([each.draws for each in inputs]), 0, -1)
        values = np.asarray(jax.vmap(jax.vmap(of_vector))(draws))
    if not np.isfinite(values).all():
        raise PymarkError(
            "The function is not finite at every draw. Check its divisions and logarithms."
        )
    return Drawn.of(values)


def _refuse_branching() -> Any:
    raise PymarkError("The function must read the same estimates every time. Read them all first.")


def _composed(
    fit: MaximumLikelihood,
    inputs: list[DeltaEstimates],
    value: np.ndarray,
    slopes: np.ndarray,
    interval: Interval,
) -> DeltaEstimates:
    fixed, status = (
        np.concatenate([getattr(x, name) for x in inputs]) for name in ("fixed", "status")
    )
    slopes = np.where(fixed, 0, slopes)
    if not (np.isfinite(value).all() and np.isfinite(slopes).all()):
        raise PymarkError(
            f"The function or its derivative is not finite at the estimates of {fit.name}. Check "
            "its divisions and logarithms, and whether an estimate is on a boundary."
        )
    top = 1 if interval == "logit" else np.inf
    if interval != "normal" and (outside := (value < 0) | (value > top)).any():
        raise PymarkError(
            f"The function is {value[outside][0]:g}, which has no {interval} interval. Use "
            "interval='normal'."
        )
    width = max(each.noise.shape[1] for each in inputs)
    noise = np.vstack([np.pad(x.noise, ((0, 0), (0, width - x.noise.shape[1]))) for x in inputs])
    jacobian = np.vstack([each.jacobian for each in inputs])
    found = Linearised(value, slopes @ jacobian, slopes @ noise)
    # What rounding leaves of a difference of equal values is no direction.
    found.jacobian[np.abs(found.jacobian) <= 1e-13 * (np.abs(slopes) @ np.abs(jacobian))] = 0
    on_boundary = slopes[:, status == BOUNDARY].any(axis=1)
    constant = ~(found.jacobian.any(axis=1) | found.noise.any(axis=1) | on_boundary)
    estimates = fit.estimates(found, interval, fixed=constant)
    if (on_boundary & (estimates.status == ESTIMATED)).any():
        warn(
            f"The function uses an estimate of {fit.name} that is on a boundary. Its error takes "
            "that one as known, and so is too small."
        )
    return estimates

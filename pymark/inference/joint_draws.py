"""Joint draws of any estimates, to carry their uncertainty into another model."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import checks_keywords, whole_number
from pymark.engine.search.normal_draws import normal_draws
from pymark.errors import PymarkError, listing, warn, warnings_to
from pymark.inference.estimate_function import EstimateFunction, Function, Sources
from pymark.inference.replicas import Inputs, Replicated, evaluate
from pymark.results.maximum_likelihood import MaximumLikelihood
from pymark.simulation.streams import checked_seed

_TOO_WIDE = 3  # times the standard error, as a standard deviation of draws
_ENOUGH = 30  # draws to judge that by
_NEGLIGIBLE = 0.01  # a standard error, relative to the estimate or to one


@checks_keywords
def draw_estimates(
    models: Sources, function: Function | None = None, *, draws: int = 1000, seed: int | None = None
) -> pd.DataFrame:
    """Draw estimates jointly, with their correlations and within their ranges.

    A fit's betas are drawn from their normal distribution, widened by c-hat. A set draws each row
    from one of its models, by their weights, and a posterior gives its own draws. Fixed values and
    those on a boundary do not vary, and whatever depends on a confounded value is NaN.

    Args:
        models: As for `delta_method`: a fit, a set, a posterior, or a dict of independent ones.
        function: As for `delta_method`, but it is run on each draw in turn, with NumPy values,
            and so can be any Python. By default, all the real and derived values.
        draws: How many.
        seed: Gives the same draws again.

    Returns:
        A row for each draw, and a column for each value.

    Example:
        >>> draw_estimates(fit, lambda e: e.real("Phi", sex=["F", "M"]), seed=1)
    """
    n, rng = whole_number("draws", draws, least=1), np.random.default_rng(checked_seed(seed))
    traced = EstimateFunction(models, function)
    limits.REPLICATE_ESTIMATES.check(n * max(traced.n_inputs, len(traced.names)), "draws")
    traced.warn_of_shared_data()
    drawn = _Drawn(traced, n)
    for source, ensemble in traced.ensembles.items():
        of_fits = isinstance(ensemble.fits[0], MaximumLikelihood)
        (drawn.from_fits if of_fits else drawn.from_posterior)(source, rng)
    found = evaluate(traced, drawn.inputs, drawn.arbitrary, np.zeros(traced.n_inputs, dtype=bool))

    def missing(where: np.ndarray) -> str:
        names = listing(np.array(traced.labelled, dtype=object)[where.any(axis=0)], 4)
        return f"NaN in {where.any(axis=1).sum()} of {n} draws: {names}."

    if found.arbitrary.any():
        causes = listing(traced.input_names(drawn.arbitrary.any(axis=0)), 4)
        warn(
            f"{missing(found.arbitrary)} The data do not determine {causes}. Constrain the model; "
            "delta_method gives the error of an identifiable combination."
        )
    if found.undefined.any():
        warn(f"{missing(found.undefined)} The function is not finite there.")
    drawn.warn_of_flaws()
    return pd.DataFrame(found.values, pd.RangeIndex(n, name="draw"), traced.labelled)


class _Drawn:
    """n draws of a function's k inputs, which each source fills in.

    Attributes:
        inputs, arbitrary: (n, k)
        on_boundary, too_wide: (k,) in any model that was drawn from.
    """

    def __init__(self, traced: EstimateFunction, n: int) -> None:
        self._traced, self.inputs = traced, np.empty((n, traced.n_inputs))
        self.arbitrary = np.zeros(self.inputs.shape, dtype=bool)
        self.on_boundary, self.too_wide = np.zeros((2, traced.n_inputs), dtype=bool)

    def from_posterior(self, source: Hashable, rng: np.random.Generator) -> None:
        traced, n = self._traced, len(self.inputs)
        reads = traced.inputs(source, traced.ensembles[source].fits[0])
        own = np.concatenate([each.draws for each in reads])
        own = own.reshape(len(own), -1).T
        if n > len(own):
            warn(f"The posterior has only {len(own)} draws, so some of the {n} are repeats.")
        self.inputs[:, traced.columns(source)] = own[np.resize(rng.permutation(len(own)), n)]

    def from_fits(self, source: Hashable, rng: np.random.Generator) -> None:
        ensemble, columns = self._traced.ensembles[source], self._traced.columns(source)
        model = rng.choice(
            len(ensemble.fits), len(self.inputs), p=ensemble.weights / ensemble.weights.sum()
        )
        sizes = np.bincount(model, minlength=len(ensemble.fits))
        replicated = [_normal(*each, rng) for each in zip(ensemble.fits, sizes, strict=True)]
        with warnings_to(lambda _: None):  # they were given when the function was first run
            found = self._traced.inputs_of(source, replicated)
        for number in np.flatnonzero(sizes):
            own, places = Inputs.of(found[number]), np.ix_(model == number, columns)
            self.inputs[places], self.arbitrary[places] = own.values[1:], own.arbitrary[1:]
            known = ~own.arbitrary.any(axis=0)
            self.on_boundary[columns] |= own.on_boundary & known
            if sizes[number] >= _ENOUGH:
                se = np.fmax(own.se, _NEGLIGIBLE * np.maximum(np.abs(own.values[0]), 1))
                self.too_wide[columns] |= known & (own.values.std(axis=0) > _TOO_WIDE * se)

    def warn_of_flaws(self) -> None:
        if self.on_boundary.any():
            warn(
                "On a boundary, and so drawn as if known, which makes the draws too narrow: "
                f"{listing(self._traced.input_names(self.on_boundary), 4)}. A posterior from "
                "sample has their uncertainty."
            )
        if self.too_wide.any():
            warn(
                f"The draws of {listing(self._traced.input_names(self.too_wide), 4)} spread far "
                "beyond their standard errors, as the betas are far from normal. Use bootstrap or "
                "sample."
            )


def _normal(fit: MaximumLikelihood, n: Any, rng: np.random.Generator) -> Replicated:
    if not fit.converged:
        raise PymarkError(
            f"{fit.name} has not converged, so it has no errors to draw from. Try more starts, or "
            "a simpler model."
        )
    return Replicated(fit.statement, fit, *normal_draws(fit.design, fit.solution, fit.chat, n, rng))

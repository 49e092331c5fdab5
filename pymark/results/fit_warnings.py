"""The words for what is wrong with a fit."""

from collections.abc import Callable

import numpy as np

from pymark.engine.reading.covariance import BOUNDARY, CONFOUNDED
from pymark.engine.search.solve import Solution
from pymark.errors import listing
from pymark.results.fitted_model import FittedModel
from pymark.results.row_labels import real_name

_TOO_SMALL = (
    " This model cannot estimate abundance. As in MARK, the other errors take it that every animal "
    "was seen, and are too small if some were not."
)
HIDDEN_RIDGE = (
    "Without the random terms some betas would be confounded, as the last survival and recapture "
    "are under ~time. Only the shape of the link tells them apart, so do not rely on the values "
    "that share a product with those on the boundary."
)
_DIFFERENT_OPTIMUM = 0.05  # in -2 ln L


def flags(solution: Solution) -> list[str]:
    """The kinds of trouble that a fit has, a word or two each."""
    found = ["not converged"] * (not solution.stationary)
    found += ["no finite optimum"] * bool(solution.unbounded)
    found += solution.troubles
    worst = solution.neg2lnl + _DIFFERENT_OPTIMUM
    return found + ["local optima"] * any(end > worst for end in solution.start_neg2lnl)


def betas_that_are(fit: FittedModel, status: str) -> list[str]:
    """With the random terms whose standard deviations are."""
    names = fit.design.parameter_names
    statuses = np.append(fit.betas.status, fit.spreads.status)
    return [names[k] for k in np.flatnonzero(statuses == status)]


def parameters_that_are(fit: FittedModel, statuses: tuple[str, ...]) -> list[str]:
    """Those that rest on such a beta, and such random terms. No real value is worked out."""
    design, flawed = fit.design, np.isin(fit.betas.status, statuses)
    names = [name for name, betas in design.betas_of.items() if (betas & flawed).any()]
    spreads = zip(design.random, fit.spreads.status, strict=True)
    return names + [term.name for term, status in spreads if status in statuses]


def reals_that_are(fit: FittedModel, status: str) -> list[str]:
    return [
        real_name(parameter, {name: column[row] for name, column in labels.items()})
        for parameter, (labels, estimates) in fit.reals.items()
        for row in np.flatnonzero(estimates.status == status)
    ]


def describe(
    fit: FittedModel, solution: Solution, named: Callable[[str], str] = lambda status: ""
) -> list[str]:
    """A message for each of the `flags`. `named` may list the values of a status in other words."""
    found, messages = flags(solution), []
    if solution.out_of_time:
        return [
            "The fit has not converged: it reached its `time_limit`. Its estimates are the best "
            "so far, are not to be used, and have no standard errors. Give more time, with "
            "this fit as `initial` to go on from them."
        ]
    if "not converged" in found:
        return [
            "The fit has not converged, so its estimates are not to be used and have no standard "
            "errors. Try a simpler model, the logit link, more `starts`, or `initial` values."
        ]
    if "no finite optimum" in found:
        betas = betas_that_are(fit, BOUNDARY) + betas_that_are(fit, CONFOUNDED)
        messages.append(
            "The likelihood has no finite optimum: it keeps rising as abundance, a rate or "
            f"the effect of a covariate grows without limit (betas {listing(betas)}). The "
            "fit has not converged; these data cannot support this model, so try a simpler one."
        )
    elif BOUNDARY in solution.covariance.troubles:
        messages.append(
            f"On a boundary, with no standard error: {named(BOUNDARY) or _names(fit, BOUNDARY)}. "
            "The other errors take these as known"
            + ("." if solution.random else "; `profile_intervals` gives intervals for them.")
        )
    messages += _of_random_terms(fit, solution)
    if CONFOUNDED in found:
        messages.append(
            f"Confounded, so the values shown are arbitrary and have no standard error: "
            f"{named(CONFOUNDED) or _names(fit, CONFOUNDED)}. Constrain or fix some of them, or "
            "count parameters with `adjust_parameter_count`."
            + _TOO_SMALL
            * solution.covariance.steep
        )
    if "local optima" in found:
        ends = np.array(solution.start_neg2lnl)
        worse = ends[ends > solution.neg2lnl + _DIFFERENT_OPTIMUM]
        messages.append(
            f"The starts disagree: {len(ends) - len(worse)} of {len(ends)} reached the best "
            f"-2lnL, {solution.neg2lnl:.2f}, and the others ended at local optima "
            f"({listing(dict.fromkeys(f'{each:.2f}' for each in np.sort(worse)), 4)}). The best "
            "is reported; more `starts` would make surer that there is none better."
        )
    return messages


def _of_random_terms(fit: FittedModel, solution: Solution) -> list[str]:
    if (random := solution.random) is None:
        return []
    messages, unit = [], fit.data.model.history.unit
    if zero := [fit.design.random[k].name for k in np.flatnonzero(random.spread == 0)]:
        messages.append(
            f"On a boundary, with no standard error: the standard deviation of {listing(zero)} is "
            "zero. The levels differ no more than chance makes them, and the other errors take "
            "that as known; `fit.random` has its upper limit."
        )
    if random.is_coarse:
        messages.append(
            f"The quadrature over the {unit}'s effects is too coarse for so large a standard "
            f"deviation or so long a history: -2lnL may be wrong by {random.quadrature_error:.2g}, "
            f"and the estimates with it. Use fewer terms for the {unit}, or a finite mixture."
        )
    if random.held:
        messages.append(
            "Some level's value is held at an end of its range, where the Laplace approximation "
            "does not apply, so -2lnL and the errors are inexact. Put the random term on a "
            "parameter and link that cannot leave their range."
        )
    return messages


def _names(fit: FittedModel, status: str) -> str:
    names = reals_that_are(fit, status)
    zero = [fit.design.random[k].name for k in np.flatnonzero(fit.spreads.value == 0)]
    betas = [x for x in betas_that_are(fit, status) if status != BOUNDARY or x not in zero]
    parts = [listing(names)] * bool(names) + [f"betas {listing(betas)}"] * bool(betas)
    return "; ".join(parts) or "a probability that the model's parameters imply"

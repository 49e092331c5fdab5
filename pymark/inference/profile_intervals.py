"""Profile-likelihood intervals of real parameters and of abundance."""

from functools import cache

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.design.variables import Values
from pymark.engine.likelihood.objective import Likelihood
from pymark.engine.reading.real_values import set_design
from pymark.engine.runtime.devices import computing, device_or_default
from pymark.engine.search.profile import Profile, Target
from pymark.errors import PymarkError, listing, warn
from pymark.inference.predictions import Rows, require_fit
from pymark.results.averaging import level_for
from pymark.results.cell_table import CellTable
from pymark.results.estimates import Tabled
from pymark.results.fit import Fit
from pymark.results.fitted_model import Places
from pymark.results.individual_covariates import set_in_own_cell
from pymark.results.intervals import normal_quantile
from pymark.results.maximum_likelihood import MaximumLikelihood
from pymark.results.quantities import DerivedTable, choose, find_quantity
from pymark.results.row_labels import derived_labels, real_name

_BETTER_OPTIMUM = -0.01  # in -2 ln L


@checks_keywords
def profile_intervals(
    fit: Fit, parameter: str, data: Rows | None = None, *, level: float | None = None
) -> pd.DataFrame:
    """Profile-likelihood intervals: the values at which -2 ln L is near its minimum. At the 95%
    level that is within 3.84 c-hat.

    They serve where the usual ones do not: on or near a boundary, and in small samples.

    Args:
        fit: A fitted model.
        parameter: A real parameter; or "N", in a model that estimates f0.
        data: Labels and covariates, as `covariate_predictions` takes them. By default, each
            distinct value, with individual covariates at their means.
        level: That of the intervals; by default, the fit's own.

    Returns:
        The labels, then `estimate`, `se`, the profile's `lcl` and `ucl`, `fixed` and `note`.

    Example:
        >>> profile_intervals(fit, "Phi", {"time": 3})
    """
    fitted = require_fit(fit, "profile_intervals")
    fitted.design.refuse_random(
        "and its real values have no profile. Use the usual intervals, or those of a posterior."
    )
    level = level_for(fitted, level)
    if not fitted.solution.stationary:
        raise PymarkError(f"{fitted.name} has not converged, so it has no profile. Fit it again.")
    quantity = find_quantity([fitted], parameter)
    selection = choose(quantity, data)
    if isinstance(quantity, CellTable):
        name, places = parameter, quantity.places(fitted, selection.cells)
    else:
        name, places = _number_unseen(fitted, quantity, selection.cells)
    estimates = selection.of(fitted)
    table = estimates.table(selection.labels, level)
    limits = profile_limits(fitted, name, places, estimates, fitted.chat, level, selection.given)
    table[["lcl", "ucl"]] = limits
    if (lost := table[["lcl", "ucl"]].isna().any(axis=1)).any():
        names = [real_name(parameter, row) for _, row in selection.labels[lost].iterrows()]
        warn(f"The search for a profile limit of {listing(names)} failed; that limit is NaN.")
    return table


def profile_limits(
    fitted: MaximumLikelihood,
    name: str,
    places: Places,
    estimates: Tabled,
    chat: float,
    level: float,
    given: Values,
) -> np.ndarray:
    """(m, 2) for the `estimates` of some cells of a parameter; NaN where the search failed."""
    limits, cutoff = np.column_stack([estimates.value] * 2), normal_quantile(level) ** 2 * chat
    with computing(), np.errstate(all="ignore"):
        likelihood, device = Likelihood.of(fitted.design), device_or_default(fitted.solution.device)
        profile = cache(lambda: Profile(likelihood, fitted.solution.beta, cutoff, device))
        found: dict[tuple[bytes, ...], tuple[float, float]] = {}
        for k in np.flatnonzero(~estimates.fixed):
            own = {each: values[[k]] for each, values in given.items()}
            place = tuple(each[[k]] for each in places)
            target = _target(fitted, name, place, own, likelihood.basis.to_beta)
            key = (
                target.own.tobytes(),
                target.rivals.tobytes(),
                f"{target.link}{target.share}".encode(),
            )
            if key not in found:
                found[key] = profile().limits(target, estimates.se[k] / np.sqrt(fitted.chat))
            limits[k] = np.add(found[key], estimates.floor[k])

    if found and profile().lowest < _BETTER_OPTIMUM:
        warn(
            f"The profile of {name} found a -2lnL that is {-profile().lowest:.2f} below that "
            f"of {fitted.name}, which is thus a local optimum. Fit it again with more `starts`."
        )
    return limits


def _number_unseen(
    fit: MaximumLikelihood, quantity: DerivedTable, rows: np.ndarray
) -> tuple[str, Places]:
    """The parameter, and the cells of it, to which abundance adds the animals seen."""
    model = fit.data.model
    derived = next(each for each in model.derived if each.name == quantity.name)
    counts = [each.name for each in model.parameters if each.scale == "count"]
    if derived.interval != "above_seen" or not counts:
        raise PymarkError(
            f"{quantity.name} is not a parameter of the {model.name} likelihood, so it has no "
            f"profile. Choose from: {listing(fit.design.blocks)}."
        )
    labels, flat = derived_labels(derived.grid, fit.data)
    wanted = quantity.table.iloc[rows]
    if len(labels.columns):
        flat = wanted.merge(labels.assign(_flat=flat), how="left")["_flat"].to_numpy()
    return counts[0], np.unravel_index(flat, fit.block(counts[0]).cells.rows.shape)


def _target(
    fit: MaximumLikelihood, name: str, place: Places, given: Values, to_beta: np.ndarray
) -> Target:
    block, given = set_in_own_cell(fit.block(name), place, given)
    if base := block.parameter.above:
        raise PymarkError(
            f"{name} is a sum of its own part and that of {base}, so it has no profile. Use its "
            f"usual interval, or profile {base}."
        )
    matrix, offset, role, own, *_ = set_design(fit.design, block, place, given)
    top = block.parameter.scale.high
    target = Target.of(
        np.column_stack([matrix[0] @ to_beta, offset[0]]), role[0], int(own[0].argmax()), top
    )
    if target is None:
        raise PymarkError(
            f"This {name} is what other links leave of one, which cannot be profiled. Use the "
            "mlogit link for all the cells that sum to one."
        )
    return target

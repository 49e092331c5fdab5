"""Derived values at each draw, and the animals never seen that many of them rest on."""

import numpy as np

from pymark.archive.draws import Draws
from pymark.design.design import Design
from pymark.engine.likelihood.records import gather_records
from pymark.engine.reading.derived import Census, derived_in_batch
from pymark.engine.runtime.devices import find_devices
from pymark.models.unseen import ODDS, SQUARED_ODDS, UNSEEN

_CELLS = 2_000_000  # of the Jacobians that are worked out, and dropped, at a time
_WHOLE = 1e15  # above which a count is too large to draw, and its noise is nothing


def draw_unseen(
    design: Design, totals: np.ndarray, counts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(..., groups, populations) from the group term's totals at each draw.

    A conditional likelihood gives only their mean, Σ (1 - p*) / p*, and their variance,
    Σ (1 - p*) / p*². They are negative binomial with those moments, which for animals that share
    their p* is the exact posterior under a prior of 1 / N.
    """
    term = design.data.model.group_term
    if term is None:
        return np.zeros(totals.shape[:-1])
    if term.in_likelihood:
        return totals[..., UNSEEN]
    mean, spare = counts[..., 0] * totals[..., ODDS], counts[..., 0] * totals[..., SQUARED_ODDS]
    scale = np.divide(spare, mean, out=np.ones_like(mean), where=(mean > 0) & (spare > 0))
    rate = rng.gamma(mean / scale, scale)
    return np.where(rate < _WHOLE, rng.poisson(np.minimum(rate, _WHOLE)), rate)


def derived_draws(design: Design, draws: Draws) -> dict[str, np.ndarray]:
    """Each derived quantity as (chains, draws, groups × its grid)."""
    leading, records = draws.neg2lnl.shape, gather_records(design)
    theta = draws.theta.reshape(draws.neg2lnl.size, -1)
    unseen = draws.unseen.reshape(len(theta), *draws.unseen.shape[2:])
    counted = Census.of_records(design, records)
    counted = counted._replace(seen=records.counts[..., :1].reshape(counted.seen.shape))

    def at(own: slice) -> list[np.ndarray]:
        jacobian = np.zeros((*unseen[own].shape, theta.shape[1]))
        census = counted.take(np.zeros(len(jacobian), dtype=int))
        census = census._replace(unseen=unseen[own], jacobian=jacobian)
        found = derived_in_batch(design, theta[own], census, find_devices(None)[0])
        return [each.value for each in found.values()]

    width = theta.shape[1] + design.n_cells
    size = max(_CELLS // (sum(each.size for each in at(slice(1))) * width + 1), 1)
    parts = zip(*(at(slice(k, k + size)) for k in range(0, len(theta), size)), strict=True)
    return {
        each.name: np.concatenate(values).reshape(*leading, -1)
        for each, values in zip(design.data.model.derived, parts, strict=True)
    }

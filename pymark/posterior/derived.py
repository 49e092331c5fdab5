"""Derived values at each draw, and the animals never seen that many of them rest on."""

import numpy as np

from pymark.archive.draws import Draws
from pymark.design.design import Design
from pymark.engine.likelihood.records import gather_records
from pymark.engine.reading.derived import Census, derived_in_batch
from pymark.engine.runtime.devices import find_devices

_CELLS = 2_000_000  # of the Jacobians that are worked out, and dropped, at a time


def draw_unseen(
    design: Design, totals: np.ndarray, counts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(..., groups, populations) from the group term's totals at each draw."""
    term = design.data.model.group_term
    return np.zeros(totals.shape[:-1]) if term is None else term.draw_unseen(totals, counts, rng)


def derived_draws(design: Design, draws: Draws) -> dict[str, np.ndarray]:
    """Each derived quantity as (chains, draws, groups × its grid)."""
    leading, records = draws.neg2lnl.shape, gather_records(design)
    theta = draws.theta.reshape(draws.neg2lnl.size, -1)
    unseen = draws.unseen.reshape(len(theta), *draws.unseen.shape[2:])
    counted = Census.of_records(design, records)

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

"""The animals seen and unseen, given the effects of their levels."""

from typing import Any

import numpy as np

from pymark.engine.likelihood.objective import Batch, Likelihood
from pymark.engine.random.sparse_hessian import Place, SparseHessian
from pymark.engine.reading.derived import Census, count_animals


def census_at(likelihood: Likelihood, theta: np.ndarray, device: Any) -> Census:
    """For one fit, with its slopes by theta. Call it within `computing`."""
    design, working = likelihood.design, likelihood.basis.working
    if design.data.model.group_term is None:
        return Census.empty(design, 1, len(theta))
    betas, theta = slice(len(design.beta_names)), theta.copy()
    from_beta = np.eye(betas.stop) if working is None else np.linalg.inv(working)
    theta[betas] = from_beta @ theta[betas]
    batch = Batch([likelihood.blocks], [1], likelihood.records, len(theta), device).compile()
    hessian, place = SparseHessian(batch, len(theta) + 1), Place.at(batch, 0, theta)
    slopes = hessian.total_slopes(hessian.at(place))
    slopes[..., betas] = slopes[..., betas] @ from_beta
    return count_animals(likelihood, batch, place.which, place.sums.totals, slopes[None])

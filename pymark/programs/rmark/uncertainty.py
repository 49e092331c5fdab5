"""The betas and their covariance as RMark needs them.

It works reals out again from these, and one NaN would spread to all. So where pymark has no
standard error, RMark is given a huge one.
"""

import numpy as np

from pymark.engine.likelihood.objective import Likelihood, Objective
from pymark.engine.reading.covariance import CONFOUNDED, ESTIMATED, Covariance
from pymark.engine.runtime.devices import computing, device_or_default
from pymark.engine.search.optimise import Points
from pymark.engine.search.solve import Solution
from pymark.engine.starts import generic_points
from pymark.results.maximum_likelihood import DeltaEstimates, MaximumLikelihood

_HUGE_ERROR = 100.0  # on the link scale
_UNMOVED = 1e-4  # of a gradient
_NO_SLOPE = 1e-11  # of the steepest: rounding error


def ignored_betas(fitted: MaximumLikelihood) -> np.ndarray:
    """(betas,) which have no bearing on the likelihood, even where nothing special happens."""
    suspect = fitted.betas.status == CONFOUNDED
    if not suspect.any():
        return suspect
    with computing():
        likelihood = Likelihood.of(fitted.design)
        if not (basis := likelihood.basis).rank:
            return suspect
        objective = Objective([likelihood], [1], device_or_default(fitted.solution.device))
        objective.batch.stiffness[:] = 0
        for z in generic_points(fitted.design, basis, np.random.default_rng(0)):
            if (point := Points.at(objective, z[None])).usable[0]:
                slopes = np.abs(point.gradient[0] @ basis.from_beta) / basis.lengths
                return suspect & (slopes <= _NO_SLOPE * slopes.max())
    return np.zeros_like(suspect)


def widened(solution: Solution, values: list[DeltaEstimates]) -> Covariance:
    """The covariance with a huge variance in each flat direction, which leaves the errors of the
    sound `values` as they are. No direction is known if the search found no optimum."""
    known = solution.covariance
    flat = np.hstack([known.confounded, known.boundary])
    if not solution.stationary:
        flat = known.everywhere
    elif known.ridges.size:
        # Where a ridge ends on a boundary, the Hessian does not show all that moves along it.
        sound = np.vstack([each.jacobian[each.status == ESTIMATED] for each in values])
        flat = known.everywhere @ _left_free(sound @ known.everywhere)
    root = np.hstack([known.root, _HUGE_ERROR * flat, _HUGE_ERROR * known.redundant])
    none = root[:, :0]
    return Covariance(
        root, known.everywhere, none, none, none, none, known.lengths, shifts=known.shifts
    )


def _left_free(gradients: np.ndarray) -> np.ndarray:
    """Orthonormal directions in which none of some values moves."""
    lengths = np.linalg.norm(gradients, axis=1)
    rows = gradients[lengths > 0] / lengths[lengths > 0, None]  # which also leaves out any NaN
    strengths, axes = np.linalg.eigh(rows.T @ rows)
    return axes[:, strengths < _UNMOVED**2]


def by_estimability(solution: Solution, ignored: np.ndarray) -> np.ndarray:
    """The betas, best first. Without the last few, the others could all be estimated."""
    from scipy.linalg import qr

    known = solution.covariance
    flat = np.hstack([known.confounded, known.redundant, *[known.ridges] * bool(known.ridges.size)])
    root = np.hstack([known.root, 1e3 * known.boundary, 1e6 * flat]) * known.lengths[:, None]
    worst_first = qr(np.nan_to_num(root.T), mode="r", pivoting=True)[1]
    order = worst_first[::-1]
    return order[np.argsort(ignored[order], kind="stable")]

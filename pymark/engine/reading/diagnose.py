"""Reading a Hessian: which directions are estimated, on a boundary, or confounded."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymark.engine.likelihood.basis import Basis
from pymark.engine.reading.covariance import Covariance
from pymark.engine.reading.extremes import Extremes
from pymark.engine.reading.ridges import Ridges


class Directions(NamedTuple):
    """Of an optimum, in z."""

    root: np.ndarray  # whose outer product is a generalised inverse of the Hessian
    flat: np.ndarray
    pinned: np.ndarray
    adrift: np.ndarray  # (m,) the extremes that move in a flat direction
    share: np.ndarray  # (m, flat) and how


def flat_curvature(size: float) -> float:
    """The curvature below which the data say nothing: a standard error of 300 on the link scale."""
    return 1e-5 * min(1.0, size / 50)


def find_directions(
    found: Extremes, hessian: np.ndarray, flat_below: float, held: np.ndarray | None = None
) -> Directions:
    """`held` has orthonormal columns for the directions that a range constraint holds."""
    hessian, pinned = np.nan_to_num(hessian), np.zeros((len(hessian), 0))
    if held is None and not found.at_turn.any():
        curvatures, axes = np.linalg.eigh(hessian)
    else:
        rows = [found.rows[found.at_turn], (pinned if held is None else held).T]
        pinned, free = _split(np.concatenate(rows))
        curvatures, axes = np.linalg.eigh(free.T @ hessian @ free)
        axes = free @ axes
    estimated = curvatures >= flat_below
    length = np.linalg.norm(found.rows, axis=1)
    share = found.rows @ axes[:, ~estimated] / np.where(length > 0, length, 1)[:, None]
    root = axes[:, estimated] / np.sqrt(curvatures[estimated])
    return Directions(
        root, axes[:, ~estimated], pinned, np.linalg.norm(share, axis=1) > 1e-3, share
    )


def plain_covariance(basis: Basis, root: np.ndarray) -> Covariance:
    """Where no direction is flat or pinned. `root` is in the betas."""
    none = root[:, :0]
    return Covariance(root, basis.to_beta, none, none, none, basis.redundant, basis.lengths)


def diagnose(
    basis: Basis, found: Extremes, directions: Directions, ridges: Ridges | None = None
) -> Covariance:
    """A flat direction is a boundary if it moves a value that is held at the end of its range."""
    root, flat, pinned, adrift, share = directions
    held, more = found.saturated, {}
    if ridges is not None:
        held = held & ~ridges.loose
        pinned = pinned @ _split(found.rows[ridges.loose & ~found.saturated] @ pinned)[1]
        more = {"ridges": ridges.directions, "natural": ridges.natural}
    boundary, confounded = (flat @ each for each in _split(share[adrift & held]))
    in_z = {"confounded": confounded, "boundary": boundary, "pinned": pinned, **more}
    plain = plain_covariance(basis, basis.to_beta @ root)
    steep = ridges is not None and ridges.steep
    count = _split(share[adrift & found.saturated])[1].shape[1] + (ridges.n_ridges if ridges else 0)
    return replace(
        plain,
        n_confounded=count,
        steep=steep,
        **{name: basis.to_beta @ each for name, each in in_z.items()},
    )


def _split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns for the span of the rows, and for the rest of the space."""
    strengths, axes = np.linalg.eigh(rows.T @ rows)
    spanned = strengths > 1e-7
    return axes[:, spanned], axes[:, ~spanned]

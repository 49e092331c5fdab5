"""Telling a value that the likelihood holds on a boundary from one that slid there along a ridge.

On the link scale both are flat. On the scale of the real values they differ: along a ridge a
value can leave its end while every history keeps its probability.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymark.design.links import LINK_NAMES, LINKS
from pymark.engine.reading.extremes import Extremes

_PARKED = 1e-9  # as near an end as a value can stand and still have accurate derivatives
_FIRM = 0.02  # a slope of ln L, by the real value, that no exact ridge has
_MOVES = 1e-4


class Ridges(NamedTuple):
    directions: np.ndarray  # (z, ridges)
    natural: np.ndarray  # (z, z) orthonormal on the scale of the real values
    loose: np.ndarray  # (m,) the extremes that can leave their end
    n_ridges: int  # steep ones too
    steep: bool  # some can do so only against the steep slope that a count has at zero


def parking_step(found: Extremes) -> np.ndarray:
    """A step in z that brings back the values that are nearer their end than `_PARKED`."""
    eta = found.eta.copy()
    for link in set(found.link[found.saturated].tolist()):
        own, rule = found.saturated & (found.link == link), LINKS[LINK_NAMES[link]]
        eta[own] = np.clip(eta[own], *rule.predictor(np.array([_PARKED, 1 - _PARKED])))
    turn = (np.floor(eta / np.pi) + 0.5) * np.pi
    eta = np.where(found.at_turn, turn + 2 * np.sqrt(_PARKED), eta)
    return found.step_to(eta) if (eta != found.eta).any() else 0 * found.rows[0]


class Ends(NamedTuple):
    """The e values that stand at an end of their range, seen on the scale of the real values."""

    found: Extremes
    natural: np.ndarray  # (z, z) directions that move the real values by one each
    inward: np.ndarray  # (e, z) how far each of those moves them off their ends
    pressure: np.ndarray  # (m,) how fast -ln L rises as a value leaves its end; NaN for the rest

    @classmethod
    def of(cls, found: Extremes, gradient: np.ndarray) -> "Ends":
        slopes, at_end = found.slope[:, None] * found.rows, found.inward != 0
        strengths, axes = np.linalg.eigh(found.rows.T @ found.rows)
        unseen = axes[:, strengths < 1e-9].T  # slopes of covariates that no extreme animal shows
        triangle = np.linalg.qr(np.vstack([slopes, unseen]), mode="r")
        _, singular, right = np.linalg.svd(np.asarray(triangle))
        natural = right.T / np.maximum(singular, _PARKED / 100)
        inward = slopes[at_end] @ natural * found.inward[at_end, None]
        size = np.linalg.norm(inward, axis=1)
        # Values that move as one share their pressure; one that hardly moves gets theirs.
        shares = inward / np.maximum(size, 1e-300)[:, None]
        pressure = np.full(len(at_end), np.nan)
        pressure[at_end] = np.linalg.lstsq(shares.T, gradient @ natural, rcond=1e-4)[0]
        return cls(found, natural, inward, pressure)

    @property
    def firmly_held(self) -> bool:
        return not np.any(self.pressure < _FIRM)

    @property
    def pulled_in(self) -> np.ndarray:
        """(m,) the values that are at their end only because their gradient vanishes there."""
        return (self.pressure < -_MOVES) & self.found.saturated


def find_ridges(ends: Ends, blind: Callable[[np.ndarray], np.ndarray]) -> Ridges | None:
    """`blind` gives the combinations of some directions that change no history's probability."""
    found, natural, inward, _ = ends
    null, at_end = blind(natural), np.flatnonzero(found.inward)
    # A direction that moves no value off an end is for the Hessian to judge.
    null = null @ _spaces(inward @ null)[0]
    loose = _can_move(inward @ null)
    if not loose.any():
        return None
    count = _spaces((inward @ null)[~loose])[1].shape[1]
    # As the first animal goes unseen, -2 ln L rises by about 2. That holds the other values, as
    # in MARK, though no data speak of the count itself.
    null = null @ _spaces((inward @ null)[found.is_count[at_end]])[1]
    null = null @ _spaces((inward @ null)[~_can_move(inward @ null)])[1]
    rows = np.isin(np.arange(len(found.eta)), at_end[loose])
    return Ridges(natural @ null, natural, rows, count, bool(found.is_count[rows].any()))


def _spaces(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    strengths, axes = np.linalg.eigh(rows.T @ rows)
    return axes[:, strengths > _MOVES**2], axes[:, strengths <= _MOVES**2]


def _can_move(inward: np.ndarray) -> np.ndarray:
    """(m,) whether some combination of the columns raises that row, and lowers none."""
    inward = np.where(np.abs(inward) > _MOVES, inward, 0)
    moves = np.asarray(inward.any(axis=1))
    if inward.shape[1] < 2:
        return moves & (inward.min(initial=0) * inward.max(initial=0) == 0)
    from scipy.optimize import linprog

    rows = inward[moves] / np.linalg.norm(inward[moves], axis=1, keepdims=True)
    m, n = rows.shape
    rises = linprog(
        np.append(np.zeros(n), -np.ones(m)),
        A_ub=np.hstack([-rows, np.eye(m)]),
        b_ub=np.full(m, 1e-2),  # allows for the error of the rows
        bounds=[(-100, 100)] * n + [(0, 1)] * m,
    ).x
    moves[moves] = rises is not None and rises[n:] > 0.5
    return moves

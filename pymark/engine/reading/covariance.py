"""The uncertainty of the betas, and which functions of them the data determine."""

from dataclasses import dataclass, field

import numpy as np

ESTIMATED, BOUNDARY, CONFOUNDED = "", "boundary", "confounded"
_STRAY = 2e-4  # the share of a gradient that may lie in a flat direction by numerical error
_SLIGHT = 0.1  # the standard errors by which the whole length of a ridge may move a sound value


@dataclass(frozen=True)
class Covariance:
    """Directions in the space of the betas. Each field is (betas, directions).

    Attributes:
        root: The covariance matrix, a generalised inverse of the Hessian, is root @ root.T.
        everywhere: Orthonormal directions, on the link scale, that span the design.
        confounded, boundary: Those of them in which the likelihood is flat: along a ridge, and
            because a real value has reached the end of its range.
        pinned: Those held at the end of a range that is reached at a finite beta.
        redundant: Directions that change no linear predictor.
        lengths: (betas,) the units in which `redundant` is orthonormal.
        ridges: Directions in which the likelihood lets values leave the end of their range.
        natural: Where there are any, orthonormal directions on the scale of the real values.
        n_confounded: The number of ridges of both kinds.
        steep: A confounded count is at zero, and the other errors take it as known.
        shifts: How the betas move with each source of error that the likelihood leaves out, such
            as which animals stand for the unseen. They count in the errors of values, and not of
            the betas themselves, which stay the Hessian's.
    """

    root: np.ndarray
    everywhere: np.ndarray
    confounded: np.ndarray
    boundary: np.ndarray
    pinned: np.ndarray
    redundant: np.ndarray
    lengths: np.ndarray
    ridges: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    natural: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    n_confounded: int = 0
    steep: bool = False
    shifts: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def troubles(self) -> list[str]:
        """Which of `BOUNDARY` and `CONFOUNDED` apply to some direction."""
        boundary = self.boundary.size or self.pinned.size
        confounded = self.confounded.size or self.redundant.size or self.ridges.size
        return [BOUNDARY] * bool(boundary) + [CONFOUNDED] * bool(confounded)

    def status(self, jacobian: np.ndarray) -> np.ndarray:
        """(m,) `ESTIMATED`, `BOUNDARY` or `CONFOUNDED` for functions with (m, betas) gradients."""
        # Near a boundary gradients are tiny, and their squares would underflow.
        largest = np.abs(jacobian).max(axis=1, keepdims=True, initial=0)
        jacobian = jacobian / np.where(largest > 0, largest, 1)

        def along(directions: np.ndarray) -> np.ndarray:
            return np.linalg.norm(jacobian @ directions, axis=1)

        whole = along(self.everywhere)
        redundant = along(self.redundant) > 1e-7 * np.linalg.norm(jacobian / self.lengths, axis=1)
        confounded = redundant | (along(self.confounded) > _STRAY * whole)
        if self.ridges.size:
            # A ridge that is not quite exact tugs a little at values that the data do determine.
            slight = np.maximum(10 * _STRAY * along(self.natural), _SLIGHT * along(self.root))
            confounded |= along(self.ridges) > slight
        boundary = (along(self.boundary) > _STRAY * whole) | (
            along(self.pinned) > (1 - 1e-6) * whole
        )
        return np.where(confounded, CONFOUNDED, np.where(boundary, BOUNDARY, ESTIMATED))

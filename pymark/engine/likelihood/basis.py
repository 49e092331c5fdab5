"""Coordinates for the betas in which the design is orthonormal.

A unit step in them moves the linear predictors by about one, whatever the units of the
covariates, so one set of tolerances serves every model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymark.data.histories import first_rows, row_numbers
from pymark.design.design import Design

_DEPENDENT = 1e-11  # singular values below this share of the largest are rounding error
_WELL_CONDITIONED = 1e-3  # above this share, squaring them loses no digit that matters


@dataclass(frozen=True)
class Basis:
    """beta = `to_beta` @ z.

    Attributes:
        to_beta: (betas, rank)
        from_beta: (rank, betas)
        redundant: (betas, betas - rank) directions that change no linear predictor.
        lengths: (betas,) of the design's columns; `redundant` is orthonormal in these units.
        reach: (rows, rank) how far z moves the linear predictors of ordinary animals.
        working: (betas, betas) or None. The kernels' betas w, with beta = `working` @ w, keep the
            design sparse but, unlike the betas themselves, never ill-conditioned.
    """

    to_beta: np.ndarray
    from_beta: np.ndarray
    redundant: np.ndarray
    lengths: np.ndarray
    reach: np.ndarray
    working: np.ndarray | None

    @property
    def rank(self) -> int:
        return self.to_beta.shape[1]

    @cached_property
    def to_working(self) -> np.ndarray:
        """(betas, rank)"""
        return self.to_beta if self.working is None else np.linalg.solve(self.working, self.to_beta)


def orthonormal_basis(design: Design) -> Basis:
    free = np.isnan(design.fixed)
    rows = moment_rows(design, design.matrix[free], design.source[free])
    lengths = np.linalg.norm(rows, axis=0)
    lengths[lengths == 0] = 1
    scaled = rows / lengths
    squares, axes = np.linalg.eigh(scaled.T @ scaled)
    singular, right = np.sqrt(np.abs(squares[::-1])), axes.T[::-1]
    if not np.all(singular > _WELL_CONDITIONED * singular.max(initial=0)):
        square = np.pad(scaled, ((0, max(len(lengths) - len(rows), 0)), (0, 0)))
        _, singular, right = np.linalg.svd(square, full_matrices=False)
    rank = int((singular > _DEPENDENT * singular.max(initial=0)).sum())
    singular = singular[:rank]
    to_beta = right[:rank].T / singular / lengths[:, None]
    sound = np.all(singular > _WELL_CONDITIONED * singular.max(initial=0))
    return Basis(
        to_beta=to_beta,
        from_beta=singular[:, None] * right[:rank] * lengths,
        redundant=right[rank:].T / lengths[:, None],
        lengths=lengths,
        reach=rows @ to_beta,
        working=None if sound else _centring(rows, scaled) / lengths[:, None],
    )


def _centring(rows: np.ndarray, scaled: np.ndarray) -> np.ndarray:
    """Combinations of the scaled columns that leave the 0/1 columns as they are, and make the
    others orthonormal to them and to each other."""
    numeric = ((rows != 0) & (rows != 1)).any(axis=0)
    combined = np.eye(len(numeric))
    combined[np.ix_(~numeric, numeric)] = -np.linalg.lstsq(
        scaled[:, ~numeric], scaled[:, numeric], rcond=1e-9
    )[0]
    left = np.pad(scaled @ combined[:, numeric], ((0, numeric.sum()), (0, 0)))
    triangle = np.asarray(np.linalg.qr(left, mode="r"))
    dependent = np.abs(np.diag(triangle)) < _DEPENDENT
    triangle[dependent] = np.eye(len(triangle))[dependent]
    combined[:, numeric] = combined[:, numeric] @ np.linalg.inv(triangle)
    return np.where(np.abs(combined) > 1e-10 * np.abs(combined).max(axis=0), combined, 0)


def moment_rows(design: Design, matrix: np.ndarray, source: np.ndarray) -> np.ndarray:
    """A few rows per real whose cross-products are those of all the animals' rows, averaged."""
    varying = source.any(axis=1)
    if not varying.any():
        return matrix
    rows = [matrix[~varying]]
    matrix, source = matrix[varying], source[varying]
    values, freq = design.covariates.filled, design.data.histories.freq
    root_weight = np.sqrt(freq / freq.sum())[:, None]
    pattern = row_numbers(source.T, len(source))
    for number, first in enumerate(first_rows(pattern)):
        used, place = np.unique(source[first], return_inverse=True)
        root = np.asarray(np.linalg.qr(values[:, used] * root_weight, mode="r"))
        alike = matrix[pattern == number]
        rows.append((alike[:, None] * root[:, place]).reshape(-1, matrix.shape[1]))
    return np.concatenate(rows)

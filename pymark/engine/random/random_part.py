"""What a solution holds of its random terms, and how their uncertainty reaches other values."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pymark.engine.likelihood.statistics import LOG_PROB, STRAYING
from pymark.engine.random.animals import quadrature_error
from pymark.engine.random.elimination import Elimination, Factor
from pymark.engine.random.marginal import MarginalObjective
from pymark.engine.reading.covariance import BOUNDARY, Covariance
from pymark.engine.reading.real_values import Linearised

_NEAR_ZERO = 0.02  # on the link scale
_NO_WORSE, _COARSE = 1e-6, 0.02  # in -2 ln L


@dataclass(frozen=True)
class RandomPart:
    """The n effects of levels are predicted by their mode. Its error has two independent parts:
    that of the parameters x, which it follows, and its own, with the covariance S A⁻¹ S.

    Attributes:
        spread: (terms,) the standard deviations; exactly 0 on the boundary.
        theta: The betas, and each term's effects; its spread, if it is per animal.
        slopes: (theta, x) where x is the betas and then the spreads.
        places, term: (n,) each effect's place in theta, and its term.
        row, column, precision: The entries of A.
        quadrature_error: In -2 ln L.
        held: The value of some level is held at an end of its range.
        log_prob: Σ ln Pr(history), given the effects of the levels.
    """

    spread: np.ndarray
    theta: np.ndarray
    slopes: np.ndarray
    places: np.ndarray
    term: np.ndarray
    row: np.ndarray
    column: np.ndarray
    precision: np.ndarray
    quadrature_error: float
    held: bool
    log_prob: float

    @property
    def is_coarse(self) -> bool:
        return self.quadrature_error > _COARSE

    @property
    def troubles(self) -> list[str]:
        return [BOUNDARY] * (not self.spread.all()) + ["inexact"] * (self.held or self.is_coarse)

    @cached_property
    def _factor(self) -> Factor:
        factor = Elimination(self.row, self.column, self.term).factorise(self.precision)
        assert factor is not None
        return factor

    @cached_property
    def own_variances(self) -> np.ndarray:
        """(theta,) given x."""
        variances = np.zeros(len(self.theta))
        shrinkage = self._factor.selected_inverse()[self.row == self.column]
        variances[self.places] = shrinkage * self.spread[self.term] ** 2
        return variances

    def of_parameters(self, found: Linearised) -> Linearised:
        """Functions of theta as functions of x, with the effects' own errors as the first noise."""
        noise, loadings = found.noise, found.jacobian[:, self.places] * self.spread[self.term]
        if noise.size or loadings.any():
            noise = np.hstack([self._factor.whiten(loadings.T).T, noise])
        return Linearised(found.value, found.jacobian @ self.slopes, noise)


def read_random_part(
    objective: MarginalObjective, problem: int, z: np.ndarray, hessian: np.ndarray, of_x: Covariance
) -> tuple[RandomPart, Covariance]:
    """At an optimum, with its spreads made positive, or zero where the data cannot tell them from
    that; and the covariance of x to match."""
    basis, layout, own = objective.basis, objective.theta, objective.spreads
    x, n_betas = basis.to_beta @ z, len(objective.conditional.design.beta_names)
    at_zero = (np.abs(z[own]) < _NEAR_ZERO) & (z[own] ** 2 * hessian[own, own] < _NO_WORSE)
    signs = np.append(np.ones(n_betas), np.where(x[n_betas:] < 0, -1, 1))
    kept = np.append(np.ones(n_betas), ~at_zero)

    v, moved = np.zeros(len(layout.effects)), np.zeros((len(layout.effects), len(x)))
    row = column = np.arange(len(v))
    precision, totals = np.ones(len(v)), objective.sums(z[None], np.array([problem])).totals
    if objective.laplace and (mode := objective.mode(z, problem)):
        laplace, flip = objective.laplace, signs[layout.spread]
        row, column, v = laplace.row, laplace.column, mode.v * flip * kept[layout.spread]
        precision = laplace.precision(mode.x, mode.curvature) * flip[row] * flip[column]
        moved = mode.slopes if basis.working is None else mode.slopes @ np.linalg.inv(basis.working)
        moved = moved * flip[:, None] * signs
    x = x * signs * kept + 0.0
    slopes = layout.slopes(v, len(x))[:-1]
    slopes[layout.effects] += x[layout.spread, None] * moved
    working = layout.at(x if basis.working is None else np.linalg.solve(basis.working, x), v)
    part = RandomPart(
        x[n_betas:],
        layout.at(x, v),
        slopes * kept,
        layout.effects,
        layout.spread - n_betas,
        row,
        column,
        precision,
        quadrature_error(objective.conditional, working, objective.device),
        bool(len(v) and totals[..., STRAYING].any()),
        float(totals[..., LOG_PROB].sum()),
    )
    directions = {each.name: getattr(of_x, each.name) for each in fields(of_x)}
    turned = {k: signs[:, None] * d for k, d in directions.items() if np.ndim(d) == 2 and d.size}
    return part, replace(of_x, **turned | {"root": (signs * kept)[:, None] * of_x.root})

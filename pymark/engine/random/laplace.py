"""Laplace's approximation to the marginal likelihood, and its exact gradient.

The parameters x are the working betas and then a signed standard deviation for each term. The
effects are u = S v, where S holds their standard deviations, so that zero is an ordinary value of
one. With f for -ln L given the effects, and H for its Hessian by them,

    -ln L(x) = min over v of (f + v'v / 2) + ln det A / 2,    A = I + S H S.
"""

from typing import Any, NamedTuple

import numpy as np

from pymark.design.design import Design
from pymark.engine.likelihood.entries import effect_columns, theta_size
from pymark.engine.likelihood.objective import Batch
from pymark.engine.likelihood.statistics import STRAYING
from pymark.engine.random.elimination import Elimination, Factor
from pymark.engine.random.sparse_hessian import Curvature, Place, SparseHessian

EXACT = 1e-10  # a distance from the mode, in v, that differences of the gradient do not feel
_STALLED = 1e-6  # one at which rounding error may end the search
_STEPS, _HALVINGS = 200, 20
_LONGEST_STEP = 3.0  # on the link scale
_CONTRACTION = 0.3  # an old Hessian serves while each step is at most this share of the last


class Theta:
    """How theta follows from x and v.

    Attributes:
        effects: (n,) the places in theta of the effects of all levels.
        spread: (n,) the place in x of the standard deviation of each.
        direct: Places in theta, and in x, of the betas and of the spreads that are per animal.
    """

    def __init__(self, design: Design) -> None:
        n_betas, self.size = len(design.beta_names), theta_size(design)
        sizes = [each.stop - each.start for each in effect_columns(design)]
        owner = np.repeat(np.arange(n_betas + len(sizes)), [1] * n_betas + sizes)
        by_level = np.array([False] * n_betas + [not x.per_animal for x in design.random])[owner]
        self.effects, self.spread = np.flatnonzero(by_level), owner[by_level]
        self.direct = np.flatnonzero(~by_level), owner[~by_level]
        self._owner = owner

    def at(self, x: np.ndarray, v: Any = 0.0) -> np.ndarray:
        theta = x[self._owner]
        theta[self.effects] *= v
        return theta

    def slopes(self, v: np.ndarray, n_parameters: int) -> np.ndarray:
        """(theta + 1, x) with v held."""
        slopes = np.zeros((self.size + 1, n_parameters))
        slopes[self.direct], slopes[self.effects, self.spread] = 1, v
        return slopes


class Mode(NamedTuple):
    """The likeliest effects at x, and the marginal -ln L there.

    Attributes:
        error: How far v may be from the mode.
        slopes: (n, x) of v.
        shrinkage: (n,) the share of each effect's variance that the data leave.
        held_curvature: (x, x) the Hessian without the log determinant.
    """

    x: np.ndarray
    v: np.ndarray
    error: float
    value: float
    gradient: np.ndarray
    slopes: np.ndarray
    shrinkage: np.ndarray
    held_curvature: np.ndarray
    place: Place
    curvature: Curvature
    factor: Factor


class Laplace:
    """The marginal likelihood of the problems of a batch.

    Attributes:
        row, column: Of the entries of A.
    """

    def __init__(self, batch: Batch, theta: Theta, units: np.ndarray) -> None:
        """`units` say how far each of x, as a standard deviation, moves the predictors."""
        self._batch, self._theta, self._units = batch, theta, units[theta.spread]
        number = np.full(theta.size + 1, -1)
        number[theta.effects] = np.arange(len(theta.effects))
        self.hessian = SparseHessian(batch, theta.size + 1)
        row, column = number[self.hessian.row], number[self.hessian.column]
        self._entries = np.flatnonzero((row >= 0) & (column >= 0))
        self.row, self.column = row[self._entries], column[self._entries]
        self._diagonal = self.row == self.column
        self._elimination = Elimination(self.row, self.column, theta.spread)
        self.hessian.compile(number >= 0)

    def mode(self, problem: int, x: np.ndarray, near: Mode | None, tolerance: float) -> Mode | None:
        """Searched for from a mode that is near, if any. None if there is no proper one."""
        found = None
        with np.errstate(all="ignore"):
            if near is not None:
                v = near.v + np.clip(near.slopes @ (x - near.x), -1, 1)
                found = self._search(problem, x, v, near.factor, tolerance)
            found = found or self._search(problem, x, np.zeros(len(self._units)), None, tolerance)
            return found and self._approximate(x, *found)

    def precision(self, x: np.ndarray, curvature: Curvature) -> np.ndarray:
        """The entries of A."""
        spread = x[self._theta.spread]
        bent = curvature.entries[self._entries]
        return spread[self.row] * bent * spread[self.column] + self._diagonal

    def _search(
        self, problem: int, x: np.ndarray, v: np.ndarray, factor: Factor | None, tolerance: float
    ) -> tuple[np.ndarray, Place, Curvature, Factor] | None:
        """Newton's method. A Hessian costs many gradients, so each is kept while it serves."""
        spread, effects = x[self._theta.spread], self._theta.effects

        def visit(v: np.ndarray) -> tuple[Place, float, np.ndarray]:
            place = Place.at(self._batch, problem, self._theta.at(x, v))
            slope = spread * place.sums.gradient[0, effects] + v
            return place, place.sums.value[0] + v @ v / 2, slope

        place, value, slope = visit(v)
        if not (abs(value) < 1e15 and np.isfinite(slope).all()):
            return None
        last, proper, curvature = np.inf, False, None
        for _ in range(_STEPS):
            if factor is None:
                curvature = self.hessian.at(place)
                factor, proper = self._damped(self.precision(x, curvature))
                if factor is None:
                    return None
            step = -factor.solve(slope[:, None])[:, 0]
            size = np.abs(step).max()
            if curvature is None and (size < tolerance or size > _CONTRACTION * last):
                factor = None
                continue
            if curvature is not None and (size < tolerance or last / 2 < size < _STALLED):
                return (v, place, curvature, factor) if proper else None
            step /= max(np.abs(step * spread * self._units).max() / _LONGEST_STEP, 1)
            for _ in range(1 if curvature is None else _HALVINGS):
                there = visit(v + step)
                if there[1] <= value + 1e-12 * (abs(value) + 1) and np.isfinite(there[2]).all():
                    v, (place, value, slope), last, curvature = v + step, there, size, None
                    break
                step /= 2
            else:
                if curvature is not None:
                    return (v, place, curvature, factor) if proper and size < _STALLED else None
                factor = None
        return None

    def _damped(self, precision: np.ndarray) -> tuple[Factor | None, bool]:
        """Away from the mode A may be indefinite, and is then made positive. Says if it was so."""
        for ridge in (0, *4.0 ** np.arange(20)):
            if factor := self._elimination.factorise(precision + ridge * self._diagonal):
                return factor, not ridge
        return None, False

    def _approximate(
        self, x: np.ndarray, v: np.ndarray, place: Place, curvature: Curvature, factor: Factor
    ) -> Mode | None:
        theta, hessian = self._theta, self.hessian
        spread, f_slope = x[theta.spread], np.append(place.sums.gradient[0], 0)
        moves = theta.slopes(v, len(x))
        bent = hessian.times(curvature.entries, moves)
        cross = spread[:, None] * bent[theta.effects]
        cross[np.arange(len(v)), theta.spread] += f_slope[theta.effects]
        residual = spread * f_slope[theta.effects] + v
        solved = -factor.solve(np.column_stack([residual, cross]))
        step, slopes = solved[:, 0], solved[:, 1:]

        # The penalty that holds values in range is no information, and is left out of the volume.
        own_place, own_curvature, own_factor = place, curvature, factor
        if place.sums.totals[..., STRAYING].any():
            own_place = place._replace(rates=place.rates.copy())
            own_place.rates[..., STRAYING] = 0
            own_curvature = hessian.at(own_place)
            if not (found := self._elimination.factorise(self.precision(x, own_curvature))):
                return None
            own_factor = found
        inverse = own_factor.selected_inverse()
        weights, half = np.zeros(len(curvature.entries)), inverse * spread[self.column]
        weights[self._entries] = spread[self.row] * half
        volume_slope = hessian.trace_slope(own_place, own_curvature, weights) / 2
        by_spread = own_curvature.entries[self._entries] * half
        pull = spread * volume_slope[theta.effects]

        # What is left of the way to the mode is allowed for to first order.
        value = place.sums.value[0] + (v @ v + own_factor.log_determinant) / 2
        value += (pull + residual / 2) @ step
        gradient = (f_slope + volume_slope) @ moves + (pull + residual) @ slopes
        gradient += np.bincount(theta.spread[self.row], by_spread, len(x))
        held = moves.T @ bent + cross.T @ slopes
        error, shrinkage = float(np.abs(step).max()), inverse[self._diagonal]
        return Mode(
            x, v + step, error, value, gradient, slopes, shrinkage, held, place, curvature, factor
        )

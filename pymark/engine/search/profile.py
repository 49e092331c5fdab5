"""Profile-likelihood limits of real values.

A stiff spring pulls a value's linear predictor towards a target. Wherever the minimum of the
likelihood and spring comes to rest, it is exactly a point of the profile, so no constraint need
be solved, and the kernels of the fit serve unchanged.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymark.design.links import HEEDLESS_ROLE, LINK_NAMES, LINKS, REMAINDER_ROLE, role_of
from pymark.engine.likelihood.objective import Likelihood, Objective
from pymark.engine.reading.extremes import Ranges
from pymark.engine.search.optimise import Points, newton, quasi_newton

_EDGE, _HUGE = 1e-7, 1e9  # values that count as the ends of a range
_INSIDE = 5.0  # on the link scale, where gradients have not yet vanished
_SPRING = 300.0  # times the curvature of the profile
_RANGE_STIFFNESS = 1e8
_MOST_STEPS = 60
_WELL_INSIDE = 0.7  # of the cutoff


@dataclass(frozen=True)
class Target:
    """A real value, as a rising or falling function of a predictor h(z).

    h is `own @ z`, less the log-sum-exp of `rivals @ z` in a multinomial logit. Their last
    column holds the offsets.

    Attributes:
        share: What the fixed cells of its set leave for the others.
        top: The upper end of the value's range.
    """

    own: np.ndarray
    rivals: np.ndarray
    link: str
    share: float
    top: float

    @classmethod
    def of(cls, rows: np.ndarray, role: np.ndarray, own: int, top: float) -> "Target | None":
        """For one of a set's cells, given their (cells, z + 1) design and roles. None if the value
        rests on several links at once."""
        competing = (role == role_of(LINK_NAMES.index("mlogit"))) | (role == REMAINDER_ROLE)
        heedless = (role == HEEDLESS_ROLE).any()
        if role[own] == HEEDLESS_ROLE and np.count_nonzero(role[~competing]) > 1:
            return None
        competing |= role == HEEDLESS_ROLE
        if not competing[own]:
            return cls(rows[own], rows[:0], LINK_NAMES[int(-2 - role[own])], 1.0, top)
        if not heedless and (role[~competing] < 0).any():
            return None
        rivals = rows[competing & (np.arange(len(role)) != own)]
        return cls(rows[own], rivals, "logit", 1.0 if heedless else 1 - role[~competing].sum(), 1.0)

    def at(self, z: np.ndarray) -> tuple[float, np.ndarray, np.ndarray | float]:
        """h, its gradient and its Hessian."""
        own, rivals, z = self.own[:-1], self.rivals[:, :-1], np.append(z, 1)
        if not len(rivals):
            return self.own @ z, own, 0.0
        total = np.logaddexp.reduce(self.rivals @ z)
        weights = np.exp(self.rivals @ z - total)
        mean = weights @ rivals
        return self.own @ z - total, own - mean, np.outer(mean, mean) - rivals.T * weights @ rivals

    def value(self, h: float) -> float:
        real = LINKS[self.link].real(np.array([h]))[0]
        return self.share * float(np.clip(real, 0, self.top))

    def ends(self, h: float) -> np.ndarray:
        """The predictors of the least and the greatest value, on the branch that h lies on."""
        ends = LINKS[self.link].predictor(np.array([_EDGE, min(self.reach - _EDGE, _HUGE)]))
        if self.link != "sin":
            return ends
        turns = round(h / np.pi)
        return turns * np.pi + ends * (-1) ** turns

    @property
    def reach(self) -> float:
        return 1.0 if LINKS[self.link].in_unit else self.top


class Pulled:
    """The likelihood, with a spring from a target's predictor to `anchor`."""

    def __init__(self, free: Objective, target: Target, anchor: float, spring: float) -> None:
        self.free, self.target, self.anchor, self.spring = free, target, anchor, spring
        self.size, self.predictors = free.size, free.predictors

    def value_and_gradient(self, z: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self.free.value_and_gradient(z, which)
        for k, (h, slope, _) in enumerate(map(self.target.at, z)):
            values[k] += self.spring * (h - self.anchor) ** 2 / 2
            gradients[k] += self.spring * (h - self.anchor) * slope
        return values, gradients

    def hessian(self, z: np.ndarray, which: np.ndarray, rough: bool = False) -> np.ndarray:
        return self.free.hessian(z, which, rough) + [self.spring_hessian(point) for point in z]

    def spring_hessian(self, z: np.ndarray) -> np.ndarray:
        h, slope, bend = self.target.at(z)
        return self.spring * (np.outer(slope, slope) + (h - self.anchor) * bend)


class Point(NamedTuple):
    z: np.ndarray
    h: float
    rise: float  # of -2 ln L above its minimum
    found: bool


class Profile:
    """The profiles of one fit. Make and use it within `computing`.

    Attributes:
        lowest: The least rise met so far. One below zero means that the fit missed its optimum.
    """

    def __init__(
        self, likelihood: Likelihood, beta: np.ndarray, cutoff: float, device: Any
    ) -> None:
        self._cutoff, self.lowest = cutoff, 0.0
        self._ranges = Ranges(likelihood.design, likelihood.basis)
        self._free = Objective([likelihood], [2], device)
        self._free.batch.stiffness[:] = _RANGE_STIFFNESS
        points = Points.at(self._free, (likelihood.basis.from_beta @ beta)[None])
        newton(self._free, points, np.arange(1))
        self._z, self._least, self._hessian = points.z[0], points.value[0], points.hessian[0]

    def limits(self, target: Target, se: float) -> tuple[float, float]:
        """The 95% limits of a value with that standard error, if any; NaN if one is not found."""
        h = target.at(self._z)[0]
        slope = abs(target.value(h + 1e-4) - target.value(h - 1e-4)) / 2e-4
        scale = se / slope if se > 0 and slope > 0 else np.inf
        if target.link == "identity":
            scale = scale if np.isfinite(scale) else 0.02
        else:
            scale = min(scale, 0.1 if target.link == "sin" else 1.0)
        low, high = target.ends(h)
        outward = np.sign(high - low)
        return (
            self._limit(target, scale, low, -outward, 0.0),
            self._limit(target, scale, high, outward, target.share * target.reach),
        )

    def _limit(self, target: Target, scale: float, end: float, way: float, beyond: float) -> float:
        """Walk from the estimate towards `end` until the profile crosses the cutoff."""
        from scipy.optimize import brentq

        anchor = target.at(self._z)[0]
        points = {anchor: Point(self._z, anchor, 0.0, True)}

        def excess(anchor: float) -> float:
            if anchor not in points:
                inside = [each for each in points if points[each].rise <= self._cutoff]
                nearest = min(inside, key=lambda each: abs(each - anchor))
                points[anchor] = self._rest(target, anchor, scale, points[nearest].z)
            return np.sqrt(np.clip(points[anchor].rise, 0, 1e6)) - np.sqrt(self._cutoff)

        step, longest = 2 * scale, np.inf if target.link == "identity" else 3.0
        for _ in range(_MOST_STEPS):
            if (left := (end - anchor) * way) <= 0:
                return beyond
            last, anchor = anchor, anchor + way * step if step < left else end
            if excess(anchor) > 0:
                crossing = brentq(excess, last, anchor, xtol=2e-6 * scale, disp=False)
                found = abs(excess(crossing)) < 0.01 and points[crossing].found
                return target.value(points[crossing].h) if found else np.nan
            step = min(2 * step, longest)
        return np.nan

    def _rest(self, target: Target, anchor: float, scale: float, z: np.ndarray) -> Point:
        objective = Pulled(self._free, target, anchor, _SPRING / scale**2)
        points = Points.at(objective, np.array([z, *self._from_inside(z)]))
        slope = target.at(z)[1]
        guess = self._hessian + objective.spring * np.outer(slope, slope)
        which = np.arange(len(points.z))
        quasi_newton(objective, points, which, guess[None])

        def best() -> Point:
            k = np.where(points.usable, points.value, np.inf).argmin()
            h = target.at(points.z[k])[0]
            rise = 2 * (points.value[k] - self._least) - objective.spring * (h - anchor) ** 2
            self.lowest = min(self.lowest, rise)
            return Point(points.z[k], h, rise, bool(points.stationary[k]))

        # A point well within the cutoff is in the interval; polishing it on a ridge is slow.
        rough = best()
        if rough.rise < _WELL_INSIDE * self._cutoff and abs(rough.h - anchor) < 0.1 * scale:
            return rough
        newton(objective, points, which)
        return best()

    def _from_inside(self, z: np.ndarray) -> list[np.ndarray]:
        """A second start, from which other values can leave the boundary where they have stuck."""
        found = self._ranges.at(z)
        if not found.saturated.any():
            return []
        inside = np.where(found.saturated, np.clip(found.eta, -_INSIDE, _INSIDE), found.eta)
        return [z + found.step_to(inside)]

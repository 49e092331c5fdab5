"""The moves of a search for optima, for any number of problems at once."""

from typing import Any

import numpy as np

from pymark.engine.likelihood.objective import Objective
from pymark.engine.reading import ridges
from pymark.engine.reading.diagnose import (
    Directions,
    find_directions,
    flat_curvature,
)
from pymark.engine.reading.extremes import Extremes, Ranges
from pymark.engine.search.optimise import Points, Tethered, newton, quasi_newton
from pymark.engine.search.relabel import equivalents

_TRIAL_STEPS = 8  # enough for Newton to find an optimum near where it is put
_BLIND_STEPS = 5  # before which a Hessian would mislead
_ROUGH_GAIN = 1e-2
_MANY_BETAS = 50
_SPRINGS = (1e4, 1e2, 1)  # times the least curvature that counts
_FAR = 3.5  # on the link scale
_RELEASES = 20  # rounds of freeing values from a boundary
_INSIDE = 5.0  # where a boundary estimate is put to see if it returns, on the link scale


class Search:
    """Each move changes some of the `points` in place.

    Attributes:
        flat: The curvature below which the data say nothing.
        held: By problem, the directions that a range constraint holds.
        chosen: Once the search has ended, the start that speaks for each model.
    """

    def __init__(self, objective: Objective, z: np.ndarray) -> None:
        self.objective, self.points = objective, Points.at(objective, z)
        self.flat = flat_curvature(objective.size)
        self._ranges: dict[int, Ranges] = {}
        self.held: dict[int, np.ndarray] = {}
        self.chosen = np.zeros(0, dtype=int)
        self._parked: dict[bytes, tuple[np.ndarray, ridges.Ends] | None] = {}

    def likelihood(self, problem: int) -> Any:
        return self.objective.likelihoods[self.objective.owner[problem]]

    def z(self, problem: int) -> np.ndarray:
        """A view of one point, without its padding."""
        return self.points.z[problem, : self.likelihood(problem).basis.rank]

    def stepped(self, steps: dict[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The problems that have a step, and where it takes them."""
        which = np.array(list(steps), dtype=int)
        z = self.points.z[which]
        for point, step in zip(z, steps.values(), strict=True):
            point[: len(step)] += step
        return which, z

    def extremes(self, problem: int, z: np.ndarray | None = None) -> Extremes:
        likelihood, owner = self.likelihood(problem), self.objective.owner[problem]
        if owner not in self._ranges:
            self._ranges[owner] = Ranges(likelihood.design, likelihood.basis)
        return self._ranges[owner].at(self.z(problem) if z is None else z[: likelihood.basis.rank])

    def directions(self, problem: int, found: Extremes) -> Directions:
        rank = len(self.z(problem))
        hessian = self.points.hessian[problem, :rank, :rank]
        return find_directions(found, hessian, self.flat, self.held.get(problem))

    def _with_flat_directions(self, which: np.ndarray) -> np.ndarray:
        return which[~(self.points.least_curvature[which] >= self.flat)]

    def approach(self, which: np.ndarray) -> None:
        """Get near an optimum by cheap steps.

        With many betas, some are stranded on the way where gradients vanish, dozens of Hessians
        from their optimum. A tether that slackens by stages lets none get further than it must.
        """
        objective, points = self.objective, self.points
        if objective.rank < _MANY_BETAS:
            self._descend(objective, which)
            return
        anchors, near_an_end = points.z.copy(), which
        for stage, spring in enumerate(np.multiply(_SPRINGS, self.flat)):
            tethered = Tethered(objective, anchors, spring)
            points.move(tethered, near_an_end, points.z[near_an_end])
            if stage == 0:
                self._descend(tethered, which, _ROUGH_GAIN)
            else:
                newton(tethered, points, near_an_end, _TRIAL_STEPS, _ROUGH_GAIN)
            far = np.abs(objective.predictors(points.z[near_an_end], near_an_end)) > _FAR
            near_an_end = near_an_end[far.any(axis=1)]
        points.move(objective, which, points.z[which])

    def _descend(self, objective: Any, which: np.ndarray, *least_gain: float) -> None:
        """BFGS: blindly at first, and then from a Hessian at the best start of each model."""
        points, owner = self.points, self.objective.owner
        quasi_newton(objective, points, which, most_steps=_BLIND_STEPS)
        best = self.best_of_each()
        guesses = objective.hessian(points.z[best], best, rough=True)
        guess = np.searchsorted(owner[best], owner[which])
        quasi_newton(objective, points, which, guesses, guess, None, *least_gain)

    def best_of_each(self) -> np.ndarray:
        """The best usable start of each model that has one."""
        points, owner = self.points, self.objective.owner
        usable = np.flatnonzero(points.usable)
        # Of two that differ by rounding, one that is known to be stationary.
        value = points.value[usable] - 1e-7 * points.stationary[usable]
        order = usable[np.lexsort((value, owner[usable]))]
        return order[np.diff(owner[order], prepend=-1) > 0]

    def rescue(self, which: np.ndarray) -> None:
        """Hand what Newton's method left to L-BFGS-B, whose line search can follow more."""
        for each in which[~self.points.stationary[which] & self.points.usable[which], None]:
            from scipy.optimize import minimize

            def value_and_gradient(z: np.ndarray, each: np.ndarray = each) -> tuple[Any, ...]:
                return tuple(x[0] for x in self.objective.value_and_gradient(z[None], each))

            settings = {"method": "L-BFGS-B", "tol": 1e-13, "options": {"maxiter": 2000}}
            found = minimize(value_and_gradient, self.points.z[each[0]], jac=True, **settings)
            with self.points.trial(self.objective, each, found.x[None], margin=0):
                newton(self.objective, self.points, each)

    def _stuck(self, which: np.ndarray) -> dict[int, tuple[Extremes, np.ndarray]]:
        """The problems in which a flat direction moves a saturated value, and (m,) which."""
        stuck = {}
        for each in self._with_flat_directions(which):
            if (found := self.extremes(each)).saturated.any():
                stuck[each] = found, self.directions(each, found).adrift & found.saturated
        return {each: own for each, own in stuck.items() if own[1].any()}

    def ends(self, found: dict[int, Extremes]) -> dict[int, tuple[np.ndarray, ridges.Ends]]:
        """Points as good as these problems' own, from which their `Ends` can be seen."""
        keys = {each: self.points.z[each].tobytes() + int(each).to_bytes(8) for each in found}
        steps = {x: ridges.parking_step(found[x]) for x in found if keys[x] not in self._parked}
        if steps:
            (which, z), batch = self.stepped(steps), self.objective.batch
            stiffness, batch.stiffness[which] = batch.stiffness[which], 0
            values, gradients = self.objective.value_and_gradient(z, which)
            batch.stiffness[which] = stiffness
            for each, point, value, gradient in zip(which, z, values, gradients, strict=True):
                self._parked[keys[each]] = None
                if value < self.points.value[each] + 1e-4 and np.isfinite(gradient).all():
                    ends = ridges.Ends.of(self.extremes(each, point), gradient[: len(self.z(each))])
                    self._parked[keys[each]] = point, ends
        return {each: parked for each in found if (parked := self._parked[keys[each]])}

    def retry_from_inside(self, which: np.ndarray) -> None:
        """Gradients vanish near a boundary whether or not the optimum is there, so step back in:
        with all such values, unless each heads straight back, and with those that are pulled in."""
        stuck = self._stuck(which)
        if stuck and self.objective.rank < _MANY_BETAS:
            some = {each: found.take(rows) for each, (found, rows) in stuck.items()}
            which, z = self.stepped({each: _step_inside(found) for each, found in some.items()})
            gradients = np.nan_to_num(self.objective.value_and_gradient(z, which)[1])
            doubtful = ~np.array(list(map(_heads_back, some.values(), gradients)))
            moved = self._try(which[doubtful], z[doubtful])
            stuck = {x: own for x, own in stuck.items() if x not in moved} | self._stuck(moved)
        for _ in range(_RELEASES):
            steps = {}
            for each, (_, ends) in self.ends({x: own[0] for x, own in stuck.items()}).items():
                if (pulled := ends.pulled_in).any():
                    found = stuck[each][0]
                    steps[each] = found.step_to(np.where(pulled, _inside(found), found.eta))
            if not (stuck := self._stuck(self._try(*self.stepped(steps)))):
                return

    def _try(self, which: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Finish from other points, for the problems that soon do better there. Gives those."""
        with self.points.trial(self.objective, which, z) as before:
            newton(self.objective, self.points, which, _TRIAL_STEPS)
        newton(self.objective, self.points, which := which[self.points.value[which] < before])
        return which

    def use_standard_labels(self, which: np.ndarray) -> None:
        for each in which[:, None]:
            likelihood, own = self.likelihood(each[0]), self.z(each[0])
            for other in equivalents(likelihood.design, likelihood.basis, own):
                if np.allclose(other, own):
                    break
                z = self.stepped({each[0]: other - own})[1]
                value = self.objective.value_and_gradient(z, each)[0]
                if abs(value - self.points.value[each]) < 1e-6:
                    self.points.move(self.objective, each, z)
                    newton(self.objective, self.points, each)
                    break


def _inside(found: Extremes) -> np.ndarray:
    return np.clip(found.eta, -_INSIDE, _INSIDE)


def _step_inside(found: Extremes) -> np.ndarray:
    """The shortest step in z that takes some predictors back to where gradients show."""
    return found.step_to(_inside(found))


def _heads_back(found: Extremes, gradient: np.ndarray) -> bool:
    """Whether each of the values is pushed straight back towards its end."""
    pull = np.linalg.lstsq(found.rows.T, gradient[: found.rows.shape[1]], rcond=1e-6)[0]
    return bool(np.all(pull * found.eta < 0))

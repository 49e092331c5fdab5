"""Concluding a search: bringing its values into range, and reading each optimum."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pymark.engine.likelihood.basis import Basis
from pymark.engine.likelihood.objective import FIRST_STIFFNESS
from pymark.engine.likelihood.statistics import STRAYING
from pymark.engine.reading import ridges
from pymark.engine.reading.covariance import Covariance
from pymark.engine.reading.diagnose import (
    diagnose,
    plain_covariance,
)
from pymark.engine.reading.extremes import Extremes
from pymark.engine.reading.rank import blind_directions, group_scores
from pymark.engine.search.moves import Search
from pymark.engine.search.optimise import newton


@dataclass
class Optima:
    """What is known of n optima besides their place.

    Attributes:
        value: (n,) -ln L, less its constant.
        root: (n, z, z) whose outer product is the covariance; zero in flat directions.
        troubled: By place among the n, the covariance of those with a flat or pinned direction.
        totals, slopes: (n, groups, statistics), and as `Objective.total_slopes` gives them.
        shifts: (n, z, sources) as in `Covariance`, if there are any.
    """

    value: np.ndarray
    root: np.ndarray
    unbounded: np.ndarray
    totals: np.ndarray
    slopes: Any = None
    shifts: Any = None
    troubled: dict[int, Covariance] = field(default_factory=dict)

    def covariance(self, place: int, basis: Basis) -> Covariance:
        root = self.root[place, : basis.rank]
        if len(root) < root.shape[1]:  # without the directions that only pad z
            root = np.asarray(np.linalg.qr(root.T, mode="r")).T
        found = self.troubled.get(place) or plain_covariance(basis, basis.to_beta @ root)
        if self.shifts is None:
            return found
        return replace(found, shifts=basis.to_beta @ self.shifts[place, : basis.rank])


def _hold_in_range(search: Search, which: np.ndarray) -> np.ndarray:
    """Stiffen the penalty until no value strays, and note what it holds. Gives the totals."""
    objective, points, stiffness = search.objective, search.points, search.objective.batch.stiffness
    totals = objective.sums(points.z[which], which).totals
    while True:
        straying = totals[..., STRAYING].sum(axis=1) > 1e-10 * objective.size
        straying &= stiffness[which] < 1e7 * FIRST_STIFFNESS
        if not len(own := which[straying]):
            break
        stiffness[own] *= 30
        points.move(objective, own, points.z[own])
        newton(objective, points, own)
        totals[straying] = objective.sums(points.z[own], own).totals
    if len(own := which[totals[..., STRAYING].any(axis=1)]):
        before, stiffness[own] = stiffness[own], 0
        springs = points.hessian[own] - objective.hessian(points.z[own], own)
        stiffness[own] = before
        for each, strengths, axes in zip(own, *np.linalg.eigh(np.nan_to_num(springs)), strict=True):
            held = strengths > 1e-3 * min(stiffness[each], strengths.max())
            search.held[each] = axes[: len(search.z(each)), held]
    return totals


def conclude(search: Search, which: np.ndarray, slopes: bool = False) -> Optima:
    """Bring the values into range, and read each Hessian."""
    points, batch = search.points, search.objective.batch
    totals = _hold_in_range(search, which)
    # To first order, the excess that a penalty allows gains twice the penalty.
    value = points.value[which] + batch.stiffness[which] * totals[..., STRAYING].sum(axis=1)
    curvatures, axes = np.linalg.eigh(np.nan_to_num(points.hessian[which]))
    scale = np.where(curvatures >= search.flat, np.maximum(curvatures, search.flat) ** -0.5, 0)
    optima = Optima(value, axes * scale[:, None], np.zeros(len(which), dtype=bool), totals)

    sine = any("sin" in links for links in batch.pages.signature.links)
    doubtful = (curvatures < search.flat).any(axis=1) | np.isin(which, list(search.held)) | sine
    found = {place: search.extremes(which[place]) for place in np.flatnonzero(doubtful).tolist()}
    directions = {place: search.directions(which[place], x) for place, x in found.items()}
    term, by_population = batch.pages.signature.model.group_term, batch.by_population(totals)
    for place, own in directions.items():
        optima.unbounded[place] = (found[place].huge & own.adrift).any() or (
            term is not None and term.has_run_away(by_population[place], batch.counts[which[place]])
        )
    at_an_end = {
        which[place]: found[place]
        for place, own in directions.items()
        if (own.pinned.size or (found[place].saturated & own.adrift).any())
        and points.stationary[which[place]]
        and not optima.unbounded[place]
    }
    on_ridges = _find_ridges(search, at_an_end)

    _add_slopes(search, which, optima, slopes)
    for place, own in directions.items():
        basis = search.likelihood(which[place]).basis
        optima.troubled[place] = diagnose(basis, found[place], own, on_ridges.get(which[place]))
    return optima


def _add_slopes(search: Search, which: np.ndarray, optima: Optima, wanted: bool) -> None:
    """The slopes of the group term's totals, and the `shifts` that their own errors give."""
    objective, z, batch = search.objective, search.points.z[which], search.objective.batch
    variances = np.zeros(0)
    if batch.term is not None:
        variances = batch.term.variances(batch.by_population(optima.totals), batch.counts[which])
    if batch.pages.signature.model.group_term is not None and (wanted or variances.any()):
        optima.slopes = objective.total_slopes(z, which)
    if variances.any():
        bends: Any = objective.sums(z, which).bends
        pulls = (bends * np.sqrt(variances)[..., None]) @ optima.slopes
        pulls = np.nan_to_num(pulls.reshape(len(which), -1, objective.rank))
        shifts = pulls @ optima.root @ optima.root.mT
        optima.shifts = np.asarray(np.linalg.qr(shifts, mode="r")).mT


def _find_ridges(search: Search, at_an_end: dict[int, Extremes]) -> dict[int, ridges.Ridges]:
    """Of the problems with a value at the end of its range, those where it is not held."""
    objective, on_ridges = search.objective, {}
    for each, (z, ends) in search.ends(at_an_end).items():
        # The counts of a group term tilt a ridge a little, so there a slope proves nothing.
        if objective.batch.term is None and ends.firmly_held:
            continue
        own, at = objective.likelihood_of(each), z[: len(ends.natural)]
        scores = group_scores(objective, z, each)[:, : len(at)]
        blind = partial(blind_directions, own, at, scores, search.flat, objective.device)
        if (found := ridges.find_ridges(ends, blind)) is not None:
            on_ridges[each], search.points.z[each] = found, z
    return on_ridges

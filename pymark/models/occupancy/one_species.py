"""Sites that are occupied or empty, in one season or in several with extinction and colonisation.
Detection is alike at all sites, or differs by classes or by a normal effect."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.site_detections import SiteDetections
from pymark.data.study import NODES, Layout
from pymark.models import counts
from pymark.models.arithmetic import log, log_sum, matrix, namespace
from pymark.models.declaration import Array, Axis, Grid, ModelType, Parameter, Reals
from pymark.models.heterogeneity import Effect, with_effects
from pymark.models.occupancy.sites import (
    BETWEEN,
    ONCE,
    SEASONS,
    VISITS,
    VISITS_BY_SEASON,
    Detection,
    Sites,
    by_visit,
    categories,
    derived,
    log_trials,
    pick,
    site_model,
    trajectory,
)

_SMALLEST = 1e-30

FIRST_PSI = Parameter("Psi", ONCE, start=0.6)
P = Parameter("p", VISITS, start=0.4)
_PSI = Parameter("Psi", SEASONS, start=0.5)
_EPSILON = Parameter("Epsilon", BETWEEN, start=0.3)
_GAMMA = Parameter("Gamma", BETWEEN, start=0.3)


class Turnover(NamedTuple):
    first: Array  # (n,) occupied in the first season
    extinction: Array  # (Q - 1, n)
    colonisation: Array  # (Q - 1, n)

    def sites(self) -> Sites:
        first, lost, gained = self
        return Sites(categories(1 - first, first), matrix([[1 - gained, gained], [lost, 1 - lost]]))


class Dynamics(NamedTuple):
    """One of the ways to state the turnover, with the rate that it leaves to be solved."""

    turnover: Callable[[Reals], Turnover]
    parameters: tuple[Parameter, ...]
    solved: str | None = None


def both_rates(reals: Reals) -> Turnover:
    return Turnover(reals["Psi"], reals["Epsilon"], reals["Gamma"])


def solved_colonisation(reals: Reals) -> Turnover:
    psi, extinction = reals["Psi"], reals["Epsilon"]
    empty = namespace(psi).maximum(1 - psi[:-1], _SMALLEST)
    return Turnover(psi[0], extinction, (psi[1:] - psi[:-1] * (1 - extinction)) / empty)


def solved_extinction(reals: Reals) -> Turnover:
    psi, colonisation = reals["Psi"], reals["Gamma"]
    occupied = namespace(psi).maximum(psi[:-1], _SMALLEST)
    return Turnover(psi[0], 1 - (psi[1:] - (1 - psi[:-1]) * colonisation) / occupied, colonisation)


EG = Dynamics(both_rates, (FIRST_PSI, replace(_EPSILON, shares="Gamma"), _GAMMA))
_PE = Dynamics(solved_colonisation, (_PSI, _EPSILON), "Gamma")
_PG = Dynamics(solved_extinction, (_PSI, _GAMMA), "Epsilon")


def log_in_classes(reals: Reals, encounters: Encounters, layout: Layout) -> Array:
    """A site falls in a class anew in each season."""
    visits = log_trials(reals["p"], encounters.caught[:, :, None], encounters.surveyed[:, :, None])
    return log_sum(log(reals["pi"]) + visits.sum(1), axis=1)[:, None]


def draw_in_classes(reals: Reals, state: Array, layout: Layout, rng: np.random.Generator) -> Array:
    pi = reals["pi"].swapaxes(0, 1)
    drawn = pick(pi, rng.random(pi.shape[1:]))
    p = np.take_along_axis(reals["p"], drawn[:, None, None], axis=2)[:, :, 0]
    return rng.random(p.shape) < p


def _by_class(ages: bool) -> tuple[Parameter, Parameter]:
    shares = Grid("sessions", axes=(Axis.MIXTURE,), ages=ages)
    pi = Parameter("pi", shares, "mlogit", sums_over=1)
    return pi, replace(P, grid=replace(shares, over="visits"))


_ALIKE = by_visit(lambda reals: [{0: 1 - reals["p"], 1: reals["p"]}])
_IN_CLASSES = Detection(log_in_classes, draw_in_classes)


def one_season(name: str, detection: Detection, *own: Parameter, **declaration: Any) -> ModelType:
    usual: dict[str, Any] = {
        "history": SiteDetections("closed"),
        "saturated": counts.saturated,
        "derived": (derived("psi", ONCE, lambda reals: reals["Psi"]),),
        "mark_derived": ("psi",),
    }
    return site_model(
        lambda reals: Sites(categories(1 - reals["Psi"], reals["Psi"])),
        detection,
        name=name,
        parameters=own,
        **usual | declaration,
    )


def seasons(
    name: str,
    dynamics: Dynamics,
    detection: Detection,
    *own: Parameter,
    **declaration: Any,
) -> ModelType:
    """The type with those dynamics, and the parameters of its detection."""

    def sites(reals: Reals) -> Sites:
        return dynamics.turnover(reals).sites()

    def psi(reals: Reals) -> Array:
        return trajectory(sites(reals))[:, 1]

    def growth(reals: Reals) -> Array:
        occupied = psi(reals)
        return occupied[1:] / occupied[:-1]

    def odds_growth(reals: Reals) -> Array:
        occupied = psi(reals)
        return occupied[1:] * (1 - occupied[:-1]) / (occupied[:-1] * (1 - occupied[1:]))

    def solved(reals: Reals) -> Array:
        turnover = dynamics.turnover(reals)
        return turnover.colonisation if dynamics.solved == "Gamma" else turnover.extinction

    usual = {
        "history": SiteDetections("robust"),
        "saturated": counts.saturated,
        "derived": (
            derived("psi", SEASONS, psi, "normal"),
            derived("lambda", BETWEEN, growth, "normal"),
            derived("lambda_odds", BETWEEN, odds_growth, "normal"),
            *([derived(dynamics.solved, BETWEEN, solved, "normal")] if dynamics.solved else []),
        ),
        "mark_derived": (dynamics.solved or "psi", "lambda", "lambda_odds"),
    }
    return site_model(
        sites,
        detection,
        solved if dynamics.solved else None,
        name=name,
        parameters=(*dynamics.parameters, *own),
        **usual | declaration,
    )


_OCCUPANCY = one_season("Occupancy", _ALIKE, P, FIRST_PSI, starts=3)
_DYNAMICS = {"EG": EG, "PE": _PE, "PG": _PG}
_P_BY_SEASON = replace(P, grid=VISITS_BY_SEASON)

TYPES = (
    _OCCUPANCY,
    *(
        seasons(f"RDOccup{form}", dynamics, _ALIKE, _P_BY_SEASON)
        for form, dynamics in _DYNAMICS.items()
    ),
    one_season("OccupHet", _IN_CLASSES, *_by_class(ages=True), FIRST_PSI, starts=8),
    with_effects(_OCCUPANCY, [Effect("sigmap", ("p",))], name="OccupancyRE", extra_work=2 * NODES),
    *(
        seasons(f"RDOccupHet{form}", dynamics, _IN_CLASSES, *_by_class(ages=False), starts=8)
        for form, dynamics in _DYNAMICS.items()
    ),
)

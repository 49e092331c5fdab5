"""Site occupancy, in one season or in several with extinction and colonisation."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.site_detections import SiteDetections
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import counts
from pymark.models.arithmetic import IMPOSSIBLE, log, matrix, namespace, outside_unit, padded
from pymark.models.chain import forward
from pymark.models.declaration import (
    Array,
    Derived,
    Draw,
    Grid,
    ModelType,
    Parameter,
    Plan,
    Population,
    Reals,
    Terms,
)

_SMALLEST = 1e-30


class Dynamics(NamedTuple):
    first: Array  # (n,) occupied in the first season
    extinction: Array  # (Q - 1, n)
    colonisation: Array  # (Q - 1, n)


def one_season(reals: Reals) -> Dynamics:
    no_change = reals["Psi"][None][:0]
    return Dynamics(reals["Psi"], no_change, no_change)


def both_rates(reals: Reals) -> Dynamics:
    return Dynamics(reals["Psi"], reals["Epsilon"], reals["Gamma"])


def solved_colonisation(reals: Reals) -> Dynamics:
    psi, extinction = reals["Psi"], reals["Epsilon"]
    empty = namespace(psi).maximum(1 - psi[:-1], _SMALLEST)
    return Dynamics(psi[0], extinction, (psi[1:] - psi[:-1] * (1 - extinction)) / empty)


def solved_extinction(reals: Reals) -> Dynamics:
    psi, colonisation = reals["Psi"], reals["Gamma"]
    occupied = namespace(psi).maximum(psi[:-1], _SMALLEST)
    return Dynamics(psi[0], 1 - (psi[1:] - (1 - psi[:-1]) * colonisation) / occupied, colonisation)


def site_terms(dynamics: Dynamics, p: Array, encounters: Encounters) -> Terms:
    """Two states, occupied and empty. An empty site gives no detection."""
    outcome = jnp.where(encounters.surveyed, jnp.where(encounters.caught, p, 1 - p), 1.0)
    log_visits = log(outcome).sum(1)
    # A season with a detection is known occupied, so its visits stay outside, as logarithms.
    detected = encounters.state > 0
    observed = jnp.stack([jnp.where(detected, 1.0, jnp.exp(log_visits)), 1.0 - detected], axis=1)
    stay = jnp.concatenate([dynamics.first[None], 1 - dynamics.extinction])
    settle = padded(dynamics.colonisation, before=1)
    onward = matrix([[stay, 1 - stay], [settle, 1 - settle]]) * observed[:, None]
    start = padded(jnp.ones_like(stay[:1]), after=1)
    seasons = forward(start, onward, jnp.zeros_like(observed), jnp.ones_like(detected))
    log_prob = jnp.maximum(seasons + jnp.where(detected, log_visits, 0.0).sum(0), IMPOSSIBLE)
    excess = outside_unit(jnp.stack([dynamics.extinction, dynamics.colonisation]))
    return Terms(log_prob, excess=excess)


def draw_sites(dynamics: Dynamics, p: np.ndarray, plan: Plan, rng: np.random.Generator) -> Draw:
    occupied = [rng.random(len(plan.entry)) < dynamics.first]
    for extinction, colonisation in zip(*dynamics[1:], strict=True):
        chance = np.where(occupied[-1], 1 - extinction, colonisation)
        occupied.append(rng.random(len(chance)) < chance)
    detected = (rng.random(p.shape) < p) & np.stack(occupied)[:, None] & plan.surveyed
    return Draw(detected.astype(np.int8))


def trajectory(dynamics: Dynamics) -> Array:
    """(Q, n) occupancy in each season."""

    def step(psi: Array, rates: tuple[Array, Array]) -> tuple[Array, Array]:
        extinction, colonisation = rates
        psi = psi * (1 - extinction) + (1 - psi) * colonisation
        return psi, psi

    later = jax.lax.scan(step, dynamics.first, (dynamics.extinction, dynamics.colonisation))[1]
    return jnp.concatenate([dynamics.first[None], later])


def growth(dynamics: Dynamics) -> Array:
    psi = trajectory(dynamics)
    return psi[1:] / psi[:-1]


def odds_growth(dynamics: Dynamics) -> Array:
    psi = trajectory(dynamics)
    return psi[1:] * (1 - psi[:-1]) / (psi[:-1] * (1 - psi[1:]))


def surveyed_seasons(sample: Sample) -> float:
    return sample.total(sample.encounters.surveyed.any(1))


_SEASONS, _BETWEEN = Grid("periods"), Grid("periods", skip_last=1)
_FIRST_PSI = Parameter("Psi", Grid("once"), start=0.6)
_PSI = Parameter("Psi", _SEASONS, start=0.5)
_EPSILON = Parameter("Epsilon", _BETWEEN, start=0.3)
_GAMMA = Parameter("Gamma", _BETWEEN, start=0.3)
_P = Parameter("p", Grid("visits"), start=0.4)


def occupancy(name: str, dynamics: Callable[[Reals], Dynamics], *rates: Parameter) -> ModelType:
    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        return site_terms(dynamics(reals), reals["p"], encounters)

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        return draw_sites(dynamics(reals), reals["p"], plan, rng)

    def of(value: Callable[[Dynamics], Array]) -> Callable[[Reals, Population, Layout], Array]:
        return lambda reals, population, layout: value(dynamics(reals))

    solved = (
        Derived("Epsilon", _BETWEEN, of(lambda each: each.extinction), "logit"),
        Derived("Gamma", _BETWEEN, of(lambda each: each.colonisation), "logit"),
    )
    return ModelType(
        name=name,
        history=SiteDetections(periods="robust"),
        parameters=(*rates, replace(_P, grid=Grid("visits", ages=False))),
        likelihood=likelihood,
        simulate=simulate,
        sample_size=surveyed_seasons,
        saturated=counts.saturated,
        derived=(
            Derived("psi", _SEASONS, of(trajectory), "normal"),
            Derived("lambda", _BETWEEN, of(growth), "normal"),
            Derived("lambda_odds", _BETWEEN, of(odds_growth), "normal"),
            *(each for each in solved if each.name not in {rate.name for rate in rates}),
        ),
        starts=4,
    )


TYPES = (
    replace(
        occupancy("Occupancy", one_season),
        history=SiteDetections(periods="closed"),
        parameters=(_P, _FIRST_PSI),
        derived=(Derived("psi", Grid("once"), lambda reals, *_: reals["Psi"], "logit"),),
        starts=3,
    ),
    occupancy("RDOccupEG", both_rates, _FIRST_PSI, replace(_EPSILON, shares="Gamma"), _GAMMA),
    occupancy("RDOccupPE", solved_colonisation, _PSI, _EPSILON),
    occupancy("RDOccupPG", solved_extinction, _PSI, _GAMMA),
)

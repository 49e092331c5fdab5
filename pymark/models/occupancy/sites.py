"""A site's hidden state follows a chain over the seasons, and each state has its way of being
detected. State 0 is the empty site, at which nothing is ever found."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.errors import PymarkError
from pymark.models import counts
from pymark.models.arithmetic import IMPOSSIBLE, log, namespace, outside_unit
from pymark.models.chain import choose, forward, in_state
from pymark.models.declaration import (
    Array,
    Derived,
    Draw,
    Grid,
    Interval,
    ModelType,
    Parameter,
    Plan,
    Reals,
    Terms,
)

ONCE, SEASONS, BETWEEN = Grid("once"), Grid("periods"), Grid("periods", skip_last=1)
VISITS, VISITS_BY_SEASON = Grid("visits"), Grid("visits", ages=False)
_SLACK = 1e-3  # by which the estimates of a fit may stray from their range

Outcomes = dict[int, Array]  # the (Q, J, n) chance of each code that a visit can give, 0 first


class Sites(NamedTuple):
    """The chain of a site's states."""

    first: Array  # (S, n) in the first season
    move: Array = None  # (seasons - 1, S, S, n); None in a study of one season


class Detection(NamedTuple):
    """How an occupied site is detected within a season.

    Attributes:
        log_chances: (seasons, S - 1, n) of each season's visits, given each occupied state.
        draw: (Q, J, n) codes, given the (seasons, 1, n) states. Those of empty sites are ignored.
    """

    log_chances: Callable[[Reals, Encounters, Layout], Array]
    draw: Callable[[Reals, np.ndarray, Layout, np.random.Generator], np.ndarray]


def site_model(
    sites: Callable[[Reals], Sites],
    detection: Detection,
    implied: Callable[[Reals], Array] | None = None,
    **declaration: Any,
) -> ModelType:
    """The product of a chain and a detection. `implied` gives any (..., n) probabilities that
    follow from the parameters, and that no link keeps within [0, 1]."""

    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        log_chances = detection.log_chances(reals, encounters, layout)
        excess = None if implied is None else outside_unit(implied(reals))
        return Terms(log_history(sites(reals), log_chances, encounters), excess=excess)

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        if implied is not None:
            _require_probabilities(implied(reals), declaration["name"])
        state = walk(sites(reals), rng)[:, None]
        found = detection.draw(reals, state, layout, rng)
        return Draw((found * ((state > 0) & plan.surveyed)).astype(np.int8))

    usual: dict[str, Any] = {
        "sample_size": surveyed_seasons,
        "saturated": counts.no_saturated_model,
        "starts": 4,
    }
    return ModelType(likelihood=likelihood, simulate=simulate, **usual | declaration)


def log_history(sites: Sites, log_chances: Array, encounters: Encounters) -> Array:
    n_seasons, _, n = log_chances.shape
    detected = (encounters.state > 0).reshape(n_seasons, -1, n).any(1, keepdims=True)
    log_chances = jnp.concatenate([jnp.where(detected, IMPOSSIBLE, 0.0), log_chances], axis=1)
    # The chance of a long season would underflow, so that of its likeliest state stays outside.
    largest = jax.lax.stop_gradient(log_chances.max(1))
    observed = jnp.exp(log_chances - largest[:, None])
    start = sites.first * observed[0]
    if sites.move is None:
        seasons = log(start.sum(0))
    else:
        onward, leave = sites.move * observed[1:, None], jnp.zeros_like(observed[1:])
        seasons = forward(start, onward, leave, jnp.ones((n_seasons - 1, n), dtype=bool))
    return jnp.maximum(seasons + largest.sum(0), IMPOSSIBLE)


def walk(sites: Sites, rng: np.random.Generator) -> np.ndarray:
    """Draw the (seasons, n) states."""
    states = [pick(sites.first, rng.random(sites.first.shape[-1]))]
    for move in () if sites.move is None else sites.move:
        states.append(pick(in_state(move, states[-1] + 1), rng.random(move.shape[-1])))
    return np.stack(states)


def pick(chances: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """A category of the first axis. Category 0 takes what the others leave."""
    return len(chances) - 1 - choose(chances[:0:-1], uniform)


def trajectory(sites: Sites) -> Array:
    """(seasons, S, n) the share of sites in each state."""

    def step(shares: Array, move: Array) -> tuple[Array, Array]:
        shares = (shares[:, None] * move).sum(0)
        return shares, shares

    if sites.move is None:
        return sites.first[None]
    return jnp.concatenate([sites.first[None], jax.lax.scan(step, sites.first, sites.move)[1]])


def by_visit(outcomes: Callable[[Reals], list[Outcomes]]) -> Detection:
    """Visits that are independent, given the state. `outcomes` are by occupied state."""

    def log_chances(reals: Reals, encounters: Encounters, layout: Layout) -> Array:
        def in_one_state(chances: Outcomes) -> Array:
            found: Array = 0.0
            for code, chance in chances.items():
                found = jnp.where(encounters.code == code, chance, found)
            return log(jnp.where(encounters.surveyed, found, 1.0)).sum(1)

        return jnp.stack(list(map(in_one_state, outcomes(reals))), axis=1)

    def draw(reals: Reals, state: np.ndarray, layout: Layout, rng: np.random.Generator) -> Array:
        by_state = outcomes(reals)
        uniform, found = rng.random(by_state[0][0].shape), np.zeros((), dtype=np.int8)
        for own, chances in enumerate(by_state, start=1):
            codes = np.array(list(chances), dtype=np.int8)
            drawn = codes[pick(np.stack(list(chances.values())), uniform)]
            found = np.where(state == own, drawn, found)
        return found

    return Detection(log_chances, draw)


def log_trials(p: Array, caught: Array, surveyed: Array) -> Array:
    """The log chance of each visit's detection or miss."""
    return log(jnp.where(surveyed, jnp.where(caught, p, 1 - p), 1.0))


def categories(*chances: Array) -> Array:
    """(..., categories, n) from the (..., n) chance of each."""
    return namespace(chances[0]).stack(chances, axis=-2)


def derived(
    name: str, grid: Grid, value: Callable[[Reals], Array], interval: Interval = "logit"
) -> Derived:
    return Derived(name, grid, lambda reals, population, layout: value(reals), interval)


def surveyed_seasons(sample: Sample) -> float:
    return sample.total(sample.encounters.surveyed.any(1))


def parameters(grid: Grid, shares: dict[str, str], **starts: float) -> tuple[Parameter, ...]:
    """Probabilities on one grid, each with its start and any parameter that it may share with."""
    return tuple(Parameter(x, grid, start=starts[x], shares=shares.get(x)) for x in starts)


def _require_probabilities(implied: np.ndarray, name: str) -> None:
    if (strays := implied[(implied < -_SLACK) | (implied > 1 + _SLACK)]).size:
        raise PymarkError(
            f"The true values of {name} cannot hold together: they imply a probability of "
            f"{strays[0]:.3g} at some site. Change them, so that all that follows from them by "
            "subtraction lies between 0 and 1."
        )

"""The multi-state Jolly-Seber model: animals enter over time, in a state, and may never be seen.

An animal's rates go by the occasion on which it entered, E, which is hidden.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.study import Layout
from pymark.models import counts
from pymark.models.arithmetic import complement, log_positive, log_sum, one_hot, padded, ratio, scan
from pymark.models.chain import (
    after_release,
    at_release,
    choose,
    in_state,
    in_states,
    observation,
    walk,
)
from pymark.models.declaration import (
    Array,
    Axis,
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
from pymark.models.entry import all_counted
from pymark.models.multistate import MULTISTRATA, live
from pymark.models.rates import BY_STATE
from pymark.models.unseen import Unseen

_BY_ENTRY = ("S", "p", "Psi")


def _entrants(reals: Reals) -> Array:
    """(E, S, n) the share of all animals that enter on each occasion, in each state."""
    return reals["pi"] * reals["pent"]


def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    """Each record, and one that is never seen, is released on every occasion side by side."""
    n_entries, n = encounters.state.shape

    def side_by_side(rates: Array) -> Array:
        """(..., 2 × E × n) from (E, ..., n)."""
        return jnp.tile(jnp.moveaxis(rates, 0, -2).reshape(*rates.shape[1:-1], n_entries * n), 2)

    never_seen = jax.tree.map(jnp.zeros_like, encounters)._replace(surveyed=encounters.surveyed)
    both = jax.tree.map(
        lambda *pair: jnp.concatenate([jnp.tile(each, n_entries) for each in pair], axis=-1),
        encounters,
        never_seen,
    )._replace(first=np.tile(np.arange(n_entries).repeat(n), 2))
    unseen_before = np.arange(n_entries)[:, None] <= encounters.first
    enter = _entrants(reals).swapaxes(0, 1)
    enter = jnp.concatenate([enter * unseen_before, enter], axis=1).reshape(len(enter), -1)

    chain = live({name: side_by_side(reals[name]) for name in _BY_ENTRY}, layout)
    evidence = observation(chain.detect, both, slice(None)) * jnp.where(at_release(both), enter, 1)
    by_entry = after_release(chain, both, evidence).reshape(2, n_entries, n)
    log_prob, log_missed = log_sum(by_entry, axis=1)
    return Terms(log_prob - log_positive(complement(log_missed)), log_missed[None])


def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    n = len(plan.entry)
    drawn = choose(_entrants(reals).reshape(-1, n)[:-1], rng.random(n))
    entry, state = np.divmod(drawn, layout.n_states)
    chain = live({name: in_state(reals[name], entry + 1) for name in _BY_ENTRY}, layout)
    states, _ = walk(chain, plan._replace(entry=entry, state=state), rng)
    seen = (rng.random(states.shape) < in_states(chain.detect, states)) & plan.surveyed[:, 0]
    return Draw((states * seen)[:, None], present=one_hot(states, layout.n_states))


def _present(reals: Reals, layout: Layout) -> Array:
    """(T, E, S, n) the share of all animals that are there, by their entry and present state."""

    def step(here: Array, rates: tuple[Array, ...]) -> tuple[Array, Array]:
        enter, survive, move = rates
        here += enter
        return ((here * survive)[:, :, None] * move).sum(1), here

    chain = live({name: reals[name].swapaxes(0, 1) for name in _BY_ENTRY}, layout)
    enter = np.eye(layout.n_periods)[:, :, None, None] * _entrants(reals)
    steps = enter, padded(chain.survive, after=1), padded(chain.move, after=1)
    return scan(step, jnp.zeros_like(enter[0]), steps)[1]


def super_population(reals: Reals, population: Population, layout: Layout) -> Array:
    return (population.seen + population.unseen)[0]


def abundance(reals: Reals, population: Population, layout: Layout) -> Array:
    return super_population(reals, population, layout) * _present(reals, layout).sum(1)


def abundance_from_counts(reals: Reals, population: Population, layout: Layout) -> Array:
    """Each occasion's catch, over the mean detection of the animals that are then present."""
    present = _present(reals, layout)
    detect = ratio((present * reals["p"].swapaxes(0, 1)).sum(1), present.sum(1))
    detect *= population.encounters.surveyed
    return jnp.where(detect > 0, ratio(population.caught, detect), jnp.nan)


def arrival(reals: Reals, population: Population, layout: Layout) -> Array:
    return np.arange(1, layout.n_periods + 1) @ _entrants(reals).sum(1)


def residence(reals: Reals, population: Population, layout: Layout) -> Array:
    return _present(reals, layout).sum((0, 1, 2))


def residence_from_start(reals: Reals, population: Population, layout: Layout) -> Array:
    first = _present(reals, layout)[:, 0].sum(1)
    return ratio(first.sum(0), first[0])


def departure(reals: Reals, population: Population, layout: Layout) -> Array:
    return arrival(reals, population, layout) + residence(reals, population, layout) - 1


def _with_total(by_state: Derived) -> tuple[Derived, Derived]:
    return by_state, replace(
        by_state,
        name=f"{by_state.name}_total",
        grid=Grid("periods"),
        value=lambda *given: by_state.value(*given).sum(1),
        floor=lambda caught: caught.sum(-1),
    )


def _by_entry(parameter: Parameter, **changes: Any) -> Parameter:
    return replace(parameter, grid=replace(parameter.grid, by_arrival=True, **changes))


_S, _P, _PSI = MULTISTRATA.parameters
_EACH_STATE, _ONCE = Grid("periods", axes=BY_STATE), Grid("once")
_N = Derived("N", _EACH_STATE, abundance, "above_seen", lambda caught: caught, delta_only=True)
TYPES = (
    ModelType(
        name="MSJollySeber",
        history=LiveCaptures(states=True),
        parameters=(
            _by_entry(_S),
            _by_entry(_P, skip_first=0),
            _by_entry(_PSI),
            Parameter("pent", _EACH_STATE, "mlogit", start=0.7, sums_over=0, remainder="first"),
            Parameter(
                "pi",
                Grid("once", axes=(replace(Axis.STATE, own_pims=False),)),
                "mlogit",
                sums_over=0,
                remainder="chosen",
            ),
        ),
        likelihood=likelihood,
        simulate=simulate,
        sample_size=counts.captures_less_losses,
        saturated=counts.no_saturated_model,
        derived=(
            Derived("N_star", _ONCE, super_population, "above_seen", delta_only=True),
            Derived("N_ever", _ONCE, super_population, "above_seen"),
            *_with_total(_N),
            *_with_total(replace(_N, name="N_count", value=abundance_from_counts)),
            Derived("arrival", _ONCE, arrival, "normal"),
            Derived("departure", _ONCE, departure, "normal"),
            Derived("residence_1", _ONCE, residence, "normal"),
            Derived("residence_2", _ONCE, residence_from_start, "normal"),
        ),
        mark_derived=("N_star", "N", "N_total", "N_count", "N_count_total"),
        group_term=Unseen(all_counted, in_likelihood=False),
        starts=4,
    ),
)

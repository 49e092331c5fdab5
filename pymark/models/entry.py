"""The part of a model in which animals enter the population, and may never be seen."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.study import Layout
from pymark.models.arithmetic import complement, matrix, padded
from pymark.models.chain import Chain, choose, forward, observation, walk
from pymark.models.declaration import Array, Draw, Grid, Parameter, Plan, Terms

INTERVALS = Grid("periods", skip_last=1)
SURVIVAL = Parameter("Phi", INTERVALS, start=0.7, per_time=True)
DETECTION = Parameter("p", Grid("periods"), start=0.4)


class Entry(NamedTuple):
    enter: Array  # (Q, n) the share of all animals that are first present at each occasion
    survive: Array  # (Q - 1, n)
    detect: Array  # (Q, n)


def given_seen(entry: Entry, encounters: Encounters) -> Terms:
    """ln Pr(history | seen at least once), and ln Pr(never seen)."""
    never_seen = encounters._replace(
        state=jnp.zeros_like(encounters.state),
        first=jnp.full_like(encounters.first, len(entry.enter)),
        last=jnp.zeros_like(encounters.last),
        lost=jnp.zeros_like(encounters.lost),
    )
    log_missed = _log_prob(entry, never_seen)
    p_star = complement(log_missed)
    log_prob = _log_prob(entry, encounters) - jnp.log(jnp.where(p_star > 0, p_star, 1.0))
    return Terms(log_prob, log_missed[None])


def _log_prob(entry: Entry, encounters: Encounters) -> Array:
    """Two states, present and yet to come; the weight of the second is left to its entries."""
    observed = observation(entry.detect[:, None], encounters, slice(None))[:, 0]
    occasion = np.arange(len(observed))[:, None]
    survive = padded(entry.survive, before=1)
    waiting = ((occasion < encounters.first) & (occasion < len(observed) - 1)).astype(float)
    onward = matrix([[survive * observed, 0 * waiting], [entry.enter * observed, waiting]])
    may_die = occasion > encounters.last
    leave = padded((may_die * (1 - survive))[:, None], after=1, axis=1)
    start = padded(jnp.ones_like(observed[:1]), before=1)
    return forward(start, onward, leave, active=~(encounters.lost & may_die))


def first_sightings(entry: Entry, encounters: Encounters) -> Array:
    """(Q, n) the share of all animals that are seen for the first time on each occasion."""

    def step(missed: Array, rates: tuple[Array, ...]) -> tuple[Array, Array]:
        survive, enter, detect = rates
        unmarked = missed * survive + enter
        return unmarked * (1 - detect), unmarked * detect

    detect = entry.detect * encounters.surveyed.any(1)
    rates = (padded(entry.survive, before=1), entry.enter, detect)
    return jax.lax.scan(step, jnp.zeros_like(detect[0]), rates)[1]


def draw_entrants(entry: Entry, plan: Plan, rng: np.random.Generator) -> Draw:
    arrival = choose(entry.enter[:-1], rng.random(len(plan.entry)))
    states, _ = walk(Chain(entry.survive[:, None], None), plan._replace(entry=arrival), rng)
    seen = (rng.random(states.shape) < entry.detect) & plan.surveyed[:, 0]
    return Draw((states * seen)[:, None], present=states[:, None] > 0)


def all_counted(encounters: Encounters, layout: Layout) -> np.ndarray:
    """One population: every animal that is ever there."""
    return np.ones((1, len(encounters.first)), dtype=bool)

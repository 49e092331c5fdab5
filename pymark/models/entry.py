"""The part of a model in which animals enter the population, and may never be seen."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.study import Layout
from pymark.models.arithmetic import (
    IMPOSSIBLE,
    TINY,
    complement,
    log,
    log1m,
    log_positive,
    matrix,
    namespace,
    padded,
)
from pymark.models.chain import Chain, after_release, choose, forward, observation, walk
from pymark.models.declaration import Array, Draw, Grid, Parameter, Plan, Terms

INTERVALS = Grid("periods", skip_last=1)
SURVIVAL = Parameter("Phi", INTERVALS, start=0.7, per_time=True)
DETECTION = Parameter("p", Grid("periods"), start=0.4)
SMALLEST = 1e-30  # growth, which is divided by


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


def growing(survive: Array, grow: Array, detect: Array) -> Entry:
    """The entries that make a population grow by these (Q - 1, n) factors."""
    xp = namespace(grow)
    grow = xp.maximum(grow, SMALLEST)
    log_size = padded(xp.cumsum(xp.log(grow), axis=0), before=1)
    new_share = padded(1 - survive / grow, before=1, value=1)
    entrants = xp.exp(log_size - log_size.max(axis=0)) * new_share
    return Entry(entrants / entrants.sum(axis=0), survive, detect)


def seen_at_all(entry: Entry, encounters: Encounters, until_loss: bool) -> Terms:
    """Pr(first seen then) Pr(the rest | that) / Pr(seen), which holds for negative entry too."""
    newly_seen = first_sightings(entry, encounters.surveyed)
    occasion = np.arange(len(newly_seen))[:, None]
    first = jnp.where(occasion == encounters.first, newly_seen, 0.0).sum(0)
    rest = after_release(Chain(entry.survive[:, None], entry.detect[1:, None]), encounters)
    too_late = until_loss & encounters.lost & (occasion > encounters.last)
    seen = jnp.where(too_late, 0.0, newly_seen).sum(0)
    log_seen = log_positive(seen)
    return Terms(
        jnp.where(seen > 0, log(first) + rest - log_seen, IMPOSSIBLE),
        log1m(newly_seen.sum(0))[None],
        log_selected=jnp.where(seen > 0, log_seen, np.log(TINY)),
    )


def first_sightings(entry: Entry, surveyed: Array) -> Array:
    """(Q, n) the share of all animals that are seen for the first time on each occasion."""

    def step(missed: Array, rates: tuple[Array, ...]) -> tuple[Array, Array]:
        survive, enter, detect = rates
        unmarked = missed * survive + enter
        return unmarked * (1 - detect), unmarked * detect

    detect = entry.detect * surveyed.any(1)
    rates = (padded(entry.survive, before=1), entry.enter, detect)
    if namespace(detect) is jnp:
        return jax.lax.scan(step, jnp.zeros_like(detect[0]), rates)[1]
    missed, seen = 0 * detect[0], np.empty_like(detect)
    for occasion, own in enumerate(zip(*rates, strict=True)):
        missed, seen[occasion] = step(missed, own)
    return seen


def draw_arrivals(entry: Entry, plan: Plan, rng: np.random.Generator) -> np.ndarray:
    """(Q, n) whether each animal has arrived and is still there."""
    arrival = choose(entry.enter[:-1], rng.random(len(plan.entry)))
    return walk(Chain(entry.survive[:, None], None), plan._replace(entry=arrival), rng)[0] > 0


def draw_entrants(entry: Entry, plan: Plan, rng: np.random.Generator) -> Draw:
    present = draw_arrivals(entry, plan, rng)
    seen = present & (rng.random(present.shape) < entry.detect) & plan.surveyed[:, 0]
    return Draw(seen[:, None].astype(np.int8), present=present[:, None])


def all_counted(encounters: Encounters, layout: Layout) -> np.ndarray:
    """One population: every animal that is ever there."""
    return np.ones((1, len(encounters.first)), dtype=bool)

"""Link and Barker's types: survival and recruitment, given that an animal is ever seen."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters, first_rows, row_numbers
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.study import Layout
from pymark.models import counts
from pymark.models.arithmetic import IMPOSSIBLE, log, log_sum, over_intervals
from pymark.models.chain import Chain, backward, choose, draw_after_release
from pymark.models.declaration import Array, Draw, Members, ModelType, Plan, Reals, Tallied, Terms
from pymark.models.entry import (
    DETECTION,
    SURVIVAL,
    Entry,
    all_counted,
    draw_entrants,
    first_sightings,
    growing,
    seen_at_all,
)
from pymark.models.heterogeneity import Effect, joint_grid, moved, with_classes, with_effects
from pymark.models.pradel import RECRUITS, growth_rates
from pymark.models.unseen import Unseen


def _interval_growth(reals: Reals, layout: Layout) -> Array:
    """Link and Barker raise each part of λ to the interval, where Pradel raises their sum."""
    return over_intervals(reals["Phi"], layout) + over_intervals(reals["f"], layout)


def _entry(reals: Reals, layout: Layout) -> Entry:
    survive = over_intervals(reals["Phi"], layout)
    return growing(survive, _interval_growth(reals, layout), reals["p"])


def link_barker(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    return seen_at_all(_entry(reals, layout), encounters, until_loss=False)


def simulate_population(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    return draw_entrants(_entry(reals, layout), plan, rng)


def among_the_seen(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    """As if the animals seen were all there are: classes and effects are spread over them."""
    return _all_seen(link_barker(reals, encounters, layout).log_prob)


def _all_seen(log_prob: Array) -> Terms:
    return Terms(log_prob, jnp.full((1, len(log_prob)), IMPOSSIBLE))


def simulate_the_seen(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    entry = _entry(reals, layout)
    newly_seen = first_sightings(entry, plan.surveyed)
    seen = newly_seen.sum(0)
    first = choose(newly_seen[:-1], seen * rng.random(len(seen)))
    chain = Chain(entry.survive[:, None], entry.detect[1:, None])
    return Draw(draw_after_release(chain, plan._replace(entry=first), rng).live * (seen > 0))


class Distinct(NamedTuple):
    """The R distinct histories of each of n tallies, padded with ones of no frequency."""

    factors: Array  # (R, 4Q - 3, n) which of the `_log_factors` each one has
    freq: Array  # (R, n)
    surveyed: Array  # (Q, J, n)


def _factors(encounters: Encounters) -> np.ndarray:
    period = np.arange(len(encounters.state))[:, None]
    seen, between = encounters.state > 0, (encounters.first < period) & (period <= encounters.last)
    released_last = (period == encounters.last) & ~encounters.lost
    first = period == encounters.first
    return np.vstack([first, (between & seen)[1:], (between & ~seen)[1:], released_last[:-1]])


def _log_factors(entry: Entry, surveyed: Array) -> Array:
    """Of being first seen then; living to be seen; living to be missed; and never seen again."""
    newly_seen = first_sightings(entry, surveyed)
    seen = newly_seen.sum(0)
    survive, detect = entry.survive, (entry.detect * surveyed.any(1))[1:]
    missed = survive * (1 - detect)
    never_again = backward(missed[:, None, None], 1 - survive[:, None])[:, 0]
    first = newly_seen / jnp.where(seen > 0, seen, 1.0)
    return log(jnp.concatenate([first, survive * detect, missed, never_again]))


def list_distinct(members: Members, layout: Layout) -> Distinct:
    factors = _factors(members.encounters)
    kind = row_numbers([members.of, *factors], len(members.of))
    record = first_rows(kind)
    record = record[np.argsort(members.of[record], kind="stable")]
    tally = members.of[record]
    place = np.arange(len(tally)) - np.searchsorted(tally, tally)
    room = 1 << int(place.max()).bit_length()  # few sizes, so few kernels
    listed, freq = np.zeros((room, len(factors), members.size)), np.zeros((room, members.size))
    listed[place, :, tally] = factors.T[record]
    freq[place, tally] = np.bincount(kind, members.freq)[kind[record]]
    return Distinct(listed, freq, members.encounters.surveyed.take(members.first, axis=-1))


def with_effects_in_tallies(reals: Reals, distinct: Distinct, layout: Layout) -> Terms:
    """The chance of being seen ties the effects together, so the grid is over all at once. But
    animals with the same reals share the work at each node, which leaves a product of matrices."""
    present, nodes, weights = joint_grid(_EFFECTS, layout)
    own = {name: each[..., None] + np.zeros(len(weights)) for name, each in reals.items()}
    entry = _entry(own | moved(LINK_BARKER, present, own, nodes), layout)
    log_factors = _log_factors(entry, distinct.surveyed[..., None])
    at_nodes = jnp.einsum("rkn,knm->nrm", distinct.factors, log_factors)
    log_prob = (distinct.freq.T * log_sum(at_nodes + np.log(weights), axis=2)).sum(1)
    return _all_seen(log_prob)


def _tally_cost(encounters: Encounters, layout: Layout) -> float:
    return 20.0 * (row_numbers(_factors(encounters), len(encounters.first)).max() + 1)


LINK_BARKER = ModelType(
    name="LinkBarker",
    history=LiveCaptures(),
    parameters=(SURVIVAL, DETECTION, RECRUITS),
    likelihood=link_barker,
    simulate=simulate_population,
    sample_size=counts.captures_less_losses,
    saturated=counts.saturated,
    derived=growth_rates(_interval_growth),
    mark_derived=("lambda", "log lambda"),
    group_term=Unseen(all_counted, in_likelihood=False),
)
_OF_THE_SEEN = replace(LINK_BARKER, likelihood=among_the_seen, simulate=simulate_the_seen)
_EFFECTS = (Effect("sigmaphi", ("Phi",)), Effect("sigmap", ("p",)), Effect("sigmaf", ("f",)))
_RANDOM = with_effects(_OF_THE_SEEN, _EFFECTS, name="LinkBarkRan", extra_work=200)
_TALLIED = Tallied(
    _RANDOM.likelihood, with_effects_in_tallies, list_distinct, lambda x: [x.surveyed], _tally_cost
)
TYPES = (
    LINK_BARKER,
    with_classes(_OF_THE_SEEN, ("p",), name="LinkBarkMix"),
    replace(_RANDOM, likelihood=_TALLIED),
)

"""Multi-state robust designs in which animals come and go within a period, or which have Omega."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.study import Layout
from pymark.models import capture, counts, stopover, tallies
from pymark.models.arithmetic import log, log1m, log_positive, one_hot
from pymark.models.chain import Chain, after_release, walk
from pymark.models.composition import with_composition
from pymark.models.declaration import (
    Array,
    Derived,
    Draw,
    Grid,
    Members,
    ModelType,
    Parameter,
    Plan,
    Population,
    Reals,
    Tallied,
    Terms,
    any_reals,
)
from pymark.models.rates import BY_STATE
from pymark.models.robust import STATES, between_states, robust
from pymark.models.stopover import Stopover
from pymark.models.unseen import Unseen

# None of these has a meaning in an unobservable state, and so all are fixed there.
ARRIVAL = Parameter(
    "pent", Grid("visits", axes=BY_STATE), "mlogit", start=0.75, sums_over=1, detection=True
)
STAYING = Parameter(
    "Phi",
    Grid("visits", skip_last=1, axes=BY_STATE, cohorts=True, by_arrival=True),
    start=0.7,
    detection=True,
)
DETECTION = Parameter("p", Grid("visits", axes=BY_STATE, ages=False), start=0.4, detection=True)


def open_periods(reals: Reals) -> Stopover:
    """With (Q, S, n) after the visits."""
    return Stopover(reals["pent"].swapaxes(0, 1), reals["Phi"].swapaxes(1, 2))


def chance_seen(periods: Stopover, detect: Array, surveyed: Array) -> Array:
    """(Q, S, n) p*, from (Q, J, S, n) detection and (Q, J, n) surveys."""
    return stopover.chance_seen(periods, (detect * surveyed[:, :, None]).swapaxes(0, 1))


def log_histories(periods: Stopover, p: Array, encounters: Encounters, kind: Array = 1) -> Array:
    """(Q, S, n) ln Pr(each period's record | state). A sighting is of its `kind` by that chance."""
    caught, followed = encounters.caught[:, :, None], encounters.followed[:, :, None]
    outcome = jnp.where(followed, jnp.where(caught, p * kind, 1 - p), 1.0)
    return stopover.log_chance(periods, outcome.swapaxes(0, 1), caught.swapaxes(0, 1))


def draw_sightings(
    periods: Stopover, p: np.ndarray, present: np.ndarray, plan: Plan, rng: np.random.Generator
) -> np.ndarray:
    """(Q, J, n) codes of the captures of animals that are (Q, S, n) present in each period."""
    there = stopover.draw_presence(periods, rng).swapaxes(0, 1) & present[:, None]
    caught = (rng.random(plan.surveyed.shape) < (p * there).sum(2)) & plan.surveyed
    return (caught * (present.argmax(1) + 1)[:, None]).astype(np.int8)


def of_records(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    periods = open_periods(reals)
    p_star = chance_seen(periods, reals["p"], encounters.surveyed)
    given_seen = log_histories(periods, reals["p"], encounters) - log_positive(p_star)
    within = jnp.where(capture.counted(encounters, layout), given_seen, 0.0).sum((0, 1))
    between = after_release(between_states(reals, p_star[1:], layout), encounters)
    return Terms(within + between, log1m(p_star))


class Visits(NamedTuple):
    """The records of each tally within periods, as counts."""

    between: Array  # (2, Q, J, S, n) missed and caught, from the first sighting to the last
    spans: Array  # (2, J, J, Q, S, n) as `stopover.spans`
    seen: Array  # (Q, S, n)
    surveyed: Array  # (Q, J, n)


def _bare_chain(layout: Layout) -> Chain:
    return between_states(any_reals(STATES.parameters, layout), None, layout)


def count(members: Members, layout: Layout) -> tuple[Visits, tallies.Tallies]:
    encounters = members.encounters
    period, record = np.nonzero(encounters.state > 0)
    caught, state = encounters.caught[period, :, record], encounters.state[period, record] - 1
    tally, freq, visits = members.of[record], members.freq[record], np.arange(caught.shape[1])
    first, last = caught.argmax(1), visits[-1] - caught[:, ::-1].argmax(1)
    lost = encounters.lost[record] & (period == encounters.last[record])

    spans = np.zeros((2, len(visits), len(visits), layout.n_periods, layout.n_states, members.size))
    np.add.at(spans, (1 * lost, last, first, period, state, tally), freq)
    between = np.zeros((2, layout.n_periods, len(visits), *spans.shape[-2:]))
    k, visit = np.nonzero((first[:, None] <= visits) & (visits <= last[:, None]))
    np.add.at(between, (1 * caught[k, visit], period[k], visit, state[k], tally[k]), freq[k])
    surveyed = encounters.surveyed.take(members.first, axis=-1)
    within = Visits(between, spans, spans.sum((0, 1, 2)), surveyed)
    return within, tallies.count(_bare_chain(layout), members, layout)


def cost(encounters: Encounters, layout: Layout) -> float:
    within = max(layout.sessions) ** 3 * layout.n_periods * layout.n_states / 4
    return within + tallies.cost(_bare_chain(layout), encounters, layout)


def of_tallies(reals: Reals, counted: tuple[Visits, tallies.Tallies], layout: Layout) -> Terms:
    periods, visits = open_periods(reals), counted[0]
    p = reals["p"] * visits.surveyed[:, :, None]
    p_star = chance_seen(periods, reals["p"], visits.surveyed)
    within = (visits.spans * log(stopover.spans(periods, p.swapaxes(0, 1)))).sum((0, 1, 2))
    within += (visits.between[0] * log1m(p) + visits.between[1] * log(p)).sum(1)
    within -= visits.seen * log_positive(p_star)
    between = tallies.log_likelihood(between_states(reals, p_star[1:], layout), counted[1])
    return Terms(within.sum((0, 1)) + between, log1m(p_star))


def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    states, _ = walk(between_states(reals, None, layout), plan, rng)
    present = one_hot(states, layout.n_states)
    return Draw(draw_sightings(open_periods(reals), reals["p"], present, plan, rng), None, present)


def where_visible(value: Array, reals: Reals, surveyed: Array) -> Array:
    """(Q, ..., S, n) values, with none for a period and state in which nothing can be seen."""
    visible = (reals["p"] * surveyed[:, :, None] > 0).any(1, keepdims=value.ndim > 3)
    return jnp.where(visible, value, jnp.nan)


def abundance(reals: Reals, population: Population, layout: Layout) -> Array:
    size = population.seen + population.unseen
    return where_visible(size, reals, population.encounters.surveyed)


def _timing(name: str, value: Callable[[Stopover], Array], grid: Grid) -> Derived:
    def of_reals(reals: Reals, population: Population, layout: Layout) -> Array:
        return where_visible(value(open_periods(reals)), reals, layout.visited[..., None])

    return Derived(name, grid, of_reals, "normal")


_SESSIONS = Grid("sessions", axes=BY_STATE)
ABUNDANCE = Derived("N", _SESSIONS, abundance, "above_seen")
TIMING = (
    _timing("residence_1", stopover.residence, _SESSIONS),
    _timing("residence_2", lambda x: stopover.residence(stopover.from_the_start(x)), _SESSIONS),
    _timing("presence", lambda x: stopover.presence(x).swapaxes(0, 1), DETECTION.grid),
    _timing("arrival", stopover.mean_arrival, _SESSIONS),
    _timing("departure", stopover.mean_departure, _SESSIONS),
)
ORDMS = ModelType(
    name="ORDMS",
    history=LiveCaptures(periods="robust", states=True),
    parameters=(*STATES.parameters, ARRIVAL, STAYING, DETECTION),
    likelihood=Tallied(of_records, of_tallies, count, tallies.effort, cost),
    simulate=simulate,
    sample_size=counts.captures_less_losses,
    saturated=counts.no_saturated_model,
    derived=(ABUNDANCE, *TIMING),
    mark_derived=tuple(each.name for each in (ABUNDANCE, *TIMING)),
    group_term=Unseen(capture.counted, in_likelihood=False),
    starts=3,
)
# In this one type RMark labels each cell of pent with the visit after its own.
_LABELLED_LATE = replace(ARRIVAL, grid=replace(ARRIVAL.grid, label_at_end=True))
TYPES = (
    ORDMS,
    with_composition(
        replace(ORDMS, parameters=(*STATES.parameters, _LABELLED_LATE, STAYING, DETECTION)),
        "ORDMSState",
    ),
    *(
        with_composition(robust(name, STATES, part), name, mark_derived=())
        for name, part in (
            ("CRDMSOHug", capture.HUGGINS),
            ("CRDMSOHet", capture.HUGGINS_HET),
            ("CRDMSOFHet", capture.HUGGINS_FULL_HET),
        )
    ),
)

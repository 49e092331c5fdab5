"""Multi-state robust designs in which a sighting tells the state only with the chance Delta.

Animals seen in a period fall in S + 1 populations: that of each state told, and the untold.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.uncertain_states import UnknownStates
from pymark.data.study import Layout
from pymark.models import counts
from pymark.models.arithmetic import (
    log,
    log1m,
    log_positive,
    log_sum,
    namespace,
    one_hot,
    padded,
    ratio,
)
from pymark.models.chain import after_release, at_release, choose, in_state, in_states, walk
from pymark.models.composition import OMEGA, recruited
from pymark.models.declaration import (
    Array,
    Draw,
    Grid,
    ModelType,
    Parameter,
    Plan,
    Population,
    Reals,
    Terms,
)
from pymark.models.open_robust import (
    ABUNDANCE,
    ARRIVAL,
    DETECTION,
    STAYING,
    TIMING,
    chance_seen,
    draw_sightings,
    log_histories,
    open_periods,
    where_visible,
)
from pymark.models.rates import BY_STATE
from pymark.models.robust import STATES, between_states
from pymark.models.stopover import Stopover
from pymark.models.unseen import Unseen


class Sighting(NamedTuple):
    """What a period shows of an animal in each state, as (Q, S, n)."""

    seen: Array  # p*
    told: Array  # seen, and its state told at least once
    among_untold: Array  # the share of each state among all those seen but not told
    first_untold: Array  # and among those of them that are seen for the first time

    @classmethod
    def of(cls, periods: Stopover, reals: Reals, surveyed: Array) -> "Sighting":
        seen = chance_seen(periods, reals["p"], surveyed)
        told = chance_seen(periods, reals["p"] * reals["Delta"], surveyed)
        untold = reals["Omega"] * (seen - told)
        shares = ratio(untold, untold.sum(1, keepdims=True))
        first = namespace(shares).concatenate([shares[:1], reals["pi"], shares[-1:]])
        return cls(seen, told, shares, first)

    def behind(self, shares: Array) -> Array:
        """The animals in each state that one untold sighting stands for."""
        return ratio(shares, self.seen)


def closed_periods(reals: Reals) -> Stopover:
    """All are there from the first visit to the last."""
    always = namespace(reals["p"]).ones_like(reals["p"].swapaxes(0, 1))
    return Stopover(padded(always[:1], after=len(always) - 1), always[None, 1:])


def counted(encounters: Encounters, layout: Layout) -> Array:
    """(Q, S + 1, n): the periods and populations that each record was seen in."""
    return one_hot(encounters.state, layout.n_states + 1)


def misclassified(name: str, periods_of: Callable[[Reals], Stopover], **own: Any) -> ModelType:
    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        periods, omega, delta = periods_of(reals), reals["Omega"], reals["Delta"]
        sighting = Sighting.of(periods, reals, encounters.surveyed)
        code, seen = counted(encounters, layout), encounters.state > 0
        told, untold = code[:, :-1], code[:, -1:]

        is_unknown = encounters.code[:, :, None] > layout.n_states
        kind = jnp.where(is_unknown, 1 - delta, delta * told[:, None])
        in_each = log(omega) + log_histories(periods, reals["p"], encounters, kind)
        within = log_sum(in_each, axis=1) - log_positive((omega * sighting.seen).sum(1))

        shown = told * sighting.told + untold * (sighting.seen - sighting.told)
        observed = jnp.where(seen[:, None], shown, 1 - sighting.seen)
        start = told + untold * sighting.first_untold
        evidence = jnp.where(at_release(encounters), start, observed)
        between = after_release(between_states(reals, None, layout), encounters, evidence)

        p_untold = ratio(1.0, sighting.behind(sighting.among_untold).sum(1, keepdims=True))
        log_missed = log1m(jnp.concatenate([sighting.seen, p_untold], axis=1))
        return Terms(jnp.where(seen, within, 0.0).sum(0) + between, log_missed)

    def abundance(reals: Reals, population: Population, layout: Layout) -> Array:
        surveyed, size = population.encounters.surveyed, population.seen + population.unseen
        sighting = Sighting.of(periods_of(reals), reals, surveyed)
        behind = sighting.behind(sighting.among_untold)
        shares = ratio(behind, behind.sum(1, keepdims=True))
        return where_visible(size[:, :-1] + size[:, -1:] * shares, reals, surveyed)

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        return _simulate(periods_of(reals), reals, plan, layout, rng)

    return ModelType(
        name=name,
        history=UnknownStates(periods="robust"),
        parameters=(*STATES.parameters, _PI, OMEGA, DETECTION, _DELTA, *own.pop("parameters", ())),
        likelihood=likelihood,
        simulate=simulate,
        sample_size=counts.captures_less_losses,
        saturated=counts.no_saturated_model,
        derived=(replace(ABUNDANCE, value=abundance, floor=lambda x: x), *own.pop("derived", ())),
        group_term=Unseen(counted, in_likelihood=False),
        counts_states_twice=True,
        starts=3,
        **own,
    )


def _simulate(
    periods: Stopover, reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator
) -> Draw:
    """Omega and the other rates would decide pi. So that it holds as stated, an animal whose state
    is untold at its first sighting goes on from a state that is drawn from pi."""
    n_states, chain = layout.n_states, between_states(reals, None, layout)
    sighting = Sighting.of(periods, reals, plan.surveyed)

    def marking(period: int, unmarked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        seen, told, _, first_untold = (each[period] for each in sighting)
        untold = (unmarked * (seen - told)).sum(0)
        return unmarked * (1 - seen), unmarked * told + untold * first_untold

    def drawn_state(weights: np.ndarray, period: np.ndarray) -> np.ndarray:
        weights = in_state(weights, period + 1)
        return choose(ratio(weights, weights.sum(0))[:-1], rng.random(len(period)))

    def lives(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        states, _ = walk(chain, plan, rng)
        codes = draw_sightings(periods, reals["p"], one_hot(states, n_states), plan, rng)
        told = rng.random(codes.shape) < in_states(reals["Delta"].swapaxes(1, 2), states)
        return states, np.where((codes > 0) & ~told, np.int8(n_states + 1), codes)

    plan = recruited(plan, reals["Omega"], chain, rng, marking)
    drawn = drawn_state(sighting.behind(sighting.first_untold), plan.entry)
    plan = plan._replace(state=np.where(plan.state == n_states, drawn, plan.state))
    states, codes = lives(plan)

    first = codes.any(1).argmax(0)
    at_first = in_state(codes, first + 1)
    untold = at_first.any(0) & ((at_first == 0) | (at_first > n_states)).all(0)
    anew = untold & (np.arange(len(codes))[:, None] > first)
    later = lives(plan._replace(entry=first, state=drawn_state(sighting.first_untold, first)))
    present = one_hot(np.where(anew, later[0], states), n_states + 1)
    return Draw(np.where(anew[:, None], later[1], codes), None, present)


_PI = replace(OMEGA, name="pi", grid=Grid("periods", 1, 1, BY_STATE))
_DELTA = Parameter("Delta", Grid("visits", axes=BY_STATE), start=0.6, detection=True)
TYPES = (
    misclassified("RDMSMisClass", closed_periods),
    misclassified(
        "RDMSOpenMisClass",
        open_periods,
        parameters=(ARRIVAL, STAYING),
        derived=TIMING,
        mark_derived=tuple(each.name for each in (ABUNDANCE, *TIMING)),
    ),
)

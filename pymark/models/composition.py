"""Omega, the share of the population that is in each state, in a multi-state robust design.

MARK multiplies the chance of each history by that of the states seen in each period, as if they
were a fresh sample of the population. So every sighting's state counts twice.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pymark.data.histories import Encounters
from pymark.data.study import Layout
from pymark.models.arithmetic import complement, log, log_positive, ratio
from pymark.models.capture import counted
from pymark.models.chain import Chain, choose
from pymark.models.declaration import (
    Array,
    Draw,
    Grid,
    ModelType,
    Parameter,
    Plan,
    Reals,
    Tallied,
    Terms,
)
from pymark.models.rates import BY_STATE
from pymark.models.robust import between_states

OMEGA = Parameter(
    "Omega",
    Grid("periods", axes=BY_STATE),
    "mlogit",
    sums_over=1,
    remainder="chosen",
    detection=True,
)
# Takes a period and its (S, n) unmarked animals; gives those that stay so, and the newly marked.
Marking = Callable[[int, np.ndarray], tuple[np.ndarray, Any]]


def with_composition(model: ModelType, name: str, **changes: Any) -> ModelType:
    """A multi-state robust design with Omega, which follows S and Psi."""
    plain = model.likelihood

    def with_states_seen(terms: Terms, seen: Array, reals: Reals) -> Terms:
        caught = reals["Omega"] * complement(terms.log_missed)
        log_share = log(caught) - log_positive(caught.sum(1, keepdims=True))
        return terms._replace(log_prob=terms.log_prob + (seen * log_share).sum((0, 1)))

    def of_records(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        terms = plain(reals, encounters, layout)
        return with_states_seen(terms, counted(encounters, layout), reals)

    def of_tallies(reals: Reals, counts: Any, layout: Layout) -> Terms:
        assert isinstance(plain, Tallied)
        return with_states_seen(plain.of_tallies(reals, counts, layout), counts[0].seen, reals)

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        plan = recruited(plan, reals["Omega"], between_states(reals, None, layout), rng)
        return model.simulate(reals, plan, layout, rng)

    return replace(
        model,
        name=name,
        parameters=(*model.parameters[:2], OMEGA, *model.parameters[2:]),
        likelihood=replace(plain, of_records=of_records, of_tallies=of_tallies)
        if isinstance(plain, Tallied)
        else of_records,
        simulate=simulate,
        counts_states_twice=True,
        **changes,
    )


def recruited(
    plan: Plan,
    omega: np.ndarray,
    chain: Chain,
    rng: np.random.Generator,
    marking: Marking = lambda period, unmarked: (unmarked, 0),
) -> Plan:
    """A plan in which animals join when, and in the states that, keep the composition at Omega.

    The population keeps its size, or grows where that is too little to dilute the survivors. A
    plan that has later entries of its own, as that of a fit does, is kept.
    """
    if plan.entry.any():
        return plan
    joining, (unmarked, marked) = np.zeros(omega.shape), np.zeros((2, *omega.shape[1:]))
    for period, shares in enumerate(omega):
        survivors = unmarked + marked
        size = np.maximum(ratio(survivors, shares).max(0), 1)
        joining[period] = np.maximum(size * shares - survivors, 0)
        unmarked, newly = marking(period, unmarked + joining[period])
        if period < len(chain.move):
            onward = chain.survive[period][:, None] * chain.move[period]
            unmarked, marked = ((x[:, None] * onward).sum(0) for x in (unmarked, marked + newly))
    chances = joining.reshape(-1, omega.shape[-1]) / joining.sum((0, 1))
    entry, state = np.divmod(choose(chances[:-1], rng.random(omega.shape[-1])), omega.shape[1])
    return plan._replace(entry=entry, state=state)

"""Robust designs: a closed part in each primary period, inside an open part."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.study import Layout
from pymark.models import capture, counts, rates, tallies
from pymark.models.arithmetic import complement, matrix, one_hot, over_intervals, padded
from pymark.models.capture import Capture, Catches
from pymark.models.chain import Chain, after_release, walk
from pymark.models.closed import saturated_with_abundance
from pymark.models.declaration import (
    Array,
    Axis,
    Draw,
    Grid,
    Members,
    ModelType,
    Parameter,
    Plan,
    Reals,
    Tallied,
    Terms,
    any_reals,
)


class Movement(NamedTuple):
    """An open part. Its chain takes the reals and (Q - 1, S, n) p* of the later periods."""

    parameters: tuple[Parameter, ...]
    states: tuple[Axis, ...]
    chain: Callable[[Reals, Array, Layout], Chain]
    switches: dict[str, tuple[str, ...]]


def temporary_emigration(reals: Reals, p_star: Array, layout: Layout) -> Chain:
    """Two states: available for capture, and away."""
    stay, stay_away = 1 - reals["GammaDoublePrime"], padded(reals["GammaPrime"], before=1)
    if layout.conventions.emigration_per_time:
        stay, stay_away = over_intervals(stay, layout), over_intervals(stay_away, layout)
    return Chain(
        survive=over_intervals(reals["S"], layout)[:, None].repeat(2, axis=1),
        move=matrix([[stay, 1 - stay], [1 - stay_away, stay_away]]),
        detect=padded(p_star, after=1, axis=1),
    )


def between_states(reals: Reals, p_star: Array, layout: Layout) -> Chain:
    return Chain(over_intervals(reals["S"], layout), p_star, move=reals["Psi"])


EMIGRATION = Movement(
    (
        rates.survival("S"),
        Parameter(
            "GammaDoublePrime",
            Grid("periods", 0, 1, cohorts=True),
            start=0.2,
            complement_per_time=True,
            shares="GammaPrime",
        ),
        Parameter("GammaPrime", Grid("periods", 1, 1, cohorts=True), start=0.3, per_time=True),
    ),
    (),
    temporary_emigration,
    {"emigration_per_time": ("GammaDoublePrime", "GammaPrime")},
)
STATES = Movement(
    (rates.survival("S", rates.BY_STATE, "~stratum"), rates.TRANSITION),
    rates.BY_STATE,
    between_states,
    {},
)


def with_sessions(
    part: Capture,
    between: tuple[Parameter, ...],
    states: tuple[Axis, ...] = (),
    f0: str = "~session",
    **declaration: Any,
) -> ModelType:
    """A robust design, with what its closed part decides unless `declaration` says otherwise."""
    usual: dict[str, Any] = {
        "parameters": between + part.parameters(states, f0),
        "sample_size": counts.captures_less_losses,
        # MARK prints -2lnL itself as the deviance of a multi-state robust design.
        "saturated": counts.no_saturated_model if states else saturated_with_abundance,
        "derived": part.derived(states),
        "mark_derived": ("N",),
        "group_term": part.unseen,
        "has_effects": part.normal,
        "starts": 6 if part.mixture else 4 if states else 1,
    }
    return ModelType(**usual | declaration)


def robust(name: str, movement: Movement, part: Capture, f0: str = "~session") -> ModelType:
    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        within = part.terms(reals, encounters, layout)
        chain = movement.chain(reals, complement(within.log_missed[1:]), layout)
        return within._replace(log_prob=within.log_prob + after_release(chain, encounters))

    def of_tallies(reals: Reals, counts: tuple[Catches, tallies.Tallies], layout: Layout) -> Terms:
        within = part.tallied_terms(reals, counts[0], layout)
        chain = movement.chain(reals, complement(within.log_missed[1:]), layout)
        return within._replace(log_prob=within.log_prob + tallies.log_likelihood(chain, counts[1]))

    def unseen_chain(layout: Layout, reals: Reals | None = None) -> Chain:
        no_detection = np.zeros((layout.n_periods - 1, layout.n_states, 1))
        return movement.chain(reals or any_reals(movement.parameters, layout), no_detection, layout)

    def count(members: Members, layout: Layout) -> tuple[Catches, tallies.Tallies]:
        between = tallies.count(unseen_chain(layout), members, layout)
        return capture.count_catches(members, layout), between

    def cost(encounters: Encounters, layout: Layout) -> float:
        return tallies.cost(unseen_chain(layout), encounters, layout)

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        states, _ = walk(unseen_chain(layout, reals), plan, rng)
        present = one_hot(states, layout.n_states)
        return Draw(part.draw(reals, present, plan.surveyed, layout, rng), present=present)

    tallied = Tallied(likelihood, of_tallies, count, tallies.effort, cost)
    return with_sessions(
        part,
        movement.parameters,
        movement.states,
        f0,
        name=name,
        history=LiveCaptures(periods="robust", states=bool(movement.states)),
        likelihood=tallied if part.has_tallies else likelihood,
        simulate=simulate,
        switches=movement.switches,
    )


_EACH_POPULATION = "~-1+stratum:session"
TYPES = (
    robust("Robust", EMIGRATION, capture.FULL),
    robust("RDHuggins", EMIGRATION, capture.HUGGINS),
    robust("RDHet", EMIGRATION, capture.HET),
    robust("RDFullHet", EMIGRATION, capture.FULL_HET),
    robust("RDHHet", EMIGRATION, capture.HUGGINS_HET),
    robust("RDHFHet", EMIGRATION, capture.HUGGINS_FULL_HET),
    robust("RDHugginsRE", EMIGRATION, capture.HUGGINS_NORMAL),
    robust("CRDMS", STATES, capture.FULL),
    robust("HCRDMS", STATES, capture.HUGGINS),
    robust("HetRDMS", STATES, capture.HET, _EACH_POPULATION),
    robust("FHetRDMS", STATES, capture.FULL_HET, _EACH_POPULATION),
    robust("HHetRDMS", STATES, capture.HUGGINS_HET),
    robust("HFHetRDMS", STATES, capture.HUGGINS_FULL_HET),
)

"""Pradel's models: seniority alone, and survival with seniority, growth or recruitment."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.errors import PymarkError
from pymark.models import counts
from pymark.models.arithmetic import (
    IMPOSSIBLE,
    log,
    log1m,
    namespace,
    outside_unit,
    over_intervals,
    padded,
)
from pymark.models.chain import Chain, after_release, draw_after_release
from pymark.models.declaration import (
    RATE,
    Array,
    Derived,
    Draw,
    ModelType,
    Parameter,
    Plan,
    Population,
    Reals,
    Terms,
    as_surveyed,
)
from pymark.models.entry import (
    DETECTION,
    INTERVALS,
    SURVIVAL,
    Entry,
    all_counted,
    draw_entrants,
    first_sightings,
)
from pymark.models.unseen import Unseen

SENIORITY = Parameter("Gamma", INTERVALS, start=0.7, per_time=True)
_SMALLEST = 1e-30
_SLACK = 1e-3  # a fit that is held in range may stray this far


def _backwards(reals: Reals, layout: Layout) -> Chain:
    return Chain(over_intervals(reals["Gamma"], layout)[::-1, None], reals["p"][::-1, None])


def seniority_likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    """CJS on the reversed history. What happens after a last capture plays no part."""
    final = layout.n_periods - 1
    reverse = encounters._replace(
        state=encounters.state[::-1],
        surveyed=encounters.surveyed[::-1],
        first=final - encounters.last,
        last=final - encounters.first,
        lost=jnp.zeros_like(encounters.lost),
    )
    return Terms(after_release(_backwards(reals, layout), reverse))


def simulate_seniority(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    """Here an animal's `entry` is its last capture."""
    reverse = Plan(layout.n_periods - 1 - plan.entry, plan.state, plan.surveyed[::-1])
    return Draw(draw_after_release(_backwards(reals, layout), reverse, rng).live[::-1])


def from_last_capture(sample: Sample, rng: np.random.Generator) -> Plan:
    return as_surveyed(sample, rng)._replace(entry=sample.encounters.last)


def seen_at_all(entry: Entry, encounters: Encounters, until_loss: bool) -> Terms:
    """Pr(first seen then) Pr(the rest | that) / Pr(seen), which holds for negative entry too."""
    newly_seen = first_sightings(entry, encounters)
    occasion = np.arange(len(newly_seen))[:, None]
    first = jnp.where(occasion == encounters.first, newly_seen, 0.0).sum(0)
    rest = after_release(Chain(entry.survive[:, None], entry.detect[1:, None]), encounters)
    too_late = until_loss & encounters.lost & (occasion > encounters.last)
    seen = jnp.where(too_late, 0.0, newly_seen).sum(0)
    log_prob = jnp.where(
        seen > 0, log(first) + rest - jnp.log(jnp.where(seen > 0, seen, 1.0)), IMPOSSIBLE
    )
    return Terms(log_prob, log1m(newly_seen.sum(0))[None])


def growth_model(
    name: str, third: Parameter, growth: Callable[[Reals], Array], *switches: str
) -> ModelType:
    """The type in which `growth` gives λ per unit of time from Phi and a third parameter."""

    def entry(reals: Reals, layout: Layout) -> Entry:
        xp = namespace(reals["Phi"])
        survive = over_intervals(reals["Phi"], layout)
        grow = xp.maximum(over_intervals(growth(reals), layout), _SMALLEST)
        log_size = padded(xp.cumsum(xp.log(grow), axis=0), before=1)
        new_share = padded(1 - survive / grow, before=1, value=1)
        entrants = xp.exp(log_size - log_size.max(axis=0)) * new_share
        return Entry(entrants / entrants.sum(axis=0), survive, reals["p"])

    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        rates, conventions = entry(reals, layout), layout.conventions
        terms = seen_at_all(rates, encounters, conventions.losses_end_denominator)
        if conventions.growth_in_range:  # with seniority above one, recruitment would be negative
            return terms._replace(excess=outside_unit(seniority(reals)))
        return terms

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        rates = entry(reals, layout)
        if rates.enter.min() < -_SLACK:
            raise PymarkError(
                "Growth is below survival, so recruitment is negative and cannot be simulated. "
                "Raise the growth, or fit with conventions='pymark', which holds it in range."
            )
        return draw_entrants(rates, plan, rng)

    def seniority(reals: Reals) -> Array:
        return reals["Phi"] / jnp.maximum(growth(reals), _SMALLEST)

    def of_reals(value: Callable[[Reals], Array]) -> Callable[[Reals, Population, Layout], Array]:
        return lambda reals, population, layout: value(reals)

    derived = (
        Derived("lambda", INTERVALS, of_reals(growth), "lognormal"),
        Derived("f", INTERVALS, of_reals(lambda reals: growth(reals) - reals["Phi"]), "lognormal"),
        Derived("Gamma", INTERVALS, of_reals(seniority), "logit"),
    )
    return ModelType(
        name=name,
        history=LiveCaptures(),
        parameters=(SURVIVAL, DETECTION, third),
        likelihood=likelihood,
        simulate=simulate,
        sample_size=counts.captures_less_losses,
        saturated=counts.saturated,
        derived=tuple(each for each in derived if each.name != third.name),
        group_term=Unseen(all_counted, in_likelihood=False),
        switches=dict.fromkeys(("losses_end_denominator", *switches), ()),
    )


TYPES = (
    ModelType(
        name="Pradel",
        history=LiveCaptures(),
        parameters=(SENIORITY, Parameter("p", INTERVALS, start=0.4)),
        likelihood=seniority_likelihood,
        simulate=simulate_seniority,
        sample_size=counts.captures_less_losses,
        saturated=counts.saturated,
        plan=from_last_capture,
        backwards=True,
    ),
    growth_model("Pradsen", SENIORITY, lambda reals: reals["Phi"] / (reals["Gamma"] + _SMALLEST)),
    growth_model(
        "Pradlambda",
        Parameter("Lambda", INTERVALS, "log", scale=RATE, start=1, interval="lognormal"),
        lambda reals: reals["Lambda"],
        "growth_in_range",  # in the others, the third parameter's own range sees to that
    ),
    growth_model(
        "Pradrec",
        Parameter("f", INTERVALS, "log", scale=RATE, start=0.3),
        lambda reals: reals["Phi"] + reals["f"],
    ),
)

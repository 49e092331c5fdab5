"""Pradel's models: seniority alone, and survival with seniority, growth or recruitment."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.errors import PymarkError
from pymark.models import counts
from pymark.models.arithmetic import outside_unit, over_intervals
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
    SMALLEST,
    SURVIVAL,
    Entry,
    all_counted,
    draw_entrants,
    growing,
    seen_at_all,
)
from pymark.models.heterogeneity import with_classes
from pymark.models.unseen import Unseen

SENIORITY = Parameter("Gamma", INTERVALS, start=0.7, per_time=True)
RECRUITS = Parameter("f", INTERVALS, "log", scale=RATE, start=0.3, interval="lognormal")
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


def growth_rates(growth: Callable[[Reals, Layout], Array]) -> tuple[Derived, Derived]:
    """λ and its logarithm."""

    def rate(reals: Reals, population: Population, layout: Layout) -> Array:
        return growth(reals, layout)

    def log_rate(reals: Reals, population: Population, layout: Layout) -> Array:
        return jnp.log(jnp.maximum(growth(reals, layout), SMALLEST))

    return (
        Derived("lambda", INTERVALS, rate, "lognormal"),
        Derived("log_lambda", INTERVALS, log_rate, "normal"),
    )


@dataclass(frozen=True)
class Growth:
    """An open part in which `rate` gives λ per unit of time from Phi and a third parameter.

    Attributes:
        may_fall_short: λ can lie below Phi. Otherwise the third's own range sees to that.
    """

    third: Parameter
    rate: Callable[[Reals], Array]
    may_fall_short: bool = False

    def entry(self, reals: Reals, detect: Array, layout: Layout) -> Entry:
        survive, grow = (over_intervals(x, layout) for x in (reals["Phi"], self.rate(reals)))
        return growing(survive, grow, detect)

    def terms(self, reals: Reals, detect: Array, encounters: Encounters, layout: Layout) -> Terms:
        entry, conventions = self.entry(reals, detect, layout), layout.conventions
        terms = seen_at_all(entry, encounters, conventions.losses_end_denominator)
        if conventions.growth_in_range:  # with seniority above one, recruitment would be negative
            return terms._replace(excess=outside_unit(self.seniority(reals)))
        return terms

    def to_simulate(self, reals: Reals, detect: Array, layout: Layout) -> Entry:
        entry = self.entry(reals, detect, layout)
        if entry.enter.min() < -_SLACK:
            raise PymarkError(
                "Growth is below survival, so recruitment is negative and cannot be simulated. "
                "Raise the growth, or fit with conventions='pymark', which holds it in range."
            )
        return entry

    def seniority(self, reals: Reals) -> Array:
        return reals["Phi"] / jnp.maximum(self.rate(reals), SMALLEST)

    @property
    def switches(self) -> dict[str, tuple[str, ...]]:
        in_range = ["growth_in_range"] * self.may_fall_short
        return dict.fromkeys(["losses_end_denominator", *in_range], ())

    def derived(self) -> tuple[Derived, ...]:
        """λ, ln λ, and those of recruitment and seniority that are no parameter."""
        others = (
            Derived("f", INTERVALS, lambda x, *_: self.rate(x) - x["Phi"], "lognormal"),
            Derived("Gamma", INTERVALS, lambda x, *_: self.seniority(x), "logit"),
        )
        return (
            *growth_rates(lambda reals, layout: self.rate(reals)),
            *(each for each in others if each.name != self.third.name),
        )


BY_SENIORITY = Growth(SENIORITY, lambda reals: reals["Phi"] / (reals["Gamma"] + SMALLEST))
BY_GROWTH = Growth(
    Parameter("Lambda", INTERVALS, "log", scale=RATE, start=1, interval="lognormal"),
    lambda reals: reals["Lambda"],
    may_fall_short=True,
)
BY_RECRUITMENT = Growth(RECRUITS, lambda reals: reals["Phi"] + reals["f"])


def growth_model(name: str, growth: Growth) -> ModelType:
    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        return growth.terms(reals, reals["p"], encounters, layout)

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        return draw_entrants(growth.to_simulate(reals, reals["p"], layout), plan, rng)

    return ModelType(
        name=name,
        history=LiveCaptures(),
        parameters=(SURVIVAL, DETECTION, growth.third),
        likelihood=likelihood,
        simulate=simulate,
        sample_size=counts.captures_less_losses,
        saturated=counts.saturated,
        derived=tuple(each for each in growth.derived() if each.name != "log_lambda"),
        mark_derived=("lambda", "log lambda"),
        group_term=Unseen(all_counted, in_likelihood=False),
        switches=growth.switches,
    )


def mixture(name: str, growth: Growth) -> ModelType:
    return with_classes(growth_model(name, growth), ("p",), derived=growth.derived())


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
    growth_model("Pradsen", BY_SENIORITY),
    growth_model("Pradlambda", BY_GROWTH),
    # MARK's interval for this f is that of a probability.
    growth_model("Pradrec", replace(BY_RECRUITMENT, third=replace(RECRUITS, interval="logit"))),
    mixture("PradSenMix", BY_SENIORITY),
    mixture("PradLambdaMix", BY_GROWTH),
    mixture("PradelRecMix", BY_RECRUITMENT),
)

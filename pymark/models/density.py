"""Density from closed captures, with telemetry to say how much of each animal the site holds."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.telemetry import AREA, FIXES, INSIDE, TrackedCaptures
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import capture, counts
from pymark.models.arithmetic import log, log1m
from pymark.models.capture import Capture
from pymark.models.closed import closed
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
    Terms,
)
from pymark.models.unseen import Unseen, odds_missed

# The totals that follow the mean odds of being missed.
_DENSITY, _VARIANCE = slice(1, 3), slice(3, None)
_SITE = Grid("sessions")


@dataclass(frozen=True)
class OnSite(Unseen):
    """The animals on a unit of area: Σ w / (p* A), where w is the share of its time that an animal
    spends on the site. That is its ptilde, or with `use_observed` the share of its own fixes."""

    estimand = "D"

    def statistics(self, terms: Terms) -> Array:
        odds, share = odds_missed(terms.log_missed), terms.own
        stands_for = 1 + odds
        binomial = odds * stands_for  # (1 - p*) / p*²
        variances = jax.lax.stop_gradient([binomial * share**2, binomial, stands_for])
        return jnp.stack([odds, stands_for * share, stands_for, *variances], axis=-2)

    def weights(self, members: Members, layout: Layout, stated: bool) -> Array:
        inside, fixes, area = members.encounters.extra
        observed = (fixes > 0) & layout.use_observed
        share = observed * inside / np.maximum(fixes, 1)
        if layout.conventions.density_error_by_share:
            variances = [~observed, share**2, share * (1 - share) / np.maximum(fixes - 1, 1)]
        else:  # MARK divides the error of a share by p*², which is 1/p* + (1 - p*) / p*²
            of_share = share * (1 - share) / np.maximum(fixes, 1)
            variances = [0 * share, 1 + of_share, of_share]
        of_area = [*(np.array([~observed, share]) / area), *(np.array(variances) / area**2)]
        odds = super().weights(members, layout, stated)[0, 0]
        return np.array([[odds, *(members.freq * each for each in of_area)]])

    def unseen(self, totals: Array, counts: Array) -> tuple[Array, Array]:
        density = totals[..., _DENSITY].sum(axis=-1)
        return density, totals[..., _VARIANCE].sum(axis=-1)

    def draw_unseen(self, totals: Array, counts: Array, rng: np.random.Generator) -> Array:
        mean, variance = self.unseen(totals, counts)
        varies = (mean > 0) & (variance > 0)
        scale = np.divide(variance, mean, out=np.ones_like(mean), where=varies)
        return np.where(varies, rng.gamma(mean / scale, scale), mean)

    def counts(self, members: Members, layout: Layout) -> Array:
        """No part of a density is known for sure, so its census starts from nothing."""
        seen = super().counts(members, layout)
        return np.concatenate([0 * seen, seen], axis=-1)

    def has_run_away(self, totals: Array, counts: Array) -> bool:
        return super().has_run_away(totals, counts[..., 1:])


def occasions_surveyed(sample: Sample) -> float:
    return sample.total(sample.encounters.surveyed)


def density(reals: Reals, population: Population, layout: Layout) -> Array:
    return population.unseen


def with_telemetry(name: str, part: Capture) -> ModelType:
    captures = closed(name, part)

    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        terms, share = part.terms(reals, encounters, layout), reals["ptilde"]
        inside, fixes = encounters.extra[INSIDE], encounters.extra[FIXES]
        tracked = inside * log(share[0]) + (fixes - inside) * log1m(share[0])
        return terms._replace(log_prob=terms.log_prob + tracked, own=share[:, None])

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        live, share = captures.simulate(reals, plan, layout, rng).live, reals["ptilde"]
        fixes, area = plan.extra[FIXES], plan.extra[AREA]
        inside = _binomial(fixes, share[0], rng)
        return Draw(live, present=(share / area)[None], extra=np.array([inside, fixes, area]))

    return replace(
        captures,
        history=TrackedCaptures(periods="closed"),
        parameters=(*part.parameters(), Parameter("ptilde", _SITE, start=0.6)),
        likelihood=likelihood,
        simulate=simulate,
        sample_size=occasions_surveyed,
        saturated=counts.no_saturated_model,
        derived=(Derived("D", _SITE, density, "log"),),
        mark_derived=("D",),
        group_term=OnSite(capture.counted, in_likelihood=False),
        switches={"density_error_by_share": ()},
    )


def _binomial(trials: np.ndarray, chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    from scipy.stats import binom

    return np.maximum(binom.ppf(rng.random(len(trials)), trials, np.clip(chance, 0, 1)), 0)


TYPES = (
    with_telemetry("Densitypc", capture.HUGGINS),
    with_telemetry("DensityHet", capture.HUGGINS_HET),
    with_telemetry("DensityFHet", capture.HUGGINS_FULL_HET),
    with_telemetry("DensityRanpc", capture.HUGGINS_NORMAL),
)

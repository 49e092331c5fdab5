"""Detection through abundance: a site has N animals, each seen on a visit with chance r.

Royle and Nichols's types record whether any was seen, and Royle's how many.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.site_counts import LARGEST_COUNT, SiteCounts
from pymark.data.observations.site_detections import SiteDetections
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.errors import PymarkError
from pymark.models import counts
from pymark.models.arithmetic import IMPOSSIBLE, complement, log, log1m, log_sum
from pymark.models.declaration import (
    RATE,
    Array,
    Draw,
    Likelihood,
    Members,
    ModelType,
    Parameter,
    Plan,
    Reals,
    Tallied,
    Terms,
)
from pymark.models.occupancy.site_abundance import NODES, Abundance, Poisson, log_mean
from pymark.models.occupancy.sites import ONCE, derived, surveyed_seasons


def abundance_of(reals: Reals) -> Abundance:
    if "VarAdd" in reals:
        return Abundance.of(reals["Lambda"], reals["VarAdd"])
    return Poisson.of(reals["Lambda"], 0.0)


def log_detections(abundance: Abundance, r: Array, encounters: Encounters) -> Array:
    """Σ f(N) p^detections (1 - p)^misses, where 1 - p = (1 - r)^N."""
    detections = encounters.caught.sum((0, 1))
    misses = encounters.surveyed.sum((0, 1)) - detections

    def given(number: Array, r: Array) -> Array:
        log_missed = number * log1m(r)
        return detections * log(complement(log_missed)) + misses * log_missed

    return log_mean(abundance, given, r)


def log_counts(abundance: Abundance, r: Array, counted: Encounters) -> Array:
    """Σ f(N) Π Binomial(y; N, r), with no tail to cut: as a sum over the number d of distinct
    animals that were counted it is finite, and those never counted sum in closed form."""
    total, visits = counted.code.sum((0, 1), dtype=int), counted.surveyed.sum((0, 1))
    log_overlaps = jnp.maximum(counted.extra, IMPOSSIBLE)
    d = np.arange(len(log_overlaps))[:, None]
    if_counted = total * log(r) + jnp.maximum(d * visits - total, 0) * log1m(r)
    others = abundance.log_falling_moments(complement(visits * log1m(r)), len(d))
    return log_sum(log_overlaps + if_counted + others, axis=0)


def draw_detections(number: np.ndarray, r: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    return uniform >= (1 - r) ** number


def draw_counts(number: np.ndarray, r: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    from scipy.stats import binom

    drawn = np.maximum(binom.ppf(uniform, number, r), 0)
    if drawn.max() > LARGEST_COUNT:
        raise PymarkError(
            f"A simulated visit counted {drawn.max():g} animals, but a history holds counts up to "
            f"{LARGEST_COUNT}. Simulate smaller sites, with a lower Lambda or VarAdd."
        )
    return drawn


def in_any_order(likelihood: Likelihood) -> Tallied:
    """As r is the same at every visit, sites that differ only in the order of theirs are pooled."""

    def count(members: Members, layout: Layout) -> tuple[Encounters, np.ndarray]:
        return members.encounters.take(members.first), members.add_up(np.ones(len(members.freq)))

    def of_tallies(reals: Reals, tally: tuple[Encounters, Array], layout: Layout) -> Terms:
        encounters, sites = tally
        return Terms(sites * likelihood(reals, encounters, layout).log_prob)

    def found(encounters: Encounters) -> list[np.ndarray]:
        return [np.sort(encounters.code + encounters.surveyed, axis=1)]

    return Tallied(likelihood, of_tallies, count, found, cost=lambda encounters, layout: 0.0)


def occupancy(reals: Reals) -> Array:
    return complement(abundance_of(reals).log_none_seen(1.0))


def mean_detection(reals: Reals) -> Array:
    """The chance that a visit to an occupied site finds the species."""
    return complement(abundance_of(reals).log_none_seen(reals["r"])) / occupancy(reals)


def _known_present(sample: Sample) -> float:
    """A little more than the mean of each site's largest count."""
    return 0.5 + 1.5 * sample.total(sample.encounters.state) / counts.animals(sample)


def _rate(name: str) -> Parameter:
    return Parameter(
        name, ONCE, "log", scale=RATE, start=_known_present, interval="lognormal", keeps_link=True
    )


def through_abundance(
    name: str,
    history: SiteDetections,
    log_prob: Callable[[Abundance, Array, Encounters], Array],
    draw: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    *rates: str,
) -> ModelType:
    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        found = log_prob(abundance_of(reals), jnp.maximum(reals["r"], 0), encounters)
        possible = (reals["Lambda"] > 0) | (encounters.state[0] == 0)
        return Terms(jnp.where(possible, jnp.maximum(found, IMPOSSIBLE), IMPOSSIBLE))

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        number, r = abundance_of(reals).draw(rng), np.clip(reals["r"], 0, 1)
        found = draw(number, r, rng.random(plan.surveyed.shape))
        return Draw((found * plan.surveyed).astype(np.int8))

    return ModelType(
        name=name,
        history=history,
        parameters=(Parameter("r", ONCE, start=0.3), *map(_rate, rates)),
        likelihood=in_any_order(likelihood),
        simulate=simulate,
        sample_size=surveyed_seasons,
        saturated=counts.saturated,
        derived=(derived("psi", ONCE, occupancy), derived("p_mean", ONCE, mean_detection)),
        mark_derived=("psi", "p_mean"),
        starts=3,
        extra_work=NODES,
    )


_DETECTED = SiteDetections("closed"), log_detections, draw_detections
_COUNTED = SiteCounts("closed"), log_counts, draw_counts

TYPES = (
    through_abundance("OccupRNPoisson", *_DETECTED, "Lambda"),
    through_abundance("OccupRNNegBin", *_DETECTED, "Lambda", "VarAdd"),
    through_abundance("OccupRPoisson", *_COUNTED, "Lambda"),
    through_abundance("OccupRNegBin", *_COUNTED, "Lambda", "VarAdd"),
)

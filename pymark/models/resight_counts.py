"""Mark-resight where an animal may be sighted any number of times: the Poisson-log normal type."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from pymark.data.histories import NOT_SURVEYED, Encounters
from pymark.data.observations.resightings import (
    CODE,
    LISTED,
    MARKS,
    MOST_SIGHTINGS,
    PRESENT,
    SIGHTED,
    UNMARKED,
    UNREAD,
    SightingCounts,
)
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import counts, rates
from pymark.models.arithmetic import log, log_sum, namespace
from pymark.models.chain import Chain, after_release, walk
from pymark.models.declaration import (
    RATE,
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
from pymark.models.heterogeneity import nodes_of, sigma
from pymark.models.robust import EMIGRATION, temporary_emigration
from pymark.models.unmarked import (
    Unmarked,
    as_drawn,
    in_own_group,
    of_groups,
    once_each,
    stacked,
    usual_count,
)

_OCCASIONS = Grid("periods")
_WIDEST = 8.0  # a sigma beyond which the moments of the rate would overflow
_RAREST = 1e-50


def _sightings(code: Array) -> Array:
    return code * ((code > 0) & (code != PRESENT))


def _in_sample(extra: Array) -> Array:
    """(Q, n) whether a mark's sightings are used: if there were any, or all marks are known."""
    code = extra[CODE, :, 0]
    return (code > 0) & ((code != PRESENT) | (extra[MARKS, :, 0] > 0))


def _at_nodes(alpha: Array, spread: Array, layout: Layout) -> tuple[Array, np.ndarray]:
    """(Q, nodes, n) the rate of sightings, and the (nodes, 1) weights."""
    xp, (nodes, weights) = namespace(alpha), nodes_of("sigma", layout)
    effect = xp.exp(xp.minimum(spread, _WIDEST)[:, None] * nodes[:, None])
    return xp.maximum(alpha[:, None] * effect, _RAREST), weights[:, None]


def _moments(alpha: Array, spread: Array, layout: Layout) -> Array:
    """(Q, 3, n) the mean of the rate, that of its square, and the chance of any sighting."""
    xp, (rate, weights) = namespace(alpha), _at_nodes(alpha, spread, layout)
    widening = xp.exp(xp.minimum(spread, _WIDEST) ** 2 / 2)
    mean = alpha * widening
    return stacked([mean, (mean * widening) ** 2, -(weights * xp.expm1(-rate)).sum(1)])


def _chain(reals: Reals, detect: Array, layout: Layout) -> Chain:
    """The robust design's, whose gammas are here per interval."""
    layout = layout._replace(conventions=replace(layout.conventions, emigration_per_time=False))
    return temporary_emigration(reals | {"S": reals["Phi"]}, detect[1:, None], layout)


def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    extra, in_sample = encounters.extra[:, :, 0], _in_sample(encounters.extra)
    seen, known = _sightings(extra[CODE]), extra[MARKS] > 0
    rate, weights = _at_nodes(reals["alpha"], reals["sigma"], layout)
    truncation = jnp.where(known[:, None], 0.0, jnp.log(-jnp.expm1(-rate)))
    by_node = np.log(weights) + seen[:, None] * jnp.log(rate) - rate - truncation
    log_counts = log_sum(by_node, axis=1) - gammaln(seen + 1)
    log_counts += log(jnp.where((seen > 0) & (reals["alpha"] == 0), 0.0, 1.0))
    log_prob = jnp.where(in_sample, log_counts, 0.0).sum(0)

    moments = _moments(reals["alpha"], reals["sigma"], layout)
    if layout.n_periods > 1:
        # A +0 is an encounter too, so it raises the chance of one in proportion.
        sighted, listed = extra[SIGHTED], extra[LISTED]
        raised = jnp.where(sighted > 0, listed / jnp.where(sighted > 0, sighted, 1.0), 1.0)
        certain = known | ((sighted == 0) & (listed > 0))
        detect = jnp.where(certain, 1.0, jnp.minimum(-jnp.expm1(-moments[:, 0]) * raised, 1.0))
        fate = after_release(_chain(reals, detect, layout), encounters)
        log_prob += jnp.where(in_sample.any(0), fate, 0.0)
    return Terms(log_prob, own=stacked([moments, reals["U"]]))


@dataclass(frozen=True)
class AtPoissonRates(Unmarked):
    """Totals: the mean and variance of the rate, the chance of a sighting at that mean and over
    all rates, and U. Counts: the marks that are known or else sighted, the unmarked sightings, the
    unidentified ones for each of those marks, and whether all marks are known."""

    def among(self, encounters: Encounters) -> tuple[np.ndarray, int]:
        return _in_sample(encounters.extra)[:, None].repeat(4, axis=1), 1

    def statistics(self, terms: Terms) -> Array:
        mean, square = terms.own[:, 0], terms.own[:, 1]
        return stacked([mean, square - mean**2, -namespace(mean).expm1(-mean), terms.own[:, 2:]])

    def counts(self, members: Members, layout: Layout) -> Array:
        extra = of_groups(members)[..., 0]
        known = extra[MARKS] > 0
        marks = np.where(known, extra[MARKS], extra[SIGHTED])
        # A sighting that was not identified is of some mark.
        unread = extra[UNREAD] / np.where(marks > 0, marks, 1)
        return np.stack([marks, extra[UNMARKED], unread, known], axis=-1)

    def sightings(self, totals: Array, counts: Array) -> tuple[Array, Array, Array, Array]:
        xp = namespace(totals)
        mean, variance, sighted, _, unmarked = xp.split(totals, 5, axis=-1)
        _, seen, unread, known = xp.split(counts, 4, axis=-1)
        mu = mean + unread * xp.where(known > 0, 1.0, sighted)
        return seen, unmarked * mu, unmarked * (mu + variance), seen > 0

    def unseen(self, totals: Array, counts: Array) -> tuple[Array, Array]:
        marks, seen, _, known = np.moveaxis(counts, -1, 0)
        missed = (1 - known) * marks * (1 / totals[..., 3] - 1)
        return (seen > 0) * totals[..., 4] + missed, np.zeros(missed.shape)


def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    from scipy.stats import poisson

    shape, surveyed = reals["alpha"].shape, plan.surveyed[:, 0]
    there = walk(_chain(reals, np.zeros(shape), layout), plan, rng)[0] == 1
    rate = reals["alpha"] * np.exp(np.minimum(reals["sigma"], _WIDEST) * rng.standard_normal(shape))
    seen = poisson.ppf(rng.random(shape), np.minimum(rate, 1e3)).clip(0, MOST_SIGHTINGS)
    known = plan.extra[MARKS, :, 0] > 0
    is_sure = known | (np.arange(len(there))[:, None] == plan.entry)
    code = np.where(surveyed, there * np.where(seen > 0, seen, is_sure * PRESENT), NOT_SURVEYED)

    extra = plan.extra.copy()
    extra[CODE, :, 0], extra[MARKS, :, 0] = code, known * in_own_group(plan, code > 0)
    extra[SIGHTED, :, 0] = in_own_group(plan, _sightings(code) > 0)
    moments = once_each(_moments, reals["alpha"], reals["sigma"], layout)
    own, marks = stacked([moments, reals["U"]]), as_drawn(plan.surveyed, extra)
    extra = AtPoissonRates().draw(own, marks, plan, layout, rng.random(plan.surveyed.shape))
    extra[UNMARKED, :, 0] *= in_own_group(plan, surveyed) + plan.extra[UNMARKED, :, 0] > 0
    present = (there & surveyed) + reals["U"] / in_own_group(plan, np.ones(shape[-1]))
    return Draw(code[:, None].astype(np.int8), present=present[:, None], extra=extra)


def abundance(reals: Reals, population: Population, layout: Layout) -> Array:
    return population.seen + population.unseen


def mean_rate(reals: Reals, population: Population, layout: Layout) -> Array:
    mean, _, sighted = _moments(reals["alpha"], reals["sigma"], layout).swapaxes(0, 1)
    unread, known = population.counts[:, 2], population.counts[:, 3]
    return mean + unread * jnp.where(known > 0, 1.0, sighted)


def ever_sighted(reals: Reals, population: Population, layout: Layout) -> Array:
    rate, weights = _at_nodes(reals["alpha"], reals["sigma"], layout)
    unread, known = population.counts[:, 2:3], population.counts[:, 3:]
    unread = unread * jnp.where(known > 0, 1.0, -jnp.expm1(-rate))
    return -(weights * jnp.expm1(-rate - unread)).sum(1)


def sample_size(sample: Sample) -> float:
    listed = sample.total(sample.histories.live.T > 0)
    return listed + sample.n_groups * len(sample.study.sessions)


def _usual_rate(sample: Sample) -> float:
    extra = sample.encounters.extra
    return (sample.total(_sightings(extra[CODE])) + 0.5) / (sample.total(_in_sample(extra)) + 1)


def _usual_unmarked(sample: Sample) -> float:
    return usual_count(sample) / _usual_rate(sample)


_RATE = Parameter(
    "alpha", _OCCASIONS, "log", scale=RATE, start=_usual_rate, interval="lognormal", keeps_link=True
)
TYPES = (
    ModelType(
        name="PoissonMR",
        history=SightingCounts(),
        parameters=(
            _RATE,
            sigma("sigma", _OCCASIONS),
            replace(_RATE, name="U", start=_usual_unmarked, of_population=True),
            rates.survival("Phi"),
            *(
                replace(x, per_time=False, complement_per_time=False)
                for x in EMIGRATION.parameters[1:]
            ),
        ),
        likelihood=likelihood,
        simulate=simulate,
        sample_size=sample_size,
        saturated=counts.no_saturated_model,
        derived=(
            Derived("N", _OCCASIONS, abundance, "lognormal"),
            Derived("rate", _OCCASIONS, mean_rate, "lognormal"),
            Derived("p_star", _OCCASIONS, ever_sighted, "logit"),
        ),
        mark_derived=("N", "rate", "p_star"),
        group_term=AtPoissonRates(),
        has_effects=True,
    ),
)

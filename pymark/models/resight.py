"""Mark-resight where an animal is sighted at most once on an occasion: the logit-normal types."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import NOT_SURVEYED, Encounters
from pymark.data.observations.resightings import (
    LISTED,
    MARKS,
    UNMARKED,
    UNREAD,
    ClosedResightings,
    OpenResightings,
)
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import counts
from pymark.models.arithmetic import log, log1m, namespace, padded
from pymark.models.declaration import (
    RATE,
    UNBOUNDED,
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
from pymark.models.heterogeneity import at_nodes, mean_over_nodes, shifted, sigma
from pymark.models.logit_normal import log_chance
from pymark.models.unmarked import (
    Unmarked,
    as_drawn,
    in_own_group,
    of_groups,
    once_each,
    stacked,
    usual_count,
)

_VISITS, _SESSIONS = Grid("visits", ages=False), Grid("sessions", ages=False)


def _at_nodes(p: Array, spread: Array, layout: Layout) -> tuple[Array, np.ndarray]:
    """(Q, J, nodes, n) the chance of a sighting, and the (nodes, 1) weights."""
    chances, weights = at_nodes({"p": p, "sigma": spread[:, None, None]}, "p", "sigma", layout)
    return chances, weights[:, None]


def mean_chance(p: Array, spread: Array, layout: Layout) -> Array:
    """(Q, J, n)"""
    return mean_over_nodes(*_at_nodes(p, spread, layout))


def of_marks(reals: Reals, encounters: Encounters, layout: Layout) -> Array:
    """ln Pr(history). An animal's effect is drawn anew in each period."""
    outcomes = encounters.caught, encounters.surveyed
    return log_chance(reals["p"], *outcomes, reals["sigma"], "sigma", layout).sum(0)


def draw_marks(reals: Reals, there: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(Q, J, n) the codes of marks that are `there`."""
    effect = reals["sigma"] * rng.standard_normal(reals["sigma"].shape)
    sighted = rng.random(there.shape) < shifted(reals["p"], effect[:, None])
    return np.where(there, sighted, NOT_SURVEYED).astype(np.int8)


def _marks(there: np.ndarray, plan: Plan) -> Encounters:
    extra = plan.extra.copy()
    extra[LISTED] = in_own_group(plan, there)
    return as_drawn(there, extra)


def _unread_per_mark(extra: np.ndarray) -> np.ndarray:
    return extra[UNREAD] / np.where(extra[LISTED] > 0, extra[LISTED], np.inf)


def _share(size: np.ndarray, plan: Plan) -> np.ndarray:
    """(Q, 1, n) each mark's part in the (Q, n) size of its population."""
    return (size / in_own_group(plan, np.ones(len(plan.group))))[:, None]


@dataclass(frozen=True)
class InClosedArea(Unmarked):
    """Totals: the mean chance on each of J occasions, twice the sum of their covariances, and U.
    Counts: the marks, the unmarked sightings, and J of unidentified sightings for each mark."""

    def among(self, encounters: Encounters) -> tuple[np.ndarray, int]:
        surveyed = encounters.surveyed
        return surveyed.any(axis=1, keepdims=True).repeat(surveyed.shape[1] + 1, axis=1), 1

    def statistics(self, terms: Terms) -> Array:
        means, products, unmarked = terms.own[:, :-2], terms.own[:, -2], terms.own[:, -1]
        return stacked([means, products - _cross_products(means), unmarked])

    def counts(self, members: Members, layout: Layout) -> Array:
        extra = of_groups(members)
        totals = [extra[LISTED].max(axis=-1), extra[UNMARKED].sum(axis=-1)]
        return np.concatenate([np.stack(totals, axis=-1), _unread_per_mark(extra)], axis=-1)

    def sightings(self, totals: Array, counts: Array) -> tuple[Array, Array, Array, Array]:
        mu, unmarked = totals[..., :-2] + counts[..., 2:], totals[..., -1:]
        variance = (mu * (1 - mu)).sum(-1, keepdims=True) + totals[..., -2:-1]
        mean = unmarked * mu.sum(-1, keepdims=True)
        return counts[..., 1:2], mean, unmarked * variance, counts[..., :1] > 0


def _cross_products(chances: Array) -> Array:
    """2 Σ p p' over the pairs of a period's occasions, which are on the second axis."""
    return chances.sum(1) ** 2 - (chances**2).sum(1)


def _moments(p: Array, spread: Array, layout: Layout) -> Array:
    chances, weights = _at_nodes(p, spread, layout)
    return stacked([mean_over_nodes(chances, weights), (weights * _cross_products(chances)).sum(1)])


def closed_likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    moments = _moments(reals["p"] * encounters.surveyed, reals["sigma"], layout)
    return Terms(of_marks(reals, encounters, layout), own=stacked([moments, reals["N"]]))


def simulate_closed(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    there = plan.surveyed
    live, marks = draw_marks(reals, there, rng), _marks(there, plan)
    moments = once_each(_moments, reals["p"] * there, reals["sigma"], layout)
    own = stacked([moments, reals["N"]])
    extra = InClosedArea().draw(own, marks, plan, layout, rng.random(there.shape))
    present = _share(reals["N"], plan) + there.any(axis=1, keepdims=True)
    return Draw(live, present=present, extra=extra[:, layout.visited])


@dataclass(frozen=True)
class InOpenArea(Unmarked):
    """Totals: J mean chances, J deviations of abundance from its mean, and what Nstar and Nbar
    add. Counts: the least Nbar and Nstar, the log of the binomial coefficients, and J each of
    unidentified sightings for each mark, unmarked sightings, marks inside, and all marks."""

    estimand = "Nbar"

    def among(self, encounters: Encounters) -> tuple[np.ndarray, int]:
        return encounters.surveyed, encounters.surveyed.shape[1] + 2

    def counts(self, members: Members, layout: Layout) -> Array:
        from scipy.special import gammaln

        extra = of_groups(members)
        inside, marks = extra[LISTED], np.maximum(extra[MARKS], extra[LISTED])
        ways = gammaln(marks + 1) - gammaln(inside + 1) - gammaln(marks - inside + 1)
        least = [(each + extra[UNMARKED]).max(axis=-1) for each in (inside, marks)]
        by_occasion = [_unread_per_mark(extra), extra[UNMARKED], inside, marks]
        return np.concatenate([np.stack([*least, ways.sum(-1)], axis=-1), *by_occasion], axis=-1)

    def _parts(self, totals: Array, counts: Array) -> tuple[Array, ...]:
        """By occasion: mu, abundance, the chance of being inside, and the last three counts."""
        xp = namespace(totals)
        unread, *rest = xp.split(counts[..., 3:], 4, axis=-1)
        means, deviations = xp.split(totals[..., :-2], 2, axis=-1)
        size = counts[..., :1] + totals[..., -1:] + deviations
        everyone = counts[..., 1:2] + totals[..., -2:].sum(-1, keepdims=True)
        return means + unread, size, size / (everyone + (counts[..., 1:2] == 0)), *rest

    def sightings(self, totals: Array, counts: Array) -> tuple[Array, Array, Array, Array]:
        mu, size, _, seen, inside, marks = self._parts(totals, counts)
        return seen, (size - inside) * mu, (size - inside) * mu * (1 - mu), marks + seen > 0

    def log_likelihood(self, totals: Array, counts: Array) -> Array:
        _, _, q, _, inside, marks = self._parts(totals, counts)
        binomial = counts[2] + (inside * log(q) + (marks - inside) * log1m(q)).sum()
        return binomial + super().log_likelihood(totals, counts)

    def measured(self, totals: Array, counts: Array) -> list[Array]:
        _, _, q, _, _, marks = self._parts(totals, counts)
        variance = np.maximum(q.real * (1 - q.real), 1 / (marks + 1))
        return [*super().measured(totals, counts), q * np.sqrt(marks / variance)]


def _deviations(reals: Reals, layout: Layout) -> Array:
    """(Q, J, n) alpha, and on each period's last occasion what makes its sum zero."""
    is_last = np.arange(max(layout.sessions)) == np.array(layout.sessions)[:, None] - 1
    alpha = reals["alpha"]
    return padded(alpha, after=1, axis=1) - is_last[..., None] * alpha.sum(1, keepdims=True)


def _inside(reals: Reals, extra: Array, layout: Layout) -> tuple[Array, Array]:
    """(Q, n) Nbar, and the (Q, J, n) chance of being in the area."""
    mean, everyone = ((extra[row] + extra[UNMARKED]).max(1) for row in (LISTED, MARKS))
    everyone = everyone + (everyone == 0) + reals["Nbar"] + reals["Nstar"]
    mean = mean + reals["Nbar"]
    return mean, (mean[:, None] + _deviations(reals, layout)) / everyone[:, None]


def _own(means: Array, reals: Reals, layout: Layout) -> Array:
    return stacked([means, _deviations(reals, layout), reals["Nstar"], reals["Nbar"]])


def open_likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    _, q = _inside(reals, encounters.extra, layout)
    return Terms(
        of_marks(reals, encounters, layout),
        excess=jnp.where(q > 1, q - 1, 0.0),
        own=_own(mean_chance(reals["p"], reals["sigma"], layout), reals, layout),
    )


def simulate_open(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    mean, q = _inside(reals, plan.extra, layout)
    there = plan.surveyed & (rng.random(q.shape) < q)
    live, marks = draw_marks(reals, there, rng), _marks(there, plan)
    marks.extra[MARKS] = in_own_group(plan, plan.surveyed)
    marks.extra[UNREAD] *= marks.extra[LISTED] > 0
    # Nbar is stated above the least that the data allow, and these are other data.
    least = (marks.extra[LISTED] + marks.extra[UNMARKED]).max(1)
    means = once_each(mean_chance, reals["p"], reals["sigma"], layout)
    own = _own(means, reals | {"Nbar": mean - least}, layout)
    extra = InOpenArea().draw(own, marks, plan, layout, rng.random(q.shape))
    extra[UNMARKED] *= marks.extra[MARKS] + plan.extra[UNMARKED] > 0
    return Draw(live, present=_share(mean, plan), extra=extra[:, layout.visited])


def as_marked(sample: Sample, rng: np.random.Generator) -> Plan:
    """Each occasion has as many marks as it had, taken in the order of their first appearance."""
    histories, extra = sample.histories, sample.encounters.extra
    order = np.lexsort(((histories.live != NOT_SURVEYED).argmax(axis=1), histories.group))
    sizes, earlier = sample.by_group(np.ones(len(order))), np.empty(len(order))
    earlier[order] = np.cumsum(histories.freq[order]) - histories.freq[order]
    earlier -= (np.cumsum(sizes) - sizes)[histories.group]
    first = np.zeros(len(order), dtype=int)
    return Plan(first, first, earlier < extra[MARKS])


def _rate(first: int) -> Derived:
    """The mean chance of a sighting, with the unidentified ones, which begin at that count."""

    def value(reals: Reals, population: Population, layout: Layout) -> Array:
        unread = population.counts[:, first : first + max(layout.sessions)]
        return mean_chance(reals["p"], reals["sigma"], layout) + unread

    return Derived("mu", _VISITS, value, "logit")


def in_area(reals: Reals, population: Population, layout: Layout) -> Array:
    return (population.seen + population.unseen)[:, None] + _deviations(reals, layout)


def _usual_chance(sample: Sample) -> float:
    return (counts.captures(sample) + 0.5) / (sample.total(sample.encounters.surveyed) + 1)


def _usual_unmarked(sample: Sample) -> float:
    return usual_count(sample) / (_usual_chance(sample) * np.mean(sample.study.sessions))


def _usual_missed(sample: Sample) -> float:
    return usual_count(sample) * (1 / _usual_chance(sample) - 1)


def _usual_outside(sample: Sample) -> float:
    return 0.3 * usual_count(sample) / _usual_chance(sample)


def closed_sample_size(sample: Sample) -> float:
    return sample.total(sample.encounters.surveyed) + sample.n_groups * len(sample.study.sessions)


def open_sample_size(sample: Sample) -> float:
    return sample.total(sample.encounters.surveyed) + sample.n_groups * sum(sample.study.sessions)


_OF_MARKS = (
    Parameter("p", _VISITS, start=_usual_chance),
    replace(sigma("sigma", _SESSIONS), formula="~session"),
)
_SIZE = Parameter(
    "N", _SESSIONS, "log", "~session", RATE, _usual_unmarked, plus_seen=True, of_population=True,
    interval="above_seen", keeps_link=True,
)  # fmt: skip
_DEVIATION = Parameter(
    "alpha", replace(_VISITS, skip_last=1), "identity", scale=UNBOUNDED, start=0.0,
    of_population=True, interval="normal", keeps_link=True,
)  # fmt: skip
TYPES = (
    ModelType(
        name="LogitNormalMR",
        history=ClosedResightings("robust"),
        parameters=(*_OF_MARKS, _SIZE),
        likelihood=closed_likelihood,
        simulate=simulate_closed,
        sample_size=closed_sample_size,
        saturated=counts.no_saturated_model,
        derived=(_rate(2),),
        mark_derived=("mu",),
        group_term=InClosedArea(),
        has_effects=True,
    ),
    ModelType(
        name="IELogitNormalMR",
        history=OpenResightings("robust"),
        parameters=(
            *_OF_MARKS,
            replace(_SIZE, name="Nbar", start=_usual_missed),
            _DEVIATION,
            replace(_SIZE, name="Nstar", start=_usual_outside, above="Nbar"),
        ),
        likelihood=open_likelihood,
        simulate=simulate_open,
        sample_size=open_sample_size,
        saturated=counts.no_saturated_model,
        derived=(_rate(3), Derived("N_inside", _VISITS, in_area, "lognormal")),
        mark_derived=("mu", "N_inside"),
        group_term=InOpenArea(),
        plan=as_marked,
        has_effects=True,
    ),
)

"""POPAN: a super-population of N animals that enter over time."""

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import counts
from pymark.models.arithmetic import over_intervals
from pymark.models.declaration import (
    COUNT,
    Array,
    Derived,
    Draw,
    Grid,
    ModelType,
    Parameter,
    Plan,
    Population,
    Reals,
    Terms,
)
from pymark.models.entry import (
    DETECTION,
    INTERVALS,
    SURVIVAL,
    Entry,
    all_counted,
    draw_entrants,
    given_seen,
)
from pymark.models.unseen import Unseen


def _entry(reals: Reals, layout: Layout) -> Entry:
    return Entry(reals["pent"], over_intervals(reals["Phi"], layout), reals["p"])


def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    return given_seen(_entry(reals, layout), encounters)._replace(unseen=reals["N"][None])


def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    return draw_entrants(_entry(reals, layout), plan, rng)


def first_capture_orderings(sample: Sample) -> float:
    occasions = np.arange(sample.study.layout.n_periods)[:, None]
    return -counts.log_factorials(sample.by_group(sample.encounters.first == occasions))


def _entrants(reals: Reals, population: Population) -> Array:
    return (population.seen + population.unseen) * reals["pent"]


def net_births(reals: Reals, population: Population, layout: Layout) -> Array:
    return _entrants(reals, population)[1:]


def gross_births(reals: Reals, population: Population, layout: Layout) -> Array:
    """B ln φ / (φ - 1): adds those that enter and die between two occasions."""
    loss = jnp.minimum(1 - over_intervals(reals["Phi"], layout), 1 - 1e-16)
    tiny = jnp.abs(loss) < 1e-6
    safe = jnp.where(tiny, 0.5, loss)
    per_net_birth = jnp.where(tiny, 1 + loss / 2, -jnp.log1p(-safe) / safe)
    return net_births(reals, population, layout) * per_net_birth


def abundance(reals: Reals, population: Population, layout: Layout) -> Array:
    def step(size: Array, rates: tuple[Array, ...]) -> tuple[Array, Array]:
        lost, survive, births = rates
        size = (size - lost) * survive + births
        return size, size

    entrants = _entrants(reals, population)
    rates = (population.lost[:-1], over_intervals(reals["Phi"], layout), entrants[1:])
    return jnp.concatenate([entrants[:1], jax.lax.scan(step, entrants[0], rates)[1]])


def gross_population(reals: Reals, population: Population, layout: Layout) -> Array:
    return _entrants(reals, population)[0] + gross_births(reals, population, layout).sum(0)


TYPES = (
    ModelType(
        name="POPAN",
        history=LiveCaptures(),
        parameters=(
            SURVIVAL,
            DETECTION,
            Parameter("pent", Grid("periods"), "mlogit", start=0.7, sums_over=0, remainder="first"),
            Parameter("N", Grid("once"), "log", scale=COUNT, plus_seen=True, interval="above_seen"),
        ),
        likelihood=likelihood,
        simulate=simulate,
        sample_size=counts.captures_less_losses,
        saturated=counts.saturated,
        derived=(
            Derived("N", Grid("periods"), abundance, "lognormal"),
            Derived("B", INTERVALS, net_births, "lognormal"),
            Derived("B_star", INTERVALS, gross_births, "lognormal"),
            Derived("N_star", Grid("once"), gross_population, "lognormal"),
        ),
        mark_derived=("B_star", "B", "N", "N_star"),
        group_term=Unseen(all_counted, in_likelihood=True),
        constant=first_capture_orderings,
        starts=3,
    ),
)

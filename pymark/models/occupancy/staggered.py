"""A species that arrives at an occupied site during the season, and leaves it again."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import stopover
from pymark.models.declaration import Array, Derived, Grid, Parameter, Reals
from pymark.models.occupancy.one_species import FIRST_PSI, P, one_season
from pymark.models.occupancy.sites import ONCE, VISITS, Detection, derived
from pymark.models.stopover import Stopover


def stay_of(reals: Reals) -> Stopover:
    return Stopover(reals["pent"][0], 1 - reals["d"])


def log_while_there(reals: Reals, encounters: Encounters, layout: Layout) -> Array:
    p, caught = reals["p"][0], encounters.caught[0]
    outcome = jnp.where(encounters.surveyed[0], jnp.where(caught, p, 1 - p), 1.0)
    return stopover.log_chance(stay_of(reals), outcome, caught)[None, None]


def draw_while_there(reals: Reals, state: Array, layout: Layout, rng: np.random.Generator) -> Array:
    return stopover.draw_presence(stay_of(reals), rng) & (rng.random(reals["p"].shape) < reals["p"])


def _all_but_the_last(sample: Sample) -> float:
    """Arrivals that are spread evenly."""
    return 1 - 1 / sum(sample.study.sessions)


def _of_stay(name: str, grid: Grid, value: Callable[[Stopover], Array]) -> Derived:
    return derived(name, grid, lambda reals: value(stay_of(reals)), "normal")


# As in MARK, the last arrival is the one found by subtraction. RMark labels the others from 2.
_ARRIVALS = Grid("visits", label_at_end=True)
_DERIVED = (
    _of_stay("residence", ONCE, stopover.residence),
    _of_stay("alpha", VISITS, stopover.presence),
    _of_stay("arrival", ONCE, stopover.mean_arrival),
    _of_stay("departure", ONCE, stopover.mean_departure),
)

TYPES = (
    one_season(
        "OccRelClos",
        Detection(log_while_there, draw_while_there),
        P,
        FIRST_PSI,
        Parameter("pent", _ARRIVALS, "mlogit", start=_all_but_the_last, sums_over=1),
        Parameter("d", Grid("visits", skip_last=1), start=0.2),
        derived=_DERIVED,
        mark_derived=tuple(each.name for each in _DERIVED),
    ),
)

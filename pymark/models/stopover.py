"""An open period: an animal arrives, stays for a run of visits, and leaves for good.

Arrays have the J visits first. Whatever follows them, such as periods, states and records, is
broadcast. All but `log_chance` and `spans` also take NumPy arrays.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pymark.models.arithmetic import log, padded, rescaling, scan
from pymark.models.chain import choose
from pymark.models.declaration import Array


class Stopover(NamedTuple):
    """`stay` has a row for each visit of arrival. Its last row, or its only one, serves all who
    arrive later."""

    arrive: Array  # (J, ...) first present at each visit; they sum to one
    stay: Array  # (rows, J - 1, ...) from each visit to the next

    def by_row(self) -> tuple[Array, Array]:
        """Who arrives at each visit, and stays on after it, as (J, rows, ...)."""
        n_visits, n_rows = len(self.arrive), len(self.stay)
        joins = np.minimum(np.arange(n_visits), n_rows - 1)[:, None] == np.arange(n_rows)
        joins = joins.reshape(joins.shape + (1,) * (self.arrive.ndim - 1))
        return self.arrive[:, None] * joins, padded(self.stay, after=1, axis=1).swapaxes(0, 1)


def log_chance(stopover: Stopover, outcome: Array, caught: Array) -> Array:
    """ln Pr(what was recorded at the visits), which may be nothing at all.

    Args:
        outcome: (J, ...) the chance of each visit's record for an animal that is present; 1
            where there was no survey, or after a loss on capture.
        caught: (J, ...) the visits at which it was seen, and so was present.
    """

    def step(carry: tuple[Array, ...], rates: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        here, gone, doublings = carry
        arrive, stay, outcome, has_come, may_leave = rates
        here = (here + arrive) * outcome
        gone += may_leave * (here * (1 - stay)).sum(0)
        here *= stay
        # Only once nobody is left to arrive can all the weights be rescaled.
        scale, power = rescaling(has_come * (gone + here.sum(0)))
        return (here * scale, gone * scale, doublings + power), None

    so_far = jnp.cumsum(caught, axis=0)
    arrive, stay = stopover.by_row()
    arrive = arrive * (so_far == caught)[:, None]
    nobody = jnp.zeros_like(arrive[0] * stay[0] * outcome[0])
    start = nobody, nobody[0], nobody[0].astype(int)
    steps = arrive, stay, outcome, so_far > 0, so_far == so_far[-1]
    (_, gone, doublings), _ = scan(step, start, steps)
    return log(gone) - doublings * np.log(2)


def spans(stopover: Stopover, detect: Array) -> Array:
    """(2, J, J, ...) by the visits of last and first sighting: the chance of being there from the
    one to the other, and not seen outside them. The second leaves out what follows a loss."""

    def onward(carry: tuple[Array, Array], rates: tuple[Array, ...]) -> tuple[Any, Array]:
        unseen, since = carry  # (rows, ...) and, by first sighting, (J, rows, ...)
        arrive, stay, missed, now = rates
        unseen += arrive
        since += now * unseen
        return (unseen * missed * stay, since * stay), since

    def back(later: Array, rates: tuple[Array, Array]) -> tuple[Array, Array]:
        stay, missed = rates
        never_again = 1 - stay + stay * later
        return missed * never_again, never_again

    arrive, stay = stopover.by_row()
    nobody, n_visits = jnp.zeros_like(arrive[0] * stay[0]), len(arrive)
    now = np.eye(n_visits).reshape(n_visits, n_visits, *(1,) * nobody.ndim)
    _, there = scan(onward, (nobody, 0 * now[0] * nobody), (arrive, stay, 1 - detect, now))
    _, never_again = scan(back, nobody, (stay, 1 - detect), reverse=True)
    return jnp.stack([(there * never_again[:, None]).sum(2), there.sum(2)])


def presence(stopover: Stopover) -> Array:
    """(J, ...) the chance of being there at each visit."""

    def step(here: Array, rates: tuple[Array, Array]) -> tuple[Array, Array]:
        arrive, stay = rates
        return (here + arrive) * stay, (here + arrive).sum(0)

    arrive, stay = stopover.by_row()
    here = 0 * arrive[0] * stay[0]
    if not isinstance(here, np.ndarray):
        return scan(step, here, (arrive, stay))[1]
    present = []
    for rates in zip(arrive, stay, strict=True):
        here, total = step(here, rates)
        present.append(total)
    return np.stack(present)


def chance_seen(stopover: Stopover, detect: Array) -> Array:
    """p*, from the (J, ...) detection of an animal that is present."""
    unseen = presence(stopover._replace(stay=stopover.stay * (1 - detect[:-1])))
    return (unseen * detect).sum(0)


def residence(stopover: Stopover) -> Array:
    """The mean number of visits at which an animal is present."""
    return presence(stopover).sum(0)


def mean_arrival(stopover: Stopover) -> Array:
    """The first of those visits, counted from 1."""
    return (_visits(stopover.arrive) * stopover.arrive).sum(0) + 1


def mean_departure(stopover: Stopover) -> Array:
    """And the last."""
    return mean_arrival(stopover) + residence(stopover) - 1


def from_the_start(stopover: Stopover) -> Stopover:
    """Of the animals that are there at the first visit."""
    return stopover._replace(arrive=0 * stopover.arrive + (_visits(stopover.arrive) == 0))


def draw_presence(stopover: Stopover, rng: np.random.Generator) -> np.ndarray:
    """(J, ..., n) whether each animal is there. Both rates must have the whole shape."""
    arrive, stay = stopover
    arrival, visit = choose(arrive[:-1], rng.random(arrive.shape[1:])), _visits(arrive)
    stay = np.take_along_axis(stay, np.minimum(arrival, len(stay) - 1)[None, None], axis=0)[0]
    stays = (rng.random(stay.shape) < stay) | (visit[:-1] < arrival)
    return (visit >= arrival) & padded(np.logical_and.accumulate(stays), before=1, value=True)


def _visits(rates: Array) -> np.ndarray:
    return np.arange(len(rates)).reshape((-1,) + (1,) * (rates.ndim - 1))

"""The closed part of a model: repeated captures within each period."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.study import Layout
from pymark.models.arithmetic import complement, log, log1m, log_positive, log_sum, one_hot, padded
from pymark.models.chain import choose
from pymark.models.declaration import (
    COUNT,
    Array,
    Axis,
    Derived,
    Grid,
    Members,
    Parameter,
    Population,
    Reals,
    Terms,
)
from pymark.models.heterogeneity import shifted, sigma
from pymark.models.logit_normal import log_chance
from pymark.models.unseen import Unseen


class Catches(NamedTuple):
    """How many animals of each tally were in each state, among those seen in the period."""

    outcomes: Array  # (4, Q, J, S, n) caught and missed while unmarked, then while marked
    seen: Array  # (Q, S, n)
    surveyed: Array  # (Q, J, n)


@dataclass(frozen=True)
class Capture:
    """A closed part: full or Huggins, by the ways in which detection differs.

    Attributes:
        full: f0 is a parameter. Otherwise the likelihood is conditional on being seen (Huggins).
        mixture: Animals fall in classes that differ in detection, anew in each period.
        by_occasion: p varies between occasions, and c follows the first capture of a period.
        normal: Each animal has a normal effect on the logits of p and c, anew in each period.
    """

    full: bool
    mixture: bool = False
    by_occasion: bool = True
    normal: bool = False

    @property
    def has_tallies(self) -> bool:
        return not (self.mixture or self.normal)

    def parameters(self, states: tuple[Axis, ...] = (), f0: str = "~1") -> tuple[Parameter, ...]:
        """RMark's parameters, by state if `states` is given, with `f0` as f0's formula."""
        axes = (*states, Axis.MIXTURE) if self.mixture else states
        sessions, visits = Grid("sessions", axes=axes, ages=False), Grid("visits", 0, 0, axes)
        visits = replace(visits, ages=False)
        pi = Parameter("pi", sessions, "mlogit", sums_over=len(axes), detection=True)
        p = Parameter("p", visits, start=0.3, shares="c", detection=True)
        c = Parameter("c", replace(visits, skip_first=1), start=0.3, detection=True)
        unseen = Parameter(
            "f0", Grid("sessions", axes=states), "log", f0, COUNT, detection=True,
            interval="lognormal",
        )  # fmt: skip
        return (
            *([pi] if self.mixture else []),
            *([sigma("sigmap", Grid("sessions", axes=states))] if self.normal else []),
            *([p, c] if self.by_occasion else [replace(p, grid=sessions, shares=None)]),
            *([unseen] if self.full else []),
        )

    def rates(self, reals: Reals, layout: Layout) -> tuple[Array, Array, Array]:
        """π as (Q, S, M, n); p and c as (Q, J or 1, S, M, n)."""
        classes = (layout.n_states, layout.mixtures, reals["p"].shape[-1])
        periods = layout.n_periods
        pi = reals["pi"].reshape(periods, *classes) if self.mixture else np.ones((1, 1, 1, 1))
        if not self.by_occasion:
            p = reals["p"].reshape(periods, 1, *classes)
            return pi, p, p
        visits = (periods, max(layout.sessions), *classes)
        return pi, reals["p"].reshape(visits), padded(reals["c"], before=1, axis=1).reshape(visits)

    def log_missed(self, reals: Reals, effort: Encounters | Catches, layout: Layout) -> Array:
        """(Q, S, n) ln(1 - p*): an animal in the state is never caught in the period."""
        pi, p, _ = self.rates(reals, layout)
        surveyed = effort.surveyed[:, :, None, None]
        if self.normal:
            return _with_effect(p, False, surveyed, reals, layout)
        in_class = jnp.where(surveyed, log1m(p), 0.0).sum(1)
        return self._over_classes(pi, in_class)

    def terms(self, reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        """The captures within each period in which the animal was seen, given that it was."""
        pi, p, c = self.rates(reals, layout)
        caught, marked, followed = (
            field[:, :, None, None]
            for field in (encounters.caught, encounters.marked, encounters.followed)
        )
        rate = jnp.where(marked, c, p)
        if self.normal:
            log_history = _with_effect(rate, caught, followed, reals, layout)
        else:
            outcome = jnp.where(followed, jnp.where(caught, rate, 1 - rate), 1.0)
            log_history = self._over_classes(pi, log(outcome).sum(1))
        seen = counted(encounters, layout)
        log_prob = jnp.where(seen, log_history, 0.0).sum((0, 1))
        return self._given_seen(log_prob, seen, reals, self.log_missed(reals, encounters, layout))

    def tallied_terms(self, reals: Reals, catches: Catches, layout: Layout) -> Terms:
        """The sum of `terms` over each tally, if the part `has_tallies`."""
        p, c = (each[:, :, :, 0] for each in self.rates(reals, layout)[1:])
        log_chances = (log(p), log1m(p), log(c), log1m(c))
        log_prob = sum(map(jnp.multiply, catches.outcomes, log_chances), jnp.zeros(())).sum(
            (0, 1, 2)
        )
        return self._given_seen(
            log_prob, catches.seen, reals, self.log_missed(reals, catches, layout)
        )

    def _given_seen(self, log_prob: Array, seen: Array, reals: Reals, log_missed: Array) -> Terms:
        log_prob -= (seen * log_positive(complement(log_missed))).sum((0, 1))
        unseen = reals["f0"].reshape(log_missed.shape) if self.full else None
        return Terms(log_prob, log_missed, unseen)

    @property
    def unseen(self) -> Unseen:
        return Unseen(counted, self.full)

    def _over_classes(self, pi: Array, log_in_class: Array) -> Array:
        return log_sum(log(pi) + log_in_class, axis=2) if self.mixture else log_in_class[:, :, 0]

    def draw(
        self,
        reals: Reals,
        present: np.ndarray,
        surveyed: np.ndarray,
        layout: Layout,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(Q, J, n) codes of the captures of animals that are (Q, S, n) present."""
        if self.normal:
            effect = (reals["sigmap"] * rng.standard_normal(reals["sigmap"].shape))[:, None]
            own = reals | {name: shifted(reals[name], effect) for name in "pc"}
            return replace(self, normal=False).draw(own, present, surveyed, layout, rng)
        pi, p, c = self.rates(reals, layout)
        member: np.ndarray = present[:, :, None]
        if self.mixture:
            drawn = choose(np.moveaxis(pi, 2, 0)[:-1], rng.random(present.shape))
            member = member & one_hot(drawn + 1, layout.mixtures)
        p, c = (np.broadcast_to((x * member[:, None]).sum((2, 3)), surveyed.shape) for x in (p, c))
        caught = np.zeros(surveyed.shape, dtype=bool)
        marked = np.zeros_like(caught[:, 0])
        for visit in range(surveyed.shape[1]):
            rate = np.where(marked, c[:, visit], p[:, visit])
            caught[:, visit] = (rng.random(rate.shape) < rate) & surveyed[:, visit]
            marked |= caught[:, visit]
        return (caught * (present.argmax(1) + 1)[:, None]).astype(np.int8)

    def derived(self, states: tuple[Axis, ...] = ()) -> tuple[Derived, Derived, Derived]:
        """N, p* and λ in each period. They have no value where animals cannot be seen."""

        def p_star(reals: Reals, population: Population, layout: Layout) -> Array:
            value = complement(self.log_missed(reals, population.encounters, layout))
            return jnp.where(value > 0, value, jnp.nan)

        def abundance(reals: Reals, population: Population, layout: Layout) -> Array:
            visible = p_star(reals, population, layout) > 0
            return jnp.where(visible, population.seen + population.unseen, jnp.nan)

        def growth(reals: Reals, population: Population, layout: Layout) -> Array:
            size = population.seen + population.unseen
            known = abundance(reals, population, layout) > 0
            ratio = size[1:] / jnp.where(known[:-1], size[:-1], 1.0)
            return jnp.where(known[:-1] & known[1:], ratio, jnp.nan)

        sessions = Grid("sessions", axes=states)
        return (
            Derived("N", sessions, abundance, "above_seen"),
            Derived("p_star", sessions, p_star, "logit"),
            Derived("lambda", replace(sessions, skip_last=1), growth, "lognormal"),
        )


def _with_effect(rate: Array, caught: Array, tried: Array, reals: Reals, layout: Layout) -> Array:
    spread = reals["sigmap"].reshape(len(rate), *rate.shape[2:])
    return log_chance(rate, caught, tried, spread, "sigmap", layout)[:, :, 0]


def counted(encounters: Encounters, layout: Layout) -> Array:
    """(Q, S, n): the periods and states that each record was seen in."""
    return one_hot(encounters.state, layout.n_states)


def count_catches(members: Members, layout: Layout) -> Catches:
    encounters = members.encounters
    period, record = np.nonzero(encounters.state > 0)
    caught, marked, followed = (
        each[period, :, record]
        for each in (encounters.caught, encounters.marked, encounters.followed)
    )
    shape = (4, *encounters.caught.shape[:2], layout.n_states, members.size)
    state, tally = encounters.state[period, record, None] - 1, members.of[record, None]
    places = (2 * marked + ~caught, period[:, None], np.arange(shape[2]), state, tally)
    weights = followed * members.freq[record, None]
    outcomes = np.bincount(
        np.ravel_multi_index(places, shape).ravel(), weights.ravel(), np.prod(shape)
    ).reshape(shape)
    # Each animal seen is first caught once.
    return Catches(outcomes, outcomes[0].sum(1), encounters.surveyed.take(members.first, axis=-1))


FULL = Capture(full=True)
HUGGINS = Capture(full=False)
HET = Capture(full=True, mixture=True, by_occasion=False)
FULL_HET = Capture(full=True, mixture=True)
HUGGINS_HET = Capture(full=False, mixture=True, by_occasion=False)
HUGGINS_FULL_HET = Capture(full=False, mixture=True)
HUGGINS_NORMAL = Capture(full=False, normal=True)

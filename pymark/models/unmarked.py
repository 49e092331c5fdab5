"""Sightings of unmarked animals: what the group terms of the mark-resight types share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr

from pymark.data.histories import Encounters, first_rows, row_numbers
from pymark.data.observations.resightings import MARKS, UNMARKED
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models.arithmetic import namespace
from pymark.models.declaration import Array, Members, Plan, Terms

_LEAST_VARIANCE = 1e-8
_STEP = 1e-30


@dataclass(frozen=True)
class Unmarked(ABC):
    """A `GroupTerm` in which each count of the unmarked is normal, cut at zero.

    A period is a population. Its totals are means over its marks, and then the values that are
    its own, such as abundance. Its first count is the number of animals that are known of.
    """

    in_likelihood: ClassVar[bool] = True
    estimand: ClassVar[str] = "N"

    @abstractmethod
    def among(self, encounters: Encounters) -> tuple[np.ndarray, int]:
        """(Q, means, n) the marks that each mean is over; and how many totals follow those."""

    @abstractmethod
    def counts(self, members: Members, layout: Layout) -> Array: ...

    @abstractmethod
    def sightings(self, totals: Array, counts: Array) -> tuple[Array, Array, Array, Array]:
        """Each (..., counts of the unmarked): the count, its mean and variance, and whether it is
        in the likelihood. In NumPy or JAX."""

    @staticmethod
    def counted(encounters: Encounters, layout: Layout) -> np.ndarray:
        return encounters.surveyed.any(axis=1)

    def statistics(self, terms: Terms) -> Array:
        return terms.own

    def log_selected(self, terms: Terms, encounters: Encounters, layout: Layout) -> Array:
        return jnp.zeros_like(terms.log_prob)

    def weights(self, members: Members, layout: Layout, stated: bool) -> Array:
        """A mean is the stand-in's where there are no marks, as are the values that follow."""
        among, n_own = self.among(members.encounters)
        marks, stands_in = members.add_up(among)[..., members.of], members.freq == 0
        means = np.where(marks > 0, among * members.freq / np.where(marks > 0, marks, 1), stands_in)
        own = np.broadcast_to(stands_in, (len(means), n_own, len(stands_in)))
        return np.concatenate([means, own], axis=1)

    def log_likelihood(self, totals: Array, counts: Array) -> Array:
        seen, mean, variance, used = self.sightings(totals, counts)
        mean, variance = jnp.maximum(mean, 0.0), jnp.maximum(variance, _LEAST_VARIANCE)
        normal = -((seen - mean) ** 2 / variance + jnp.log(2 * np.pi * variance)) / 2
        return jnp.where(used, normal - log_ndtr(mean / jnp.sqrt(variance)), 0.0).sum()

    def measured(self, totals: Array, counts: Array) -> list[Array]:
        """What the counts measure, on scales on which its standard error is about one."""
        _, mean, variance, used = self.sightings(totals, counts)
        spread = np.maximum(variance.real, _LEAST_VARIANCE)
        return [used * mean / np.sqrt(spread), used * variance / (spread * np.sqrt(2))]

    def scores(self, totals: Array, slopes: Array, counts: Array) -> Array:
        # A step along the imaginary axis gives a derivative that is exact, with no compiling.
        moved = totals[..., None, :] + 1j * _STEP * slopes.mT
        rows = np.concatenate(self.measured(moved, counts[..., None, :]), axis=-1).imag / _STEP
        return np.nan_to_num(rows.mT.reshape(-1, slopes.shape[-1]))

    def variances(self, totals: Array, counts: Array) -> Array:
        return np.zeros(totals.shape)

    def has_run_away(self, totals: Array, counts: Array) -> bool:
        return False

    def unseen(self, totals: Array, counts: Array) -> tuple[Array, Array]:
        return totals[..., -1], np.zeros(totals.shape[:-1])

    def draw_unseen(self, totals: Array, counts: Array, rng: np.random.Generator) -> Array:
        return self.unseen(totals, counts)[0]

    def draw(
        self, own: np.ndarray, marks: Encounters, plan: Plan, layout: Layout, uniform: np.ndarray
    ) -> np.ndarray:
        """The `extra` of simulated marks, with their groups' counts of the unmarked drawn.

        Args:
            own: (Q, k, n) as in their `Terms`.
            uniform: (Q, J, n) of which each group uses its first animal's.
        """
        from scipy.special import ndtr, ndtri

        members = planned_members(plan, marks)
        among, n_own = self.among(marks)
        among = among | (members.add_up(among) == 0)[..., members.of]
        among = np.pad(among, ((0, 0), (0, n_own), (0, 0)), constant_values=True)
        totals = members.add_up(self.statistics(Terms(None, own=own)) * among)
        totals = np.moveaxis(totals / np.maximum(members.add_up(among), 1), -1, 0)
        _, mean, variance, _ = self.sightings(totals, self.counts(members, layout))
        mean, sd = np.maximum(mean, 0), np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
        uniform = np.moveaxis(uniform[:, : mean.shape[-1], members.first], -1, 0)
        seen = (mean - sd * ndtri((1 - uniform) * ndtr(mean / sd))).round().clip(0)
        extra = marks.extra[: MARKS + 1].copy()
        extra[UNMARKED] = 0
        extra[UNMARKED, :, : mean.shape[-1]] = np.moveaxis(seen, 0, -1)[..., members.of]
        return extra


def as_drawn(surveyed: np.ndarray, extra: np.ndarray) -> Encounters:
    """As much of simulated encounters as these terms read."""
    return Encounters(**dict.fromkeys(Encounters._fields) | {"surveyed": surveyed, "extra": extra})


def planned_members(plan: Plan, encounters: Any = None) -> Members:
    return Members(encounters, np.ones(len(plan.group)), plan.group, int(plan.group.max()) + 1)


def in_own_group(plan: Plan, values: np.ndarray) -> np.ndarray:
    """(..., n) the sum of (..., n) values over each animal's group."""
    return planned_members(plan).add_up(values)[..., plan.group]


def of_groups(members: Members) -> np.ndarray:
    """(rows, groups, Q, J) the encounters' `extra` in each group; zeros if it has no marks."""
    has_marks = members.add_up(np.ones(len(members.of))) > 0
    return np.moveaxis(members.encounters.extra[..., members.first] * has_marks, -1, 1)


def once_each(
    integral: Callable[[Array, Array, Layout], Array], rate: Array, spread: Array, layout: Layout
) -> np.ndarray:
    """(..., n) an integral over the effect, worked out only for the animals that differ."""
    n = rate.shape[-1]
    kinds = row_numbers([*rate.reshape(-1, n), *spread], n)
    first = first_rows(kinds)
    return integral(rate[..., first], spread[..., first], layout)[..., kinds]


def stacked(rows: list[Array]) -> Array:
    """(Q, k, n) from rows that are (Q, n) or (Q, some, n)."""
    rows = [each[:, None] if each.ndim == 2 else each for each in rows]
    return namespace(rows[0]).concatenate(rows, axis=1)


def usual_count(sample: Sample) -> float:
    """A typical count of the unmarked."""
    seen = sample.encounters.extra[UNMARKED]
    return float(np.exp(np.log(seen[seen > 0]).mean())) if seen.any() else 1.0

"""The posterior density, over coordinates u that are free of bounds.

They are those of each part of the prior, and then a standard normal for each random effect, which
is that times its term's standard deviation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from pymark.design.design import Design
from pymark.engine.likelihood.entries import effect_columns, theta_size
from pymark.engine.likelihood.whole import Evaluated, WholeLikelihood
from pymark.models.arithmetic import IMPOSSIBLE
from pymark.models.declaration import Array

_ROUNDING = 1e-24  # of squared excess, which a value found by subtraction can have


class Point(NamedTuple):
    potential: Array  # minus the log density; infinite out of range
    theta: Array
    spreads: Array  # (random terms,) their standard deviations
    evaluated: Evaluated

    @property
    def out_of_range(self) -> Array:
        return self.evaluated.straying > _ROUNDING


def where_possible(evaluated: Evaluated, slack: float = _ROUNDING) -> Array:
    """ln L; or -inf, if values stray by more than `slack` or a history has no chance."""
    impossible = (evaluated.straying > slack) | (evaluated.log_likelihood < IMPOSSIBLE / 1e3)
    return jnp.where(impossible, -jnp.inf, evaluated.log_likelihood)


class Density(NamedTuple):
    """A pytree, so that one kernel serves all data of one shape.

    Attributes:
        parts: Of the prior, each with its weights.
        scale: (theta,) the beta or standard deviation that each element of theta is, or scales.
        effects: (effects,) the elements of theta that are random effects.
        spreads: (random terms,) the places of the standard deviations, after the betas.
    """

    likelihood: WholeLikelihood
    parts: Sequence[Any]
    scale: Array
    effects: Array
    spreads: Array

    @classmethod
    def of(cls, design: Design, parts: Sequence[Any]) -> "Density":
        scale, is_effect = np.arange(theta_size(design)), np.zeros(theta_size(design), dtype=bool)
        spreads = len(design.beta_names) + np.arange(len(design.random))
        for term, columns, place in zip(
            design.random, effect_columns(design), spreads, strict=True
        ):
            scale[columns], is_effect[columns] = place, not term.per_animal
        return cls(WholeLikelihood(design), parts, scale, np.flatnonzero(is_effect), spreads)

    @property
    def start(self) -> np.ndarray:
        return np.concatenate([*(x.prior.start for x in self.parts), np.zeros(len(self.effects))])

    def __call__(self, u: Array, shift: Array = 0.0) -> Point:
        """At u, with `shift` added to its theta."""
        ends = np.cumsum([len(each.prior.start) for each in self.parts]).tolist()
        *own, standard = jnp.split(u, ends)
        values = jnp.zeros(len(self.parts[0].weights))
        log_prior = -(standard**2).sum() / 2
        for (prior, weights), coordinates in zip(self.parts, own, strict=True):
            value, log_density = prior(coordinates)
            values, log_prior = values + weights @ value, log_prior + log_density
        theta = (
            values[self.scale] * jnp.ones(len(self.scale)).at[self.effects].set(standard) + shift
        )
        evaluated = self.likelihood(theta)
        potential = -where_possible(evaluated) - log_prior
        potential = jnp.where(jnp.isfinite(potential), potential, jnp.inf)
        return Point(potential, theta, values[self.spreads], evaluated)

"""The animals never seen: the group term of the closed, robust and entry types."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.study import Layout
from pymark.models.arithmetic import complement, log_positive
from pymark.models.declaration import Array, Members, Terms

# The totals of a population: the mean odds of being missed, and their mean square; and, in a
# full likelihood, f0 and what undoes the conditioning on being seen.
ODDS, SQUARED_ODDS, UNSEEN, UNCONDITIONED = range(4)
_SHIFT = 10
_SMALLEST = 1e-80
_UNBOUNDED_ODDS = 1e5  # unseen animals for each one seen
_WHOLE = 1e15  # above which a count is too large to draw, and its noise is nothing


@dataclass(frozen=True)
class Unseen:
    """A `GroupTerm` whose one count is the number of animals seen.

    Attributes:
        in_likelihood: f0 is a parameter. Otherwise the likelihood is conditional on being seen,
            and the totals serve only to estimate abundance.
    """

    counted: Callable[[Encounters, Layout], np.ndarray]
    in_likelihood: bool
    estimand: ClassVar[str] = "N"

    def statistics(self, terms: Terms) -> Array:
        odds = odds_missed(terms.log_missed)
        rows = [odds, jax.lax.stop_gradient(odds) ** 2]
        if self.in_likelihood:
            rows += [terms.unseen, log_positive(complement(terms.log_missed))]
        return jnp.stack(rows, axis=-2)

    def log_selected(self, terms: Terms, encounters: Encounters, layout: Layout) -> Array:
        """ln p* of the first population in which the animal was seen."""
        counted = self.counted(encounters, layout).reshape(-1, len(terms.log_prob))
        first = counted & (jnp.cumsum(counted, axis=0) == 1)
        p_star = complement(terms.log_missed).reshape(counted.shape)
        return jnp.where(first, jnp.log(jnp.maximum(p_star, _SMALLEST)), 0.0).sum(0)

    def counts(self, members: Members, layout: Layout) -> Array:
        counted = self.counted(members.encounters, layout).reshape(-1, len(members.freq))
        return members.add_up(counted).T[..., None]

    def weights(self, members: Members, layout: Layout, stated: bool) -> Array:
        """The odds are averaged over the animals seen. They are the stand-in's where none was
        seen, or where its covariates were stated; the latter also undoes the conditioning of each
        history on being seen, which gives MARK's likelihood."""
        counted = self.counted(members.encounters, layout).reshape(-1, len(members.freq))
        seen = members.add_up(counted)
        own, counted = seen[:, members.of], counted * members.freq
        stands_in = np.broadcast_to(members.freq == 0, counted.shape)
        odds = stands_in * 1.0 if stated else np.where(own > 0, counted / own, stands_in)
        rows = [odds, odds, stands_in, stated * (counted - stands_in * own)]
        return np.stack(rows[: 4 if self.in_likelihood else 2], axis=1)

    def log_likelihood(self, totals: Array, counts: Array) -> Array:
        binomial = unseen_log_likelihood(totals[ODDS], totals[UNSEEN], counts[0])
        return binomial + totals[UNCONDITIONED]

    def scores(self, totals: Array, slopes: Array, counts: Array) -> Array:
        """Of the number seen, which has mean N P and a variance of about as much."""
        size = np.maximum(counts + totals[..., UNSEEN, None], 1e-9)
        odds = totals[..., ODDS, None]
        expected = slopes[..., UNSEEN, :] / size - slopes[..., ODDS, :] / (1 + odds)
        return (expected * np.sqrt(np.maximum(counts, 1)))[odds[..., 0] < 1e70]

    def variances(self, totals: Array, counts: Array) -> Array:
        """The mean odds are those of the animals that happened to be seen."""
        spread = totals[..., SQUARED_ODDS] - totals[..., ODDS] ** 2
        spread = np.where(spread > 1e-12 * totals[..., SQUARED_ODDS], spread, 0)
        return spread[..., None] / np.maximum(counts, 1) * (np.arange(totals.shape[-1]) == ODDS)

    def has_run_away(self, totals: Array, counts: Array) -> bool:
        return bool(np.any(totals[..., ODDS][counts[..., 0] > 0] > _UNBOUNDED_ODDS))

    def unseen(self, totals: Array, counts: Array) -> tuple[Array, Array]:
        """A conditional likelihood gives Huggins's estimate, Σ (1 - p*) / p*, with the binomial
        variance Σ (1 - p*) / p*²."""
        if self.in_likelihood:
            return totals[..., UNSEEN], np.zeros(totals.shape[:-1])
        seen, odds = counts[..., 0], totals[..., ODDS]
        return seen * odds, seen * (odds + totals[..., SQUARED_ODDS])

    def draw_unseen(self, totals: Array, counts: Array, rng: np.random.Generator) -> Array:
        """Negative binomial with those moments, which for animals that share their p* is the exact
        posterior under a prior of 1 / N."""
        mean, _ = self.unseen(totals, counts)
        if self.in_likelihood:
            return mean
        spare = counts[..., 0] * totals[..., SQUARED_ODDS]
        scale = np.divide(spare, mean, out=np.ones_like(mean), where=(mean > 0) & (spare > 0))
        rate = rng.gamma(mean / scale, scale)
        return np.where(rate < _WHOLE, rng.poisson(np.minimum(rate, _WHOLE)), rate)


def odds_missed(log_missed: Array) -> Array:
    """(1 - p*) / p*: how many unseen animals each seen one stands for."""
    return jnp.exp(log_missed) / jnp.maximum(-jnp.expm1(log_missed), _SMALLEST)


def unseen_log_likelihood(odds: Array, unseen: Array, seen: Array) -> Array:
    """M ln P + f0 ln(1 - P) + lnΓ(M + f0 + 1) - lnΓ(f0 + 1), where P = 1 / (1 + odds).

    With the mean odds of the M animals seen, P is M / Σ(1 / p*).
    """
    odds = jnp.maximum(odds, _SMALLEST)
    unseen = jnp.maximum(unseen, -0.5)  # only an identity link goes below zero, and is penalised
    log_missed = jnp.where(
        odds > 1, -jnp.log1p(1 / jnp.maximum(odds, 1)), jnp.log(odds / (1 + odds))
    )
    return -seen * jnp.log1p(odds) + unseen * log_missed + log_rising(unseen + 1, seen)


def log_rising(x: Array, steps: Array) -> Array:
    """lnΓ(x + steps) - lnΓ(x) by Stirling's series.

    Subtracting two `lgamma` values loses every digit as x grows, just where a fit has to notice
    that f0 has no finite estimate.
    """
    shifted = jnp.log1p(steps[..., None] / (x[..., None] + jnp.arange(_SHIFT))).sum(-1)
    y = x + _SHIFT
    leading = (y - 0.5) * jnp.log1p(steps / y) + steps * (jnp.log(y + steps) - 1)
    return leading + _stirling_tail(y + steps) - _stirling_tail(y) - shifted


def _stirling_tail(y: Array) -> Array:
    u = 1 / (y * y)
    return (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680 - u / 1188)))) / y

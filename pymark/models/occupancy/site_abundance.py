"""The number of animals at a site, and sums over all its values."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pymark.models.arithmetic import log_sum, materialised, namespace
from pymark.models.declaration import Array

NODES = 192
_GROWTH = 0.25  # of the logarithm of the stride, from one node to the next
_LEAST, _MOST = 1e-30, 1e15  # a mean or a dispersion beyond these changes nothing that data can see
_NEGLIGIBLE = 32.0  # the log of how much smaller than the largest a term must be
_PROBES = 16
_BROAD = 1000  # animals, above which a sum is an integral to the last digit
_STIRLING: tuple[Array, ...] = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_SHIFT = 8  # from here on, that series is exact to 1e-14


class Abundance(NamedTuple):
    """A negative binomial, whose variance is mean + dispersion × mean². At the least dispersion
    it is the Poisson, to the last digit."""

    mean: Array
    dispersion: Array

    @classmethod
    def of(cls, mean: Array, added_variance: Array) -> "Abundance":
        xp = namespace(mean)
        mean = xp.clip(mean, _LEAST, _MOST)
        return cls(mean, xp.clip(added_variance / mean**2, _LEAST, 1 / _LEAST))

    def log_none_seen(self, chance: Array) -> Array:
        """ln E (1 - chance)^N, where each animal has that chance of being seen."""
        return -jnp.log1p(self.dispersion * self.mean * chance) / self.dispersion

    def log_falling_moments(self, chance: Array, count: int) -> Array:
        """(count, n) ln E N! / (N - d)! (1 - chance)^(N - d), for each d below `count`."""
        d = np.arange(count)[:, None]
        rising = jnp.cumsum(jnp.log1p(np.maximum(d - 1, 0) * self.dispersion), axis=0)
        each = jnp.log(self.mean) - jnp.log1p(self.dispersion * self.mean * chance)
        return self.log_none_seen(chance) + rising + d * each

    def log_mass(self, number: Array) -> Array:
        """ln f(N), in the saddle-point form, in which nothing large cancels."""
        n = jnp.maximum(number, 0.5)
        positive = self._log_kernel(n) - jnp.log(2 * np.pi * n) / 2
        return jnp.where(number < 0.5, self.log_none_seen(1.0), positive)

    def _log_kernel(self, n: Array) -> Array:
        mean, size = self.mean, 1 / self.dispersion
        above, ratio = (n - mean) / (size + mean), (size + n) / (size + mean)
        exponent = n * _log_ratio(ratio * mean / n, -above * size / n)
        exponent += size * _log_ratio(ratio, above)
        # In one call, since each takes seconds to compile with its derivatives.
        errors = _stirling_error(materialised(jnp.concatenate([size + n, n, size[None]])))
        of_sum, of_n, of_size = jnp.split(materialised(errors), [len(n), 2 * len(n)])
        return exponent - jnp.log1p(n / size) / 2 + of_sum - of_n - of_size

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        from scipy.special import gammaincinv
        from scipy.stats import poisson

        rate, size = self.mean, np.minimum(1 / self.dispersion, 1e12)
        uniform = rng.random((2, len(rate)))
        if (size < 1e12).any():
            rate = rate * gammaincinv(size, uniform[0]) / size
        return np.maximum(poisson.ppf(uniform[1], rate), 0)


class Poisson(Abundance):
    """The limit of the least dispersion, which is quicker to compile."""

    def _log_kernel(self, n: Array) -> Array:
        excess = n - self.mean
        return n * _log_ratio(self.mean / n, -excess / n) + excess - _stirling_error(n)


def log_mean(abundance: Abundance, log_chance: Callable[[Array, Array], Array], r: Array) -> Array:
    """ln Σ f(N) exp(log_chance(N, r)), over every N whose term is not negligible.

    Where there are more such terms than nodes, they change slowly with N, and the nodes stride
    over them. The stride starts at one and grows smoothly, so both ends of the sum stay right.
    """

    def log_terms(number: Array, abundance: Abundance, r: Array) -> Array:
        return abundance.log_mass(number) + log_chance(number, r)

    held = jax.lax.stop_gradient((abundance, r))
    low, high = _window(lambda number: log_terms(number, *held), len(r))
    node = np.arange(NODES, dtype=float)[:, None]
    bend = jnp.minimum((jnp.log1p(high - low) + 14) / _GROWTH, 0.75 * NODES)
    extra = jnp.maximum(high - low - node[-1], 0) / (node[-1] - bend)
    number = low + node + (node > 0) * extra * jax.nn.softplus(_GROWTH * (node - bend)) / _GROWTH
    stride = 1 + extra * jax.nn.sigmoid(_GROWTH * (node - bend))
    # Nodes that move with a large mean keep its derivatives from being differences of large terms.
    scale = jnp.where(low > _BROAD, abundance.mean / held[0].mean, 1.0)
    return log_sum(log_terms(number * scale, abundance, r) + jnp.log(stride), 0) + jnp.log(scale)


def _window(log_terms: Callable[[Array], Array], n: int) -> tuple[Array, Array]:
    """(n,) whole numbers outside which terms with one peak are negligible, found by closing in."""
    along = np.linspace(0, 1, _PROBES)[:, None]

    def close_in(window: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, _ = window
        probes = jnp.round((1 + low) * ((1 + high) / (1 + low)) ** along - 1)
        weights = log_terms(probes) + jnp.log1p(probes)  # a far term stands for many like it
        matters = weights >= weights.max(0) - _NEGLIGIBLE
        first = jnp.where(matters, probes, high).min(0)
        last = jnp.where(matters, probes, low).max(0)
        below, above = (
            jnp.where(probes < first, probes, low),
            jnp.where(probes > last, probes, high),
        )
        return below.max(0), above.min(0), high - low

    def is_closing(window: tuple[Array, ...]) -> Array:
        low, high, before = window
        return ((high - low >= NODES) & (high - low < 0.8 * before)).any()

    start = jnp.zeros(n), jnp.full(n, 100 * _MOST), jnp.full(n, jnp.inf)
    return jax.lax.while_loop(is_closing, close_in, start)[:2]


def _log_ratio(ratio: Array, less_one: Array) -> Array:
    """ln ratio, from whichever of its two forms has more digits."""
    near = jnp.abs(less_one) < 0.5
    return jnp.where(near, jnp.log1p(jnp.where(near, less_one, 0.0)), jnp.log(ratio))


def _stirling_error(x: Array) -> Array:
    """ln Γ(x), less (x - ½) ln x - x + ½ ln 2π."""
    is_small = x < _SHIFT
    small, inverse = jnp.where(is_small, x, 1.0), 1 / jnp.where(is_small, x + _SHIFT, x)
    series = reduce(lambda later, term: term + later * inverse**2, _STIRLING[::-1]) * inverse
    rising = math.prod(small + k for k in range(1, _SHIFT))
    stepped = (small + _SHIFT - 0.5) * jnp.log(small + _SHIFT) - (small + 0.5) * jnp.log(small)
    return series + jnp.where(is_small, stepped - jnp.log(rising) - _SHIFT, 0.0)

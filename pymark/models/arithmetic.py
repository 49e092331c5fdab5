"""Arithmetic whose value and derivatives stay finite at probabilities of exactly 0 and 1."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.study import Layout
from pymark.models.declaration import Array

# Stands for ln 0. Being finite, it can be weighted by zero and differentiated.
IMPOSSIBLE = -1e18
# Below this a single factor counts as zero, since the derivatives of its logarithm would overflow.
TINY = 1e-100


def namespace(array: Array) -> Any:
    """NumPy or JAX, whichever the array belongs to: simulators and likelihoods share parts."""
    return np if isinstance(array, np.ndarray) else jnp


def materialised(arrays: Any) -> Any:
    """The arrays, stored rather than fused into what uses them, in derivatives too.

    XLA does not vectorise a fused loop that ends in a transpose or a concatenation, and
    differentiating puts those around every scan and split.
    """
    traced = any(isinstance(each, jax.Array) for each in jax.tree.leaves(arrays))
    return jax.lax.optimization_barrier(arrays) if traced else arrays


def scan(step: Any, start: Any, steps: Any, reverse: bool = False) -> Any:
    """`jax.lax.scan`, between `materialised` arrays."""
    return materialised(jax.lax.scan(step, start, materialised(steps), reverse=reverse))


def log(x: Array) -> Array:
    return jnp.where(x > TINY, jnp.log(jnp.where(x > TINY, x, 1.0)), IMPOSSIBLE)


def log_positive(x: Array) -> Array:
    """ln x for a divisor: 0 where x is, so that an impossible numerator stays so."""
    return jnp.log(jnp.where(x > 0, x, 1.0))


def ratio(above: Array, below: Array) -> Array:
    """Their quotient, or 0 where there is nothing to divide by."""
    xp = namespace(below)
    return xp.where(below > TINY, above / xp.where(below > TINY, below, 1.0), 0.0)


def log1m(x: Array) -> Array:
    """ln(1 - x), accurate for small x."""
    return jnp.where(x < 1, jnp.log1p(-jnp.where(x < 1, x, 0.0)), IMPOSSIBLE)


def complement(log_x: Array) -> Array:
    """1 - x from ln x."""
    return -jnp.expm1(log_x)


def log_sum(log_terms: Array, axis: int) -> Array:
    """ln Σ exp over an axis."""
    if log_terms.shape[axis] == 1:
        return log_terms.squeeze(axis)
    largest = jax.lax.stop_gradient(log_terms.max(axis, keepdims=True))
    return jnp.log(jnp.exp(log_terms - largest).sum(axis)) + largest.squeeze(axis)


def rescaling(total: Array) -> tuple[Array, Array]:
    """A power of two that brings each total near one, and its exponent; 1 for a total of zero.

    It is read off the float's bits: exact, cheaper than a logarithm, and with no derivative.
    """
    power = 1023 - (jax.lax.bitcast_convert_type(total, jnp.int64) >> 52)
    power = jnp.where(total > TINY, power, 0)
    return jax.lax.bitcast_convert_type((1023 + power) << 52, jnp.float64), power


def over_intervals(rate: Array, layout: Layout) -> Array:
    """A rate per unit of time (periods, ...) raised to the length of each period's interval."""
    xp = namespace(rate)
    if isinstance(layout.intervals, tuple) and set(layout.intervals) <= {1}:
        return rate
    lengths = xp.asarray(layout.intervals[: len(rate)]).reshape((-1,) + (1,) * (rate.ndim - 1))
    raised = xp.exp(lengths * xp.log(xp.where(rate > TINY, rate, 1.0)))
    return xp.where(lengths == 1, rate, xp.where(rate > TINY, raised, 0.0))


def padded(cells: Array, before: int = 0, after: int = 0, axis: int = 0, value: float = 0) -> Array:
    """The cells with constant ones added at the ends of an axis."""
    widths = [(0, 0)] * cells.ndim
    widths[axis] = (before, after)
    return namespace(cells).pad(cells, widths, constant_values=value)


def matrix(rows: list[list[Array]]) -> Array:
    """(periods, S, S, n) from entries that are each (periods, n)."""
    xp = namespace(rows[0][0])
    return xp.stack([xp.stack(row, axis=1) for row in rows], axis=1)


def one_hot(code: Array, size: int) -> Array:
    """(..., size, n): whether (..., n) codes, counted from 1, name each of `size` states."""
    return code[..., None, :] == np.arange(1, size + 1, dtype=np.int8)[:, None]


def outside_unit(probability: Array) -> Array:
    """How far each value lies outside [0, 1]."""
    return jnp.where(probability < 0, probability, jnp.where(probability > 1, probability - 1, 0.0))

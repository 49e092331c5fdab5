"""The third derivatives that the gradient of a log determinant needs."""

import jax
import jax.numpy as jnp

from pymark.engine.likelihood.derivatives import OfGroups, panel
from pymark.engine.likelihood.statistics import (
    OF_GROUP,
    Page,
    Signature,
    block_totals,
    coefficients,
)
from pymark.models.arithmetic import materialised
from pymark.models.declaration import Array


def trace_slope(
    signature: Signature,
    theta: Array,
    rates: Array,
    first: Array,
    weights: Array,
    pulls: Array,
    page: Page,
) -> tuple[Array, Array]:
    """For a panel of the rows of each block's Hessian H, from the `first`.

    Args:
        weights: (panel, L, P) those rows of a matrix M.
        pulls: (panel, statistics, P) weights for the slopes of the totals by the same betas.

    Returns:
        The (group statistics, P) sums of M times each total's own Hessian; and the (L, P)
        gradient of the sum of M times H, and of the pulls times the slopes.
    """
    at, to_betas = jax.vjp(lambda x: coefficients(x, page), theta)

    def gradient(coefficient: Array, rates: Array) -> tuple[Array, Array]:
        totals, pull_back = jax.vjp(lambda x: block_totals(signature, x, page), coefficient)
        return totals[OF_GROUP], pull_back(rates)[0]

    def twice(seed: Array, weight: Array, pull: Array) -> tuple[Array, Array]:
        def once(coefficient: Array) -> tuple[Array, Array]:
            return jax.jvp(gradient, (coefficient, rates), (weight, pull))[1]

        return jax.jvp(once, (at,), (seed,))[1]

    seeds = materialised(panel(first, len(weights), page.position, page.value))
    weights = jax.vmap(lambda x: coefficients(x, page))(weights)
    traces, slopes = materialised(jax.vmap(twice)(seeds, weights, pulls))
    return traces.sum(0), to_betas(materialised(slopes.sum(0)))[0]


def group_trace_slope(static: OfGroups, totals: Array, counts: Array, weights: Array) -> Array:
    """The (n, k) gradients of the sum of (n, k, k) weights times each group term's Hessian."""

    def trace(totals: Array, counts: Array, weights: Array) -> Array:
        return jnp.vdot(weights, jax.hessian(static.term.log_likelihood)(totals, counts))

    return jax.vmap(jax.grad(trace))(totals, counts, weights)

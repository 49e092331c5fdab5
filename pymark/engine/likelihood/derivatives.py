"""The kernels: the derivatives of the likelihood by each block's own betas.

`rates` are (statistics, P): what each total counts for in the function that is minimised.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pymark.engine.likelihood.statistics import (
    OF_GROUP,
    UNCHECKED,
    Page,
    Signature,
    block_totals,
    coefficients,
    flat_places,
)
from pymark.models.arithmetic import materialised
from pymark.models.declaration import Array, GroupTerm

PANEL = 8  # columns of the Hessian in one call


def slope(signature: Signature, theta: Array, rates: Array, page: Page) -> tuple[Array, Array]:
    """The (statistics, P) totals, and the (L, P) gradient."""
    at = coefficients(theta, page)
    totals, pull_back = jax.vjp(lambda x: block_totals(signature, x, page), at)
    by_coefficient, places = materialised((pull_back(rates)[0], flat_places(theta, page)))

    # Scattering is slow, so unlike `jax.grad` this leaves out the layers that are only padding.
    def add(layer: Array, gradient: Array) -> Array:
        values = page.value[layer] * by_coefficient
        values = values.sum(0, keepdims=True) if places.shape[1] == 1 else values
        return gradient.at[places[layer]].add(values, **UNCHECKED)

    return totals, jax.lax.fori_loop(0, page.layers, add, jnp.zeros(theta.size)).reshape(
        theta.shape
    )


def curvature(
    signature: Signature, theta: Array, rates: Array, first: Array, page: Page
) -> tuple[Array, Array]:
    """For a panel of betas from the `first`, seeded in every block at once: the (panel, group
    statistics, P) slopes of the totals, and the (L, panel, P) Hessian down to its diagonal."""
    width = min(PANEL, len(theta))

    def gradient(coefficient: Array) -> tuple[Array, Array]:
        totals, pull_back = jax.vjp(lambda x: block_totals(signature, x, page), coefficient)
        return totals[OF_GROUP], pull_back(rates)[0]

    at = coefficients(theta, page)
    seeds = materialised(panel(first, width, page.position, page.value))
    moved, bent = jax.vmap(lambda x: jax.jvp(gradient, (at,), (x,))[1])(seeds)

    bent, *entries = (
        each.swapaxes(1, 2) for each in (materialised(bent), page.position, page.value)
    )

    def fill(number: Array, hessian: Array) -> Array:
        square = jnp.einsum("lpc,kpc->plk", panel(number * width, width, *entries), bent)
        return jax.lax.dynamic_update_slice_in_dim(hessian, square, number * width, 1)

    empty = jnp.zeros((theta.shape[1], len(theta), width))
    return moved, jax.lax.fori_loop(0, first // width + 1, fill, empty).transpose(1, 2, 0)


def panel(first: Array, width: int, positions: Array, values: Array) -> Array:
    """(width, C, P) the coefficients' slopes by some betas. Comparing is faster than gathering."""
    wanted = (first + np.arange(width, dtype=np.int32))[:, None, None]
    if positions.size < values.size:  # a layer for each beta
        return jnp.take(values, wanted.ravel(), axis=0, mode="fill", fill_value=0)
    entries = zip(positions, values, strict=True)
    return sum(jnp.where(position == wanted, value, 0.0) for position, value in entries)


class OfGroups(NamedTuple):
    """What the kernel of a group term depends on."""

    term: GroupTerm
    lasting_name: str | None


def group_slopes(static: OfGroups, totals: Array, counts: Array) -> tuple[Array, Array, Array]:
    """For (n, k) totals and (n, c) counts: each group term, its gradient and its Hessian."""

    def gradient(totals: Array, counts: Array) -> tuple[Array, tuple[Array, Array]]:
        value, first = jax.value_and_grad(static.term.log_likelihood)(totals, counts)
        return first, (value, first)

    second, (value, first) = jax.vmap(jax.jacfwd(gradient, has_aux=True))(totals, counts)
    return value, first, second

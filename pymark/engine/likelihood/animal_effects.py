"""Integrating over each animal's own random effects, by Gauss-Hermite quadrature.

An animal has too few data for Laplace's approximation. Its block holds it at each of N nodes, which
stand where other blocks have their covariates.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from pymark.errors import PymarkError
from pymark.models.declaration import Array, Terms
from pymark.models.heterogeneity import NEGLIGIBLE, averaged, normal_grid

_NODES = {1: 101, 2: 101, 3: 25, 4: 13}  # along each axis, by the number of effects


@cache
def quadrature(n_effects: int) -> np.ndarray:
    """(effects + 1, N) the nodes for independent standard normals, and their log weights."""
    if n_effects not in _NODES:
        raise PymarkError(
            f"The model has {n_effects} random terms that end in |animal, and at most "
            f"{max(_NODES)} can be integrated. Keep those that matter most."
        )
    nodes, weights = normal_grid(n_effects, _NODES[n_effects], NEGLIGIBLE)
    return np.vstack([nodes, np.log(weights)])


def integrated(terms: Terms, log_selected: Array, log_weights: Array) -> Terms:
    """The terms of P animals, from those at their (N, P) nodes."""

    def by_node(values: Array) -> Array:
        return jnp.moveaxis(values.reshape(*values.shape[:-1], *log_weights.shape), -2, 0)

    return averaged(jax.tree.map(by_node, terms), by_node(log_selected), log_weights)

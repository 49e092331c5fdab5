"""Integrating over each animal's own random effects, by Gauss-Hermite quadrature.

An animal has too few data for Laplace's approximation. Its block holds it at each of N nodes, which
stand where other blocks have their covariates.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np

from pymark.errors import PymarkError
from pymark.models.arithmetic import log_sum
from pymark.models.declaration import Array, Terms

_NODES = {1: 101, 2: 101, 3: 25, 4: 13}  # along each axis, by the number of effects
_NEGLIGIBLE = 1e-11


@cache
def quadrature(n_effects: int) -> np.ndarray:
    """(effects + 1, N) the nodes for independent standard normals, and their log weights."""
    if n_effects not in _NODES:
        raise PymarkError(
            f"The model has {n_effects} random terms for the animal, and at most {max(_NODES)} "
            "can be integrated. Keep those that matter most."
        )
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES[n_effects])
    grid = np.indices((len(nodes),) * n_effects).reshape(n_effects, -1)
    weight = (weights / weights.sum())[grid].prod(axis=0)
    kept = weight > _NEGLIGIBLE
    return np.vstack([nodes[grid[:, kept]], np.log(weight[kept] / weight[kept].sum())])


def integrated(terms: Terms, log_selected: Array, log_weights: Array) -> Terms:
    """The terms of P animals, from those at their (N, P) nodes.

    Args:
        log_selected: (N × P,) the log chance of being in the data, on which `log_prob` is
            conditional. Animals that are easy to catch are commoner there than in the wild.
    """

    def by_node(values: Array) -> Array:
        return values.reshape(*values.shape[:-1], *log_weights.shape)

    def optional(function: Array, values: Array) -> Array:
        return None if values is None else function(by_node(values))

    prior = log_weights + by_node(log_selected)
    return Terms(
        log_sum(prior + by_node(terms.log_prob), 0) - log_sum(prior, 0),
        optional(lambda x: jnp.minimum(log_sum(log_weights + x, -2), 0.0), terms.log_missed),
        optional(lambda x: x[..., 0, :], terms.unseen),
        optional(lambda x: x * jnp.exp(log_weights / 2), terms.excess),
    )

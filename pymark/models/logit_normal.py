"""The trials of a period, all of whose logits one normal effect moves."""

import jax.numpy as jnp
import numpy as np

from pymark.data.study import Layout
from pymark.models.arithmetic import log, log1m, log_sum, materialised
from pymark.models.declaration import Array
from pymark.models.heterogeneity import nodes_of


def log_chance(
    chance: Array, happened: Array, tried: Array, spread: Array, name: str, layout: Layout
) -> Array:
    """(Q, ..., n) ln Pr(outcomes), from (Q, J, ..., n) chances and the sigma of that `name`.

    With its odds multiplied by x, a chance r becomes r x / (r x + 1 - r). Only the denominator
    needs each trial at each node.
    """
    plain = jnp.where(tried, jnp.where(happened, log(chance), log1m(chance)), 0.0).sum(1)
    nodes, weights = nodes_of(name, layout)
    if len(nodes) == 1:
        return plain
    effect = jnp.clip(spread[..., None, :] * nodes[:, None], -100, 100)
    ratio, r = materialised((jnp.exp(effect), jnp.clip(chance * tried, 0, 1)))
    below = materialised(jnp.log(r[..., None, :] * ratio[:, None] + (1 - r[..., None, :])).sum(1))
    above = (happened & tried).sum(1)[..., None, :] * effect
    moved = log_sum(np.log(weights)[:, None] + above - below, axis=-2)
    return jnp.where(plain < 0, plain + moved, 0.0)  # certainty stays exact

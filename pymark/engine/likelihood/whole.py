"""The likelihood of a whole data set as one pure function, for JAX to transform at will."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from pymark.design.design import Design
from pymark.engine.likelihood.blocks import pack
from pymark.engine.likelihood.records import gather_records
from pymark.engine.likelihood.statistics import (
    LOG_PROB,
    OF_GROUP,
    STRAYING,
    block_totals,
    coefficients,
)
from pymark.models.declaration import Array


class Evaluated(NamedTuple):
    log_likelihood: Array
    straying: Array  # the summed squares of how far values lie outside their range
    totals: Array  # (groups, populations, k) of the group term


class WholeLikelihood:
    """A function of theta, in double precision.

    Attributes:
        counts: (groups, populations, c) of the group term.
    """

    def __init__(self, design: Design, working: Array = None) -> None:
        records = gather_records(design)
        self._blocks = pack(design, records, working, many=True)
        self._constant, self.counts = design.data.model.constant(design.data), records.counts[0]

    def __call__(self, theta: Array) -> Evaluated:
        blocks, (n_groups, n_populations, _) = self._blocks, self.counts.shape
        page = jax.tree.map(jnp.asarray, blocks.page)
        own = jnp.append(theta, 1.0)[blocks.columns]
        totals = block_totals(blocks.signature, coefficients(own, page), page)
        value, term = totals[LOG_PROB].sum() + self._constant, blocks.signature.model.group_term
        of_groups = jax.ops.segment_sum(totals[OF_GROUP].T, blocks.group, n_groups)
        of_groups = of_groups.reshape(n_groups, n_populations, -1 if n_populations else 0)
        if term is not None and term.in_likelihood:
            value += jax.vmap(jax.vmap(term.log_likelihood))(of_groups, self.counts).sum()
        return Evaluated(value, totals[STRAYING].sum(), of_groups)

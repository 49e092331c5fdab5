"""The likelihood of a whole data set as one pure function, for JAX to transform at will."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from pymark.design.design import Design
from pymark.engine.likelihood.blocks import pack
from pymark.engine.likelihood.records import gather_records
from pymark.engine.likelihood.statistics import (
    LOG_PROB,
    OF_GROUP,
    STRAYING,
    Signature,
    block_totals,
    coefficients,
)
from pymark.models.declaration import Array


class Evaluated(NamedTuple):
    log_likelihood: Array
    straying: Array  # the summed squares of how far values lie outside their range
    totals: Array  # (groups, populations, k) of the group term


@jax.tree_util.register_pytree_node_class
class WholeLikelihood:
    """A function of theta, in double precision. As a pytree, it can be a kernel's argument.

    Attributes:
        counts: (groups, populations, c) of the group term.
    """

    def __init__(self, design: Design, working: Array = None) -> None:
        records = gather_records(design)
        blocks = pack(design, records, working, many=True)
        constant = np.array(design.data.model.constant(design.data), dtype=float)
        self._signature, self.counts = blocks.signature, records.counts[0]
        self._arrays = blocks.page, blocks.columns, blocks.group, constant

    def tree_flatten(self) -> tuple[Any, Signature]:
        return (self._arrays, self.counts), self._signature

    @classmethod
    def tree_unflatten(cls, signature: Signature, arrays: Any) -> Self:
        made = object.__new__(cls)
        made._signature, (made._arrays, made.counts) = signature, arrays
        return made

    def __call__(self, theta: Array) -> Evaluated:
        signature, (n_groups, n_populations, _) = self._signature, self.counts.shape
        page, columns, group, constant = jax.tree.map(jnp.asarray, self._arrays)
        totals = block_totals(signature, coefficients(jnp.append(theta, 1.0)[columns], page), page)
        value, term = totals[LOG_PROB].sum() + constant, signature.model.group_term
        of_groups = jax.ops.segment_sum(totals[OF_GROUP].T, group, n_groups)
        of_groups = of_groups.reshape(n_groups, n_populations, -1 if n_populations else 0)
        if term is not None and term.in_likelihood:
            value += jax.vmap(jax.vmap(term.log_likelihood))(of_groups, self.counts).sum()
        return Evaluated(value, totals[STRAYING].sum(), of_groups)

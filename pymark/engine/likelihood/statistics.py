"""The likelihood, from betas to ln L, as pure JAX functions.

A *unit* is a record, or a tally of records. A *block* is b units that share a design, and has its
own copy of the L betas that touch it. A *page* is P blocks, which may belong to different starts,
models or replicates. D counts the cells of all of a model's parameters.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.study import Layout
from pymark.design.design import Design
from pymark.design.links import can_stray, to_reals
from pymark.engine.likelihood.animal_effects import integrated
from pymark.models import is_shipped
from pymark.models.arithmetic import materialised, namespace
from pymark.models.declaration import Array, ModelType, Reals, Tallied, Terms

# A unit's statistics are these two, and then those of the type's group term.
LOG_PROB, STRAYING = 0, 1
OF_GROUP = slice(2, None)
UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Signature(NamedTuple):
    """All that a kernel depends on, besides the shapes of its arguments."""

    model: ModelType
    layout: Layout  # with no intervals, which are data; but a large job is told if all are 1
    links: tuple[tuple[str, ...], ...]
    tallied: bool = False
    integrated: bool = False  # a block is one animal, at each node of a quadrature

    @classmethod
    def of(cls, design: Design) -> "Signature":
        layout = design.data.study.layout._replace(intervals=())
        if design.data.model.has_effects:
            fixed = {name: design.fixed[block.reals] for name, block in design.blocks.items()}
            layout = layout._replace(zeros=tuple(x for x in fixed if (fixed[x] == 0).all()))
        return cls(design.data.model, layout, design.links)

    @property
    def lasting_name(self) -> str | None:
        model = self.model
        return repr((model.name, model.form, *self[1:])) if is_shipped(model) else None


class Page(NamedTuple):
    """A cell's linear predictor is a coefficient in each of a few slots, times the slot's
    covariate; the first has none. Each of these C = slots × D coefficients sums E entries."""

    position: Array  # (E, C, P) which of the block's betas an entry takes; or (E, 1, P), in order
    value: Array  # (E, C, P) and what it multiplies that by
    source: Array  # (slots - 1, D) places among the covariates
    covariates: Array  # (covariates, b, P)
    role: Array  # (D, P)
    observed: Any  # the encounters or their tallies, each (..., b, P)
    weights: Array  # (statistics, b, P)
    intervals: Array  # (Q,)
    layers: Array = None  # how many of the E are in use


def flat_places(theta: Array, page: Page) -> Array:
    return page.position * theta.shape[1] + np.arange(theta.shape[1], dtype=np.int32)


def coefficients(theta: Array, page: Page) -> Array:
    """(C, P) from the (L, P) betas of each block."""
    taken = theta.ravel().at[flat_places(theta, page)].get(**UNCHECKED)
    return materialised(sum(materialised(taken) * page.value))


def unit_terms(signature: Signature, coefficient: Array, page: Page) -> tuple[Terms, Array]:
    """The terms of the b × P units; and, of nodes, their log chance of being in the data."""
    model, layout = signature.model, signature.layout
    layout = layout if layout.intervals else layout._replace(intervals=page.intervals)
    n_cells, (_, b, n_blocks) = len(page.role), page.covariates.shape

    def by_unit(array: Array) -> Array:
        spread = materialised(jnp.broadcast_to(array, (*array.shape[:-2], b, n_blocks)))
        return spread.reshape(*array.shape[:-2], b * n_blocks)

    eta, *slopes = coefficient.reshape(len(page.source) + 1, n_cells, 1, n_blocks)
    for slope, source in zip(slopes, page.source, strict=True):
        eta = eta + slope * page.covariates.at[source].get(**UNCHECKED)
    if slopes:
        reals = materialised(real_values(signature, by_unit(eta), by_unit(page.role[:, None])))
    else:  # the units of a block have the same reals
        reals = materialised(real_values(signature, eta[:, 0], page.role))
        reals = {
            name: by_unit(each[..., None, :]) if b > 1 else each for name, each in reals.items()
        }
    observed, likelihood = jax.tree.map(by_unit, page.observed), model.likelihood
    if signature.tallied and isinstance(likelihood, Tallied):
        likelihood = likelihood.of_tallies
    terms = likelihood(reals, observed, layout)
    terms = terms._replace(excess=_excess(signature, reals, terms))
    if signature.integrated:
        return terms, model.log_selected(terms, observed, layout)
    return terms, jnp.zeros_like(terms.log_prob)


def block_totals(signature: Signature, coefficient: Array, page: Page) -> Array:
    """(statistics, P): the weighted sums that the likelihood is made of."""
    terms, selected = unit_terms(signature, coefficient, page)
    if signature.integrated:
        terms = integrated(terms, selected, page.covariates[-1])
    model, n = signature.model, len(terms.log_prob)
    rows = [terms.log_prob, (terms.excess.reshape(-1, n) ** 2).sum(0)]
    rows += [] if model.group_term is None else [model.group_term.statistics(terms)]
    statistics = jnp.concatenate(materialised([each.reshape(-1, n) for each in rows]))
    return (statistics.reshape(page.weights.shape) * page.weights).sum(1)


def _excess(signature: Signature, reals: Reals, terms: Terms) -> Array:
    """(values, n) how far those that can leave their range lie outside it."""
    n = len(terms.log_prob)
    excesses = [jnp.zeros(n)] + ([] if terms.excess is None else [terms.excess])
    for parameter, links in zip(signature.model.parameters, signature.links, strict=True):
        if can_stray(parameter, links):
            value, low, high = reals[parameter.name], parameter.scale.low, parameter.scale.high
            excesses.append(
                jnp.where(value < low, value - low, jnp.where(value > high, value - high, 0.0))
            )
    return jnp.concatenate(materialised([each.reshape(-1, n) for each in excesses if each.size]))


def by_parameter(signature: Signature, cells: Array) -> dict[str, Array]:
    """(D, n) cut into each parameter's (*grid shape, n)."""
    shapes = {x.name: x.grid.whole_shape(signature.layout) for x in signature.model.parameters}
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    # Unlike slicing, a split differentiates into one cheap concatenation.
    parts = materialised(namespace(cells).split(cells, ends[:-1].tolist()))
    return {
        name: part.reshape(*shape, cells.shape[-1])
        for (name, shape), part in zip(shapes.items(), parts, strict=True)
    }


def real_values(signature: Signature, eta: Array, role: Array) -> Reals:
    """Each parameter's reals, from (D, n) predictors."""
    etas, roles = by_parameter(signature, eta), by_parameter(signature, role)
    return {
        each.name: to_reals(etas[each.name], roles[each.name], links, each.set_axis)
        for each, links in zip(signature.model.parameters, signature.links, strict=True)
    }

"""Animals that differ for life: any type with mixture classes, or with normal effects."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.study import NODES, Layout
from pymark.models.arithmetic import IMPOSSIBLE, log, log_sum, namespace
from pymark.models.chain import choose
from pymark.models.declaration import (
    DEVIATION,
    PROBABILITY,
    Array,
    Axis,
    Draw,
    Grid,
    ModelType,
    Parameter,
    Plan,
    Reals,
    Terms,
)

CLASS_SHARES = Parameter("pi", Grid("once", axes=(Axis.MIXTURE,)), "mlogit", sums_over=0)
_JOINT_NODES = {2: 31, 3: 21}  # along each axis, in place of the default, by the number of effects
NEGLIGIBLE = 1e-11  # the weight of a node that a large grid can spare
_NOTHING = 1e-30  # and of one that even a long history far out in the tail cannot use
_AT_ONCE = 128  # nodes, which bounds the memory of a large grid


class Effect(NamedTuple):
    """One normal effect of the animal: on the logit of a probability, or the log of a rate."""

    sigma: str  # the parameter that is its standard deviation
    on: tuple[str, ...]


def with_classes(model: ModelType, differ: Sequence[str], **declaration: Any) -> ModelType:
    """The type with some parameters by class, and `pi` before the first of them.

    `pi` is the share among all animals, seen or not. `declaration` replaces any field.
    """

    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        by_class = {name: reals[name] for name in differ}
        terms, selected = jax.vmap(_of_kind(model, reals, encounters, layout), -2)(by_class)
        return averaged(terms, selected, log(reals["pi"]))

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        return model.simulate(in_drawn_class(reals, differ, rng), plan, layout, rng)

    parameters = [
        replace(x, grid=replace(x.grid, axes=(*x.grid.axes, Axis.MIXTURE)), formula="~mixture")
        if x.name in differ
        else x
        for x in model.parameters
    ]
    parameters.insert([x.name in differ for x in parameters].index(True), CLASS_SHARES)
    own = replace(model, parameters=tuple(parameters), likelihood=likelihood, simulate=simulate)
    return replace(replace(own, etype=None, starts=8), **declaration)


def in_drawn_class(reals: Reals, differ: Sequence[str], rng: np.random.Generator) -> Reals:
    """The reals of animals that each fall in one class."""
    drawn = choose(reals["pi"][:-1], rng.random(reals["pi"].shape[-1]))
    member = drawn == np.arange(len(reals["pi"]))[:, None]
    return reals | {name: (reals[name] * member).sum(-2) for name in differ}


def with_effects(model: ModelType, effects: Sequence[Effect], **declaration: Any) -> ModelType:
    """The type with independent effects, each sigma before the first parameter that it moves.

    `declaration` replaces any field. The likelihood takes a grid of nodes over all the effects
    that are not fixed at zero: one that factorises does better with `given_the_past`.
    """

    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        present, *grid = joint_grid(effects, layout)
        of_kind = _of_kind(model, reals, encounters, layout)
        at_node = jax.vmap(lambda z: of_kind(moved(model, present, reals, z)))
        nodes, log_weights = _batches(*grid)
        if len(nodes) == 1:
            terms, selected = at_node(nodes[0])
        else:
            found = jax.lax.map(jax.checkpoint(at_node), nodes)
            terms, selected = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)
        return averaged(terms, selected, log_weights[:, None])

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        z = [rng.standard_normal(len(plan.entry)) for _ in effects]
        return model.simulate(reals | moved(model, effects, reals, z), plan, layout, rng)

    parameters = list(model.parameters)
    for effect in effects:
        place = [each.name in effect.on for each in parameters].index(True)
        parameters.insert(place, sigma(effect.sigma))
    own = replace(model, parameters=tuple(parameters), likelihood=likelihood, simulate=simulate)
    return replace(replace(own, etype=None, has_effects=True), **declaration)


def sigma(name: str, grid: Grid | None = None) -> Parameter:
    return Parameter(
        name, grid or Grid("once"), "log", scale=DEVIATION, interval="lognormal", keeps_link=True
    )


def moved(model: ModelType, effects: Sequence[Effect], reals: Reals, z: Array) -> Reals:
    """The reals that the effects move, where these take the standard values `z`."""
    scales = {each.name: each.scale for each in model.parameters}
    return {
        name: shifted(reals[name], reals[effect.sigma] * z[place], scales[name] == PROBABILITY)
        for place, effect in enumerate(effects)
        for name in effect.on
    }


def shifted(value: Array, effect: Array, logit: bool = True) -> Array:
    """The value with an effect added to its logit, or else its log; 0 and 1 stay as they are."""
    xp = namespace(effect)
    raised = value * xp.exp(xp.clip(effect, -100, 100))
    return raised / (raised + (1 - value)) if logit else raised


def _of_kind(
    model: ModelType, reals: Reals, encounters: Encounters, layout: Layout
) -> Callable[[Reals], tuple[Terms, Array]]:
    """The terms of animals with some reals of their own, and their log chance of being seen."""

    def terms_and_selection(own: Reals) -> tuple[Terms, Array]:
        terms = model.likelihood(reals | own, encounters, layout)
        return terms, model.log_selected(terms, encounters, layout)

    return terms_and_selection


def averaged(terms: Terms, log_selected: Array, log_weights: Array) -> Terms:
    """The terms of animals of unknown kind, from those of N kinds along a leading axis.

    Args:
        log_selected: (N, n) the log chance of being in the data, on which `log_prob` is
            conditional. Animals that are easy to catch are commoner there than in the wild.
        log_weights: (N, n or 1) the share of each kind in the wild.
    """

    def optional(function: Callable[[Array], Array], values: Array) -> Array:
        return None if values is None else function(jnp.moveaxis(values, 0, -2))

    prior = log_weights + log_selected
    return Terms(
        log_sum(prior + terms.log_prob, 0) - log_sum(prior, 0),
        optional(lambda x: jnp.minimum(log_sum(log_weights + x, -2), 0.0), terms.log_missed),
        optional(lambda x: x[..., 0, :], terms.unseen),
        optional(lambda x: x * jnp.exp(log_weights / 2), terms.excess),
        None if terms.log_selected is None else log_sum(prior, 0),
        optional(lambda x: (x * jnp.exp(log_weights)).sum(-2), terms.own),
    )


@cache
def normal_grid(n_effects: int, each: int, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The (effects, N) Gauss-Hermite nodes of independent standard normals, and the (N,) weights.

    Of `each` nodes along an axis, those that weigh less than `least` are left out.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(each)
    grid = np.indices((each,) * n_effects).reshape(n_effects, each**n_effects)
    weight = (weights / weights.sum())[grid].prod(axis=0)
    kept = weight > least
    return nodes[grid[:, kept]], weight[kept] / weight[kept].sum()


def joint_grid(
    effects: Sequence[Effect], layout: Layout
) -> tuple[list[Effect], np.ndarray, np.ndarray]:
    """The effects that are not fixed at zero, their (effects, N) nodes and the (N,) weights."""
    present = [each for each in effects if each.sigma not in layout.zeros]
    each = _JOINT_NODES.get(len(present), NODES) if layout.nodes == NODES else layout.nodes
    return present, *normal_grid(len(present), each, NEGLIGIBLE if len(present) > 1 else _NOTHING)


def _batches(nodes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(batches, size, effects) nodes, and their log weights in one row. Padding weighs nothing."""
    count = -(-len(weights) // _AT_ONCE)
    size = -(-len(weights) // count)
    spare = count * size - len(weights)
    nodes = np.pad(nodes, ((0, 0), (0, spare))).T.reshape(count, size, len(nodes))
    return nodes, np.pad(np.log(weights), (0, spare), constant_values=IMPOSSIBLE)


def nodes_of(sigma: str, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The (nodes,) standard values of one effect, and their weights."""
    (nodes,), weights = normal_grid(1, 1 if sigma in layout.zeros else layout.nodes, _NOTHING)
    return nodes, weights


def at_nodes(reals: Reals, name: str, sigma: str, layout: Layout) -> tuple[Array, np.ndarray]:
    """A probability at each value of its effect, (..., nodes, n); and their (nodes,) weights."""
    nodes, weights = nodes_of(sigma, layout)
    return shifted(reals[name][..., None, :], reals[sigma] * nodes[:, None]), weights


def mean_over_nodes(chances: Array, weights: Array) -> Array:
    """Of (..., nodes, n) chances. As a shift from the middle node, exactly 0 or 1 stays exact."""
    middle = chances[..., chances.shape[-2] // 2, :]
    return middle + (weights * (chances - middle[..., None, :])).sum(-2)


def given_the_past(chances: Array, prior: np.ndarray, happened: Array, tried: Array) -> Array:
    """(T, n) the chance of each trial, averaged over the effect as the earlier trials weigh it.

    Where each independent effect bears on one run of trials whose past outcomes are known, the
    integral over all of them is the plain likelihood with these chances.

    Args:
        chances: (T, nodes, n) at each value of the effect.
        prior: (nodes,) the weight of each value.
        happened, tried: (T, n) each trial's outcome, and whether it was made.
    """
    if len(prior) == 1:
        return chances[:, 0]

    def step(weights: Array, trial: tuple[Array, ...]) -> tuple[Array, Array]:
        chance, happened, tried = trial
        updated = weights * jnp.where(tried, jnp.where(happened, chance, 1 - chance), 1.0)
        total = updated.sum(0)
        return updated * (1 / jnp.where(total > 0, total, 1.0)), mean_over_nodes(chance, weights)

    start = jnp.broadcast_to(prior[:, None], chances.shape[1:])
    return jax.lax.scan(jax.checkpoint(step), start, (chances, happened, tried))[1]


def lasting(chances: Array, prior: np.ndarray, encounters: Encounters) -> Array:
    """`given_the_past` for surviving or staying, which has succeeded ever since the release."""
    released = np.arange(len(chances))[:, None] >= encounters.first
    return given_the_past(chances, prior, released, released)


def recaught(chances: Array, prior: np.ndarray, encounters: Encounters) -> Array:
    """`given_the_past` for detection, on the occasions after the first."""
    released = np.arange(len(chances))[:, None] >= encounters.first
    sought = released & encounters.surveyed[1:, 0]
    return given_the_past(chances, prior, encounters.caught[1:, 0], sought)

"""Starting values: plausible ones first, then reproducible random ones."""

from collections.abc import Callable
from statistics import median
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pymark.data.sample import Sample
from pymark.design.design import Block, Design
from pymark.design.links import HEEDLESS_ROLE, LINK_NAMES, LINKS
from pymark.engine.likelihood.basis import Basis
from pymark.models.declaration import COUNT, PROBABILITY, UNBOUNDED, Axis

_SEED = 1988
_TYPICAL: WeakKeyDictionary[Sample, dict[Any, float]] = WeakKeyDictionary()


def plausible_predictors(design: Design, rng: np.random.Generator | None = None) -> np.ndarray:
    """(reals + 2,) linear predictors of plausible values; scattered if `rng` is given."""
    total, count = np.zeros((2, len(design.role)))
    for block in design.blocks.values():
        rows: Any = slice(None)
        mixed = Axis.MIXTURE in block.parameter.grid.axes and block.parameter.sums_over is None
        if rng is None and not mixed and block.parameter.sums_over is None:
            rows = np.full(len(total), -1)
            rows[block.index] = np.arange(len(block.index))  # the rows of one real are all alike
            rows = rows[rows >= 0]
        index = block.index[rows]
        shift = np.zeros(len(index))
        if mixed:
            classes = np.linspace(-1, 1, design.data.study.layout.mixtures)
            shift += classes[block.cells.coordinates["mixture"]]
        if rng is not None:
            shift = _scattered(block, shift, len(design.role), rng)
        total += np.bincount(index, _predictors(block, design, index, shift), len(total))
        count += np.bincount(index, minlength=len(total))
    return total / np.maximum(count, 1)


def _typical(rule: Callable[[Sample], float], data: Sample) -> float:
    known = _TYPICAL.setdefault(data, {})
    return known[rule] if rule in known else known.setdefault(rule, rule(data))


def _scattered(
    block: Block, shift: np.ndarray, n_reals: int, rng: np.random.Generator
) -> np.ndarray:
    """Shifts of the whole parameter, of each group, state and class, and of each real."""
    shift = shift * rng.uniform(0, 2) + 1.2 * rng.standard_normal()
    for axis in ("group", *(each.column for each in block.parameter.grid.axes)):
        if (place := block.cells.coordinates.get(axis)) is not None and place.any():
            shift += 0.8 * rng.standard_normal(place.max() + 1)[place]
    return np.clip(shift + 0.5 * rng.standard_normal(n_reals)[block.index], -3.5, 3.5)


def _predictors(block: Block, design: Design, index: np.ndarray, shift: np.ndarray) -> np.ndarray:
    parameter, data = block.parameter, design.data
    layout, links = data.study.layout, design.link[index]
    start = _typical(parameter.start, data) if callable(parameter.start) else parameter.start
    if parameter.scale == UNBOUNDED:
        value = start + shift
    elif parameter.scale != PROBABILITY:
        seen = data.histories.freq.sum() / data.n_groups if parameter.scale == COUNT else 1
        by_period = layout.n_periods**0.5 if parameter.grid.over == "sessions" else 1
        value = start * seen / by_period * np.exp(shift / 2)
    else:
        odds = start / (1 - start) * np.exp(shift)
        value = odds / (1 + odds)
    if parameter.per_time and parameter.scale == PROBABILITY:
        value = value ** (1 / median(layout.intervals[: max(layout.n_periods - 1, 1)]))
    if parameter.complement_per_time:
        value = 1 - (1 - value) ** (1 / median(layout.intervals[:-1]))
    if parameter.sums_over is not None:
        others = max(parameter.grid.shape(layout)[parameter.sums_over] - 1, 1)
        competing = links == LINK_NAMES.index("mlogit")
        if HEEDLESS_ROLE in design.role:  # the set must itself leave room for the fixed cells
            room = _left(block, design)
            odds = odds * room / (1 + odds * (1 - room))
        value = np.where(competing, odds / (others + odds), value / others * _left(block, design))
    predictors = np.zeros(len(value))
    for link in np.flatnonzero(np.bincount(links)):
        rule = LINKS[LINK_NAMES[link]]
        own = value[links == link]
        predictors[links == link] = rule.predictor(
            np.clip(own, 1e-9, 1 - 1e-6) if rule.in_unit else own
        )
    return predictors


def _left(block: Block, design: Design) -> np.ndarray:
    """(rows,) what the fixed cells leave of one in each row's set."""
    axis = 2 + int(block.parameter.sums_over or 0)
    held = np.maximum(design.role[design.pims[block.parameter.name]], 0)
    left = np.broadcast_to(1 - held.sum(axis, keepdims=True), held.shape)
    return np.maximum(left[block.cells.places()], 1e-6)


def starting_points(design: Design, basis: Basis, count: int) -> np.ndarray:
    """(count, z): the points whose predictors come closest to plausible ones, with no slopes."""
    targets = [plausible_predictors(design)]
    if count > 1:
        rng = np.random.default_rng(_SEED)
        targets += [plausible_predictors(design, rng) for _ in range(count - 1)]
    return _nearest(design, basis, np.stack(targets))


def _nearest(design: Design, basis: Basis, targets: np.ndarray) -> np.ndarray:
    # The basis is orthonormal, so this projection is least squares over all the animals.
    return (targets - design.offsets()) @ design.rows() @ basis.to_beta


def borrowed_point(design: Design, basis: Basis, lender: Design, beta: np.ndarray) -> np.ndarray:
    """The point that comes closest to another model's predictors, on the same design data."""
    eta = np.append(np.clip(lender.rows() @ beta + lender.offsets(), -12, 12)[:-2], [0, 0])
    eta[:-2] = np.where(np.isnan(lender.fixed), eta[:-2], plausible_predictors(lender)[:-2])
    own, other = (
        np.concatenate([block.index for block in each.blocks.values()]) for each in (design, lender)
    )
    total, count = (np.bincount(own, each, len(design.role)) for each in (eta[other], None))
    return _nearest(design, basis, total / np.maximum(count, 1))


def generic_points(design: Design, basis: Basis, rng: np.random.Generator) -> list[np.ndarray]:
    """Points where nothing special happens: random ones ever nearer to plausible values."""
    noise = rng.standard_normal(basis.rank)
    noise /= np.abs(basis.reach @ noise).max(initial=1e-300)
    centre = starting_points(design, basis, 1)[0]
    return [centre + noise / each for each in (1, 5, 25)]

"""Pooling records into units, and units into blocks, in whichever form takes least work.

Tallies serve where the type has them and few animals differ. Otherwise a unit is a distinct
record: one to a block, with its covariates folded into the design, or, where classes are large,
many to a block.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jax
import numpy as np

from pymark import limits
from pymark.data.histories import first_rows, row_numbers
from pymark.design.design import Design
from pymark.engine.likelihood.animal_effects import quadrature
from pymark.engine.likelihood.entries import (
    CONSTANT,
    Classes,
    Entries,
    class_entries,
    find_classes,
    theta_size,
)
from pymark.engine.likelihood.records import Records
from pymark.engine.likelihood.statistics import LOG_PROB, Page, Signature
from pymark.engine.runtime.kernels import bucket
from pymark.models.declaration import Members, Tallied

SMALL = 24_000  # cells, below which sharing a kernel counts for more than the work that it does
SMALL_PAGE = 2_000  # cells, below which a call costs more than its work
_WIDTHS = (32, 8)
_TALLIES_KEPT = 8


@dataclass(frozen=True, eq=False)
class Blocks:
    """All the blocks of a design's records, as one long page.

    Attributes:
        columns: (L, blocks) the place in theta of each block's own betas, in rising order.
        study, group: (blocks,)
        cost: The work for one block, in cells.
        of_record: (records,) the block that each went into.
        usual: The work that other formulas may have on these data; infinite for a large job.
    """

    signature: Signature
    page: Page
    columns: np.ndarray
    study: np.ndarray
    group: np.ndarray
    cost: float
    of_record: np.ndarray
    usual: float

    def __len__(self) -> int:
        return len(self.study)

    @property
    def form(self) -> Any:
        """Blocks of the same data and form can share a page."""
        return self.signature, self.page.covariates.shape[:2], self.page.source.tobytes()


def pack(
    design: Design,
    records: Records,
    working: np.ndarray | None,
    apart: bool = False,
    many: bool = False,
) -> Blocks:
    """The blocks of some records. `apart` gives each distinct record one of its own, whose
    statistics have a weight of 1. `many` makes the job large, however few these records are."""
    model, n = design.data.model, len(records)
    by_cohort, merged = find_classes(design, records)
    covariates, n_cells = records.covariates(design), len(merged.reals)
    owner = records.study * design.data.n_groups + records.group * (model.group_term is not None)
    shared = owner * len(merged.record) + merged.of_record
    small = 0 if many else SMALL
    alike = [*covariates.T[1:], shared]
    signature, cost = Signature.of(design), float(max(n_cells, 1) + model.extra_work)
    distinct = cache(lambda: row_numbers([*alike, records.history], n))
    unit = None
    if n_effects := sum(term.per_animal for term in design.random):
        signature, cost = signature._replace(integrated=True), cost * len(quadrature(n_effects).T)
    elif isinstance(model.likelihood, Tallied):
        tally = distinct() if apart else row_numbers([*alike, records.effort], n)
        work = (tally.max() + 1) * (cost + records.tally_cost)
        if work <= small or work <= (distinct().max() + 1) * cost:
            signature, cost, unit = (
                signature._replace(tallied=True),
                cost + records.tally_cost,
                tally,
            )
    unit = distinct() if unit is None else unit
    n_units = unit.max() + 1
    limits.LIKELIHOOD_CELLS.check(cost * n_units)

    units = Members(records.encounters, records.freq, unit, n_units)
    weights = replace(units, freq=np.ones(n)).add_up(records.weights)
    if apart:
        weights[:], units = 1, replace(units, freq=np.bincount(units.first, minlength=n))
    if signature.tallied:
        weights[LOG_PROB], observed = 1, _tallies(records, units)
    else:
        observed = records.encounters.take(units.first)

    wide = not (apart or signature.tallied or n_effects) and n_units * cost > small
    grid, real = _deal(shared[units.first]) if wide else (np.arange(n_units)[None], True)
    record = units.first[grid]  # (b, blocks)
    if len(grid) > 1 and set(design.data.study.layout.intervals) == {1}:
        signature = signature._replace(layout=signature.layout._replace(intervals=(1.0,)))
    classes = merged if signature.tallied or len(grid) > 1 else by_cohort
    entries = class_entries(design, working, classes, records)
    (position, value, source, own), columns = _rows(
        entries, classes, theta_size(design), covariates, record, n_effects
    )
    page = Page(
        position,
        value,
        source,
        own,
        role=design.role[classes.reals[:, classes.of_record[record[0]]]],
        observed=jax.tree.map(lambda x: x.take(grid, axis=-1), observed),
        weights=weights[:, grid] * real,
        intervals=np.array(design.data.study.layout.intervals, dtype=float),
    )
    block = np.empty(n_units, dtype=int)
    block[grid] = np.arange(grid.shape[1])
    study, group = records.study[record[0]], records.group[record[0]]
    usual = max(cost * records.usual_units(design.data, signature.tallied), SMALL_PAGE)
    if len(design.random) > n_effects and not apart:
        # Laplace's approximation takes dozens of Hessians, each of which would pay for padding.
        usual = cost * len(grid) * 8 ** max(math.ceil(math.log2(len(study)) / 3), 1)
    usual = np.inf if many else usual
    return Blocks(signature, page, columns, study, group, cost * len(grid), block[unit], usual)


def _tallies(records: Records, units: Members) -> Any:
    """Many models of a set tell the same animals apart, and so have the same tallies."""
    key = units.of.tobytes() + units.freq.tobytes()
    if (found := records.tallies.get(key)) is None:
        assert isinstance(records.model.likelihood, Tallied)
        found = records.model.likelihood.count(units, records.sample.study.layout)
        if len(records.tallies) < _TALLIES_KEPT:
            records.tallies[key] = found
    return found


def _deal(key: np.ndarray) -> tuple[np.ndarray, Any]:
    """(b, blocks) units, with one key to a block; and which are no mere padding."""
    kind = row_numbers([key], len(key))
    sizes = np.bincount(kind)
    b = next((b for b in _WIDTHS if (-(-sizes // b)).sum() * b < 1.5 * len(key)), 1)
    n_blocks, order = -(-sizes // b), np.argsort(kind, kind="stable")
    padding = n_blocks * b - sizes
    place = np.arange(len(key)) + np.repeat(np.cumsum(padding) - padding, sizes)
    grid, real = np.repeat(first_rows(kind), n_blocks * b), np.zeros(n_blocks.sum() * b, dtype=bool)
    grid[place], real[place] = order, True
    units, counted = grid.reshape(-1, b).T, real.reshape(-1, b).T
    return np.where(counted, units, units[0]), counted


def _rows(
    entries: Entries,
    classes: Classes,
    n_theta: int,
    covariates: np.ndarray,
    record: np.ndarray,
    n_effects: int,
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """A page's position, value, source and covariates; and each block's columns."""
    (n_cells, n_classes), of_block = classes.reals.shape, classes.of_record[record[0]]
    folded = len(record) == 1
    slot, source = entries.node, np.indices((n_effects, n_cells), dtype=np.int32)[0]
    if not folded:
        width = covariates.shape[1]
        constants = np.arange(n_cells) * width
        keys = np.append(constants, entries.cell * width + entries.source)
        pairs, slots, pair = _ranks(keys, width)
        source = np.zeros((bucket(slots.max() + 1), n_cells), dtype=np.int32)
        source[slots, pairs // width] = pairs % width
        slot, source = slots[pair[n_cells:]], source[1:]

    size = n_theta + 1
    pairs, places, pair = _ranks(entries.of_class * size + entries.column % size, size)
    columns = np.full((places.max(initial=0) + 1, n_classes), CONSTANT)
    columns[places, pairs // size] = np.where(pairs % size == n_theta, CONSTANT, pairs % size)

    target = (slot * n_cells + entries.cell) * n_classes + entries.of_class
    order = np.argsort(target, kind="stable")
    layer = np.empty_like(order)
    layer[order] = np.arange(len(order)) - np.searchsorted(target[order], target[order])

    def spread(values: np.ndarray) -> np.ndarray:
        shape = (layer.max(initial=0) + 1, (len(source) + 1) * n_cells, n_classes)
        table = np.zeros((shape[0], shape[1] * shape[2]), values.dtype)
        table[layer, target] = values
        return table.reshape(shape).take(of_block, axis=-1)

    position, value = spread(places[pair].astype(np.int32)), spread(entries.value)
    if not folded:
        own = np.zeros((bucket(covariates.shape[1], least=4), *record.shape))
        own[: covariates.shape[1]] = covariates.T[:, record]
        return (position, value, source, own), columns[:, of_block]
    if entries.source.any():
        value *= covariates[record[0], spread(entries.source)]
    nodes = quadrature(n_effects) if n_effects else np.zeros((0, 1))
    return (position, value, source, nodes[..., None].repeat(len(of_block), -1)), columns[
        :, of_block
    ]


def _ranks(keys: np.ndarray, base: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct keys; the rank of each among those with the same key // base; and which of
    them each key is."""
    distinct, which = np.unique(keys, return_inverse=True)
    owner = distinct // base
    return distinct, np.arange(len(distinct)) - np.searchsorted(owner, owner), which

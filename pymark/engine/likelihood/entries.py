"""A design as sparse entries: for each cell of each class of animal, the few betas that it sums.

The columns that entries refer to are theta: the working betas, then the random effects, then a
constant 1, which carries the offsets and fills whatever is padded.
"""

from typing import NamedTuple

import numpy as np

from pymark.data.histories import first_rows, row_numbers
from pymark.design.cells import UNUSED
from pymark.design.design import Design
from pymark.engine.likelihood.records import STAND_IN, Records

CONSTANT = -1  # the last of theta, however long that is


class Entries(NamedTuple):
    """Each adds value × theta[column] × covariates[source] to a cell of a class."""

    cell: np.ndarray
    of_class: np.ndarray
    column: np.ndarray
    value: np.ndarray
    source: np.ndarray
    node: np.ndarray  # from 1, the animal's own effect that it is multiplied by; or 0


class Classes(NamedTuple):
    """Animals that use the same reals and the same levels of the random terms."""

    of_record: np.ndarray  # (n,)
    reals: np.ndarray  # (D, classes)
    record: np.ndarray  # (classes,) one of its records


def find_classes(design: Design, records: Records) -> tuple[Classes, Classes]:
    """By group and cohort; and with those merged that differ only before their release."""
    n_cohorts = max(pim.shape[1] for pim in design.pims.values())
    cohort = np.minimum(records.encounters.first, n_cohorts - 1)
    keys = [_record_keys(term.of_record, records) for term in design.random]
    of_record = row_numbers([records.group * n_cohorts + cohort, *keys], len(records))
    record = first_rows(of_record)
    group, cohort = records.group[record], cohort[record]
    reals = design.reals_of(group, cohort)

    # Cells before a cohort's release are never read, so they need not tell cohorts apart.
    filled = np.where(reals == UNUSED, design.reals_of(group, 0 * cohort), reals)
    order = np.argsort(cohort, kind="stable")
    earliest, merged = distinct_columns(np.vstack([filled, *(x[record] for x in keys)])[:, order])
    earliest, merged = order[earliest], merged[order.argsort()]
    return (
        Classes(of_record, reals, record),
        Classes(merged[of_record], reals[:, earliest], record[earliest]),
    )


def distinct_columns(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct column first stands, and which of those each column is."""
    rows = np.ascontiguousarray(array.T if len(array) else np.zeros((array.shape[1], 1)))
    packed = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize)))[:, 0]
    return np.unique(packed, return_index=True, return_inverse=True)[1:]


def _record_keys(of_record: np.ndarray, records: Records) -> np.ndarray:
    return np.where(records.animal == STAND_IN, -1, of_record[records.animal])


def effect_columns(design: Design) -> list[slice]:
    """The place in theta of each random term's effects; of its spread, if it is per animal."""
    sizes = [1 if term.per_animal else len(term.levels) for term in design.random]
    ends = (len(design.beta_names) + np.cumsum([0, *sizes])).tolist()
    return list(map(slice, ends, ends[1:]))


def theta_size(design: Design) -> int:
    """Without the constant."""
    return max([len(design.beta_names), *(each.stop for each in effect_columns(design))])


def class_entries(
    design: Design, working: np.ndarray | None, classes: Classes, records: Records
) -> Entries:
    """The entries of each class, with the betas in the `working` coordinates of a `Basis`."""
    real, column, value, source = _real_entries(design, working)
    counts = np.bincount(real, minlength=len(design.role))
    reals = classes.reals.ravel()
    sizes = counts[reals]
    skipped = (np.cumsum(counts) - counts)[reals] - (np.cumsum(sizes) - sizes)
    entry = np.arange(sizes.sum()) + np.repeat(skipped, sizes)
    cell, of_class = np.divmod(np.repeat(np.arange(len(reals)), sizes), len(classes.record))
    parts = [
        Entries(cell, of_class, column[entry], value[entry], source[entry], np.zeros_like(entry))
    ]
    nodes = np.cumsum([term.per_animal for term in design.random])

    for term, columns, node in zip(design.random, effect_columns(design), nodes, strict=True):
        cell, of_class = np.nonzero(np.pad(term.value, (0, 2))[classes.reals])
        real = classes.reals[cell, of_class]
        level = np.zeros_like(real)
        if not term.per_animal:
            key = _record_keys(term.of_record, records)[classes.record][of_class]
            # A stand-in is at the typical level of a grouping by the data's columns.
            known = (key >= 0) | (term.level.shape[1] == 1)
            level = np.where(known, term.level[term.of_real[real], key], -1)
        found: tuple[np.ndarray, ...] = (
            cell,
            of_class,
            columns.start + level,
            term.value[real],
            term.source[real],
        )
        found = (*found, np.full_like(real, node * term.per_animal))
        parts.append(Entries(*(each[level >= 0] for each in found)))
    return parts[0] if len(parts) == 1 else Entries(*map(np.concatenate, zip(*parts, strict=True)))


def _real_entries(design: Design, working: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """In the order of the reals: real, column, value and source."""
    real, column = np.nonzero(design.matrix)
    value, source = design.matrix[real, column], design.source[real, column]
    if working is not None:
        width = len(design.covariates.names)
        pairs, pair = np.unique(real * width + source, return_inverse=True)
        dense = np.zeros((len(pairs), len(working)))
        dense[pair, column] = value
        moved = dense @ working
        pair, column = np.nonzero(np.abs(moved) > 1e-14 * (np.abs(dense) @ np.abs(working)))
        value, (real, source) = moved[pair, column], np.divmod(pairs[pair], width)
    if not design.offset.size:
        return real, column, value, source
    shifted = np.nonzero(design.offset)
    constant = np.full(len(shifted[0]), CONSTANT)
    offsets = (shifted[0], constant, design.offset[shifted], design.offset_source[shifted])
    order = np.argsort(np.append(real, shifted[0]), kind="stable")
    pairs_of = zip((real, column, value, source), offsets, strict=True)
    return tuple(np.append(*each)[order] for each in pairs_of)

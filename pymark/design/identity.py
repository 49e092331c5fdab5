"""When two designs are the same model, however each was spelt."""

from collections.abc import Hashable

import numpy as np

from pymark.data.histories import first_rows, row_numbers
from pymark.design.design import Block, Design


def identity(design: Design) -> Hashable:
    """What formulas say of given data: their columns in any order, links and fixed cells.

    The values of a column follow from its name, so no design data are read. Its `repr` is the
    same in every process.
    """
    terms = sorted(in_order(name) for name in design.parameter_names)
    return tuple(terms), tuple(_of_block(design, block) for block in design.blocks.values())


def in_order(name: str) -> tuple[str, ...]:
    """What the name of a beta or a random term shares with its other spellings."""
    parameter, _, term = name.partition(":")
    return parameter, *(":".join(sorted(side.split(":"))) for side in term.split("|"))


def _of_block(design: Design, block: Block) -> Hashable:
    used = block.reals
    free = used[np.isnan(design.fixed[used])]
    fixed = b"" if len(free) == len(used) else _runs(design.fixed[block.index])
    offsets = sorted(
        (_runs(values[block.index]), [design.covariates.names[k] for k in np.unique(source[used])])
        for values, source in zip(design.offset.T, design.offset_source.T, strict=True)
        if values[used].any()
    )
    variables = sorted([*block.design_variables, *block.individual_variables])
    return tuple(variables), tuple(sorted(set(design.link[free].tolist()))), fixed, repr(offsets)


def _runs(values: np.ndarray) -> bytes:
    """Values by design row, shortened to where they change."""
    values = np.nan_to_num(values, nan=-1e308) + 0.0  # one NaN, and one zero
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return np.append(starts, values[starts]).tobytes()


def same_numbers(one: Design, other: Design) -> bool:
    """Whether the betas of one mean the same in the other, which is of the same animals.

    Names play no part, nor does the order of the reals, of the covariates or of the records.
    """
    if not (
        one.data.study.layout == other.data.study.layout
        and len(one.beta_names) == len(other.beta_names)
        and list(one.blocks) == list(other.blocks)
        and _same_effects(one, other)
    ):
        return False
    summaries = _summaries(one), _summaries(other)
    for own, theirs in zip(one.blocks.values(), other.blocks.values(), strict=True):
        if not np.array_equal(own.cells.rows, theirs.cells.rows):
            return False
        rows = first_rows(row_numbers([own.index, theirs.index], len(own.index)))
        found = _numbers(one, own.index[rows], summaries[0])
        wanted = _numbers(other, theirs.index[rows], summaries[1])
        if len(summaries[0]) != len(summaries[1]) or not all(map(_close, found, wanted)):
            return False
    return True


def _same_effects(one: Design, other: Design) -> bool:
    """Effects are held by level or by animal, so here the order does matter."""
    if [term.name for term in one.random] != [term.name for term in other.random]:
        return False
    if not one.random:
        return True
    return np.array_equal(one.data.histories.live, other.data.histories.live) and all(
        np.array_equal(own.level, theirs.level) and np.array_equal(own.of_record, theirs.of_record)
        for own, theirs in zip(one.random, other.random, strict=True)
    )


def _summaries(design: Design) -> np.ndarray:
    """(summaries, covariates): their typical values, moments, and those of unseen animals."""
    covariates, histories = design.covariates, design.data.histories
    share = histories.freq / histories.freq.sum()
    # An arbitrary score for each history tells whether the same animals have the values.
    codes = np.column_stack([histories.live, histories.dead, histories.group])
    score = np.cos(codes @ np.sqrt(np.arange(2, codes.shape[1] + 2)))
    values = covariates.filled
    moments = [share @ values, np.sqrt(share @ values**2), (share * score) @ values]
    unseen = [] if covariates.unseen is None else list(covariates.unseen)
    return np.array([np.nan_to_num(covariates.typical), *moments, *unseen])


def _numbers(design: Design, reals: np.ndarray, summaries: np.ndarray) -> list[np.ndarray]:
    """All that the reals' values rest on, each (..., reals, columns)."""
    offsets = design.offset[reals] * summaries[:, design.offset_source[reals]]
    return [
        np.minimum(design.role[reals], 0)[:, None],
        np.nan_to_num(design.fixed[reals])[:, None],
        design.matrix[reals] * summaries[:, design.source[reals]],
        offsets.sum(axis=-1, keepdims=True),
        *(
            (term.value[reals] * summaries[:, term.source[reals]])[..., None]
            for term in design.random
        ),
    ]


def _close(found: np.ndarray, wanted: np.ndarray) -> bool:
    """Equal but for rounding, by the scale of each column."""
    scale = np.abs(wanted).max(axis=tuple(range(wanted.ndim - 1)), initial=0)
    return bool(np.all(np.abs(found - wanted) <= 1e-7 * scale))

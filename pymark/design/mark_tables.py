"""A design as MARK shows it: PIMs and a labelled design matrix."""

import re
from functools import reduce

import numpy as np
import pandas as pd

from pymark.data.groups import level_name
from pymark.design.cells import label, pim_axes, row_axes
from pymark.design.design import Block, Design, seen_at
from pymark.design.links import LINK_NAMES
from pymark.design.pim_layout import starts_of

OFFSET = "(offset)"
_POWER = re.compile(r"I\(([\w.]+)\^([\d.]+)\)")


def pim_tables(design: Design, simplified: bool = True) -> dict[str, pd.DataFrame]:
    """By parameter, its PIMs one under another. Unsimplified, every cell has its own index."""
    tables, first = {}, 1
    for name, block in design.blocks.items():
        if n_cells := len(block.index):
            indices = block.index + 1 if simplified else first + np.arange(n_cells)
            tables[name] = _pim_table(design, block, indices)
            first += n_cells
    return tables


def _pim_table(design: Design, block: Block, indices: np.ndarray) -> pd.DataFrame:
    cells, labels = block.cells, label(block.cells, design.data)
    order = pim_axes(cells.grid) + row_axes(cells.grid)
    axes = tuple(a for a in order if a in cells.coordinates and a in labels)
    starts = starts_of(cells, axes)
    row = np.searchsorted(starts, np.arange(len(cells)), side="right") - 1
    if "time" in cells.coordinates:
        column, times = labels["time"].codes, pd.Index(labels["time"].categories, name="time")
    else:
        column, times = 0, pd.Index([block.parameter.name])
    grid = np.full((len(starts), len(times)), np.nan)
    grid[row, column] = indices
    rows = pd.MultiIndex.from_arrays([np.asarray(labels[a])[starts] for a in axes], names=axes)
    return pd.DataFrame(grid, rows, times).astype("Int64")


def design_table(design: Design) -> pd.DataFrame:
    """The design matrix. Its index gives each real's number, label, link and fixed value.

    Offsets follow the betas' columns, as `(offset)`, `(offset 2)`, ...
    """
    fixed = design.fixed.copy()
    for block in design.blocks.values():
        seen = seen_at(block.parameter, design.data.group_counts, block.cells.places())
        fixed[block.index] = design.fixed[block.index] + seen
    rows = pd.MultiIndex.from_arrays(
        [np.arange(1, len(fixed) + 1), _labels(design), np.array(LINK_NAMES)[design.link], fixed],
        names=["index", "real", "link", "fixed"],
    )
    names = [_in_marks_words(name, design.data.frame.columns) for name in design.covariates.names]
    columns = {}
    offsets = [f"(offset {k + 1})" if k else OFFSET for k in range(design.offset.shape[1])]
    for name, factors, sources in zip(
        [*design.beta_names, *offsets],
        [*design.matrix.T, *design.offset.T],
        [*design.source.T, *design.offset_source.T],
        strict=True,
    ):
        column = factors.astype(object if sources.any() else float)
        for row in np.flatnonzero(sources * factors):
            covariate, factor = names[sources[row]], float(factors[row])
            column[row] = covariate if factor == 1 else f"product({factor!r},{covariate})"
        columns[name] = pd.Series(column, rows, dtype=column.dtype)
    return pd.DataFrame(columns, rows)


def _in_marks_words(term: str, columns: pd.Index) -> str:
    """A formula's product or power of covariates as a cell; any other term as it is."""
    if term in columns:
        return term
    factors = [_POWER.sub(r"power(\1,\2)", factor) for factor in term.split(":")]
    return reduce(lambda left, right: f"product({left},{right})", factors)


def _labels(design: Design) -> list[str]:
    """For each real, its parameters and what all its cells of each have in common."""
    labels: list[list[str]] = [[] for _ in design.fixed]
    for name, block in design.blocks.items():
        grid = block.cells.grid
        shown = dict.fromkeys(
            [*pim_axes(grid), *(axis.column for axis in grid.axes), "time", "age", "cohort"]
        )
        table = block.table[[c for c in shown if c in block.table and block.table[c].nunique() > 1]]
        reals, first = np.unique(block.index, return_index=True)
        words = [[name] for _ in reals]
        for column in table:
            codes, levels = pd.factorize(table[column])
            differs = codes != codes[first][np.searchsorted(reals, block.index)]
            for place in np.flatnonzero(~np.isin(reals, block.index[differs])):
                if column not in ("age", "cohort") or not words[place][-1].startswith("time="):
                    words[place].append(f"{column}={level_name(levels[codes[first[place]]])}")
        for real, own in zip(reals, words, strict=True):
            labels[real].append(" ".join(own))
    return [", ".join(own) for own in labels]

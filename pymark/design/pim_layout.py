"""How a parameter's design rows fall into MARK's parameter index matrices."""

from typing import NamedTuple

import numpy as np

from pymark.design.cells import Cells, axis_labels, pim_axes, row_axes
from pymark.processing import ProcessedData


class Pim(NamedTuple):
    """One matrix. Read row by row, its cells are consecutive design rows."""

    place: dict[str, int]  # along each of `pim_axes` that the parameter has
    lengths: list[int]  # of its rows
    triangular: bool

    def columns(self) -> np.ndarray:
        """(cells,) the column of each cell, counted from 0."""
        width = self.lengths[0]
        return np.concatenate([np.arange(width - length, width) for length in self.lengths])


def starts_of(cells: Cells, axes: tuple[str, ...]) -> np.ndarray:
    """The design rows at which any of the axes moves on."""
    moved = np.arange(len(cells)) == 0
    for axis in set(axes) & set(cells.coordinates):
        moved[1:] |= np.diff(cells.coordinates[axis]) != 0
    return np.flatnonzero(moved)


def pim_layout(cells: Cells) -> list[Pim]:
    """A parameter's PIMs, in MARK's order."""
    own = pim_axes(cells.grid)
    firsts, rows = starts_of(cells, own), starts_of(cells, own + row_axes(cells.grid))
    lengths = np.split(np.diff(rows, append=len(cells)), np.searchsorted(rows, firsts[1:]))
    axes = [axis for axis in own if axis in cells.coordinates]
    return [
        Pim(
            {axis: int(cells.coordinates[axis][first]) for axis in axes},
            of_rows.tolist(),
            "cohort" in cells.coordinates,
        )
        for first, of_rows in zip(firsts, lengths, strict=False)
    ]


def pim_states(pim: Pim, cells: Cells, data: ProcessedData) -> list[str]:
    """The state that a PIM belongs to, and then its destination, where it has them."""
    axes = [axis for axis in cells.grid.axes if axis.own_pims]
    return [axis_labels(axis, data)[pim.place[axis.column]] for axis in axes]


def pim_title(name: str, pim: Pim, cells: Cells, data: ProcessedData) -> str:
    """A PIM in words, such as "Psi A to B of group 2"."""
    between = " in state " if "event" in pim.place else " to "
    words = [name, between.join(pim_states(pim, cells, data))]
    if "session" in pim.place and data.study.layout.n_periods > 1:
        words.append(f"Session {pim.place['session'] + 1}")
    if "primary" in pim.place:
        words.append(f"Primary {pim.place['primary'] + 1}")
    if data.n_groups > 1:
        words.append(f"of group {pim.place['group'] + 1}")
    return " ".join(filter(None, words))

"""Real values, with their derivatives with respect to the betas.

Where the random effects follow the betas, as in theta, a value is that of the levels which its
cell and the given columns name. Otherwise, and where they name none, it is at the typical level.
"""

from typing import Any, NamedTuple

import numpy as np

from pymark.design.design import Block, Design
from pymark.design.links import REMAINDER_ROLE, to_reals
from pymark.design.variables import Values
from pymark.engine.likelihood.entries import effect_columns
from pymark.models.arithmetic import namespace

_STEP = 1e-30


class Linearised(NamedTuple):
    """Values, and how they move with the betas and with independent unit-variance noise.

    A batch of fits adds a leading axis to each.
    """

    value: np.ndarray  # (m,)
    jacobian: np.ndarray  # (m, betas)
    noise: np.ndarray  # (m, sources)


class SetDesign(NamedTuple):
    """For each of m values, the set of cells that it rests on."""

    matrix: np.ndarray  # (m, cells, betas)
    offset: np.ndarray  # (m, cells)
    role: np.ndarray  # (m, cells)
    own: np.ndarray  # (m, cells) which cell is the value's own; if several, it is their sum
    multiplier: np.ndarray  # (m, cells, random terms) of an effect; 0 at the typical level
    column: np.ndarray  # (m, cells, random terms) its place in theta

    def predictors(self, theta: np.ndarray) -> np.ndarray:
        """(..., m, cells) from the (..., betas) alone, or from all of theta."""
        n_betas, shape = self.matrix.shape[-1], (*theta.shape[:-1], *self.role.shape)
        rows = self.matrix.reshape(self.role.size, n_betas)
        eta = (theta[..., :n_betas] @ rows.T).reshape(shape) + self.offset
        if theta.shape[-1] > n_betas:
            eta += (theta[..., self.column] * self.multiplier).sum(axis=-1)
        return eta

    def values(self, design: Design, block: Block, eta: np.ndarray) -> np.ndarray:
        """(..., m) from `predictors`, in NumPy or JAX."""
        names = filter(None, (block.parameter.name, block.parameter.above))
        links = sum((design.links[list(design.blocks).index(name)] for name in names), ())
        axis = None if block.parameter.sums_over is None else -1
        return namespace(eta).where(self.own, to_reals(eta, self.role, links, axis), 0).sum(-1)


def set_design(
    design: Design, block: Block, places: tuple[np.ndarray, ...], given: Values
) -> SetDesign:
    parameter, m = block.parameter, len(places[0])
    index: list[Any] = [place[:, None] for place in places]
    own = np.ones((m, 1), dtype=bool)
    if parameter.sums_over is not None:
        axis = parameter.sums_over + 2
        index[axis] = np.arange(block.cells.rows.shape[axis])
        own = index[axis] == places[axis][:, None]
    rows = block.cells.rows[tuple(index)]  # (m, cells of the set)
    role = design.role[design.pims[parameter.name][tuple(index)]]
    free = role < REMAINDER_ROLE
    matrix, offset = np.zeros((*rows.shape, len(design.beta_names))), np.zeros(rows.shape)
    spread = {name: values[np.nonzero(free)[0]] for name, values in given.items()}
    matrix[free] = block.rows_at(rows[free], spread)
    offset[free] = block.offset_at(rows[free], spread)
    multiplier = np.zeros((*rows.shape, len(design.random)))
    column = np.zeros(multiplier.shape, dtype=int)
    effects = zip(block.effects_at(rows[free], spread), effect_columns(design), strict=True)
    for term, ((value, level), columns) in enumerate(effects):
        multiplier[free, term] = np.where(level < 0, 0, value)
        column[free, term] = columns.start + np.maximum(level, 0)
    cells = SetDesign(matrix, offset, role, own, multiplier, column)
    if parameter.above is None:
        return cells
    below = set_design(design, design.blocks[parameter.above], places, given)
    return SetDesign(*(np.concatenate(pair, axis=1) for pair in zip(cells, below, strict=True)))


def cell_values(
    design: Design,
    block: Block,
    beta: np.ndarray,
    places: tuple[np.ndarray, ...],
    given: Values,
) -> tuple[Linearised, np.ndarray]:
    """The values of m cells, each at its own covariates, and (m,) whether it is held fixed.

    `places` index the block's grid, so they can also name a cell that is found by subtraction.
    `beta` is (betas,), or (B, betas) for a batch; or all of theta, and then so is the Jacobian.
    """
    cells = set_design(design, block, places, given)
    role, own, eta = cells.role, cells.own, cells.predictors(beta)
    value, slopes = np.zeros(eta.shape[:-1]), np.zeros(eta.shape)
    with np.errstate(all="ignore"):
        # A step along the imaginary axis gives a derivative that is exact, with no compiling.
        for cell, step in enumerate(1j * _STEP * np.eye(own.shape[1])):
            moved = cells.values(design, block, eta + step)
            value, slopes[..., cell] = moved.real, moved.imag / _STEP
    jacobian = np.einsum("...mc,mck->...mk", slopes, cells.matrix)
    if n_effects := beta.shape[-1] - jacobian.shape[-1]:
        jacobian = np.concatenate([jacobian, np.zeros((*value.shape, n_effects))], axis=-1)
        entries: Any = (..., np.arange(len(own))[:, None, None], cells.column)
        np.add.at(jacobian, entries, slopes[..., None] * cells.multiplier)
    fixed = ((role >= 0) | ~own).all(axis=1) | ~(role < REMAINDER_ROLE).any(axis=1)
    return Linearised(value, jacobian, jacobian[..., :0]), fixed

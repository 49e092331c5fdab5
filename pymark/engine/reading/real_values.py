"""Real values, with their derivatives with respect to the betas."""

from typing import Any, NamedTuple

import numpy as np

from pymark.design.design import Block, Design
from pymark.design.links import REMAINDER_ROLE, to_reals
from pymark.design.variables import Values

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
    own: np.ndarray  # (m, cells) which cell is the value's own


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
    return SetDesign(matrix, offset, role, own)


def cell_values(
    design: Design,
    block: Block,
    beta: np.ndarray,
    places: tuple[np.ndarray, ...],
    given: Values,
) -> tuple[Linearised, np.ndarray]:
    """The values of m cells, each at its own covariates, and (m,) whether it is held fixed.

    `places` index the block's grid, so they can also name a cell that is found by subtraction.
    `beta` is (betas,), or (B, betas) for a batch.
    """
    matrix, offset, role, own = set_design(design, block, places, given)
    links = design.links[list(design.blocks).index(block.parameter.name)]
    axis = None if block.parameter.sums_over is None else -1
    eta = (beta @ matrix.reshape(role.size, -1 if role.size else beta.shape[-1]).T).reshape(
        *beta.shape[:-1], *role.shape
    ) + offset
    value, slopes = np.zeros(eta.shape[:-1]), np.zeros(eta.shape)
    with np.errstate(all="ignore"):
        # A step along the imaginary axis gives a derivative that is exact, with no compiling.
        for cell, step in enumerate(1j * _STEP * np.eye(own.shape[1])):
            moved = to_reals(eta + step, role, links, axis)[..., own]
            value, slopes[..., cell] = moved.real, moved.imag / _STEP
    jacobian = np.einsum("...mc,mck->...mk", slopes, matrix)
    fixed = (role[own] >= 0) | ~(role < REMAINDER_ROLE).any(axis=1)
    return Linearised(value, jacobian, jacobian[..., :0]), fixed

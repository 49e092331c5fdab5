"""Choosing one among optima that differ only in name: mixture classes, and turns of a sine."""

import numpy as np

from pymark.design.design import Block, Design
from pymark.design.links import LINK_NAMES
from pymark.engine.likelihood.basis import Basis
from pymark.models.declaration import Axis

_ANIMALS = 12  # enough to pin down the slopes of the covariates


def equivalents(design: Design, basis: Basis, z: np.ndarray) -> list[np.ndarray]:
    """Points that name the same fit in the standard way, if the design lets them; best first."""
    mixed = [each for each in design.blocks.values() if Axis.MIXTURE in each.parameter.grid.axes]
    sine = np.append(design.link == LINK_NAMES.index("sin"), [False, False])
    if not mixed and not sine.any():
        return []
    values = design.covariates.filled
    sampled = values[np.linspace(0, len(values) - 1, _ANIMALS).astype(int)]
    animals = [None, *sampled] if design.source.any() else [None]
    rows = np.stack([design.rows(animal) @ basis.to_beta for animal in animals])
    offsets = np.stack([design.offsets(animal) for animal in animals])
    eta = rows @ z + offsets  # (animals, reals)
    eta = np.where(sine, np.arcsin(np.sin(eta)), eta)
    targets = [_sorted_classes(design, mixed, eta, jointly) for jointly in (False, True) if mixed]
    stacked = rows.reshape(-1, len(z))
    return [
        z + np.linalg.lstsq(stacked, (target - offsets).ravel() - stacked @ z, rcond=None)[0]
        for target in [*targets, eta]
    ]


def _sorted_classes(
    design: Design, mixed: list[Block], eta: np.ndarray, jointly: bool
) -> np.ndarray:
    """The predictors with the classes in rising order of detection, or else of what differs.

    Each group, session and state is ordered on its own, or all by their mean.
    """
    rates = [each for each in mixed if each.parameter.sums_over is None]
    key = 0.0
    for rank, block in enumerate(sorted(rates, key=lambda each: not each.parameter.detection)):
        pim, axes = design.pims[block.parameter.name], block.cells.axes
        over = tuple(i for i, axis in enumerate(axes[:-1]) if jointly or axis in ("cohort", "time"))
        used = np.maximum((pim >= 0).sum(over), 1)
        key = key + np.round(np.clip(eta[0][pim], -12, 12).sum(over) / used, 4) * 1e-6**rank
    order = np.argsort(key, axis=-1, kind="stable")

    target = eta.copy()
    for block in mixed:
        pim, axes = design.pims[block.parameter.name], block.cells.axes
        added = [i for i, axis in enumerate(axes[:-1]) if jointly or axis in ("cohort", "time")]
        swapped = eta[:, np.take_along_axis(pim, np.expand_dims(order, added), axis=-1)]
        if block.parameter.sums_over is not None:
            swapped = swapped - swapped[..., -1:]
        target[:, pim[pim >= 0]] = swapped[:, pim >= 0]
    return target

"""The true values of what a fitted model estimates."""

from typing import Any

import numpy as np

from pymark.design.design import Block, Design
from pymark.design.identity import in_order
from pymark.design.links import HEEDLESS_ROLE, LINK_NAMES, LINKS, REMAINDER_ROLE
from pymark.engine.draw import Replicates
from pymark.engine.likelihood.statistics import Signature, by_parameter, real_values
from pymark.engine.reading.derived import Census, derived_in_batch
from pymark.engine.reading.real_values import set_design
from pymark.engine.starts import plausible_predictors
from pymark.simulation.truth import Truth

_ANIMALS = 12  # enough to tell whether a model can hold the truth
_NEAR_END = 1e-3


def has_truth(truth: Design, block: Block) -> bool:
    """Whether the truth has the same parameter, over the same cells."""
    own = truth.blocks.get(block.parameter.name)
    if own is None or block.parameter.scale == "count":
        return False
    return own.cells.rows.shape[2:] == block.cells.rows.shape[2:]


def true_reals(
    truth: Truth, block: Block, rows: np.ndarray, shown_as: np.ndarray, theta: np.ndarray
) -> np.ndarray:
    """The truth for the block's reported rows: its mean over the cells that each stands for,
    with a row for each of (B, theta)."""
    if not has_truth(truth.design, block):
        return np.full(len(rows), np.nan)
    own = truth.design.blocks[block.parameter.name]
    group, cohort, *rest = block.cells.places()
    places = (group, np.minimum(cohort, own.cells.rows.shape[1] - 1), *rest)
    cells = set_design(truth.design, own, places, {})
    with np.errstate(all="ignore"):
        values = (cells.values(truth.design, own, cells.predictors(each)) for each in theta)
        totals = np.array([np.bincount(shown_as, each) for each in values])
    return (totals / np.bincount(shown_as))[:, shown_as[rows]]


def true_spreads(truth: Truth, design: Design, betas: np.ndarray) -> np.ndarray:
    """Zero for a term that the truth lacks, if the true `betas` leave nothing for it to take up."""
    names = (in_order(term.name) for term in truth.design.random)
    own, wanted = (
        dict(zip(names, truth.spread, strict=True)),
        [in_order(x.name) for x in design.random],
    )
    lacking = 0.0 if np.isfinite(betas).all() and set(own) <= set(wanted) else np.nan
    return np.array([own.get(name, lacking) for name in wanted])


def true_betas(truth: Truth, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The betas that give the truth, NaN where none do; and betas near it, to start from."""
    rows, wanted, start, owner = _equations(truth, design)
    lengths = np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    rows = rows / lengths
    inverse = np.linalg.pinv(rows, rcond=1e-10)
    known = np.isfinite(wanted)
    beta = inverse @ np.where(known, wanted, start)
    missed = ~known | (np.abs(rows @ beta - np.where(known, wanted, 0)) > 1e-6)
    # One equation that fails spoils every beta of its parameter.
    spoilt = rows[np.isin(owner, owner[missed])].any(axis=0)
    determined = np.abs(np.einsum("kr,rk->k", inverse, rows) - 1) < 1e-8
    return np.where(determined & ~spoilt, beta / lengths, np.nan), inverse @ start / lengths


def _equations(truth: Truth, design: Design) -> tuple[np.ndarray, ...]:
    """For a few animals' free cells: the design rows, true and starting predictors, and owners."""
    data, true = design.data, truth.design
    n_cohorts = max(pim.shape[1] for each in (design, true) for pim in each.pims.values())
    group, cohort = np.indices((data.n_groups, n_cohorts)).reshape(2, -1)
    true_cells = true.reals_of(group, cohort)
    cells = by_parameter(Signature.of(design), design.reals_of(group, cohort))
    plausible = plausible_predictors(design)
    individual = design.source.any() or true.source.any()
    # These betas give what a value adds to the counts, which each replicate draws anew.
    above_counts = {
        x for each in data.model.parameters if each.above for x in (each.name, each.above)
    }
    equations = []
    for animal in np.linspace(0, len(data.histories) - 1, _ANIMALS if individual else 1).astype(
        int
    ):
        eta = (true.rows(true.covariates.filled[animal]) @ truth.beta)[true_cells]
        eta += true.offsets(true.covariates.filled[animal])[true_cells]
        values = real_values(Signature.of(true), eta, true.role[true_cells])
        rows = design.rows(design.covariates.filled[animal])
        offsets = design.offsets(design.covariates.filled[animal])
        for owner, (name, block) in enumerate(design.blocks.items()):
            role = design.role[cells[name]]
            reals = cells[name][role < REMAINDER_ROLE]
            wanted, start = np.full(len(reals), np.nan), plausible[reals]
            if has_truth(true, block):
                low, high = block.parameter.scale.low, block.parameter.scale.high
                if name not in above_counts:
                    wanted = _predictors(values[name], role, block)
                start = _predictors(
                    np.clip(values[name], low + _NEAR_END, high - _NEAR_END), role, block
                )
            wanted, start = wanted - offsets[reals], start - offsets[reals]
            # Cells with the same real and the same truth are one equation.
            key = np.column_stack([reals, np.nan_to_num(wanted.round(9))])
            kept = np.unique(key, axis=0, return_index=True)[1]
            equations.append(
                (rows[reals[kept]], wanted[kept], start[kept], np.full(len(kept), owner))
            )
    return tuple(np.concatenate(each) for each in zip(*equations, strict=True))


def _predictors(values: np.ndarray, role: np.ndarray, block: Block) -> np.ndarray:
    """The linear predictors that give these values in the free cells."""
    eta = np.zeros(values.shape)
    with np.errstate(all="ignore"):
        for place, name in enumerate(LINK_NAMES):
            if (own := role == -2 - place).any():
                if name == "mlogit":
                    axis = block.parameter.set_axis
                    # Under MARK's rule the betas take no heed of what the other cells hold.
                    rest = ~own if (role == HEEDLESS_ROLE).any() else role == REMAINDER_ROLE
                    found = np.log(values / (values * rest).sum(axis, keepdims=True))
                else:
                    found = LINKS[name].predictor(values)
                eta[own] = found[own]
    return eta[role < REMAINDER_ROLE]


def true_sizes(truth: Truth, drawn: Replicates, census: Census) -> np.ndarray:
    """(B, groups, populations): the animals that were there to be seen."""
    present = drawn.present
    if present is not None and present[0, 0].size == census.seen.shape[-1]:
        return present.reshape(census.seen.shape)
    group = truth.design.data.histories.group[truth.animals.record]
    everyone = np.bincount(group, minlength=census.seen.shape[1])
    return np.broadcast_to(everyone[:, None], census.seen.shape)


def true_derived(
    truth: Truth, theta: np.ndarray, sizes: np.ndarray, census: Census, device: Any
) -> dict[str, np.ndarray]:
    """(B, values) by name: what the true reals and each replicate's true abundance come to."""
    design = truth.design
    if not design.data.model.derived:
        return {}
    none = np.zeros((*sizes.shape, theta.shape[1]))
    actual = census._replace(unseen=sizes - census.seen, jacobian=none, variance=0 * census.seen)
    found = derived_in_batch(
        design, np.broadcast_to(theta, (len(sizes), theta.shape[1])), actual, device
    )
    return {name: each.value for name, each in found.items()}

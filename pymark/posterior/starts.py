"""Where chains start: around the modes of the posterior, in frames shaped by their curvature."""

from typing import NamedTuple

import numpy as np

from pymark.design.design import Design
from pymark.errors import PymarkError
from pymark.posterior.density import Density
from pymark.posterior.kernels import Frame, Kernels

_MOST_JOINT = 200  # coordinates, beyond which mixing them costs more than a gradient
_TRIES = 200
_RIVAL = 4.0  # a mode within so much of the best in log density gets a chain
_SAME_HEIGHT = 0.02  # as a mixture's mirror images have
_FLATTEST = 0.25
_SCATTER = 1.5
_STEP = 1e-5


class Mode(NamedTuple):
    potential: float
    u: np.ndarray
    start: np.ndarray


def joint_coordinates(design: Design, density: Density) -> np.ndarray:
    """Those of the prior's parts, and the effects of the terms with fewest levels."""
    n_fixed = len(density.start) - len(density.effects)
    sizes = np.array([len(term.levels) for term in design.random], dtype=int)
    order = np.argsort(sizes, kind="stable")
    small = order[n_fixed + np.cumsum(sizes[order]) <= _MOST_JOINT]
    is_small = np.isin(np.repeat(np.arange(len(sizes)), sizes), small)
    return np.append(np.arange(n_fixed), n_fixed + np.flatnonzero(is_small))


def first_frames(
    design: Design,
    density: Density,
    kernels: Kernels,
    joint: np.ndarray,
    chains: int,
    rng: np.random.Generator,
) -> list[Frame]:
    """A frame for each chain, with the chain's start as its centre."""
    # With its standard deviation free, a random term has a mode that is far from its mass.
    u, n_fixed = density.start, len(density.start) - len(density.effects)
    held = np.isin(np.arange(len(u)), np.arange(n_fixed - len(design.random), n_fixed))
    scatter = (np.arange(len(u)) < n_fixed) & ~held
    n_starts = design.data.model.starts
    noise = rng.standard_normal((n_starts, len(u))) * scatter * (np.arange(n_starts) > 0)[:, None]
    first = _possible(kernels, u, rng)
    starts = [_drawn_back(kernels, first, each) for each in noise]
    modes = sorted((_descend(kernels, each, held) for each in starts), key=lambda x: x.potential)
    heights = np.array([each.potential for each in modes])
    distinct = (np.diff(heights, prepend=-np.inf) > _SAME_HEIGHT) & (heights < heights[0] + _RIVAL)
    modes = [each for each, kept in zip(modes, distinct, strict=True) if kept][:chains]

    around = [_frame_at(kernels, mode.u, joint, held) for mode in modes]
    frames = []
    for chain in range(chains):
        mode, frame = modes[chain % len(modes)], around[chain % len(modes)]
        step = frame.to_u(_SCATTER * rng.standard_normal(len(u)) * (scatter | held)) - mode.u
        # A mode can lie on the edge of the range, where a chain could hardly move.
        inner = mode.u + 0.05 * (mode.start - mode.u)
        inner = inner if _is_possible(kernels, inner) else mode.start
        centre = mode.u + step
        centre = centre if _is_possible(kernels, centre) else _drawn_back(kernels, inner, step)
        frames.append(frame._replace(centre=centre))
    return frames


def _is_possible(kernels: Kernels, u: np.ndarray) -> bool:
    point, gradient = kernels.examine(u)
    return bool(np.isfinite(point.potential) and np.isfinite(gradient).all())


def _possible(kernels: Kernels, u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The point itself, or else one that is scattered ever further from it."""
    for spread in np.linspace(0, 3, _TRIES):
        if _is_possible(kernels, tried := u + spread * rng.standard_normal(len(u))):
            return tried
    raise PymarkError(
        "No starting values were found at which these data are possible. Check that the priors "
        "allow values within each parameter's range, or use the logit link, which keeps "
        "probabilities within [0, 1]."
    )


def _drawn_back(kernels: Kernels, u: np.ndarray, step: np.ndarray) -> np.ndarray:
    """As much of a step from a possible point as is possible."""
    tries = (u + step / 2**halvings for halvings in range(12))
    return next((each for each in tries if _is_possible(kernels, each)), u)


def _descend(kernels: Kernels, start: np.ndarray, held: np.ndarray) -> Mode:
    from scipy.optimize import minimize

    best = Mode(float(kernels.examine(start)[0].potential), start, start)

    def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        point, gradient = kernels.examine(u)
        if not (np.isfinite(point.potential) and np.isfinite(gradient).all()):
            return best.potential + 10, np.zeros(len(u))  # so that the line search steps back
        if point.potential < best.potential:
            best = Mode(float(point.potential), u.copy(), start)
        return float(point.potential), gradient * ~held

    minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 300, "ftol": 1e-11})
    return best


def _frame_at(kernels: Kernels, u: np.ndarray, joint: np.ndarray, held: np.ndarray) -> Frame:
    def bend(place: int) -> np.ndarray:
        step = _STEP * (np.arange(len(u)) == place)
        (ahead, forward), (behind, back) = kernels.examine(u + step), kernels.examine(u - step)
        is_inside = np.isfinite([ahead.potential, behind.potential])
        ends = np.where(is_inside[:, None], [forward, back], gradient)
        return np.nan_to_num(ends[0] - ends[1])[joint] / (_STEP * max(is_inside.sum(), 1))

    gradient, free = kernels.examine(u)[1], ~held[joint]
    hessian = np.array([bend(place) for place in joint])
    hessian = np.where(np.outer(free, free), (hessian + hessian.T) / 2, 0) + 9 * np.diag(~free)
    curvatures, axes = np.linalg.eigh(hessian)
    root = axes / np.sqrt(np.maximum(np.abs(curvatures), _FLATTEST)) @ axes.T
    return Frame(u, 1.0 * ~np.isin(np.arange(len(u)), joint), joint, root)

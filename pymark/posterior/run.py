"""One run of the sampler, from a model and its priors to its draws."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from pymark.archive.draws import Draws
from pymark.design.design import Design
from pymark.design.statement import FormulaModel
from pymark.engine.likelihood.basis import orthonormal_basis
from pymark.engine.runtime.devices import computing
from pymark.engine.search.relabel import equivalents
from pymark.errors import PymarkError
from pymark.models.declaration import Axis
from pymark.posterior.chains import Settings, run_chains
from pymark.posterior.density import Density, Point
from pymark.posterior.derived import draw_unseen
from pymark.posterior.kernels import Kernels
from pymark.posterior.priors import model_prior
from pymark.posterior.starts import first_frames, joint_coordinates


def draw_posterior(
    model: FormulaModel,
    priors: Any,
    settings: Settings,
    seed: int,
    device: Any,
    advance: Callable[[int, str], None],
) -> Draws:
    design, rng = model.design, np.random.default_rng(seed)
    with computing():
        parts, words = model_prior(model, priors)
        if not parts:
            raise PymarkError(f"{model.name} has nothing to estimate. Free a parameter.")
        density = Density.of(design, parts)
        joint = joint_coordinates(design, density)
        kernels = Kernels(density, joint, device)
        frames = first_frames(design, density, kernels, joint, settings.chains, rng)
        u, made = run_chains(kernels, frames, settings, rng, advance)
        flat = u.reshape(-1, u.shape[-1])
        points = [kernels.examine(each)[0] for each in flat]
        if _has_free_labels(design, priors or {}):
            points = _with_classes_in_order(design, kernels, flat, points)
    found = jax.tree.map(lambda *x: np.reshape(x, u.shape[:2] + x[0].shape), *points)
    beta, effects = np.split(found.theta, [len(design.beta_names)], axis=-1)
    return Draws(
        beta,
        effects,
        found.spreads,
        -2 * found.evaluated.log_likelihood,
        draw_unseen(design, found.evaluated.totals, density.likelihood.counts, rng),
        made.diverging,
        made.at_edge,
        made.energy,
        made.steps,
        words,
        settings.warmup,
        settings.target_accept,
        seed,
    )


def _has_free_labels(design: Design, priors: Any) -> bool:
    """Whether there are mixture classes, and no prior of a single beta names them."""
    mixed = [name for name, x in design.blocks.items() if Axis.MIXTURE in x.parameter.grid.axes]
    named = [name for name in priors if name in design.beta_names and "mixture" in name]
    return bool(mixed) and not named


def _with_classes_in_order(
    design: Design, kernels: Kernels, u: np.ndarray, points: list[Point]
) -> list[Point]:
    """Each draw with its classes in a fit's order, if that leaves its likelihood as it is."""
    basis, n_betas = orthonormal_basis(design), len(design.beta_names)

    def ordered(u: np.ndarray, point: Point) -> Point:
        z, value = basis.from_beta @ point.theta[:n_betas], point.evaluated.log_likelihood
        for other in equivalents(design, basis, z):
            if np.allclose(other, z, rtol=0, atol=1e-9):
                break
            shift = np.pad(basis.to_beta @ (other - z), (0, len(point.theta) - n_betas))
            moved = kernels.examine(u, shift)[0]
            if abs(moved.evaluated.log_likelihood - value) < 1e-6 + 1e-10 * abs(value):
                return moved
        return point

    return list(map(ordered, u, points))

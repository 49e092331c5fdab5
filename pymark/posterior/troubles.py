"""What a reader of a posterior must know: where its draws cannot be trusted, and what to do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymark.archive.draws import Draws
from pymark.design.design import Design
from pymark.engine.likelihood.basis import orthonormal_basis
from pymark.errors import listing
from pymark.posterior.drawn import Drawn

_HIGH_R_HAT = 1.05
_DRAWS_PER_CHAIN = 100  # effective ones, without which R-hat itself is unsure
_MANY_DIVERGENCES = 0.05


class Named(NamedTuple):
    """Values of one kind."""

    title: str
    names: list[str]
    drawn: Drawn


def _each(named: list[Named], of: Callable[[Drawn], np.ndarray]) -> dict[str, float]:
    return {name: x for each in named for name, x in zip(each.names, of(each.drawn), strict=True)}


def _high_r_hats(named: list[Named]) -> dict[str, float]:
    r_hats = _each(named, lambda drawn: drawn.diagnostics["r_hat"])
    return {name: x for name, x in r_hats.items() if x > _HIGH_R_HAT}


def has_converged(named: list[Named], draws: Draws) -> bool:
    is_stuck = bool(np.any(np.ptp(draws.theta, axis=1).max(axis=-1) == 0))
    return not (_high_r_hats(named) or is_stuck or draws.diverging.mean() > _MANY_DIVERGENCES)


def describe(named: list[Named], design: Design, draws: Draws) -> list[str]:
    found = [
        _divergences(named, draws),
        _disagreement(named, design, draws),
        _few_draws(named, draws),
        _long_tails(named),
        _redundancy(design),
    ]
    return [each for each in found if each]


def _divergences(named: list[Named], draws: Draws) -> str:
    if not (count := draws.diverging.sum()):
        return ""

    def shift(drawn: Drawn) -> np.ndarray:
        """Of the draws that diverged, as a share of all the draws."""
        typical = np.median(drawn.draws[:, draws.diverging], axis=1)[:, None, None]
        return np.where(drawn.fixed, 0, (drawn.draws < typical).mean(axis=(1, 2)) - 0.5)

    shifts = _each(named[:2], shift)
    name = max(shifts, key=lambda name: abs(shifts[name]))
    higher = 1 - (1 - draws.target_accept) / 5
    return (
        f"{count} of {draws.diverging.size} transitions diverged, mostly where {name} is "
        f"{'high' if shifts[name] > 0 else 'low'}, so the draws may miss that part of the "
        f"posterior. Sample again with target_accept={higher:.4g}, or give {name} a narrower prior."
    )


def _disagreement(named: list[Named], design: Design, draws: Draws) -> str:
    if not (high := _high_r_hats(named)):
        return ""
    worst = [f"{name} ({high[name]:.3g})" for name in sorted(high, key=lambda x: -high[x])]
    cause = "the posterior has several modes"
    cause += " or its classes overlap" * design.data.model.has_mixtures
    return (
        f"The chains disagree: R-hat is above {_HIGH_R_HAT} for {listing(worst, 4)}. Raise warmup "
        f"and draws, now {draws.warmup} and {draws.neg2lnl.shape[1]}. If that does not help, "
        f"{cause}: simplify the model, or give priors that choose."
    )


def _few_draws(named: list[Named], draws: Draws) -> str:
    chains, n = draws.neg2lnl.shape
    enough, sizes = _DRAWS_PER_CHAIN * chains, _each(named, lambda drawn: drawn.diagnostics["ess"])
    if not (few := sorted((name for name in sizes if sizes[name] < enough), key=sizes.__getitem__)):
        return ""
    needed = 100 * int(np.ceil(1.25 * n * enough / sizes[few[0]] / 100))
    text = (
        f"There are fewer than {enough} effective draws of "
        f"{listing((f'{name} ({sizes[name]:.0f})' for name in few), 4)}, so their limits are "
        f"rough. Sample again with draws={needed}."
    )
    if draws.at_edge.mean() > 0.25:
        text += (
            " The chains keep meeting the edge of the range; links that cannot leave it mix faster."
        )
    return text


def _long_tails(named: list[Named]) -> str:
    def is_long(drawn: Drawn) -> np.ndarray:
        """Not so a probability that is nearly always 0 or 1, whose mean is sound."""
        return ~drawn.fixed & (drawn.se > np.maximum(np.diff(drawn.limits(0.95), axis=0)[0], 1))

    if not (long := [name for name, x in _each(named, is_long).items() if x]):
        return ""
    return (
        f"A few extreme draws make the mean and the standard deviation of {listing(long, 4)}: "
        "the data hardly bound them. Report the median and the interval, or narrow the priors."
    )


def _redundancy(design: Design) -> str:
    basis = orthonormal_basis(design)
    involved = (np.abs(basis.redundant) * basis.lengths[:, None] > 1e-7).any(axis=1)
    if not involved.any():
        return ""
    return (
        f"The columns of {listing(np.array(design.beta_names)[involved], 4)} are redundant, so "
        "only their priors tell these betas apart. The real values are sound. To read the betas, "
        "drop the intercept or a term."
    )

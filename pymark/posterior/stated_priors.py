"""Priors that the user gives as NumPyro distributions."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, biject_to, constraints

from pymark.design.links import LINKS, REMAINDER_ROLE
from pymark.errors import PymarkError
from pymark.models.declaration import UNBOUNDED, Array
from pymark.posterior.formula_rows import FormulaRows, Scales

_TO_NATURAL: dict[str, Any] = {
    "logit": jax.scipy.special.logit,
    "log": jnp.log,
    "identity": lambda x: x,
}


@dataclass(frozen=True, eq=False)
class Law:
    """Independent draws of a distribution. One object is one law, and has one kernel.

    Attributes:
        shape: Of all the draws together.
        scales: If given, the draws are real values, and go through their link.
    """

    distribution: Distribution
    shape: tuple[int, ...]
    scales: Scales | None = None

    def __hash__(self) -> int:
        return hash((id(self.distribution), self.shape, self.scales))

    def __eq__(self, other: Any) -> bool:
        same = isinstance(other, Law) and self.distribution is other.distribution
        return same and (self.shape, self.scales) == (other.shape, other.scales)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The flat draws at unconstrained coordinates, and the log density of those."""
        transform = biject_to(self.distribution.support)
        x = transform(u := u.reshape(transform.inverse_shape(self.shape)))
        density = self.distribution.log_prob(x).sum() + transform.log_abs_det_jacobian(u, x).sum()
        if _is_simplex(self.distribution):
            x = jnp.log(x)
        elif self.scales is not None:
            x = self.scales.to_link(_TO_NATURAL[self.scales.natural](x))
        return x.ravel(), density

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        """Of some draws; the middle of the support for those that lie outside it."""
        u = biject_to(self.distribution.support).inv(jnp.broadcast_to(x, self.shape))
        return np.where(np.isfinite(u), u, 0.0).ravel()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StatedPrior:
    """Values that are `matrix` times the draws of a law, plus `shift`.

    Attributes:
        unit: (d,) what a step of one in the coordinates is worth to the law.
    """

    start: Array
    unit: Array
    matrix: Array
    shift: Array
    law: Law = field(metadata={"static": True})

    def __call__(self, u: Array) -> tuple[Array, Array]:
        x, log_density = self.law(u * self.unit)
        return self.matrix @ x + self.shift, log_density


def checked_distribution(name: str, distribution: Any) -> Distribution:
    if not isinstance(distribution, Distribution):
        raise PymarkError(
            f"The prior of {name} is a {type(distribution).__name__}. Give a NumPyro "
            "distribution, such as numpyro.distributions.Normal(0, 1.5)."
        )
    if distribution.is_discrete:
        raise PymarkError(f"The prior of {name} is discrete. Give a continuous distribution.")
    return distribution


def bounds(distribution: Distribution) -> tuple[float, float]:
    """Of its support."""
    if _is_simplex(distribution):
        return 0.0, 1.0
    support = distribution.support
    support = getattr(support, "base_constraint", support)
    low, high = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    return float(np.min(low)), float(np.max(high))


def _is_simplex(distribution: Distribution) -> bool:
    return isinstance(distribution.support, type(constraints.simplex))


def is_for_reals(rows: FormulaRows, distribution: Distribution) -> bool:
    """Whether a parameter's prior keeps within its range, and so is one of its real values."""
    (low, high), scale = bounds(distribution), rows.parameter.scale
    top = 1 if rows.scales.natural == "logit" else scale.high
    return scale != UNBOUNDED and scale.low <= low and high <= top


def _law(name: str, distribution: Distribution, size: int, scales: Scales | None = None) -> Law:
    if distribution.shape() not in ((), (size,)) or _is_simplex(distribution):
        raise PymarkError(
            f"The prior of {name} has the shape {distribution.shape()}, for {size} value(s). Give "
            "a distribution of one number; a Dirichlet is for a parameter with the mlogit link."
        )
    return Law(distribution, (size,), scales)


def prior_of_values(
    name: str, distribution: Distribution, start: np.ndarray, lengths: np.ndarray
) -> StatedPrior:
    """For betas or a standard deviation, whose columns have these root mean squares."""
    law = _law(name, distribution, len(start))
    unit = 1 / lengths if bounds(distribution) == (-np.inf, np.inf) else np.ones(len(start))
    return StatedPrior(law.coordinates(start) / unit, unit, np.eye(len(start)), 0 * start, law)


def prior_of_reals(rows: FormulaRows, distribution: Distribution) -> StatedPrior:
    """A formula's betas, such that each of its distinct values or sets has the distribution."""
    name, scales = rows.parameter.name, rows.scales
    if rows.distinct is None or rows.borrowed.any():
        raise PymarkError(
            f"The prior of {name} lies within its range, so it is one for each real value, but "
            "the formula ties those together. Give priors to the betas by their names, on the "
            "link's scale: Logistic(0, 1) for an intercept on the logit scale is uniform."
        )
    distinct, offsets, which = rows.distinct
    inverse = rows.inverse(distinct)
    if scales.link == "mlogit" and (rows.rivals > 1 or _is_simplex(distribution)):
        law, logits = _dirichlet(rows, distribution, which)
        start, matrix = law.coordinates(np.array(1 / law.shape[1])), inverse @ logits
    else:
        law, matrix = _law(name, distribution, len(distinct), scales), inverse
        start = law.coordinates(LINKS[scales.link].real(np.array([rows.plausible_mean])))
    return StatedPrior(start, np.ones(len(start)), matrix, -inverse @ offsets, law)


def _dirichlet(
    rows: FormulaRows, distribution: Distribution, which: np.ndarray
) -> tuple[Law, np.ndarray]:
    """The law of each set; and (distinct values, draws), which takes their logs to logits."""
    role, n_values = rows.design.role[rows.sets], which.max() + 1
    value = np.full(len(rows.design.role), n_values)  # the remainder is one more
    value[rows.reals] = which
    own = zip(value[rows.sets], role, strict=True)
    sets = sorted({tuple(x[r < 0].tolist()) for x, r in own if (r < REMAINDER_ROLE).any()})
    name, sizes = rows.parameter.name, sorted({len(each) for each in sets})
    if len(sizes) > 1 or len(sets) * (sizes[0] - 1) != n_values:
        raise PymarkError(
            f"A prior for the real values of {name} needs sets of one size, each cell with a beta "
            "of its own. Give priors to the betas instead, such as Normal(0, 1.5)."
        )
    if not _is_simplex(distribution) or distribution.shape() != (sizes[0],):
        raise PymarkError(
            f"The real values of {name} sum to one in sets of {sizes[0]}. Give it a Dirichlet of "
            f"that size, such as Dirichlet(numpy.ones({sizes[0]})), or a prior for its betas."
        )
    logits = np.eye(n_values + 1)[:, np.array(sets)]  # (values + 1, sets, cells)
    logits = logits[:-1] - logits[:-1].sum(axis=2, keepdims=True) * logits[-1]
    return Law(distribution, logits.shape[1:]), logits.reshape(n_values, -1)


def describe(distribution: Any) -> str:
    """Such as `Normal(0, 1.5)`."""

    def shown(value: Any) -> str:
        numbers = ", ".join(f"{each:.4g}" for each in np.ravel(value)[:6])
        return numbers if np.ndim(value) == 0 else f"[{numbers}{', ...' * (np.size(value) > 6)}]"

    given = {name: getattr(distribution, name, None) for name in distribution.arg_constraints}
    given = {name: x for name, x in given.items() if x is not None}
    parts = [shown(each) for each in given.values()]
    if isinstance(base := getattr(distribution, "base_dist", None), Distribution) and (
        not parts or "Truncated" in type(distribution).__name__
    ):
        transforms = [type(each).__name__ for each in getattr(distribution, "transforms", ())]
        parts = [describe(base), *parts, *transforms]
    return f"{type(distribution).__name__}({', '.join(parts)})"

"""Links: from linear predictors to real values, in NumPy or JAX."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from pymark.models.arithmetic import namespace
from pymark.models.declaration import PROBABILITY, UNBOUNDED, Array, Parameter

# A cell's role is the `fixed_role` of its value, `REMAINDER_ROLE`, or `role_of` its link.
REMAINDER_ROLE = -1.0
# The remainder under MARK's rule, by which an mlogit set takes no heed of the other cells.
HEEDLESS_ROLE = -0.5
LARGEST_FIXED = 1e100
# Negative roles are taken, so a negative value is held as its size times this, which is exact.
_NEGATIVE = 2.0**600


def _exp(eta: Array) -> Array:
    xp = namespace(eta)
    return xp.exp(xp.minimum(eta, 100.0))


def _sigmoid(eta: Array) -> Array:
    return 1 / (1 + _exp(-eta)) if namespace(eta) is np else jax.nn.sigmoid(eta)


def logit(value: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(value) - np.log1p(-value)


class Link(NamedTuple):
    real: Callable[[Array], Array]  # from the linear predictor
    predictor: Callable[[np.ndarray], np.ndarray]  # from the real value
    in_unit: bool = True  # it cannot leave [0, 1]


LINKS = {
    "logit": Link(_sigmoid, logit),
    "log": Link(_exp, np.log, in_unit=False),
    "loglog": Link(lambda eta: namespace(eta).exp(-_exp(-eta)), lambda x: -np.log(-np.log(x))),
    "cloglog": Link(lambda eta: -namespace(eta).expm1(-_exp(eta)), lambda x: np.log(-np.log1p(-x))),
    "sin": Link(lambda eta: (namespace(eta).sin(eta) + 1) / 2, lambda x: np.arcsin(2 * x - 1)),
    "identity": Link(lambda eta: eta, lambda x: x, in_unit=False),
    # Alone in its set, a multinomial logit is a logit; `to_reals` does the rest.
    "mlogit": Link(_sigmoid, logit),
}
LINK_NAMES = tuple(LINKS)


def role_of(link: Array) -> Array:
    """The role of a free cell, from its link's place in `LINK_NAMES`."""
    return -2.0 - link


def fixed_role(value: np.ndarray) -> np.ndarray:
    """Never negative: the value itself, unless that is."""
    return np.where(
        value < -1e-80, np.clip(-value, 0, LARGEST_FIXED) * _NEGATIVE, np.maximum(value, 0)
    )


def to_reals(eta: Array, role: Array, links: tuple[str, ...], sums_over: int | None) -> Array:
    """The real value of each cell. `links` names all that occur among the roles.

    Along the axis `sums_over`, multinomial-logit cells and the remainder share what the other
    cells leave of one. Beside `HEEDLESS_ROLE` they are shares of one itself, and the remainder
    alone makes room for the others.
    """
    xp = namespace(eta)
    values = xp.where(role > LARGEST_FIXED, -role / _NEGATIVE, xp.maximum(role, 0.0))
    for name in links:
        if name != "mlogit":
            values = xp.where(
                role == role_of(LINK_NAMES.index(name)), LINKS[name].real(eta), values
            )
    if sums_over is None:
        return values
    held = values.sum(sums_over, keepdims=True)
    heedless = role == HEEDLESS_ROLE
    remainder = (role == REMAINDER_ROLE) | heedless
    if "mlogit" not in links:
        return xp.where(remainder, 1 - held, values)
    competing = role == role_of(LINK_NAMES.index("mlogit"))
    eta = xp.where(competing, eta, 0.0)
    largest = eta.max(sums_over, keepdims=True)
    largest = largest if xp is np else jax.lax.stop_gradient(largest)
    weight = xp.where(competing | remainder, xp.exp(eta - largest), 0.0)
    total = weight.sum(sums_over, keepdims=True)
    shared = xp.where(heedless.any(sums_over, keepdims=True), 1.0, 1 - held)
    return values + weight * (shared / xp.where(total > 0, total, 1.0)) - heedless * held


def is_crowded(role: np.ndarray, sums_over: int) -> bool:
    """Whether an mlogit set stands beside a cell that is fixed above zero or has another link."""
    competing = role == role_of(LINK_NAMES.index("mlogit"))
    others = ~competing & ((role > 0) | (role < REMAINDER_ROLE))
    return bool((competing.any(sums_over) & others.any(sums_over)).any())


def can_stray(parameter: Parameter, links: tuple[str, ...]) -> bool:
    """Whether these links let the parameter leave its range."""
    if parameter.scale != PROBABILITY:
        return "identity" in links and parameter.scale != UNBOUNDED
    if parameter.sums_over is not None:
        return links != ("mlogit",)
    return not all(LINKS[name].in_unit for name in links)

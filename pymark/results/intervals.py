"""Confidence intervals from standard errors, as MARK forms them, at any level."""

from statistics import NormalDist
from typing import Any

import numpy as np

from pymark.arguments import number
from pymark.design.links import logit
from pymark.errors import PymarkError
from pymark.models.declaration import Interval

LEVEL = 0.95
_MARK_MULTIPLIER = 1.96  # which MARK rounds


def checked_level(level: Any) -> float:
    if not 0 < (value := number("level", level)) < 1:
        meant = value / 100 if 1 < value < 100 else LEVEL
        raise PymarkError(
            f"level is {value:g}. Give a share between 0 and 1, such as {meant:g} for "
            f"{percent(meant)} intervals."
        )
    return value


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


def normal_quantile(level: float) -> float:
    """The z that has `level` of a standard normal between -z and z."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def with_limits(
    value: np.ndarray, se: np.ndarray, interval: Interval, floor: Any = 0.0, level: float = LEVEL
) -> dict[str, np.ndarray]:
    """The four columns of a table of estimates, with MARK's interval of that kind."""
    z = _MARK_MULTIPLIER if level == LEVEL else normal_quantile(level)
    sides = np.array([[-z], [z]])

    def lognormal() -> np.ndarray:
        above = value - floor
        limits = floor + above * np.exp(sides * np.sqrt(np.log1p((se / above) ** 2)))
        return np.where(above < 0, value + sides * se, limits)  # as MARK's recruitment can be

    with np.errstate(all="ignore"):
        if interval == "normal":
            limits = value + sides * se
        elif interval == "log":
            limits = value * np.exp(sides * se / value)
        elif interval == "logit":
            limits = 1 / (1 + np.exp(-logit(value) - sides * se / (value * (1 - value))))
            limits = np.where(value < 1, limits, lognormal())  # recruitment can exceed one
        else:
            limits = lognormal()
    lcl, ucl = np.where(se == 0, value, limits)
    return {"estimate": value, "se": se, "lcl": lcl, "ucl": ucl}

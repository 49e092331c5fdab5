"""The functions and operators that a formula may use, with their meanings in R."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.study import tidy
from pymark.design.language.transforms import TRANSFORMS

_LONGEST_SEQUENCE = 1e6


class Labels(np.ndarray):
    """Fractional numbers that are a factor's levels. As in R, they are matched as they print."""


def _comparable(values: Any, like: Any) -> Any:
    """As in R, `time == "1982"` compares like with like."""
    as_printed = isinstance(values, Labels) or isinstance(like, Labels)
    values, like = np.asarray(values), np.asarray(like)
    if values.dtype.kind in "OU" and like.dtype.kind in "iuf":
        values = pd.to_numeric(values.ravel(), errors="coerce").reshape(values.shape)
    return tidy(values) if as_printed and values.dtype.kind == "f" else values


def _among(values: Any, choices: Any, _state: dict[str, Any]) -> np.ndarray:
    """If the choices are a column, they remain those of the data when predicting."""
    choices = _state.setdefault("choices", choices)
    return np.isin(_comparable(values, choices), _comparable(choices, values))


def _of_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    """Through floats, as in R: TRUE + TRUE is 2, and text cannot be repeated into a huge string."""
    arity = getattr(function, "nin", None)

    def numeric(*values: Any) -> Any:
        if arity not in (None, len(values)):  # NumPy would write its result into a spare argument
            raise ValueError(f"a function of {arity} was given {len(values)} arguments")
        return function(*(np.asarray(each, dtype=float) for each in values))

    return numeric


def _sequence(start: float, stop: float) -> np.ndarray:
    if not abs(stop - start) <= _LONGEST_SEQUENCE:
        raise ValueError("the sequence is too long")
    return start + np.sign(stop - start) * np.arange(int(abs(stop - start)) + 1)


_NUMPY = ("log10", "log2", "log1p", "exp", "sqrt", "abs", "sin", "cos", "floor")
FITTED = frozenset([*TRANSFORMS, "%in%"])  # these take a `_state`
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "log": lambda x, base=math.e: np.log(np.asarray(x, dtype=float)) / np.log(base),
    **{name: _of_numbers(getattr(np, name)) for name in _NUMPY},
    "ceiling": _of_numbers(np.ceil),
    "round": lambda x, digits=0: np.round(np.asarray(x, dtype=float), digits),
    "pmin": _of_numbers(np.minimum),
    "pmax": _of_numbers(np.maximum),
    "ifelse": lambda test, yes, no: np.where(np.asarray(test, dtype=float), yes, no),
    "c": lambda *values: np.hstack(values),
    "as.numeric": _of_numbers(np.positive),
    "as.integer": _of_numbers(np.trunc),
    **dict.fromkeys(("factor", "as.factor", "C"), lambda x: np.asarray(x, dtype=object)),
    **TRANSFORMS,
}

# Each with how tightly it binds in R.
BINARY: dict[str, tuple[int, Callable[..., Any]]] = {
    "|": (1, _of_numbers(np.logical_or)),
    "&": (2, _of_numbers(np.logical_and)),
    "==": (4, lambda a, b: _comparable(a, b) == _comparable(b, a)),
    "!=": (4, lambda a, b: _comparable(a, b) != _comparable(b, a)),
    "<": (4, np.less),
    "<=": (4, np.less_equal),
    ">": (4, np.greater),
    ">=": (4, np.greater_equal),
    "+": (5, _of_numbers(np.add)),
    "-": (5, _of_numbers(np.subtract)),
    "*": (6, _of_numbers(np.multiply)),
    "/": (6, _of_numbers(np.divide)),
    "%%": (7, _of_numbers(np.mod)),
    "%/%": (7, _of_numbers(np.floor_divide)),
    "%in%": (7, _among),
    ":": (8, _sequence),
    "^": (10, _of_numbers(np.power)),
}
UNARY: dict[str, tuple[int, Callable[..., Any]]] = {
    "!": (3, _of_numbers(np.logical_not)),
    "-": (9, _of_numbers(np.negative)),
    "+": (9, _of_numbers(np.positive)),
}

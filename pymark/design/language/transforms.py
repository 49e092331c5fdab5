"""Transforms that are fitted to the data: centring, polynomials and splines.

The first call fills `_state`. Later calls only read it, so that a row's value is its own.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np


def _columns(basis: Any) -> np.ndarray:
    """A single column as a vector, lest arithmetic pair each of its rows with every other."""
    basis = np.asarray(basis)
    return basis[:, 0] if basis.shape[1] == 1 else basis


def _of_formulaic(name: str, x: Any, *arguments: Any, **keywords: Any) -> np.ndarray:
    from formulaic.transforms import TRANSFORMS

    basis = TRANSFORMS[name](np.asarray(x, dtype=float), *arguments, **keywords)
    basis = getattr(basis, "__wrapped__", basis)
    return _columns(np.column_stack(list(basis.values())) if isinstance(basis, Mapping) else basis)


def _scale(x: Any, center: Any = True, scale: Any = True, *, _state: dict[str, Any]) -> np.ndarray:
    x = np.asarray(x, dtype=float)
    if not _state:
        if {np.shape(center), np.shape(scale)} - {(), (1,), x.shape[1:]}:
            raise ValueError("its center and scale must be TRUE, FALSE or a number")
        center = x.mean(axis=0) if center is True else center
        if isinstance(scale, bool):
            scale = np.sqrt(((x - center) ** 2).sum(axis=0) / (len(x) - 1)) if scale else 1
        _state.update(center=center, scale=scale)
    return (x - _state["center"]) / _state["scale"]


def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: dict[str, Any]) -> np.ndarray:
    if not (raw or _state) and len(np.unique(np.asarray(x, dtype=float))) <= degree:
        raise ValueError("its degree must be less than the number of distinct values")
    return _of_formulaic("poly", x, degree=degree, raw=raw, _state=_state)


def _natural_spline(
    x: Any, df: int = 1, knots: Any = None, *, _state: dict[str, Any]
) -> np.ndarray:
    """Cubic B-splines, rotated to those with no curvature at the ends; straight beyond them."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    if "knots" not in _state:
        inner = np.quantile(x, np.linspace(0, 1, df + 1)[1:-1]) if knots is None else knots
        _state["knots"] = np.hstack([[x.min()] * 4, np.sort(np.ravel(inner)), [x.max()] * 4])
    ends = _state["knots"][[0, -1]]
    splines = BSpline(_state["knots"], np.eye(len(_state["knots"]) - 4)[:, 1:], 3)
    inside = np.clip(x, *ends)
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    return _columns(basis @ np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:])


BASES: dict[str, Callable[..., np.ndarray]] = {
    "poly": _poly,
    "ns": _natural_spline,
    "bs": partial(_of_formulaic, "bs", extrapolation="extend"),  # beyond the data, as R's does
    "cr": partial(_of_formulaic, "cr"),
    "cc": partial(_of_formulaic, "cc"),
}
TRANSFORMS: dict[str, Callable[..., np.ndarray]] = {
    "scale": _scale,
    "center": lambda x, _state: _scale(x, scale=False, _state=_state),
    **BASES,
}

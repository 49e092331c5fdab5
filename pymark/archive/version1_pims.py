"""A model in PIMs as version 1 holds it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pymark.design.from_pims import PimStatement
from pymark.errors import PymarkError, listing
from pymark.processing import ProcessedData


def pim_statement(data: ProcessedData, plain: Any) -> PimStatement:
    """The statement with these fields, refusing any that is damaged."""
    if not isinstance(plain, Mapping) or set(plain) != set(_PIM_FIELDS):
        raise PymarkError(f"A model in PIMs must have just {listing(_PIM_FIELDS, 20)}.")
    for name, is_sound in _PIM_FIELDS.items():
        if not is_sound(plain[name]):
            raise PymarkError(f"The {name} of this model in PIMs is damaged.")
    statement = PimStatement(data, **plain)
    _ = statement.design
    return statement


def _is_array(kinds: str, ndim: int, value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in kinds and value.ndim == ndim


def _is_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e300


def _is_dict_of(is_sound: Any, value: Any) -> bool:
    return isinstance(value, dict) and all(map(is_sound, value.values()))


_PIM_FIELDS: dict[str, Callable[[Any], bool]] = {
    "name": lambda value: isinstance(value, str),
    "pims": partial(_is_dict_of, partial(_is_array, "iu", 1)),
    "matrix": partial(_is_array, "f", 2),
    "source": partial(_is_array, "iu", 2),
    "fixed": partial(_is_array, "f", 1),
    "options": partial(
        _is_dict_of, partial(_is_dict_of, lambda value: isinstance(value, str) or _is_texts(value))
    ),
    "unseen": lambda value: value is None or _is_dict_of(_is_number, value),
    "saturated": lambda value: value is None or _is_number(value),
    **dict.fromkeys(("expressions", "links", "beta_names", "notes"), _is_texts),
}

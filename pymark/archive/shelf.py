"""pymark's objects as plain values, and back. What is large is kept once, on a shelf.

An object is stored field by field, so a new field with a default needs no change here. Reading
calls no constructor: a check that is added later cannot refuse what was stored before it.
"""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark.archive import plain_tables
from pymark.archive.draws import Draws
from pymark.archive.packing import ARRAY_KINDS, digest
from pymark.archive.plain_tables import Plain
from pymark.data.conventions import Conventions
from pymark.data.groups import Groups
from pymark.data.histories import Histories
from pymark.data.study import Layout, Study
from pymark.design.random_term import RandomTerm
from pymark.engine.random.random_part import RandomPart
from pymark.engine.reading.covariance import Covariance
from pymark.engine.search.solve import Solution
from pymark.errors import PymarkError
from pymark.models.declaration import REGISTRY
from pymark.processing import ProcessedData, process_data

# The only classes that a file can ask for. Their names here, and their fields', are the format.
CLASSES: dict[str, type] = {
    "histories": Histories,
    "groups": Groups,
    "study": Study,
    "layout": Layout,
    "conventions": Conventions,
    "random term": RandomTerm,
    "solution": Solution,
    "covariance": Covariance,
    "draws": Draws,
    "random part": RandomPart,
}
_NAMES = {kind: name for name, kind in CLASSES.items()}
# Cached properties that tables rest on.
_WORKED_OUT: dict[Any, tuple[str, ...]] = {ProcessedData: ("ess", "saturated")}
_UPGRADE = "It may be from a newer release. Upgrade with: pip install --upgrade pymark-jax"


def field_names(kind: Any) -> list[str]:
    """The fields that are stored: all but those declared with `metadata={"saved": False}`."""
    if not dataclasses.is_dataclass(kind):
        return list(kind._fields)
    own = [each.name for each in dataclasses.fields(kind) if each.metadata.get("saved", True)]
    return [*own, *_WORKED_OUT.get(kind, ())]


def fields_of(value: Any, *left_out: str) -> Plain:
    return {name: getattr(value, name) for name in field_names(type(value)) if name not in left_out}


def assemble(kind: Any, fields: Mapping[str, Any]) -> Any:
    """An object with these fields. Those that are newer than the file take their defaults."""
    if strange := set(fields) - set(field_names(kind)):
        raise PymarkError(f"Its {kind.__name__} has the unknown {min(strange)!r}. {_UPGRADE}")
    if not dataclasses.is_dataclass(kind):
        return kind(**fields)
    made: Any = object.__new__(kind)  # type: ignore[arg-type]
    for each in dataclasses.fields(kind):
        if each.default_factory is not dataclasses.MISSING:
            vars(made)[each.name] = each.default_factory()
        elif each.default is dataclasses.MISSING and each.name not in fields:
            raise ValueError(f"{each.name} is missing")
    vars(made).update(fields)
    return made


class ShelfWriter:
    """Makes values plain, with a digest in place of each array, table and data set.

    Attributes:
        shelf: Those things, by digest; less any that `beside`, another file's writer, holds.
    """

    def __init__(self, beside: "ShelfWriter | None" = None) -> None:
        self.shelf: Plain = {}
        self._elsewhere: Plain = beside.shelf if beside else {}
        # With the thing itself, so that its id is not reused.
        self._seen: dict[int, tuple[Any, str]] = dict(beside._seen) if beside else {}

    def plain(self, value: Any) -> Any:
        is_array = isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_KINDS
        if not (is_array or isinstance(value, pd.DataFrame | ProcessedData)):
            return self._spelt_out(value)
        if id(value) not in self._seen:
            plain = _narrowed(value) if is_array else self._spelt_out(value)
            self._seen[id(value)] = value, (key := digest(plain)[:24])
            if key not in self._elsewhere:
                self.shelf[key] = plain
        return _tagged("shelved", self._seen[id(value)][1])

    def _spelt_out(self, value: Any) -> Any:
        if type(value) in _NAMES:
            return _tagged(_NAMES[type(value)], self.plain(fields_of(value)))
        if isinstance(value, ProcessedData):
            return _tagged("data", self.plain(_data_fields(value)))
        for tag, (kind, to_plain, _) in plain_tables.KINDS.items():
            if isinstance(value, kind):
                return _tagged(tag, to_plain(value))
        if dataclasses.is_dataclass(value) or callable(value):
            raise TypeError(f"{type(value).__name__} is not among the archive's CLASSES")
        if isinstance(value, Mapping):
            items = {key: self.plain(each) for key, each in value.items()}
            return _tagged("pairs", list(items.items())) if "@" in items else items
        if isinstance(value, list | tuple):
            parts = [self.plain(each) for each in value]
            return parts if isinstance(value, list) else tuple(parts)
        return value


class ShelfReader:
    """Undoes `ShelfWriter`. Each thing on the shelf is made once, and then shared."""

    def __init__(self, shelf: Plain, beside: "ShelfReader | None" = None) -> None:
        self._shelf, self._beside = shelf, beside
        self._made: dict[str, Any] = {}

    def value(self, plain: Any) -> Any:
        if isinstance(plain, list | tuple):
            return type(plain)(map(self.value, plain))
        if not isinstance(plain, dict):
            return plain
        if "@" not in plain:
            return {key: self.value(each) for key, each in plain.items()}
        match plain["@"], plain["value"]:
            case "shelved", key:
                return self._taken(key)
            case "narrowed", [array, dtype]:
                return array.astype(_WIDE[dtype])
            case "pairs", items:
                return dict(self.value(items))
            case "data", fields:
                return _data(self.value(fields))
            case tag, content if tag in plain_tables.KINDS:
                return plain_tables.KINDS[tag][2](content)
            case tag, fields if tag in CLASSES:
                return assemble(CLASSES[tag], self.value(fields))
        raise PymarkError(f"It holds an unknown {str(plain['@'])[:40]}. {_UPGRADE}")

    def _taken(self, key: str) -> Any:
        if key not in self._shelf and self._beside:
            return self._beside._taken(key)
        if key not in self._made:
            self._made[key] = self.value(self._shelf[key])
        return self._made[key]


def _data_fields(data: ProcessedData) -> Plain:
    """The model type, and with it the kind of observation, is code, and is stored by name."""
    study = dataclasses.replace(data.study, observation=None)  # type: ignore[arg-type]
    return fields_of(data) | {"model": (data.model.name, data.model.form), "study": study}


def _data(fields: Plain) -> ProcessedData:
    if (model := REGISTRY.get(fields["model"])) is None:
        raise PymarkError(f"It is of the unknown type {str(fields['model'][0])[:40]}. {_UPGRADE}")
    _, *arguments = inspect.signature(process_data).parameters.values()
    given = {each.name: each.default for each in arguments} | fields["arguments"]
    object.__setattr__(fields["study"], "observation", model.history)
    return assemble(ProcessedData, fields | {"model": model, "arguments": given})


def _tagged(tag: str, value: Any) -> Plain:
    return {"@": tag, "value": value}


_WIDE = {"float64": np.float64, "int64": np.int64, "int32": np.int32}


def _narrowed(array: np.ndarray) -> Any:
    """Indices and design matrices are mostly small whole numbers, which need few bytes."""
    if array.dtype.name in _WIDE and array.size > 256:
        for dtype in (np.int8, np.int16):
            with np.errstate(invalid="ignore"):
                narrow = array.astype(dtype)
            if np.array_equal(narrow, array):
                return _tagged("narrowed", [narrow, array.dtype.name])
    return array

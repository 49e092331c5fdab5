"""The cells of a written-out design matrix: numbers, covariates and MARK's functions of them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pymark.errors import PymarkError, unknown

_FUNCTIONS: dict[str, np.ufunc] = {
    "product": np.multiply,
    "add": np.add,
    "power": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "log": np.log,
    "exp": np.exp,
    "eq": np.equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "lt": np.less,
    "le": np.less_equal,
}
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_DEEPEST = 50


class Call(NamedTuple):
    function: str
    arguments: tuple[Any, ...]


Cell: TypeAlias = float | str | Call  # a text is the name of a covariate


def as_number(text: str) -> float | None:
    """The finite number that the text spells, in Fortran's notation or the usual one."""
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else None


class CellParser:
    """Reads cells that may name the given covariates, in any case. A dict gives their columns."""

    def __init__(self, covariates: Iterable[Any]) -> None:
        self._names = [name for name in covariates if isinstance(name, str)]
        columns = covariates if isinstance(covariates, Mapping) else {n: n for n in self._names}
        self._spellings = {name.lower(): column for name, column in columns.items()} | dict(columns)
        # A column may be named as a formula's term is, such as I(x/2).
        whole = [re.escape(name) + "(?=[,)]|$)" for name in self._names if set(name) & set("(),")]
        self._token = re.compile("|".join([*whole, "[(),]", "[^(),]+"]))

    def parse(self, text: str) -> Cell:
        tokens = [token.strip() for token in self._token.findall(text) if token.strip()][::-1]
        cell = self._cell(tokens, text, 0)
        if tokens:
            raise _malformed(text)
        return cell

    def _cell(self, tokens: list[str], text: str, depth: int) -> Cell:
        if not tokens or tokens[-1] in "()," or depth > _DEEPEST:
            raise _malformed(text)
        word = tokens.pop()
        if tokens[-1:] != ["("]:
            return self._word(word)
        if (function := word.lower()) not in _FUNCTIONS:
            raise unknown("design-matrix function", word, _FUNCTIONS)
        arguments = []
        for separator in "(" + "," * (_FUNCTIONS[function].nin - 1):
            if not tokens or tokens.pop() != separator:
                raise _malformed(text)
            arguments.append(self._cell(tokens, text, depth + 1))
        if not tokens or tokens.pop() != ")":
            raise _malformed(text)
        return Call(function, tuple(arguments))

    def _word(self, word: str) -> Cell:
        if name := self._spellings.get(word) or self._spellings.get(word.lower()):
            return name
        if (number := as_number(word)) is not None:
            return number
        if word.startswith("-") and (name := self._spellings.get(word[1:].lower())):
            return Call("product", (-1.0, name))
        raise unknown("covariate in the design matrix:", word[:80], self._names)


def _malformed(text: str) -> PymarkError:
    return PymarkError(
        f"Cannot read the design-matrix cell {text[:80]!r}. Write a number, a covariate or a call "
        "such as product(a,b); log and exp take one argument, and the other functions two."
    )


def spell(cell: Cell) -> str:
    if isinstance(cell, Call):
        return f"{cell.function}({','.join(map(spell, cell.arguments))})"
    return str(cell)


def covariates_in(cell: Cell) -> list[str]:
    if isinstance(cell, Call):
        return list(dict.fromkeys(n for each in cell.arguments for n in covariates_in(each)))
    return [cell] if isinstance(cell, str) else []


def evaluate(cell: Cell, value_of: Callable[[str], Any]) -> Any:
    """The cell's value, NaN where it is not finite or a covariate is missing."""
    if not isinstance(cell, Call):
        return value_of(cell) if isinstance(cell, str) else cell
    arguments = [np.asarray(evaluate(each, value_of), dtype=float) for each in cell.arguments]
    with np.errstate(all="ignore"):
        value = _FUNCTIONS[cell.function](*arguments)
        return np.where(np.isfinite(value) & ~np.isnan(sum(arguments)), value, np.nan)

"""Numbers as people write them: decimal commas, thousands marks and missing values."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymark.errors import PymarkError
from pymark.io.tables.text_cells import Cells, Origin, map_distinct, quoted

_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
MISSING = {"", ".", "-", "?", "na", "<na>", "n/a", "nan", "nd", "null", *_SPREADSHEET_ERRORS}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_THOUSANDS_MARKS = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-]")
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def number(cell: str, decimal: str = ".") -> float:
    """The value of a cell, or NaN if it is not a number."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if cell.endswith((")", "-")) and (negative := _NEGATIVE.fullmatch(cell)):
        cell = "-" + (negative.group(1) or negative.group(2))
    if not _NUMBER[decimal].fullmatch(cell):
        return math.nan
    return float(cell.translate(_THOUSANDS_MARKS[decimal]))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return not (math.isnan(number(cell, ".")) and math.isnan(number(cell, ",")))


def is_missing(cells: Cells) -> NDArray[np.bool_]:
    """Which cells stand for a missing number."""
    return map_distinct(lambda cell: cell.lower() in MISSING, cells, bool)


def numbers(cells: Cells, decimal: str = ".") -> NDArray[np.float64]:
    """The values of a column, with NaN for every cell that is not a number."""
    if decimal == "." and not _NOT_PLAIN.search("".join(cells)):
        try:
            return cells.astype(float)
        except ValueError:
            pass
    return map_distinct(lambda cell: number(cell, decimal), cells, float)


def required_numbers(cells: Cells, what: str, origin: Origin, decimal: str) -> NDArray[np.float64]:
    """The values of a column in which every cell must be a finite number."""
    values = numbers(cells, decimal)
    if (bad := ~np.isfinite(values)).any():
        raise origin.error(
            bad, f"{what} must be a number, not {quoted(cells[bad][0])}. Correct the value."
        )
    return values


def is_whole(values: NDArray[np.float64]) -> bool:
    """Whether all values are integers that a float holds exactly."""
    return bool(np.all((np.abs(values) < 2**53) & (values == np.round(values))))


def narrowed(values: NDArray[np.float64]) -> NDArray[np.float64] | NDArray[np.int64]:
    """The values as integers if they all are."""
    return values.astype(np.int64) if is_whole(values) else values


def decimal_mark(columns: Iterable[Cells], origin: Origin, given: str | None = None) -> str:
    """The decimal mark of a file, from the numbers that can be read in only one way."""
    if given is not None:
        if given not in (".", ","):
            raise PymarkError(f"`decimal` must be '.' or ',', not {given!r}.")
        return given
    columns = list(columns)
    if not any("," in "".join(cells) for cells in columns):
        return "."
    votes = {".": 0, ",": 0}
    doubtful = None
    for cells in columns:
        marked = [cell for cell in pd.unique(cells) if "," in cell or "." in cell][:1000]
        for cell in marked:
            point, comma = (not math.isnan(number(cell, mark)) for mark in ".,")
            if point != comma:
                votes["." if point else ","] += 1
            elif point and "," in cell and doubtful is None:
                doubtful = cell, int(np.argmax(cells == cell))
    if doubtful and not any(votes.values()):
        raise origin.error(
            doubtful[1],
            f"the comma in {quoted(doubtful[0])} may mark decimals or thousands. "
            "Give decimal=',' or decimal='.' to `read_histories`.",
        )
    return "," if votes[","] > votes["."] else "."


def may_be_thousands(cells: Cells) -> bool:
    """Whether a column such as `158, 1.234, 17` could be counts with a point for thousands."""
    pointed = [cell for cell in pd.unique(cells) if "." in cell]
    some_plain = any("." not in cell for cell in cells)
    return bool(pointed) and some_plain and all(map(_THREE_DECIMALS.fullmatch, pointed))

"""Columns of text cells, and where in a file each cell came from."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymark.errors import PymarkError, listing

Cells = NDArray[np.object_]  # of str
HISTORY = re.compile(r"[0-9A-Za-z.]+|(?:\d\d|[+-]0|\.\.)+")  # the second, as in 03+0-0


@dataclass(frozen=True)
class Origin:
    """The file that records came from, and the line of each."""

    source: str
    lines: NDArray[Any]
    unit: str = "line"

    def at(self, records: Any) -> str:
        """`data.csv, lines 3, 9` for a record's position, several positions or a mask."""
        return f"{self.source}, {self.rows(records)}"

    def rows(self, records: Any) -> str:
        """`lines 3, 9`."""
        lines = np.atleast_1d(self.lines[records])
        return f"{self.unit}{'s' * (len(lines) > 1)} {listing(lines)}"

    def error(self, records: Any, message: str) -> PymarkError:
        """The error that names the records' lines."""
        return PymarkError(f"{self.at(records)}: {message}")

    def take(self, records: Any) -> "Origin":
        """The origin of some of the records."""
        return replace(self, lines=self.lines[records])


def as_cells(texts: Iterable[str]) -> Cells:
    """The texts as a column."""
    return np.array(list(texts), dtype=object)


def map_distinct(function: Callable[[Any], Any], cells: Any, dtype: Any = object) -> NDArray[Any]:
    """`function` of every cell of a column, worked out once for each distinct value."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return np.fromiter(map(function, distinct), dtype, len(distinct))[codes]


def folded(name: Any) -> str:
    """A name without its case, accents, blanks and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", str(name)).casefold())


def quoted(text: Any) -> str:
    """A cell as a message shows it."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def cell_text(value: Any) -> str:
    """A cell's value as text, from which nothing is lost."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value).replace("\xa0", " ").strip()
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        # From 16 digits on a number is rounded, which the exponent shows to later checks.
        if abs(value) >= 1e15:
            return f"{value:.16e}"
        return str(int(value)) if value == int(value) else repr(float(value))
    return str(value)

"""Columns of text cells, and where in a file each cell came from."""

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


@dataclass(frozen=True)
class Origin:
    """The file that records came from, and the line of each."""

    source: str
    lines: NDArray[Any]
    unit: str = "line"

    def at(self, records: Any) -> str:
        """`data.csv, lines 3, 9` for a record's position, several positions or a mask."""
        lines = np.atleast_1d(self.lines[records])
        plural = "s" if len(lines) > 1 else ""
        return f"{self.source}, {self.unit}{plural} {listing(lines)}"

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

"""Cells that say yes or no: seen or not, dead or alive."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymark.io.tables.text_cells import Origin, folded, map_distinct, quoted
from pymark.io.tables.typed_tables import texts
from pymark.io.tables.written_numbers import MISSING, number


def _meanings(yes: str, no: str) -> dict[str, float]:
    return dict.fromkeys(yes.split(), 1.0) | dict.fromkeys(no.split(), 0.0)


# Spreadsheets write true and false in their user's language.
TRUTH = _meanings(
    "true yes wahr vrai verdadero verdadeiro vero waar sant ja oui si sim",
    "false no falsch faux falso onwaar falskt nein nee nej non nao",
)
ANSWERS = TRUTH | _meanings("y j t", "n f")
DETECTION = ANSWERS | _meanings(
    "+ pos positive x p present presence seen found heard detected",
    "neg negative a absent absence none notseen notfound notdetected",
)
DEATH = ANSWERS | _meanings(
    "d dead died mortality killed failed fail failure depredated predated abandoned destroyed",
    "a alive live active survived incubating hatched fledged success successful",
)
del DEATH["f"], DEATH["t"]  # F may be fledged or failed
DEATH |= dict.fromkeys(("censored", "missing", "notfound", "unknown"), np.nan)


def answers(values: Any, words: Mapping[str, float]) -> np.ndarray:
    """1 for yes or a count above zero, 0 for no, NaN for a missing value and -1 for any other."""

    def answer(cell: str) -> float:
        if cell.lower() in MISSING:
            return np.nan
        count = number(cell.replace(",", "."))
        return (
            float(count > 0)
            if count >= 0 and count % 1 == 0
            else words.get(folded(cell) or cell, -1)
        )

    return map_distinct(answer, texts(values), float)


def required_answers(
    values: Any, words: Mapping[str, float], name: Any, origin: Origin, meaning: str
) -> np.ndarray:
    """The `answers` of a column that holds nothing else; `meaning` says what it should hold."""
    found = answers(values, words)
    if (bad := found < 0).any():
        example = quoted(np.asarray(values, dtype=object)[bad][0])
        raise origin.error(bad, f"{name!r} must be {meaning}, not {example}.")
    return found

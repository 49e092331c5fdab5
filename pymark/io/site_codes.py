"""MARK's codes for what a visit found: a detection, a state, a count, or some of several species.

What was found is held as numbers, with NaN where nobody looked.
"""

import re
from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np

from pymark.errors import PymarkError, listing, refuse_unknown
from pymark.io.layouts.history_column import joined
from pymark.io.tables.text_cells import Cells, Origin, map_distinct, quoted
from pymark.io.tables.typed_tables import texts
from pymark.io.tables.written_numbers import MISSING, number
from pymark.io.tables.yes_or_no import DETECTION, required_answers

Values = Literal["detections", "counts", "states"]

LARGEST_COUNT = 99
_MOST_SPECIES = 6  # whose bits sum to two digits
# A marked animal that was not sighted, and is or is not known to have been present.
_SIGNED_ZEROS = {"+0": -1.0, "-0": -2.0}
_THOUSANDS = re.compile(r"[1-9]\d*[.,]\d{3}")


def check_values(values: Any, species: Sequence[Any] = ()) -> None:
    """Refuse what a history cannot hold."""
    if values is not None:
        refuse_unknown("values", [values], get_args(Values))
    if len(set(map(str, species))) < len(species) or len(species) > _MOST_SPECIES:
        raise PymarkError(
            f"The species are {listing(species)}. Choose at most {_MOST_SPECIES}, each once."
        )
    if len(species) > 1 and values not in (None, "detections"):
        raise PymarkError(
            f"A history of several species holds detections, not {values}. Leave out `values`, "
            "or read one species at a time."
        )


def amounts(cells: Any, values: Values, name: Any, origin: Origin) -> np.ndarray:
    """(rows,) the detections, states or counts in a column."""
    if values == "detections":
        return required_answers(cells, DETECTION, name, origin, "0 or 1, true or false, or a count")

    def amount(cell: str) -> float:
        if cell.lower() in MISSING:
            return np.nan
        if cell in _SIGNED_ZEROS and values == "counts":
            return _SIGNED_ZEROS[cell]
        figure = number(cell.replace(",", "."))
        return figure if figure >= 0 and figure % 1 == 0 and not _THOUSANDS.match(cell) else np.inf

    found = map_distinct(amount, cells := texts(cells), float)
    if (bad := found > 9 if values == "states" else np.isinf(found)).any():
        meant = "a state from 1 to 9" if values == "states" else "a count in plain digits"
        raise origin.error(
            bad,
            f"{quoted(cells[bad][0])} in column {name!r} is not 0 or {meant}. Correct it, or write "
            "NA if there was no survey.",
        )
    return found


def refuse_large_counts(counts: np.ndarray, name: Any, origin: Origin) -> None:
    """Refuse the (rows,) counts that two digits cannot hold."""
    if (large := counts > LARGEST_COUNT).any():
        raise origin.error(
            large,
            f"{name!r} counts {counts[large][0]:.0f} on one visit, and a history holds at most "
            f"{LARGEST_COUNT}. Correct it if it is a slip or a code. Otherwise count in smaller "
            "plots, or give values='detections'.",
        )


def histories_from(found: np.ndarray, values: Values) -> Cells:
    """The histories for what was found, (records, visits, species)."""
    n_species = found.shape[2]
    # Two species have a digit each, and more have a bit each.
    code = found @ (np.array([10, 1]) if n_species == 2 else 2 ** np.arange(n_species))
    width = 2 if n_species > 1 or values == "counts" else 1
    signed = {figure: text for text, figure in _SIGNED_ZEROS.items()}

    def text(figure: float) -> str:
        return "." * width if np.isnan(figure) else signed.get(figure, f"{figure:0{width}.0f}")

    characters = map_distinct(text, code.ravel(), f"S{width}")
    return joined(characters.view(np.uint8).reshape(len(found), -1))


def noted(values: Values | None, species: Sequence[Any] = ()) -> dict[str, Any]:
    """What a frame's `attrs` say of histories with two characters a visit."""
    if len(species) > 1:
        return {"species": list(map(str, species))}
    return {"values": "counts"} if values == "counts" else {}

"""Errors that name the records at fault, and carry them as a table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing


class Fault(NamedTuple):
    """A rule, and the records that break it."""

    rows: Any  # (records,) true where it is broken
    what: str  # completes a sentence that begins with the record
    remedy: str = "Correct or drop the record."


class RecordError(PymarkError):
    """Some records cannot be used.

    Attributes:
        records: All of them, under their labels in the data: the `record` and its `fault`.
        positions: Where they stand among the records that were checked.
    """

    records: pd.DataFrame
    positions: np.ndarray


def refuse_rows(faulty: Any, records: pd.Series, fault: str, remedy: str) -> None:
    """Raise an error that names the first faulty record, and counts the others."""
    if faulty.any():
        raise record_error([Fault(faulty, fault, remedy)], records)


def record_error(broken: Sequence[Fault], records: pd.Series) -> RecordError:
    """The error for some broken rules. A record is charged with the first that it breaks."""
    breaks = np.stack([np.asarray(fault.rows) for fault in broken])
    rows, (_, what, remedy) = np.flatnonzero(breaks.any(axis=0)), broken[0]
    first = int(breaks[0].argmax())
    message = f"{records.iloc[first]} ({name_rows(records.index[[first]])}) {what}. {remedy}"
    if len(rows) > 1:
        message += f" Also at fault: {name_rows(records.index[rows[rows != first]])}."
    error = RecordError(message)
    charges = np.array([fault.what for fault in broken])[breaks[:, rows].argmax(axis=0)]
    error.records = records.iloc[rows].to_frame("record").assign(fault=charges)
    error.positions = rows
    return error


def name_rows(index: pd.Index) -> str:
    """Rows by their labels. A reader that indexes its frame by "line" gets lines named."""
    noun = "line" if index.name == "line" else "row"
    return f"{noun}{'s' if len(index) > 1 else ''} {listing(index)}"

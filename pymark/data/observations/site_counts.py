"""Sites at which unmarked animals are counted on each visit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.data.histories import Encounters, Histories, by_period, first_rows, row_numbers
from pymark.data.observations.observation import Decoded
from pymark.data.observations.site_detections import (
    TWO_DIGITS,
    SiteDetections,
    read_visits,
    write_visits,
)
from pymark.data.study import Layout, Study

LARGEST_COUNT = len(TWO_DIGITS) - 1


class SiteCounts(SiteDetections):
    """Two digits a visit: how many animals were counted."""

    width = 2
    coding = "counts"
    repeats = False

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        counts = read_visits(frame, TWO_DIGITS, "a count from 00 to 99, or two dots")
        return Decoded(counts, np.zeros_like(counts))

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_visits(decoded.live, TWO_DIGITS)

    def encounters(self, histories: Histories, layout: Layout) -> Encounters:
        return by_period(histories, layout)._replace(extra=log_overlaps(histories.live))

    def n_codes(self, study: Study) -> int:
        return len(TWO_DIGITS)


def log_overlaps(counts: np.ndarray) -> np.ndarray:
    """(D, records) ln c(d), such that Π C(N, y) = Σ c(d) N! / (N - d)! over a record's counts y.

    d! c(d) is the number of ways in which d distinct animals make up the counts, so d runs from
    the largest count to their sum. D is a power of two, so that like studies share a kernel.
    """
    falling = -np.sort(-np.maximum(counts, 0).astype(int), axis=1)
    kind = row_numbers(falling.T, len(falling))
    distinct = falling[first_rows(kind)]
    size = max(1 << int(distinct.sum(axis=1).max(initial=0)).bit_length(), 16)
    limits.OVERLAPS.check(size * len(counts))
    logs = np.append(-np.inf, np.log(np.arange(1, size + LARGEST_COUNT)))
    table = np.full((len(distinct), size), -np.inf)
    table[:, 0], d = 0, np.arange(size)
    # A factor (N - i) / (i + 1) turns the term d into the next and d - i of itself. With the
    # largest count first, no term has d below i, and so nothing is ever subtracted.
    for column in distinct.T:
        for i in range(column.max(initial=0)):
            own = table[rows := column > i]
            kept = own + logs[np.maximum(d - i, 0)]
            kept[:, 1:] = np.logaddexp(kept[:, 1:], own[:, :-1])
            table[rows] = kept - logs[i + 1]
    return table.T[:, kind]

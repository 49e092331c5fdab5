"""What the likelihood says of each record by itself."""

from typing import Any

import numpy as np

from pymark.data.sample import Sample
from pymark.design.design import Design
from pymark.engine.likelihood.blocks import pack
from pymark.engine.likelihood.entries import CONSTANT, theta_size
from pymark.engine.likelihood.objective import Batch
from pymark.engine.likelihood.records import Records, gather_records
from pymark.engine.likelihood.statistics import LOG_PROB
from pymark.engine.runtime.devices import computing, device_or_default

_ONE = np.arange(1)


class ByRecord:
    """Make and use it within `computing`."""

    def __init__(
        self, design: Design, records: Records, working: np.ndarray | None, device: Any
    ) -> None:
        self._records, self._blocks = records, pack(design, records, working, apart=True)
        batch = Batch([self._blocks], [1], records, theta_size(design), device, resident=False)
        batch.term, batch.stiffness[:] = None, 0
        self._batch = batch.compile(second_order=False)

    def statistics(self, theta: np.ndarray) -> np.ndarray:
        """(statistics, records)"""
        found = np.zeros((len(self._records.weights), len(self._blocks)))
        for sheet, live, totals, _ in self._batch.by_block(theta[None], _ONE):
            found[:, sheet.block[live]] = totals
        return found[:, self._blocks.of_record]

    def information(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The summed outer products of the animals' scores along (theta, d) directions."""
        freq = np.bincount(self._blocks.of_record, self._records.freq)
        information = np.zeros((directions.shape[1],) * 2)
        for sheet, live, _, gradient in self._batch.by_block(theta[None], _ONE):
            weight, columns = freq[sheet.block[live]], sheet.columns[:, live]
            touched, place = np.unique(columns, return_inverse=True)
            scores = np.zeros((len(live), len(touched)))
            scores[np.arange(len(live)), place] = gradient * np.sqrt(weight)
            scores = (
                scores[weight > 0][:, touched != CONSTANT]
                @ directions[touched[touched != CONSTANT]]
            )
            information += scores.T @ scores
        return information


def some_records(design: Design, animals: np.ndarray) -> Records:
    """Of the design's own data."""
    data = design.data
    return gather_records(design, Sample(data.histories.take(animals), data.study), animals)


def record_statistics(
    design: Design, beta: np.ndarray, records: Records | None = None, device: str | None = None
) -> np.ndarray:
    """(statistics, records) at some betas; by default, of the design's own data."""
    with computing():
        records = records or gather_records(design)
        by_record = ByRecord(design, records, None, device_or_default(device))
        return by_record.statistics(beta)[:, : len(records.sample.histories)]


def log_probabilities(design: Design, beta: np.ndarray, records: Records | None = None) -> Any:
    """(records,) ln Pr(history)."""
    return record_statistics(design, beta, records)[LOG_PROB]

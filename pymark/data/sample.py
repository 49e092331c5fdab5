"""The histories of a study, with what is worked out from them once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymark.data.histories import Encounters, Histories
from pymark.data.study import Study


@dataclass(frozen=True, eq=False)
class Sample:
    histories: Histories
    study: Study

    @cached_property
    def encounters(self) -> Encounters:
        return self.study.observation.encounters(self.histories, self.study.layout)

    @cached_property
    def kinds(self) -> np.ndarray:
        """(records,) a number shared by records that differ at most in their covariates."""
        return self.histories.kinds()

    @cached_property
    def lost_on(self) -> np.ndarray:
        """(Q, J, records) the capture, if any, on which each was lost."""
        caught = self.encounters.caught
        to_come = np.cumsum(caught.reshape(-1, caught.shape[-1])[::-1], axis=0)[::-1]
        return caught & (to_come.reshape(caught.shape) == 1) & self.histories.lost

    @cached_property
    def loss_rates(self) -> np.ndarray:
        """(Q, J) the share of each occasion's captures that were not released."""
        freq = self.histories.freq
        return self.lost_on @ freq / np.maximum(self.encounters.caught @ freq, 1e-300)

    @property
    def n_groups(self) -> int:
        return len(self.study.group_labels)

    def total(self, counts: np.ndarray) -> float:
        """The sum over all animals of (..., records) counts."""
        return float(counts.reshape(-1, counts.shape[-1]).sum(axis=0) @ self.histories.freq)

    def by_group(self, counts: np.ndarray) -> np.ndarray:
        """(..., groups): the sum over each group's animals of (..., records) counts."""
        group, freq = self.histories.group, self.histories.freq
        rows = counts.reshape(-1, len(freq))
        sums = [np.bincount(group, row * freq, self.n_groups) for row in rows]
        return np.reshape(sums, (*counts.shape[:-1], self.n_groups))

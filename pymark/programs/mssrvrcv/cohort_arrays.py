"""MSSRVRCV's summary of a study: what next became of the animals of each release."""

from typing import NamedTuple

import numpy as np

from pymark import limits
from pymark.data.histories import NOT_SURVEYED, Histories
from pymark.data.refusals import refuse_rows
from pymark.errors import PymarkError
from pymark.processing import ProcessedData

NEVER = -1  # the occasion of an animal that was not encountered again


class Fates(NamedTuple):
    """Cells of the arrays, each (cells,) and counted from 0."""

    group: np.ndarray
    release: np.ndarray
    state: np.ndarray
    occasion: np.ndarray  # of the next encounter, or `NEVER`
    destination: np.ndarray  # the state, or the recovery stratum, of that encounter
    recovered: np.ndarray
    animals: np.ndarray

    def take(self, cells: np.ndarray) -> "Fates":
        return Fates(*(each[cells] for each in self))

    def histories(self, n_occasions: int) -> Histories:
        """A cell is a history with one release, lost on its next capture."""
        limits.HISTORY_CELLS.check(2 * n_occasions * len(self.group))
        live, dead = np.zeros((2, len(self.group), n_occasions), dtype=np.int8)
        live[np.arange(len(live)), self.release] = self.state + 1
        recaptured = (self.occasion != NEVER) & ~self.recovered
        for codes, own in ((live, recaptured), (dead, self.recovered)):
            codes[own, self.occasion[own]] = self.destination[own] + 1
        return Histories(live, dead, self.animals, recaptured, self.group)


class Arrays(NamedTuple):
    """Counts by group, occasion of release and state, and then by next encounter."""

    live: np.ndarray  # (G, T, S, T, S)
    dead: np.ndarray  # (G, T, S, T, R)
    never: np.ndarray  # (G, T, S)

    @classmethod
    def empty(cls, n_groups: int, n_occasions: int, n_states: int, n_strata: int) -> "Arrays":
        cohorts = (n_groups, n_occasions, n_states)
        limits.MSSRVRCV_CELLS.check(n_groups * n_occasions**2 * n_states * (n_states + n_strata))
        live, dead = (np.zeros((*cohorts, n_occasions, n)) for n in (n_states, n_strata))
        return cls(live, dead, np.zeros(cohorts))

    @property
    def not_recaptured(self) -> np.ndarray:
        return self.never + self.dead.sum((3, 4))

    @property
    def released(self) -> np.ndarray:
        return self.not_recaptured + self.live.sum((3, 4))

    @property
    def saturated(self) -> float:
        """-2 ln L with every cell at its observed share."""
        cells = self.fates()
        cells = cells.take(cells.animals > 0)
        return float(-2 * cells.animals @ np.log(cells.animals / self.released[cells[:3]]))

    def fates(self) -> Fates:
        """Every cell that follows a release of some animals, cohort by cohort."""
        n_occasions, n_states = self.live.shape[3:]
        n_live = n_occasions * n_states
        counts = np.concatenate(
            [each.reshape(*self.never.shape, -1) for each in (self.live, self.dead, self.never)], 3
        )
        live, dead = (np.indices(each.shape[3:]).reshape(2, -1) for each in self[:2])
        occasion, destination = np.hstack([live, dead, [[NEVER], [0]]])
        is_live = np.arange(len(occasion)) < n_live
        later = (occasion >= np.arange(n_occasions)[:, None] + is_live) | (occasion == NEVER)
        group, release, state, fate = np.nonzero((self.released > 0)[..., None] & later[:, None])
        recovered = (~is_live & (occasion != NEVER))[fate]
        animals = counts[group, release, state, fate]
        return Fates(group, release, state, occasion[fate], destination[fate], recovered, animals)


def arrays_of(data: ProcessedData) -> Arrays:
    """Summarise histories. An animal lost on capture is not released from that capture."""
    if "recovery_labels" not in data.model.history.arguments:
        raise PymarkError(
            f"These are {data.model.name} data. Process them with model='MSRecovery'."
        )
    histories, layout = data.histories, data.study.layout
    refuse_rows(
        ((histories.live == NOT_SURVEYED) | (histories.dead == NOT_SURVEYED)).any(axis=1),
        data.frame["ch"],
        "has a dot, which MSSRVRCV's arrays cannot hold",
        "Fit these data with mark instead.",
    )
    arrays = Arrays.empty(
        data.n_groups, layout.n_periods, layout.n_states, layout.n_recovery_strata
    )
    record, occasion = np.nonzero(histories.live)
    state, freq = histories.live[record, occasion] - 1, histories.freq[record]
    cohort = np.stack([histories.group[record], occasion, state])
    is_last = np.append(record[1:] != record[:-1], True)
    again = np.flatnonzero(~is_last)
    np.add.at(arrays.live, (*cohort[:, again], occasion[again + 1], state[again + 1]), freq[again])
    cohort, stratum = cohort[:, is_last], histories.dead.max(axis=1) - 1
    died, interval = stratum >= 0, histories.dead.argmax(axis=1)
    np.add.at(arrays.dead, (*cohort[:, died], interval[died], stratum[died]), histories.freq[died])
    np.add.at(arrays.never, tuple(cohort), histories.freq * ~(died | histories.lost))
    return arrays

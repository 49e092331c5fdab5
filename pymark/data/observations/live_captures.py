"""Marked animals that are caught or seen alive, perhaps in one of several states."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.histories import Encounters, Histories
from pymark.data.observations.observation import Decoded, Given, Observation
from pymark.data.refusals import Fault
from pymark.data.strings import read_characters, read_codes, write_codes
from pymark.data.study import Study


@dataclass(frozen=True)
class LiveCaptures(Observation):
    """A character an occasion: 0, a dot, and 1 or, with `states`, the code of a state."""

    states: bool = False
    recaptures = True

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("strata_labels", "unobservable") if self.states else ()

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        live, states = self._read_live(read_characters(frame), frame, arguments)
        return Decoded(live, np.zeros_like(live), states)

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_codes((decoded.live, decoded.states))

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        live = histories.live
        yield Fault(
            ~(live > 0).any(axis=1),
            "is an all-zero history",
            "An animal that was never encountered cannot be in this model's data: drop the record.",
        )
        for label in study.unobservable:
            seen = (live == study.states.index(label) + 1).any(axis=1)
            yield Fault(seen, f"was seen in the unobservable state {label}")
        if self.states and self.periods == "robust":
            told = np.where(live > len(study.states), 0, live)
            highest = np.maximum.reduceat(told, np.cumsum([0, *study.sessions[:-1]]), axis=1)
            yield Fault(
                ((told > 0) & (told != np.repeat(highest, study.sessions, axis=1))).any(axis=1),
                "is in two states within one primary period",
                "The model lets animals move only between periods: give each period one state.",
            )

    def doubts(self, frame: pd.DataFrame, histories: Histories) -> Iterator[str]:
        if self.width == 1 and _looks_like_pairs(histories.live > 0):
            yield (
                "This model reads each character as a live occasion, but these histories look "
                "like pairs of a live encounter and a death: nothing in an even column is ever "
                "first or followed. If so, choose a model such as 'Recovery', 'Burnham' or 'Known'."
            )

    def count_histories(self, encounters: Encounters, study: Study, given: Given) -> np.ndarray:
        sightings = _sightings(encounters)
        if given == "first":
            return self._count_alive(encounters, study)[-1]
        if given == "last":
            earlier = np.arange(len(sightings))[:, None] < encounters.last
            return np.prod(np.where(earlier, 1 + sightings, 1), axis=0)
        n_visible = len(study.states) - len(study.unobservable)
        return np.prod(1 + n_visible * sightings, axis=0) - 1

    def _count_alive(self, encounters: Encounters, study: Study) -> np.ndarray:
        """(Q, n) the ways to be seen and missed from the first capture up to each period."""
        sightings = _sightings(encounters)
        period = np.arange(len(sightings))[:, None]
        n_codes = (len(study.codes) - len(study.unobservable)) * self.recaptures
        at_release = np.where(period == encounters.first, np.maximum(sightings, 1), 1)
        ways = np.where(period > encounters.first, 1 + n_codes * sightings, at_release)
        return np.cumprod(ways, axis=0)

    def _read_live(
        self, characters: np.ndarray, frame: pd.DataFrame, arguments: Mapping[str, Any]
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        argument = "strata_labels" if self.states else None
        return read_codes(frame["ch"], characters, argument, arguments["strata_labels"])


def _sightings(encounters: Encounters) -> np.ndarray:
    """(Q, n) the ways to be seen in one state."""
    return 2.0 ** encounters.surveyed.sum(axis=1) - 1


def _looks_like_pairs(seen: np.ndarray) -> bool:
    """Whether (records, occasions) encounters obey the rules of live-dead pairs throughout.

    That is, whatever stands in an even column follows a capture and ends its history.
    """
    n_occasions = seen.shape[1]
    if n_occasions < 4 or n_occasions % 2:
        return False
    if (seen[:200, 1:-1:2] & seen[:200, 2::2]).any():  # nearly all live data stop here
        return False
    died, so_far = seen[:, 1::2], seen.cumsum(axis=1)[:, 1::2]
    ends = (so_far == seen.sum(axis=1, keepdims=True)) & (so_far > 1)
    # A short study of one cohort can obey them by chance.
    telling = n_occasions > 8 or np.ptp(seen.argmax(axis=1)) > 0
    return bool(telling and died.any(axis=0).sum() > 1 and ends[died].all())

"""Histories with two characters an occasion: a live encounter, then a death in the interval."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.histories import NOT_SURVEYED, Encounters, Histories
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.observations.observation import Decoded, Given
from pymark.data.refusals import Fault
from pymark.data.strings import read_characters, read_codes, write_codes
from pymark.data.study import Study
from pymark.errors import PymarkError


@dataclass(frozen=True)
class LiveDead(LiveCaptures):
    """Live recaptures and dead recoveries. With `recovery_strata`, a death carries a code."""

    recovery_strata: bool = False
    width = 2
    last_interval = True

    @property
    def arguments(self) -> tuple[str, ...]:
        return super().arguments + ("recovery_labels",) * self.recovery_strata

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        characters = read_characters(frame, self.width)
        if (length := characters.shape[1]) % 2:
            raise PymarkError(
                f"The histories have {length} characters, but this model needs two an occasion: "
                "a live encounter, then a death in the next interval (LDLD...)."
            )
        live, states = self._read_live(characters[:, 0::2], frame, arguments)
        argument = "recovery_labels" if self.recovery_strata else None
        dead, strata = read_codes(
            frame["ch"], characters[:, 1::2], argument, arguments["recovery_labels"]
        )
        return Decoded(live, dead, states, strata)

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_codes((decoded.live, decoded.states), (decoded.dead, decoded.recovery_strata))

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        live, dead = histories.live > 0, histories.dead > 0
        died_earlier = np.logical_or.accumulate(dead, axis=1)[:, :-1]
        after_death = (died_earlier & (live | dead)[:, 1:]).any(axis=1)
        yield Fault(after_death, "has an encounter after its death")
        unmarked = (dead & ~np.logical_or.accumulate(live, axis=1)).any(axis=1)
        yield Fault(unmarked, "has a recovery before its first capture")
        yield from self._own_faults(live, dead, histories)
        yield from super().faults(frame, histories, study)

    def count_histories(self, encounters: Encounters, study: Study, given: Given) -> np.ndarray:
        alive = self._count_alive(encounters, study)
        recoverable = (np.arange(len(alive))[:, None] >= encounters.first) & encounters.watched
        return alive[-1] + len(study.recovery_strata) * (alive * recoverable).sum(axis=0)

    def _own_faults(
        self, live: np.ndarray, dead: np.ndarray, histories: Histories
    ) -> Iterator[Fault]:
        recovered = histories.lost & dead.any(axis=1)
        yield Fault(recovered, "was lost on capture (negative freq), yet recovered")


class DeadRecoveries(LiveDead):
    """Animals that are released once, and may be reported dead."""

    recaptures = False

    def _own_faults(
        self, live: np.ndarray, dead: np.ndarray, histories: Histories
    ) -> Iterator[Fault]:
        yield from super()._own_faults(live, dead, histories)
        yield Fault(
            live.sum(axis=1) > 1,
            "is released more than once",
            "This model uses dead recoveries only: keep the first release, or choose a model "
            "of live and dead encounters.",
        )


class KnownFates(LiveDead):
    """Animals that are watched: a live code means "at risk through this interval"."""

    recaptures = False
    censored = True

    def _own_faults(
        self, live: np.ndarray, dead: np.ndarray, histories: Histories
    ) -> Iterator[Fault]:
        yield Fault(
            (dead & ~live).any(axis=1),
            "died in an interval in which it was not at risk",
            "Write 10 for an interval survived, 11 for a death and 00 for not at risk.",
        )
        yield Fault(
            (live & (histories.dead == NOT_SURVEYED)).any(axis=1),
            "has an interval at risk with no known fate",
            "Write 00 for an interval whose outcome is unknown.",
        )

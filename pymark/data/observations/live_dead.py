"""Histories with two characters an occasion: a live encounter, then a death in the interval."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.histories import NOT_SURVEYED, Encounters, Histories, by_period
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.observations.observation import Decoded, Given
from pymark.data.refusals import Fault, refuse_rows
from pymark.data.strings import read_characters, read_codes, write_codes
from pymark.data.study import Layout, Study
from pymark.errors import PymarkError

DIED, RESIGHTED = 1, 2  # the codes of an interval in Barker's histories
_BETWEEN = (str(DIED), str(RESIGHTED))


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
        dead, strata = self._read_between(characters[:, 1::2], frame, arguments)
        return Decoded(live, dead, states, strata)

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_codes((decoded.live, decoded.states), (decoded.dead, decoded.recovery_strata))

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        live, dead = histories.live > 0, histories.dead > 0
        died_earlier = np.logical_or.accumulate(self._deaths(histories), axis=1)[:, :-1]
        after_death = (died_earlier & (live | dead)[:, 1:]).any(axis=1)
        yield Fault(after_death, "has an encounter after its death")
        unmarked = self._deaths(histories) & ~np.logical_or.accumulate(live, axis=1)
        yield Fault(unmarked.any(axis=1), "has a recovery before its first capture")
        yield from self._own_faults(live, dead, histories)
        yield from super().faults(frame, histories, study)

    def count_histories(self, encounters: Encounters, study: Study, given: Given) -> np.ndarray:
        alive = self._count_alive(encounters, study)
        recoverable = (np.arange(len(alive))[:, None] >= encounters.first) & encounters.watched
        return alive[-1] + len(study.recovery_strata) * (alive * recoverable).sum(axis=0)

    def _read_between(
        self, characters: np.ndarray, frame: pd.DataFrame, arguments: Mapping[str, Any]
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        argument = "recovery_labels" if self.recovery_strata else None
        if not argument:
            refuse_rows(
                (characters == ord(str(RESIGHTED))).any(axis=1),
                frame["ch"],
                "holds the unknown character '2'",
                "If it is a live resighting, choose 'Barker'; otherwise correct it to 0 or 1.",
            )
        return read_codes(frame["ch"], characters, argument, arguments["recovery_labels"])

    def _deaths(self, histories: Histories) -> np.ndarray:
        return histories.dead > 0

    def _own_faults(
        self, live: np.ndarray, dead: np.ndarray, histories: Histories
    ) -> Iterator[Fault]:
        recovered = histories.lost & dead.any(axis=1)
        yield Fault(recovered, "was lost on capture (negative freq), yet recovered")


class LiveDeadResighted(LiveDead):
    """Barker's histories, in which an interval may also hold a live resighting.

    In a robust design the interval is the one after a primary period's last occasion.
    """

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return super().encode(decoded._replace(recovery_strata=_BETWEEN))

    def encounters(self, histories: Histories, layout: Layout) -> Encounters:
        between = histories.dead[:, np.cumsum(layout.sessions) - 1]
        return by_period(replace(histories, dead=between), layout)

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        yield from super().faults(frame, histories, study)
        within = np.delete(histories.dead, np.cumsum(study.sessions) - 1, axis=1)
        yield Fault(
            (within > 0).any(axis=1),
            "has a recovery or resighting within a primary period",
            "Write it in the pair of the period's last occasion.",
        )

    def count_histories(self, encounters: Encounters, study: Study, given: Given) -> np.ndarray:
        watched = (
            np.arange(len(encounters.dead))[:, None] >= encounters.first
        ) & encounters.watched
        ways = self._count_alive(encounters, study) * np.cumprod(1.0 + watched, axis=0)
        return ways[-1] + (ways * watched).sum(axis=0) / 2

    def _read_between(
        self, characters: np.ndarray, frame: pd.DataFrame, arguments: Mapping[str, Any]
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        codes = np.select(
            [characters == ord(each) for each in (".", "0", *_BETWEEN)],
            [NOT_SURVEYED, 0, DIED, RESIGHTED],
            default=RESIGHTED + 1,
        )
        refuse_rows(
            (codes > RESIGHTED).any(axis=1),
            frame["ch"],
            "holds an unknown character in the second place of a pair",
            "That is 0, 1 for a recovery, 2 for a live resighting, or a dot: correct it.",
        )
        return codes.astype(np.int8), _BETWEEN

    def _deaths(self, histories: Histories) -> np.ndarray:
        return histories.dead == DIED

    def _own_faults(
        self, live: np.ndarray, dead: np.ndarray, histories: Histories
    ) -> Iterator[Fault]:
        unmarked = (histories.dead == RESIGHTED) & ~np.logical_or.accumulate(live, axis=1)
        yield Fault(
            unmarked.any(axis=1),
            "has a resighting before its first capture",
            "An animal is followed from its marking: write 1 in the first place of that pair.",
        )
        never_again = np.cumsum(live[:, ::-1], axis=1)[:, ::-1] == live
        yield Fault(
            histories.lost & (dead & never_again).any(axis=1),
            "was lost on capture (negative freq), yet recovered or resighted later",
        )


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

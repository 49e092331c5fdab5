"""Nests, each found once and checked until it fledges or fails."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import whole_number
from pymark.data.histories import Histories
from pymark.data.observations.observation import Decoded, Observation
from pymark.data.refusals import Fault, name_rows, refuse_rows
from pymark.data.study import Study
from pymark.errors import PymarkError, unknown

_RULES = (
    "Correct or drop the record: 1 <= FirstFound <= LastPresent <= LastChecked <= nocc, "
    "and LastPresent < LastChecked for a failure."
)


class NestVisits(Observation):
    """A nest is "live" on each day that it is known to have survived, and "dead" on each day of
    the window in which it failed."""

    columns = ("FirstFound", "LastPresent", "LastChecked", "Fate")
    censored = True
    repeats = False

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("nocc",)

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        if missing := [name for name in self.columns if name not in frame]:
            error = unknown("column", missing[0], frame.columns)
            raise PymarkError(f"Nest data need the columns {', '.join(self.columns)}. {error}")
        for name in self.columns:
            if frame[name].dtype.kind in "mM":
                raise PymarkError(f"Column {name!r} holds dates. Number the season's days from 1.")
        visits, nests = self._visits(frame), self.describe(frame)
        whole = (np.isfinite(visits) & (visits == np.floor(visits))).all(axis=0)
        refuse_rows(~whole, nests, "has a missing or fractional value", "Give whole days.")
        found, present, checked, fate = visits
        nocc = max(checked.max(), 2) if arguments["nocc"] is None else arguments["nocc"]
        n_days = whole_number("nocc", nocc, least=2)
        limits.OCCASIONS.check(n_days, "nocc")
        limits.HISTORY_CELLS.check(8 * n_days * len(frame))
        no_fate = (fate != 0) & (fate != 1)
        refuse_rows(no_fate, nests, "has a Fate other than 0 (success) or 1 (failure)", _RULES)
        late = f"was checked after the last day (nocc={n_days})"
        refuse_rows(checked > n_days, nests, late, _RULES)
        day = np.arange(1, n_days + 1)
        survived = (found[:, None] <= day) & (day < present[:, None])
        window = (present[:, None] <= day) & (day < checked[:, None]) & (fate[:, None] == 1)
        return Decoded(survived.astype(np.int8), window.astype(np.int8))

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        found = (decoded.live | decoded.dead).argmax(axis=1) + 1
        present = found + decoded.live.sum(axis=1)
        checked = present + decoded.dead.sum(axis=1)
        visits = (found, present, checked, (checked > present).astype(int))
        return pd.DataFrame(dict(zip(self.columns, visits, strict=True)))

    def describe(self, frame: pd.DataFrame) -> pd.Series:
        rows = frame[list(self.columns)].to_numpy(dtype=object)
        words = "The nest with FirstFound {}, LastPresent {}, LastChecked {}, Fate {}"
        return pd.Series([words.format(*row) for row in rows], index=frame.index, dtype=object)

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        found, present, checked, fate = self._visits(frame)
        yield Fault(found < 1, "was found before day 1", _RULES)
        yield Fault(present < found, "was last present before it was found", _RULES)
        yield Fault(checked < present, "was last checked before it was last present", _RULES)
        no_window = (fate == 1) & (present == checked)
        yield Fault(no_window, "failed, yet was present at its last check", _RULES)
        yield Fault(histories.lost, "has a negative freq", "Give the number of nests.")

    def doubts(self, frame: pd.DataFrame, histories: Histories) -> Iterator[str]:
        _, present, checked, fate = self._visits(frame)
        if (late := (fate == 0) & (present < checked)).any():
            yield (
                "Successful nests were last checked after LastPresent "
                f"({name_rows(frame.index[late])}). As in MARK, they count as surviving until "
                "LastPresent; check that Fate 0 is right."
            )

    def with_covariates(self, frame: pd.DataFrame, n_occasions: int) -> pd.DataFrame:
        """Add the time-varying covariate NestAge, where AgeDay1 gives it."""
        if "AgeDay1" not in frame or "NestAge1" in frame or "NestAge" in frame:
            return frame
        first_age = pd.to_numeric(frame["AgeDay1"], errors="coerce").to_numpy(dtype=float)
        names = [f"NestAge{day}" for day in range(1, n_occasions)]
        ages = pd.DataFrame(first_age[:, None] + np.arange(n_occasions - 1), frame.index, names)
        return pd.concat([frame, ages], axis=1)

    def planned_surveys(
        self, surveyed: np.ndarray, entry: np.ndarray, last: np.ndarray, exits: pd.Series
    ) -> np.ndarray:
        refuse_rows(last == entry, exits, "ends on the day of entry", "Make it later.")
        return surveyed | (np.arange(len(surveyed))[:, None, None] == last)

    def _visits(self, frame: pd.DataFrame) -> np.ndarray:
        """(4, records) the columns as numbers."""
        numbers = frame[list(self.columns)].apply(pd.to_numeric, errors="coerce")
        return numbers.to_numpy(dtype=float).T

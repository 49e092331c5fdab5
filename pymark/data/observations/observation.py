"""What every kind of observation does for itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from pymark.data.histories import Histories, by_period
from pymark.data.refusals import Fault
from pymark.data.study import Layout, Periods, Study, split_periods

Given = Literal["first", "last", "seen"]  # the capture that a model conditions on, or any at all
Coding = Literal["plain", "counts", "species pair", "species set"]  # as the readers write them


class Decoded(NamedTuple):
    """Records as codes, whose meaning is their kind's, and the labels that the codes count."""

    live: np.ndarray  # (records, occasions) what was observed on each occasion
    dead: np.ndarray  # (records, occasions) and in the interval that follows
    states: tuple[str, ...] = ("1",)
    recovery_strata: tuple[str, ...] = ("1",)
    own_labels: Mapping[str, tuple[str, ...]] = MappingProxyType({})  # by further dimension
    extra: np.ndarray | None = None  # as in `Histories`, for `encode`


@dataclass(frozen=True)
class Observation(ABC):
    """A kind of record: how it is read, checked, written and shown to a likelihood.

    Attributes:
        periods: "open" if every occasion is a period of its own, "closed" if all share one,
            and "robust" if zeros in `time_intervals` join occasions into periods.
        columns: The columns of a frame that hold a record.
        width: The characters that an occasion takes in a history.
        coding: What those characters stand for.
        last_interval: The study goes on for an interval after its last occasion.
        recaptures: Marked animals are caught again, with imperfect detection.
        keeps_unseen: A unit that is never detected is still a record.
        censored: Watching starts and stops at will, so a record has no dots, and is not a draw
            from one list of histories.
        repeats: Many records share a history, so their counts can be tested.
        one_period: A study may have a single period.
        unit: What a record is of, in messages.
        usual_states: Those of a planned study whose `strata_labels` are not given.
    """

    periods: Literal["open", "closed", "robust"] = "open"

    columns: ClassVar[tuple[str, ...]] = ("ch",)
    width: ClassVar[int] = 1
    coding: ClassVar[Coding] = "plain"
    last_interval: ClassVar[bool] = False
    recaptures: ClassVar[bool] = False
    keeps_unseen: ClassVar[bool] = False
    censored: ClassVar[bool] = False
    repeats: ClassVar[bool] = True
    one_period: ClassVar[bool] = False
    unit: ClassVar[str] = "animal"
    usual_states: ClassVar[tuple[str, ...]] = ()

    @property
    def arguments(self) -> tuple[str, ...]:
        """The arguments of `process_data` that say what its records leave open."""
        return ()

    @abstractmethod
    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        """Read the records, given the arguments of `process_data`. Refuse what is illegible."""

    @abstractmethod
    def encode(self, decoded: Decoded) -> pd.DataFrame:
        """The `columns` that `decode` would read as these codes."""

    def extra(
        self, frame: pd.DataFrame, histories: Histories, study: Study, arguments: Mapping[str, Any]
    ) -> np.ndarray | None:
        """(records, k) any numbers that the data hold besides the histories."""
        return None

    def counts_of(self, histories: Histories, study: Study) -> dict[str, np.ndarray]:
        """The `counts` that `extra` would read as these histories have them."""
        return {}

    @abstractmethod
    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        """The records that cannot have happened, whatever the parameters."""

    def doubts(self, frame: pd.DataFrame, histories: Histories) -> Iterator[str]:
        """Warnings about records that are possible, but may not be what was meant."""
        return iter(())

    def encounters(self, histories: Histories, layout: Layout) -> Any:
        """What its likelihoods read: a NamedTuple of arrays with the records last, and `first`."""
        return by_period(histories, layout)

    def count_histories(self, encounters: Any, study: Study, given: Given) -> np.ndarray:
        """(n,) how many histories each record could have had, losses on capture apart."""
        raise NotImplementedError("Only a kind that is not censored has a list of histories.")

    def describe(self, frame: pd.DataFrame) -> pd.Series:
        """Each record as the user wrote it, for messages."""
        return frame[self.columns[0]]

    def with_covariates(self, frame: pd.DataFrame, n_occasions: int) -> pd.DataFrame:
        """The frame with any covariates that follow from the records."""
        return frame

    def planned_surveys(
        self, surveyed: np.ndarray, entry: np.ndarray, last: np.ndarray, exits: pd.Series
    ) -> np.ndarray:
        """(Q, J, n) the surveys of a planned study, with any that this kind cannot do without."""
        return surveyed

    def split(self, arguments: Mapping[str, Any], n_occasions: int) -> Periods:
        """The periods that the arguments of `process_data` make of the occasions."""
        return split_periods(arguments.get("time_intervals"), n_occasions, self)

    def placeholders(
        self, records: pd.DataFrame, surveyed: np.ndarray, processing: dict[str, Any]
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The records and arguments of a planned study, with whatever else it would observe."""
        return records, processing

    def n_intervals(self, n_occasions: int) -> int:
        """How many `time_intervals` a study has."""
        return n_occasions - (not self.last_interval)

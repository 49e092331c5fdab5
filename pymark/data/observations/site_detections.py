"""Sites at which a species is detected or not."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.histories import Encounters, Histories
from pymark.data.observations.observation import Decoded, Given, Observation
from pymark.data.refusals import Fault
from pymark.data.strings import read_characters, read_codes, write_codes
from pymark.data.study import Study


class SiteDetections(Observation):
    """A character a visit: 1, 0 or a dot."""

    keeps_unseen = True

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        characters = read_characters(frame)
        detected, _ = read_codes(frame["ch"], characters)
        return Decoded(detected, np.zeros_like(detected))

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_codes((decoded.live, decoded.states))

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        yield Fault(histories.lost, "has a negative freq", "Sites are not lost on capture.")

    def count_histories(self, encounters: Encounters, study: Study, given: Given) -> np.ndarray:
        return 2.0 ** encounters.surveyed.sum(axis=(0, 1))

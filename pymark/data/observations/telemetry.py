"""Closed captures, some of whose animals were then tracked to see how much they use the site."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.histories import Encounters, Histories
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.observations.observation import Decoded
from pymark.data.refusals import Fault, refuse_rows
from pymark.data.study import Layout, Study
from pymark.errors import PymarkError
from pymark.io.inp.inp_counts import FIX_COLUMNS

INSIDE, FIXES, AREA = range(3)  # a record's `extra`
_PLANNED_FIXES = 10


@dataclass(frozen=True)
class TrackedCaptures(LiveCaptures):
    """`TotalIn` of an animal's `TotalLocations` were on the site. One with no radio has dots."""

    columns = ("ch", *FIX_COLUMNS)
    repeats = False

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("areas", "use_observed")

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        frame = super().encode(decoded)
        if decoded.extra is None:
            return frame
        tracked = np.where(decoded.extra[:, [FIXES]] > 0, decoded.extra[:, :AREA], np.nan)
        return frame.assign(**dict(zip(FIX_COLUMNS, tracked.T, strict=True)))

    def extra(
        self, frame: pd.DataFrame, histories: Histories, study: Study, arguments: Mapping[str, Any]
    ) -> np.ndarray:
        if not set(FIX_COLUMNS) <= set(frame.columns):
            raise PymarkError(
                "Density needs the columns TotalIn and TotalLocations: how many of an animal's "
                "fixes were on the site, and how many it had. Leave both out if it had no radio."
            )
        if arguments["areas"] is None:
            raise PymarkError("Density needs `areas`: that of each group's site, such as [0.81].")
        inside, fixes = (_read_fixes(frame[name]) for name in FIX_COLUMNS)
        refuse_rows(
            np.isnan(inside) & (fixes > 0) | np.isnan(fixes) & (inside > 0),
            self.describe(frame),
            "has only one of TotalIn and TotalLocations",
            "Give both, or neither if it had no radio.",
        )
        area = np.array(arguments["areas"])[histories.group]
        return np.nan_to_num(np.column_stack([inside, fixes, area]))

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        yield from super().faults(frame, histories, study)
        too_many = histories.extra[:, INSIDE] > histories.extra[:, FIXES]
        yield Fault(too_many, "has a TotalIn above its TotalLocations", "Check their order.")

    def doubts(self, frame: pd.DataFrame, histories: Histories) -> Iterator[str]:
        yield from super().doubts(frame, histories)
        if not histories.extra[:, FIXES].any():
            yield "No animal has any locations, so ptilde and density cannot be estimated."

    def encounters(self, histories: Histories, layout: Layout) -> Encounters:
        return super().encounters(histories, layout)._replace(extra=histories.extra.T)

    def placeholders(
        self, records: pd.DataFrame, surveyed: np.ndarray, processing: dict[str, Any]
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        fixes = records.get("TotalLocations", _PLANNED_FIXES)
        areas = {"areas": 1.0} if processing.get("areas") is None else {}
        return records.assign(TotalIn=0, TotalLocations=fixes), processing | areas


def _read_fixes(column: pd.Series) -> np.ndarray:
    """NaN for a dot or an empty cell."""
    cells = column.astype(object)
    absent = (cells.isna() | cells.astype(str).str.strip().isin([".", ""])).to_numpy()
    values = pd.to_numeric(cells.mask(absent), errors="coerce").to_numpy(dtype=float)
    refuse_rows(
        ~absent & ~(np.isfinite(values) & (values >= 0) & (values == np.floor(values))),
        column,
        f"in column {column.name!r} is no number of fixes",
        "Give a whole number, or a dot for an animal with no radio.",
    )
    return values

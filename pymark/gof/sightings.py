"""What the m-array and the contingency tests read from processed data."""

import numpy as np
from numpy.typing import NDArray

from pymark.data.histories import NOT_SURVEYED
from pymark.errors import PymarkError
from pymark.gof.fates import Sightings
from pymark.processing import ProcessedData, require_processed


def require_recaptures(data: ProcessedData, function: str, least_periods: int) -> None:
    """Refuse data that do not follow marked animals alive through enough periods."""
    require_processed(data)
    if not data.model.history.recaptures:
        raise PymarkError(
            f"{function} needs live recaptures, which {data.model.name} data do not have. "
            "Test the fitted model with bootstrap_gof."
        )
    if (data.histories.live > len(data.study.states)).any():
        raise PymarkError(
            f"{function} needs the state of every sighting. Test the fitted model with "
            "bootstrap_gof, or write every sighting as 1 and test those data as CJS."
        )
    periods = len(data.study.sessions)
    if periods < least_periods:
        raise PymarkError(
            f"{function} needs at least {least_periods} occasions (primary periods) with "
            f"survival between them, and these {data.model.name} data have {periods}. "
            "Test the fitted model with bootstrap_gof."
        )


def group_sightings(data: ProcessedData, group: int) -> Sightings:
    """The live encounters of one group, by period."""
    records = data.histories.group == group
    return Sightings(
        np.asarray(data.encounters.state)[:, records],
        data.histories.freq[records],
        data.histories.lost[records],
        len(data.study.states),
    )


def unsurveyed_periods(data: ProcessedData, group: int) -> NDArray[np.bool_]:
    """(periods,) where the group has dots, and nobody in it was seen."""
    live = data.histories.live[data.histories.group == group]
    dotted, seen = (
        np.logical_or.reduceat(found.any(axis=0), _starts(data))
        for found in (live == NOT_SURVEYED, live > 0)
    )
    return dotted & ~seen


def uneven_periods(data: ProcessedData, group: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """(periods,) where dots hit only some marked animals: for the whole period; for any of it."""
    records = data.histories.group == group
    dots = data.histories.live[records].T == NOT_SURVEYED
    state, _, lost, _ = group_sightings(data, group)
    seen = state > 0
    marked_before = seen.cumsum(axis=0) > seen
    seen_later = seen[::-1].cumsum(axis=0)[::-1] > seen
    at_large = marked_before & (seen_later | ~lost)

    def differ(dotted: NDArray[np.bool_], among: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.asarray((dotted & among).any(axis=1) & (~dotted & among).any(axis=1))

    starts = _starts(data)
    wholly = differ(np.logical_and.reduceat(dots, starts), at_large | (marked_before & seen))
    by_occasion = differ(dots, np.repeat(at_large, data.study.sessions, axis=0))
    return wholly, np.logical_or.reduceat(by_occasion, starts)


def name_periods(data: ProcessedData, group: int, periods: NDArray[np.bool_]) -> list[str]:
    """The chosen periods of a group, for a message."""
    where = f" in group {data.study.group_labels[group]}" * (len(data.study.group_labels) > 1)
    return [f"time {data.study.times[period]}{where}" for period in np.flatnonzero(periods)]


def _starts(data: ProcessedData) -> NDArray[np.int64]:
    return np.cumsum([0, *data.study.sessions[:-1]])

"""The occasions of a table of captures, for ordinary and robust designs."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.captures.time_axis import (
    Axis,
    gaps_between,
    keeps_own_scale,
    label_axis,
    period_axis,
    warn_of_gaps,
)
from pymark.io.tables.text_cells import Origin
from pymark.io.tables.time_labels import read_timeline
from pymark.io.tables.written_dates import days_of
from pymark.limits import OCCASIONS


class Timing(NamedTuple):
    """What is known of when each capture was made; each part may be None."""

    occasion: pd.Series | None
    days: np.ndarray | None
    primary: pd.Series | str | None  # labels, or a calendar period
    period: str | None
    time_unit: str | None
    date_format: str | None
    year_begins: int | None


class Occasions(NamedTuple):
    """The occasion of each capture, and the study's design."""

    position: np.ndarray  # (records,)
    labels: list[Any]
    primary: np.ndarray | None  # (records,)
    study: dict[str, Any]


def assign_occasions(timing: Timing, surveyed: Any, origin: Origin) -> Occasions:
    """Number the occasions in order; `surveyed` is the `occasions` of `build_histories`."""
    surveyed = _listed(surveyed)
    if timing.primary is not None:
        return _robust(timing, surveyed, origin)
    axis = _occasion_axis(timing, surveyed, origin)
    if surveyed is None:
        warn_of_gaps(axis, "occasions")
    gaps = gaps_between(axis, timing.days, timing.time_unit)
    study = {} if gaps is None else {"time_intervals": gaps.tolist()}
    return Occasions(axis.position, axis.labels, None, study | _begin_time(axis, timing))


def _listed(surveyed: Any) -> list[Any] | None:
    if surveyed is None:
        return None
    if isinstance(surveyed, str) or not np.iterable(surveyed):
        raise PymarkError(
            f"`occasions` must list the surveys, as in range(2001, 2011), not {surveyed!r}."
        )
    listed = list(islice(surveyed, OCCASIONS.most + 1))
    OCCASIONS.check(len(listed), "`occasions`")
    if not listed or len(set(map(str, listed))) < len(listed):
        raise PymarkError("`occasions` must list each survey once.")
    return listed


def _surveyed_days(surveyed: list[Any] | None, timing: Timing) -> np.ndarray | None:
    if surveyed is None:
        return None
    if timing.period == "year" and all(str(year).isdigit() for year in surveyed):
        surveyed = [f"{year}-12-31" for year in surveyed]
    where = Origin("`occasions`", np.arange(1, len(surveyed) + 1), "item")
    return days_of(pd.Series(surveyed), where, timing.date_format)


def _occasion_axis(timing: Timing, surveyed: list[Any] | None, origin: Origin) -> Axis:
    if timing.occasion is not None:
        return label_axis(timing.occasion, surveyed, timing.days, origin, timing.primary is None)
    return _calendar_axis(timing, timing.period or "day", surveyed, origin)


def _calendar_axis(timing: Timing, period: str, surveyed: list[Any] | None, origin: Origin) -> Axis:
    assert timing.days is not None
    days = _surveyed_days(surveyed, timing)
    return period_axis(timing.days, period, days, origin, timing.year_begins or 1)


def _begin_time(axis: Axis, timing: Timing) -> dict[str, Any]:
    """The first label, where the labels are on the scale of the intervals."""
    on_scale = keeps_own_scale(axis, timing.days, timing.time_unit)
    return {"begin_time": axis.labels[0]} if on_scale and not axis.coded else {}


def _robust(timing: Timing, surveyed: list[Any] | None, origin: Origin) -> Occasions:
    primaries, secondaries, planned = _robust_axes(timing, surveyed, origin)
    width = len(secondaries.labels)
    keys = primaries.position * width + secondaries.position
    pairs = np.unique(keys) if planned is None else np.unique(planned[0] * width + planned[1])
    OCCASIONS.check(len(pairs), origin.source)
    if (absent := ~np.isin(keys, pairs)).any():
        raise origin.error(absent, "this capture's survey is not among `occasions`. Add it there.")
    session, within = np.divmod(pairs, width)
    if timing.occasion is None and (np.diff(within) <= 0).any():
        dates = [secondaries.labels[i] for i in within[1:][np.diff(within) <= 0]]
        raise PymarkError(
            f"{origin.source}: the primary periods overlap in time, at {listing(dates)}. "
            "Check those captures' dates and periods."
        )
    if surveyed is None:
        warn_of_gaps(primaries, "primary periods")
        _warn_of_empty_secondaries(primaries, secondaries, session, within)
    gaps = gaps_between(primaries, timing.days, timing.time_unit)
    intervals = np.zeros(len(pairs) - 1)
    intervals[np.diff(session) > 0] = 1.0 if gaps is None else gaps
    labels = [
        [primaries.labels[i], secondaries.labels[j]] for i, j in zip(session, within, strict=True)
    ]
    study = {"time_intervals": intervals.tolist()} | _begin_time(primaries, timing)
    return Occasions(np.searchsorted(pairs, keys), labels, primaries.position, study)


def _warn_of_empty_secondaries(
    primaries: Axis, secondaries: Axis, session: np.ndarray, within: np.ndarray
) -> None:
    if secondaries.unit or secondaries.times is None:
        return
    skipped = (np.diff(session) == 0) & (np.diff(within) > 1)
    if skipped.any():
        periods = listing(primaries.labels[i] for i in np.unique(session[1:][skipped]))
        warn(
            f"In primary period {periods} a secondary occasion has no capture, and was left out. "
            "If it was surveyed, list every (primary, secondary) pair in `occasions`."
        )


def _robust_axes(
    timing: Timing, surveyed: list[Any] | None, origin: Origin
) -> tuple[Axis, Axis, tuple[np.ndarray, np.ndarray] | None]:
    """The two axes, and the positions on them of the surveys that were listed."""
    by_calendar = isinstance(timing.primary, str)
    listed: tuple[list[Any] | None, ...] = (None, None)
    if surveyed is not None and by_calendar and timing.occasion is None:
        listed = (surveyed, surveyed)
    elif surveyed is not None:
        if by_calendar or not all(isinstance(x, tuple | list) and len(x) == 2 for x in surveyed):
            raise PymarkError(
                "With a `primary` column, `occasions` must list (primary, secondary) pairs."
            )
        listed = ([pair[0] for pair in surveyed], [pair[1] for pair in surveyed])

    def axes(timing: Timing, origin: Origin) -> tuple[Axis, Axis]:
        outer, inner = (labels and list(dict.fromkeys(labels)) for labels in listed)
        if isinstance(timing.primary, str):
            first = _calendar_axis(timing, timing.primary, outer, origin)
        else:
            first = label_axis(timing.primary, outer, timing.days, origin)
        if inner and not any(isinstance(label, str) for label in inner):
            line = read_timeline(list(map(str, inner)))
            inner = inner if line and line.wraps else sorted(inner)
        return first, _occasion_axis(timing, inner, origin)

    primaries, secondaries = axes(timing, origin)
    if surveyed is None:
        return primaries, secondaries, None
    # The listed surveys are placed by the same rules as the captures.
    plan = timing._replace(
        primary=timing.primary if by_calendar else pd.Series(listed[0]),
        occasion=None if timing.occasion is None else pd.Series(listed[1]),
        days=_surveyed_days(listed[1], timing) if timing.occasion is None else None,
    )
    outer, inner = axes(plan, Origin("`occasions`", np.arange(1, len(surveyed) + 1), "item"))
    return primaries, secondaries, (outer.position, inner.position)

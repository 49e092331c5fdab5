"""From the time of each capture to its occasion, and the intervals between occasions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.io.tables.text_cells import Origin, quoted
from pymark.io.tables.time_labels import (
    Timeline,
    are_dotted_codes,
    read_timeline,
    warn_of_missed_seasons,
)
from pymark.io.tables.written_dates import is_date, month_number
from pymark.io.tables.written_numbers import is_whole, number
from pymark.limits import OCCASIONS

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


class Axis(NamedTuple):
    """The ordered values that a column of occasions, or of primary periods, takes."""

    position: np.ndarray  # (records,) in `labels`
    labels: list[Any]
    times: np.ndarray | None = None  # of the labels, where they tell
    unit: str | None = None  # of `times`, where they come from dates
    coded: bool = False  # the labels stand for `times`, but are not those numbers


def days_from_parts(parts: list[pd.Series], origin: Origin) -> np.ndarray:
    """The calendar days from columns of year, month and day."""
    year, month, day = (part.astype(object) for part in parts)
    month = month.map({name: month_number(str(name)) or name for name in month.unique()})
    numbers = {"year": year, "month": month, "day": day}
    frame = pd.DataFrame({k: pd.to_numeric(v, errors="coerce") for k, v in numbers.items()})
    # pandas adds the parts up as digits, so a day of 105 would move the month.
    frame = frame.where((frame >= [1000, 1, 1]) & (frame <= [9999, 12, 31]) & (frame % 1 == 0))
    days = pd.to_datetime(frame, errors="coerce").to_numpy().astype("datetime64[D]")
    if (bad := np.isnat(days)).any():
        example = listing(part[bad].iloc[0] for part in parts)
        raise origin.error(bad, f"{example} is not a date. `date` lists the year, month and day.")
    return days


def holds_dates(values: pd.Series) -> bool:
    """Whether a column of occasions is one of dates."""
    if pd.api.types.is_datetime64_any_dtype(values):
        return True
    texts = [str(value) for value in values.unique()[:100]]
    dates = sum(is_date(text) and (len(text) == 8 or np.isnan(number(text))) for text in texts)
    return 2 * dates > len(texts)


def period_axis(
    days: np.ndarray, period: str, surveyed: np.ndarray | None, origin: Origin, first_month: int
) -> Axis:
    """Days pooled into calendar periods. Weeks begin on Monday, and years with `first_month`."""
    refuse_unknown("period", [period], DAYS_IN)

    def counted(days: np.ndarray) -> np.ndarray:
        if period == "week":
            return (days.astype(int) + 3) // 7  # day 0 was a Thursday
        if period == "year":
            return (days.astype("datetime64[M]").astype(int) + 1 - first_month) // 12
        return days.astype(f"datetime64[{period[0].upper()}]").astype(int)

    times = np.unique(counted(days if surveyed is None else surveyed))
    OCCASIONS.check(len(times), origin.source)
    if (absent := ~np.isin(counted(days), times)).any():
        raise origin.error(absent, f"{days[absent][0]} is not among `occasions`. Add it there.")
    if period == "week":
        labels = (7 * times - 3).astype("datetime64[D]").astype(str).tolist()
    else:
        labels = times.astype(f"datetime64[{period[0].upper()}]").astype(str).tolist()
    index = np.searchsorted(times, counted(days))
    if period == "year":
        return Axis(index, (times + 1970).tolist(), times + 1970.0, period)
    return Axis(index, labels, times.astype(float), period)


def label_axis(
    values: pd.Series,
    surveyed: list[Any] | None,
    days: np.ndarray | None,
    origin: Origin,
    may_hold_sessions: bool = False,
) -> Axis:
    """Labels in order: as listed, as categories, by date, or by what they say themselves."""
    codes, distinct = pd.factorize(values)
    OCCASIONS.check(len(distinct), f"{origin.source}, column {values.name!r}")
    read: Callable[[Any], Any] = str if are_dotted_codes(list(distinct)) else _label
    seen = [read(value) for value in distinct]
    numeric = not any(isinstance(label, str) for label in seen)
    is_factor = isinstance(values.dtype, pd.CategoricalDtype) and not numeric
    told = True
    if surveyed is not None:
        labels = [read(value) for value in surveyed]
    elif is_factor and (values.cat.ordered or days is None):
        labels = [label for label in map(read, values.cat.categories) if label in set(seen)]
        told = values.cat.ordered or labels != sorted(labels, key=str)  # else R's default
    elif days is not None:
        starts = pd.Series(days).groupby(codes).min()
        labels = list(dict.fromkeys(seen[i] for i in starts.sort_values(kind="stable").index))
        told = not numeric
    else:
        # The order of the rows says something only if they are sorted by occasion.
        labels, told = list(dict.fromkeys(seen)), False
        labels = labels if (np.diff(codes) >= 0).all() else sorted(labels, key=str)
    written = {read(value): str(value).strip() for value in distinct if isinstance(value, str)}
    texts = [written.get(label, str(label)) for label in labels]
    line = _timeline(labels, texts)
    if not told:
        order = _own_order(labels, line, values, origin, doubted=days is None)
        line = line and line._replace(keys=[line.keys[i] for i in order])
        labels, texts = [labels[i] for i in order], [texts[i] for i in order]
    positions = {label: i for i, label in enumerate(labels)}
    index = np.array([positions.get(label, -1) for label in seen])[codes]
    if (absent := index < 0).any():
        raise origin.error(
            absent, f"{quoted(values[absent].iloc[0])} is not among `occasions`. Add it there."
        )
    if days is None and line is None and not numeric:
        warn_of_missed_seasons(texts, origin.source)
    if line is not None and line.keys != sorted(line.keys):
        return Axis(index, labels)
    return _timed(Axis(index, labels), line, origin, may_hold_sessions, dated=days is not None)


def _timeline(labels: list[Any], texts: list[str]) -> Timeline | None:
    """That of the labels, unless they are numbers with fractions or signs that mean just that."""
    line = read_timeline(texts)
    if line is None or any(isinstance(label, str) for label in labels):
        return line
    is_code = line.kind == "visits" or (line.kind == "periods" and "." not in texts[0])
    return line if is_code or all(text.isdigit() for text in texts) else None


def _own_order(
    labels: list[Any], line: Timeline | None, values: pd.Series, origin: Origin, doubted: bool
) -> list[int]:
    """The order that the labels themselves tell."""
    positions = range(len(labels))
    numeric = not any(isinstance(label, str) for label in labels)
    # Months without a year could begin with any of them.
    if line is not None and any(map(str.isdigit, str(labels[0]))):
        first = labels[line.order[0]]
        if line.order_doubt and (doubted or not numeric):
            warn(f"{origin.source}: {line.order_doubt}")
        elif line.wraps and doubted:
            warn(
                f"{origin.source}: the occasions were put in the order of the rows, from {first!r} "
                "on past New Year or a century. List them in `occasions` to confirm that."
            )
        return line.order
    if numeric:
        return sorted(positions, key=labels.__getitem__)
    if len(labels) == 1 or all(len(str(label)) == 1 for label in labels):
        return sorted(positions, key=lambda i: str(labels[i]))
    doubt = (
        f"{origin.source}: the labels in {values.name!r} ({listing(labels)}) do not tell their "
        "order. List them in order in `occasions`, or give `date` too."
    )
    if not isinstance(values.dtype, pd.CategoricalDtype):
        raise PymarkError(doubt)
    warn(f"{doubt} Their categories were followed, which are in alphabetical order.")
    return list(positions)


def _timed(
    axis: Axis, line: Timeline | None, origin: Origin, may_hold_sessions: bool, dated: bool
) -> Axis:
    """The axis with the times that its labels tell. Plain numbers are their own."""
    numeric = not any(isinstance(label, str) for label in axis.labels)
    if line is None or (numeric and line.keys == [(label,) for label in axis.labels]):
        if not numeric or axis.labels != sorted(axis.labels):
            return axis
        if not dated and (axis.labels[0] < 0 < axis.labels[-1] or axis.labels[0] >= 100_000):
            warn(
                f"{origin.source}: the occasions {listing(axis.labels)} were read as times, and "
                "their differences as the intervals. If they are codes, recode them (see `lost` "
                "for losses on capture), or give `date`."
            )
        return axis._replace(times=np.array(axis.labels, float))
    if line.kind == "visits":
        has_times = may_hold_sessions and not dated
    elif line.kind == "numbers":
        has_times = numeric and len(line.keys[0]) == 1
    else:
        has_times = numeric or not line.is_even
    if line.spacing_doubt and not dated and (line.kind == "periods" or not has_times):
        warn(f"{origin.source}: {line.spacing_doubt}")
    return axis._replace(times=line.times, coded=True) if has_times else axis


def _label(value: Any) -> int | float | str:
    text = str(value).strip()
    figure = number(text)
    if not np.isfinite(figure):
        return text
    return int(figure) if figure.is_integer() else figure


def warn_of_gaps(axis: Axis, what: str) -> None:
    """Warn when a few whole steps are missing from a regular series."""
    if axis.times is None or axis.unit == "day" or not is_whole(axis.times):
        return
    steps = np.diff(axis.times)
    if not steps.all():  # visits within sessions
        return
    gaps = np.flatnonzero(steps > 1)
    if 0 < len(gaps) <= len(steps) / 2:
        between = listing((f"{axis.labels[i]} and {axis.labels[i + 1]}" for i in gaps), 4)
        warn(
            f"Nothing was captured between {what} {between}, so that is one longer interval. "
            "If there was a survey then, list every survey in `occasions`."
        )


def keeps_own_scale(axis: Axis, days: np.ndarray | None, time_unit: str | None) -> bool:
    """Whether the labels are times. Years are; numbers such as 1, 2, 3 give way to dates."""
    if axis.times is None or axis.unit not in (None, "year"):
        return False
    are_years = 1000 < axis.times[0] <= axis.times[-1] < 3000 and not axis.coded
    return days is None or (are_years and time_unit in (None, axis.unit))


def gaps_between(axis: Axis, days: np.ndarray | None, time_unit: str | None) -> np.ndarray | None:
    """The intervals between an axis's values, or None if nothing tells them."""
    if time_unit is not None:
        refuse_unknown("time_unit", [time_unit], DAYS_IN)
        if days is None:
            raise PymarkError("`time_unit` needs dates. Give `date`, or leave it out.")
    if axis.times is not None and (axis.unit or keeps_own_scale(axis, days, time_unit)):
        scale = DAYS_IN[axis.unit] / DAYS_IN[time_unit] if axis.unit and time_unit else 1.0
        return np.diff(axis.times) * scale
    if days is None:
        return None
    spans = pd.Series(days.astype(int)).groupby(axis.position).agg(["min", "max"])
    gaps = np.diff(spans.mean(axis=1).to_numpy())
    if len(spans) < len(axis.labels) or (gaps <= 0).any():
        raise PymarkError(
            f"The dates do not put {listing(axis.labels)} in this order, or one of them has no "
            "capture to date it. Check the dates, or leave out `date`."
        )
    return gaps / DAYS_IN[time_unit or "day"]

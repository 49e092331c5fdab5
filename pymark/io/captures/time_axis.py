"""From the time of each capture to its occasion, and the intervals between occasions."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.io.tables.text_cells import Origin, quoted
from pymark.io.tables.written_dates import is_date, month_number, parse_dates
from pymark.io.tables.written_numbers import is_whole, number
from pymark.limits import OCCASIONS

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


class Axis(NamedTuple):
    """The ordered values that a column of occasions, or of primary periods, takes."""

    position: np.ndarray  # (records,) in `labels`
    labels: list[Any]
    times: np.ndarray | None = None  # of the labels, where they tell
    unit: str | None = None  # of `times`, where they come from dates


def days_of(values: pd.Series, origin: Origin, date_format: str | None) -> np.ndarray:
    """The calendar day of each value, as datetime64[D]."""
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
    codes, distinct = pd.factorize(values)
    dates = parse_dates([str(value).strip() for value in distinct], origin.source, date_format)
    days = np.array(dates, dtype="datetime64[D]")[codes]
    if (bad := np.isnat(days)).any():
        raise origin.error(
            bad,
            f"{quoted(values[bad].iloc[0])} is not a date written like the others. Correct it or "
            "give `date_format`. For years or numbered occasions, use `occasion`.",
        )
    return days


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


def period_axis(days: np.ndarray, period: str, surveyed: np.ndarray | None, origin: Origin) -> Axis:
    """Days pooled into calendar periods. Weeks begin on Monday."""
    refuse_unknown("period", [period], DAYS_IN)

    def counted(days: np.ndarray) -> np.ndarray:
        if period == "week":
            return (days.astype(int) + 3) // 7  # day 0 was a Thursday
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
    values: pd.Series, surveyed: list[Any] | None, days: np.ndarray | None, origin: Origin
) -> Axis:
    """Labels in order: as listed, as numbers, as categories, by date, or by the number in them."""
    codes, distinct = pd.factorize(values)
    OCCASIONS.check(len(distinct), f"{origin.source}, column {values.name!r}")
    seen = [_label(value) for value in distinct]
    if surveyed is not None:
        labels = [_label(value) for value in surveyed]
    elif all(not isinstance(label, str) for label in seen):
        labels = sorted(set(seen))
    elif isinstance(values.dtype, pd.CategoricalDtype) and (values.cat.ordered or days is None):
        labels = [label for label in map(_label, values.cat.categories) if label in set(seen)]
    elif days is not None:
        starts = pd.Series(days).groupby(codes).min()
        labels = list(dict.fromkeys(seen[i] for i in starts.sort_values(kind="stable").index))
    else:
        labels = _in_natural_order(list(dict.fromkeys(seen)), values.name, origin)
    positions = {label: i for i, label in enumerate(labels)}
    index = np.array([positions.get(label, -1) for label in seen])[codes]
    if (absent := index < 0).any():
        raise origin.error(
            absent, f"{quoted(values[absent].iloc[0])} is not among `occasions`. Add it there."
        )
    numeric = all(not isinstance(label, str) for label in labels)
    ascending = numeric and labels == sorted(labels)
    return Axis(index, labels, np.array(labels, float) if ascending else None)


def _label(value: Any) -> int | float | str:
    text = str(value).strip()
    figure = number(text)
    if not np.isfinite(figure):
        return text
    return int(figure) if figure.is_integer() else figure


def _in_natural_order(labels: list[Any], column: Any, origin: Origin) -> list[Any]:
    texts = [str(label) for label in labels]
    if len(labels) == 1 or all(len(text) == 1 for text in texts):
        return sorted(labels, key=str)
    numbers = [tuple(map(int, re.findall(r"\d{1,18}", text))) for text in texts]
    alike = len({re.sub(r"\d+", "#", text) for text in texts}) == 1
    # In 03/2021 the larger unit comes last, which sorting by the numbers would get wrong.
    year_last = any(len(parts) > 1 and parts[0] < 1000 <= parts[-1] for parts in numbers)
    if alike and not year_last and len(set(numbers)) == len(labels):
        return [label for _, label in sorted(zip(numbers, labels, strict=True))]
    raise PymarkError(
        f"{origin.source}: the labels in {column!r} ({listing(labels)}) do not tell their order. "
        "List them in order in `occasions`, or give `date` too."
    )


def warn_of_gaps(axis: Axis, what: str) -> None:
    """Warn when a few whole steps are missing from a regular series."""
    if axis.times is None or axis.unit == "day" or not is_whole(axis.times):
        return
    steps = np.diff(axis.times)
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
    are_years = 1000 < axis.times[0] <= axis.times[-1] < 3000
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

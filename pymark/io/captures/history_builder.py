"""Histories from a table with one row for each capture."""

import string
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.filesystem import FilePath
from pymark.io.captures.capture_occasions import Occasions, Timing, assign_occasions
from pymark.io.captures.capture_table import Captures, open_captures
from pymark.io.captures.time_axis import DAYS_IN, days_from_parts, days_of, holds_dates
from pymark.io.layouts.history_column import check_size, joined
from pymark.io.tables.column_names import is_freq
from pymark.io.tables.text_cells import Origin, map_distinct, quoted
from pymark.limits import STATES

Period = Literal["day", "week", "month", "year"]

_STATE_CODES = string.ascii_uppercase + string.ascii_lowercase + "123456789"
_YES = {"1", "1.0", "true", "yes", "y"}
_NO = {"0", "0.0", "false", "no", "n", "", "nan", "none", "<na>"}


@checks_keywords
def build_histories(
    captures: pd.DataFrame | FilePath,
    *,
    id: str | None = None,
    occasion: str | None = None,
    date: str | Sequence[str] | None = None,
    period: Period | None = None,
    primary: str | None = None,
    occasions: Iterable[Any] | None = None,
    time_unit: Period | None = None,
    state: str | None = None,
    lost: str | None = None,
    covariates: Sequence[str] | None = None,
    on_conflict: Literal["error", "first", "last"] = "error",
    date_format: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Build one history for each animal from a table with one row for each capture.

    Args:
        captures: A DataFrame, or a file with such a table.
        id: The column that identifies the animal. One with a name such as `id` is found, as are
            `occasion` and `date`.
        occasion: The column of occasions: numbers such as years, or labels.
        date: The column of dates, or the three columns of year, month and day. Without
            `occasion`, each date is an occasion.
        period: Pools the dates into occasions of a calendar "week", "month" or "year".
        primary: For the robust design, the column of primary periods, or a calendar period
            such as "year". The occasions are then the secondary ones.
        occasions: Every survey in order, including those that caught nothing. With a `primary`
            column, (primary, secondary) pairs.
        time_unit: The unit of intervals that come from dates. By default that of `period` or
            `primary`, years if the occasions are labelled with years, and otherwise days.
        state: The column of states. Labels longer than one character get letters as codes.
        lost: A column that is true where the animal was not released again.
        covariates: The columns to keep, each with its value at the animal's first capture that
            has one. By default all; those that differ within an animal are reported.
        on_conflict: What to do when an animal has two states on one occasion: refuse, or keep
            the "first" or "last".
        date_format: How the dates are written, such as "%d/%m/%Y".
        sheet: As in `read_histories`.
        encoding: As in `read_histories`.
        decimal: As in `read_histories`.

    Returns:
        A frame of the id, `ch`, `freq` if `lost` is given, and the covariates. Its `attrs` hold
        `occasions` (their labels) and, where known, `time_intervals`, `begin_time`,
        `strata_labels` and `states` (each code's label).

    Example:
        >>> seen = pd.DataFrame({"id": ["a", "b", "a"], "year": [2001, 2002, 2003]})
        >>> build_histories(seen, occasion="year")["ch"].tolist()
        ['101', '010']
    """
    refuse_unknown("on_conflict", [on_conflict], ["error", "first", "last"])
    table = open_captures(captures, id, sheet, encoding, decimal)
    id_name = table.usual("id") if id is None else table.find(id, "id")
    if id_name is None:
        raise PymarkError(f"Give `id`, the animals' column among {listing(table.names, 20)}.")
    timing, used = _timing(table, occasion, date, primary, period, time_unit, date_format)
    when = assign_occasions(timing, occasions, table.origin)
    ids = table.required(id_name, as_written=True)
    animal, animals = pd.factorize(ids)
    _warn_of_similar_ids(animals)
    check_size(len(animals), len(when.labels), table.origin.source)
    days = np.zeros(len(ids)) if timing.days is None else timing.days
    order = np.lexsort((days, when.position, animal))

    study = when.study | {"occasions": when.labels}
    codes = np.full(len(ids), ord("1"), np.uint8)
    if state is not None:
        used.append(table.find(state, "state"))
        codes, states = _state_codes(table.required(used[-1]))
        study |= {"strata_labels": list(states), "states": states}
        _report_state_conflicts(codes, animal, when, ids, table.origin, on_conflict)
    cell = (animal * len(when.labels) + when.position)[order]
    kept = ~pd.Series(cell).duplicated("last" if on_conflict == "last" else "first").to_numpy()
    grid = np.full(len(animals) * len(when.labels), ord("0"), np.uint8)
    grid[cell[kept]] = codes[order][kept]
    columns: dict[Any, Any] = {id_name: animals, "ch": joined(grid.reshape(len(animals), -1))}
    if lost is not None:
        used.append(table.find(lost, "lost"))
        columns["freq"] = _frequencies(table.values(used[-1]), animal, when, ids, table.origin)
    names = _covariate_names(table, covariates, [id_name, *used])
    frame = pd.DataFrame(columns | _first_values(table, names, animal, animals, order))
    frame.attrs.update(study)
    return frame


def _timing(
    table: Captures,
    occasion: Any,
    date: Any,
    primary: Any,
    period: str | None,
    time_unit: str | None,
    date_format: str | None,
) -> tuple[Timing, list[Any]]:
    """When the captures were made, and the columns that say so."""
    if occasion is None and date is None:
        occasion = table.usual("occasion") if period is None else None
        date = table.usual("date") if occasion is None else None
    if occasion is None and date is None:
        raise PymarkError(f"Give `occasion` or `date`, a column among {listing(table.names, 20)}.")
    parts = [] if date is None else list(date) if isinstance(date, list | tuple) else [date]
    used = [table.find(part, "date") for part in parts]
    labels = days = None
    if len(used) == 3:
        days = days_from_parts([table.required(name) for name in used], table.origin)
    elif len(used) == 1:
        days = days_of(table.required(used[0], as_written=True), table.origin, date_format)
    elif date is not None:
        raise PymarkError("`date` must be one column, or three: the year, month and day.")
    if occasion is not None:
        used.append(table.find(occasion, "occasion"))
        labels = table.required(used[-1])
        if days is None and (date_format is not None or holds_dates(labels)):
            labels, days = None, days_of(labels, table.origin, date_format)
    if period is not None and labels is not None:
        raise PymarkError("`period` pools dates. Give it with `date`, and without `occasion`.")
    by_calendar = isinstance(primary, str) and primary in DAYS_IN and days is not None
    if primary is not None and (primary in table.names or not by_calendar):
        used.append(table.find(primary, "primary"))
        primary = table.required(used[-1])
    return Timing(labels, days, primary, period, time_unit, date_format), used


def _warn_of_similar_ids(animals: pd.Index) -> None:
    if pd.api.types.is_numeric_dtype(animals):
        return
    plain = pd.Index([str(name).casefold().lstrip("0") for name in animals.tolist()], dtype=object)
    if (alike := plain.duplicated(keep=False)).any():
        warn(
            f"The ids {listing(sorted(map(quoted, animals[alike]), key=str.casefold))} differ only "
            "in case or leading zeros, and count as different animals. If not, spell them alike."
        )


def _state_codes(values: pd.Series) -> tuple[np.ndarray, dict[str, str]]:
    """Each capture's code, and the label of each code."""
    texts = map_distinct(lambda value: str(value).removesuffix(".0"), values.to_numpy(object))
    names = sorted(set(texts), key=lambda name: (len(name) if name.isdigit() else 0, name))
    STATES.check(len(names), f"Column {values.name!r}")
    if len({name.casefold() for name in names}) < len(names):
        warn(
            f"Some of the states {listing(names, 20)} differ only in case. Each counts as a state."
        )
    states = dict(zip(names, names, strict=True))
    if not set(names) <= set(_STATE_CODES):
        states = dict(zip(_STATE_CODES, names, strict=False))
        legend = listing((f"{code} = {name}" for code, name in states.items()), 20)
        warn(f"A history has one character for a state, so the states are coded {legend}.")
    byte = {name: ord(code) for code, name in states.items()}
    return map_distinct(byte.get, texts, np.uint8), states


def _report_state_conflicts(
    codes: np.ndarray,
    animal: np.ndarray,
    when: Occasions,
    ids: pd.Series,
    origin: Origin,
    on_conflict: str,
) -> None:
    def differing(within: np.ndarray) -> np.ndarray:
        states = pd.Series(codes).groupby(animal * len(when.labels) + within)
        return (states.transform("min") != states.transform("max")).to_numpy()

    if on_conflict == "error" and (rows := differing(when.position)).any():
        raise origin.error(
            rows,
            f"animal {listing(ids[rows].unique())} has two states on one occasion. Correct that, "
            "or give on_conflict='first' or 'last'.",
        )
    if when.primary is not None and (rows := differing(when.primary)).any():
        warn(
            f"{origin.at(rows)}: animal {listing(ids[rows].unique())} changes state within a "
            "primary period, which robust-design models do not allow."
        )


def _frequencies(
    lost: pd.Series, animal: np.ndarray, when: Occasions, ids: pd.Series, origin: Origin
) -> np.ndarray:
    words = map_distinct(lambda value: str(value).strip().lower(), lost.to_numpy(object))
    if (bad := ~map_distinct((_YES | _NO).__contains__, words, bool)).any():
        raise origin.error(
            bad, f"{lost.name!r} must be true or false, not {quoted(words[bad][0])}."
        )
    removed = map_distinct(_YES.__contains__, words, bool)
    last = pd.Series(when.position).groupby(animal).transform("max").to_numpy()
    if (early := removed & (when.position < last)).any():
        raise origin.error(
            early,
            f"animal {listing(ids[early].unique())} is lost here but captured later. "
            "Check its id and dates.",
        )
    return np.where(np.bincount(animal, removed) > 0, -1, 1)


def _covariate_names(table: Captures, covariates: Any, used: list[Any]) -> list[Any]:
    if covariates is None:
        names = [name for name in table.names if name not in used]
    else:
        listed = covariates if pd.api.types.is_list_like(covariates) else [covariates]
        names = [table.find(name, "covariates") for name in listed]
    if taken := [name for name in [used[0], *names] if name == "ch" or is_freq(name)]:
        raise PymarkError(
            f"The column {taken[0]!r} would be taken for the result's own. Rename it, or leave "
            "it out of `covariates`."
        )
    return names


def _first_values(
    table: Captures, names: list[Any], animal: np.ndarray, animals: pd.Index, order: np.ndarray
) -> dict[Any, Any]:
    """Each animal's first known value in each column, with a warning where later ones differ."""
    columns, reports = {}, []
    for name in names:
        values = table.values(name).iloc[order].groupby(animal[order])
        columns[name] = values.first().array
        if (differs := (values.nunique() > 1).to_numpy()).any():
            reports.append(f"{name!r} for {differs.sum()} ({listing(animals[differs], 5)})")
    if reports:
        warn(
            f"Records of one animal disagree: {'; '.join(reports)}. The first value was kept. "
            "Correct those that cannot change, or name the columns to keep in `covariates`."
        )
    return columns

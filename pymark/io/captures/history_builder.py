"""Histories from a log with one row for each capture, visit or check."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.filesystem import FilePath
from pymark.io.captures import fate_checks, later_reports, site_visits, visit_outcomes
from pymark.io.captures.animal_ids import Animals, find_animals, identified_rows
from pymark.io.captures.capture_occasions import Occasions, Timing, assign_occasions
from pymark.io.captures.capture_table import Captures, listed, open_captures
from pymark.io.captures.later_reports import Reports, Rows
from pymark.io.captures.log_covariates import covariate_columns
from pymark.io.captures.time_axis import DAYS_IN, days_from_parts, holds_dates
from pymark.io.history_frame import Reading, as_read
from pymark.io.layouts.history_column import check_size, joined
from pymark.io.layouts.nest_columns import NEST_COLUMNS
from pymark.io.site_codes import Values, noted
from pymark.io.tables.column_names import is_freq
from pymark.io.tables.table import Table
from pymark.io.tables.written_dates import days_of
from pymark.limits import OCCASIONS

Period = Literal["day", "week", "month", "year"]

_CLASHES = {
    "dead": ("detected", "state", "lost", "primary"),
    "species": ("dead", "state", "lost"),
    "values": ("dead", "state", "lost"),
    "nests": ("period", "occasions", "time_unit", "by_occasion"),
    "recovered": ("dead", "detected", "species", "values"),
    "resighted": ("dead", "detected", "species", "values"),
}


@checks_keywords
def build_histories(
    captures: pd.DataFrame | FilePath,
    *,
    id: str | Sequence[str] | None = None,
    occasion: str | None = None,
    date: str | Sequence[str] | None = None,
    period: Period | None = None,
    year_begins: int | None = None,
    primary: str | None = None,
    occasions: Iterable[Any] | None = None,
    time_unit: Period | None = None,
    detected: str | Sequence[str] | Literal[False] | None = None,
    species: str | Mapping[str, Sequence[Any]] | None = None,
    values: Values | None = None,
    dead: str | None = None,
    nests: bool = False,
    recovered: Rows | None = None,
    resighted: Rows | None = None,
    until: Any = None,
    state: str | None = None,
    lost: str | None = None,
    covariates: Sequence[str] | None = None,
    by_occasion: Sequence[str] | None = None,
    on_conflict: Literal["error", "first", "last"] = "error",
    date_format: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Build one history for each animal or site from a row for each capture, visit or check.

    Args:
        captures: A DataFrame, or a file with such a table.
        id: The column that identifies the animal or site, or several that do so together. One
            with a name such as `id` is found, as are `occasion` and `date`.
        occasion: The column of occasions: numbers such as years, or labels.
        date: The column of dates, or the three columns of year, month and day. Without
            `occasion`, each date is an occasion.
        period: Pools the dates into occasions of a calendar "week", "month" or "year".
        year_begins: The month, from 1 to 12, in which a "year" of `period` or `primary` begins.
            It is labelled with the calendar year of that month.
        primary: For the robust design, the column of primary periods, or a calendar period
            such as "year". The occasions are then the secondary ones.
        occasions: Every survey in order, including those that caught nothing. With a `primary`
            column, (primary, secondary) pairs.
        time_unit: The unit of intervals that come from dates. By default that of `period` or
            `primary`, years if the occasions are labelled with years, and otherwise days.
        detected: For a row for each visit, the column that says whether anything was found: 0 or
            1, true or false, or a count. False confirms that every row is a detection. A list
            has a column for each of several species.
        species: For a row for each species found, the column that names it. To choose species and
            their order, `{"column": ["fox", "hare"]}`.
        values: What a history keeps of `detected`: "detections" (the default), "states" (the
            highest of an occasion) or "counts" (their sum; without `detected`, that of the rows).
        dead: For known fates, the column that says whether a check found the animal dead. Each
            interval between two occasions becomes a live-dead pair.
        nests: With `dead` (the nest has failed), give the nest columns in place of `ch`.
        recovered: For live-dead histories, the rows on which an animal was reported dead: a
            column that is true there, or a column and its values, as in `{"event": "shot"}`.
        resighted: Likewise for Barker's model, the rows of live sightings between occasions.
        until: The last date for such reports, where their dates are not pooled by `period`.
        state: The column of states. Labels longer than one character get letters as codes.
        lost: A column that is true where the animal was not released again.
        covariates: The columns to keep, each with its value at the animal's first capture that
            has one. By default all; those that differ within an animal are reported.
        by_occasion: The columns that get a value on each occasion: `temp` becomes `temp1`,
            `temp2`, ... By default none; with `detected` or for known fates, all that vary.
        on_conflict: What to do when an animal has two states on one occasion: refuse, or keep
            the "first" or "last".
        date_format: How the dates are written, such as "%d/%m/%Y".
        sheet: As in `read_histories`.
        encoding: As in `read_histories`.
        decimal: As in `read_histories`.

    Returns:
        A frame of the id, `ch`, `freq` if `lost` is given, and the covariates. Its `attrs` hold
        `occasions` (their labels) and, where known, `time_intervals`, `begin_time`,
        `strata_labels`, `states` (each code's label) and `species`. Print it to see what was
        understood.

    Example:
        >>> seen = pd.DataFrame({"id": ["a", "b", "a"], "year": [2001, 2002, 2003]})
        >>> build_histories(seen, occasion="year")["ch"].tolist()
        ['101', '010']
    """
    refuse_unknown("on_conflict", [on_conflict], ["error", "first", "last"])
    given = {"detected": detected, "dead": dead, "state": state, "lost": lost}
    by_species = pd.api.types.is_list_like(detected)
    _refuse_clashes(
        **given,
        species=True if by_species else species,
        values=values,
        nests=nests,
        recovered=recovered,
        resighted=resighted,
        primary=primary,
        period=period,
        occasions=occasions,
        time_unit=time_unit,
        by_occasion=by_occasion,
    )
    table = open_captures(captures, id, sheet, encoding, decimal)
    remarks = list(table.content.remarks if isinstance(table.content, Table) else ())
    ids = [table.usual("id")] if id is None else [table.find(name, "id") for name in listed(id)]
    if not ids or ids == [None]:
        raise PymarkError(f"Give `id`, the animals' column among {listing(table.names, 20)}.")
    tags = [table.required(name, as_written=True) for name in ids]
    if not (identified := identified_rows(tags, table.origin)).all():
        remarks.append(f"Set aside: {table.origin.rows(~identified)} (no id)")
        table, tags = table.take(identified), [values[identified] for values in tags]
    clock = _Clock(occasion, date, primary, period, time_unit, date_format, year_begins)
    reports = None
    if recovered is not None or resighted is not None:
        reports = later_reports.reports_of(table, recovered, resighted)
        timing, when, used = _with_reports(table, clock, occasions, reports, until)
    elif until is not None:
        raise PymarkError("`until` ends the time for reports. Give `recovered` or `resighted` too.")
    else:
        timing, used = _timing(table, clock)
        when = (
            _days_of_checks(timing, table)
            if nests
            else assign_occasions(timing, occasions, table.origin)
        )
    animals = find_animals(tags, when.position, table.origin)
    check_size(len(animals.names), len(when.labels), table.origin.source)
    days = np.zeros(len(when.position)) if timing.days is None else timing.days
    order = np.lexsort((days, when.position, animals.of_row))

    survey, named = None, {}
    if by_species or species is not None or values is not None:
        survey = site_visits.survey_of(table, detected, species, values)
        used += survey.columns
    else:
        named = {k: table.find(x, k) for k, x in given.items() if x is not None and x is not False}
    spare = [name for name in table.names if name not in (*ids, *used, *named.values())]
    if timing.occasion is not None and primary is None and not nests and reports is None:
        visit_outcomes.warn_of_pooled_sessions(table, spare, when)
    if detected is None and dead is None and reports is None:
        visit_outcomes.warn_of_unused_outcomes(table, spare, animals, when)
    if survey is not None:
        histories, notes = site_visits.site_histories(table, survey, animals, when)
        study = when.study | {"occasions": when.labels} | noted(values, survey.species)
        records = _Records({"ch": histories}, study, notes, np.ones(len(histories), bool))
    elif dead is None:
        records = _detections(table, named, animals, when, order, on_conflict, reports)
    else:
        records = _fates(table, named["dead"], animals, when, timing, nests)

    varying = _columns(table, by_occasion, "by_occasion")
    names = _columns(table, covariates, "covariates")
    names = list(dict.fromkeys([*(spare if names is None else names), *(varying or [])]))
    _refuse_own_names([*ids, *names], NEST_COLUMNS if nests else ())
    if varying is None and (nests or not ({"detected", "dead"} & set(named) or survey)):
        varying = []
    n_occasions = len(when.labels) - (dead is not None)
    # What a report says was not measured on an occasion.
    at = when.position if reports is None else np.where(reports.code, n_occasions, when.position)
    others = covariate_columns(table, names, varying, animals, at, n_occasions, order)
    frame = pd.DataFrame(animals.ids | records.columns | others)
    if not records.kept.all():
        frame = frame[records.kept].reset_index(drop=True)
        remarks.append(f"Set aside: {listing(animals.names[~records.kept])} (never at risk)")
    if unused := [name for name in spare if name not in names]:
        remarks.append(f"Set aside: {listing(unused, 30)} (not in `covariates`)")
    frame.attrs.update(records.study)
    return as_read(
        frame,
        Reading(
            table.origin.source.replace("`captures`", "The DataFrame"),
            when.labels[:n_occasions],
            remarks + records.remarks,
            all_surveyed=occasions is not None,
            sessions_guessed=primary is None,
        ),
    )


class _Clock(NamedTuple):
    """The arguments that say when each row was made."""

    occasion: Any
    date: Any
    primary: Any
    period: str | None
    time_unit: str | None
    date_format: str | None
    year_begins: Any


class _Records(NamedTuple):
    """What the rows say of each animal."""

    columns: dict[str, Any]
    study: dict[str, Any]
    remarks: list[str]
    kept: np.ndarray  # (animals,)


def _detections(
    table: Captures,
    named: dict[str, Any],
    animals: Animals,
    when: Occasions,
    order: np.ndarray,
    on_conflict: str,
    reports: Reports | None,
) -> _Records:
    found = np.ones(len(order))
    if "detected" in named:
        found = visit_outcomes.detections(table, [named["detected"]])[:, 0]
    grid, remarks = visit_outcomes.blank_histories(found, animals, when)
    study = when.study | {"occasions": when.labels}
    every_row = animals, when
    # From here on, only the captures.
    seen = found == 1 if reports is None else reports.code == 0
    table, animals = table.take(seen), animals._replace(of_row=animals.of_row[seen])
    primary = None if when.primary is None else when.primary[seen]
    when = when._replace(position=when.position[seen], primary=primary)
    order = (np.cumsum(seen) - 1)[order[seen[order]]]
    codes = np.full(len(order), ord("1"), np.uint8)
    if "state" in named:
        codes, states = visit_outcomes.state_codes(table.required(named["state"]))
        study |= {"strata_labels": list(states), "states": states}
        visit_outcomes.report_state_conflicts(codes, animals, when, table.origin, on_conflict)
    cell = (animals.of_row * len(when.labels) + when.position)[order]
    chosen = ~pd.Series(cell).duplicated("last" if on_conflict == "last" else "first").to_numpy()
    grid.flat[cell[chosen]] = codes[order][chosen]
    if reports is not None:
        grid, remark = later_reports.live_dead(grid, reports.code, *every_row)
        remarks.append(remark)
    columns: dict[str, Any] = {"ch": joined(grid)}
    if "lost" in named:
        columns["freq"] = visit_outcomes.signed_frequencies(table, named["lost"], animals, when)
    return _Records(columns, study, remarks, np.ones(len(grid), bool))


def _fates(
    table: Captures, name: Any, animals: Animals, when: Occasions, timing: Timing, nests: bool
) -> _Records:
    dead = fate_checks.deaths(table, name, animals, when)
    if nests:
        days = when.position if timing.days is None else timing.days
        columns, at_risk, remarks = fate_checks.nest_records(dead, animals, days)
        records = _Records(columns, {}, remarks, at_risk)
    else:
        histories, at_risk = fate_checks.known_fates(dead, animals, when)
        records = _Records({"ch": histories}, when.study | {"occasions": when.labels}, [], at_risk)
    if not at_risk.any():
        raise PymarkError(
            f"{table.origin.source}: nothing was alive at one check and checked at the next. Look "
            "at `id`, pool the dates with `period`, or give nests=True for checks at uneven times."
        )
    if not at_risk.all():
        warn(
            f"{listing(animals.names[~at_risk])} was never alive at one check and checked again, "
            "which tells nothing of survival, and was left out."
        )
    return records


def _with_reports(
    table: Captures, clock: _Clock, surveyed: Any, reports: Reports, until: Any
) -> tuple[Timing, Occasions, list[Any]]:
    """The timing and occasion of each row, a report's being the one before it; and the columns."""
    captured = table.take(reports.code == 0)
    timing, used = _timing(captured, clock)
    if clock.primary is None and (clock.period is not None or timing.days is None):
        if until is not None:
            raise PymarkError("Reports are pooled here, so list their `occasions`, not `until`.")
        timing, _ = _timing(table, clock)
        when = assign_occasions(timing, surveyed, table.origin)
        when = later_reports.after_periods(when, timing, reports.code, table.origin)
    else:
        when = assign_occasions(timing, surveyed, captured.origin)
        if timing.days is not None:  # a report needs nothing but its date
            date = clock.occasion if clock.date is None else clock.date
            timing, _ = _timing(
                table, _Clock(None, date, None, None, None, clock.date_format, None)
            )
        when = later_reports.by_date(when, timing, reports.code, until, table.origin)
    return timing, when, used + reports.columns


def _days_of_checks(timing: Timing, table: Captures) -> Occasions:
    """Nests have no occasions: each check stands at its own day."""
    if timing.days is not None:
        return Occasions((timing.days - timing.days.min()).astype(int), [], None, {})
    days = pd.to_numeric(timing.occasion, errors="coerce").to_numpy(float)
    if (bad := ~((days >= 1) & (days % 1 == 0) & (days <= OCCASIONS.most))).any():
        raise table.origin.error(bad, "for nests, `occasion` is the day of the season, from 1.")
    return Occasions(days.astype(int), [], None, {})


def _refuse_clashes(**given: Any) -> None:
    given = {key: value for key, value in given.items() if value is not None and value is not False}
    if "nests" in given and "dead" not in given:
        raise PymarkError("Nests need `dead`, the column that says whether the nest had failed.")
    for mode, others in _CLASHES.items():
        if mode in given and (clashing := [name for name in others if name in given]):
            raise PymarkError(f"`{clashing[0]}` does not go with `{mode}`. Leave one out.")


def _timing(table: Captures, clock: _Clock) -> tuple[Timing, list[Any]]:
    """When the captures were made, and the columns that say so."""
    occasion, date, primary, period, time_unit, date_format, year_begins = clock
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
    in_years = period == "year" or (isinstance(primary, str) and primary == "year")
    if year_begins is not None and not (in_years and year_begins in range(1, 13)):
        raise PymarkError(
            "`year_begins` is a month from 1 to 12, for dates that are pooled by period='year' or "
            "primary='year'."
        )
    month = None if year_begins is None else int(year_begins)
    return Timing(labels, days, primary, period, time_unit, date_format, month), used


def _columns(table: Captures, columns: Any, argument: str) -> list[Any] | None:
    return None if columns is None else [table.find(name, argument) for name in listed(columns)]


def _refuse_own_names(names: list[Any], own: Sequence[str]) -> None:
    if taken := [name for name in names if name == "ch" or is_freq(name) or name in own]:
        raise PymarkError(
            f"The column {taken[0]!r} would be taken for the result's own. Rename it, or leave "
            "it out of `covariates`."
        )

"""Dead recoveries and live resightings, which fall in the intervals between a log's occasions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, unknown, warn
from pymark.io.captures.animal_ids import Animals
from pymark.io.captures.capture_occasions import Occasions, Timing
from pymark.io.captures.capture_table import Captures, listed
from pymark.io.tables.text_cells import Origin
from pymark.io.tables.typed_tables import texts
from pymark.io.tables.written_dates import days_of
from pymark.io.tables.yes_or_no import ANSWERS, DEATH, required_answers

# A column of yes or no, or a column of events with those that count.
Rows = str | Mapping[str, Any]

_RECOVERED, _RESIGHTED = 1, 2  # as in a history


class Reports(NamedTuple):
    """The rows of a log that are not captures."""

    code: np.ndarray  # (rows,) 0 for a capture
    columns: list[Any]


def reports_of(table: Captures, recovered: Rows | None, resighted: Rows | None) -> Reports:
    """What the arguments of `build_histories` ask for. A row that is both is a recovery."""
    code, columns = np.zeros(len(table.origin.lines), np.uint8), []
    for argument, given, meant in (
        ("resighted", resighted, _RESIGHTED),
        ("recovered", recovered, _RECOVERED),
    ):
        if given is not None:
            column, rows = _rows(table, given, argument)
            code[rows] = meant
            columns.append(column)
    if code.all():
        raise PymarkError(
            f"{table.origin.source}: every row is a recovery or resighting. Add a row for each "
            "animal's marking, as with pd.concat([marked, reported])."
        )
    return Reports(code, columns)


def _rows(table: Captures, given: Rows, argument: str) -> tuple[Any, np.ndarray]:
    if not isinstance(given, Mapping) or len(given) != 1:
        column = table.find(given, argument)
        words = DEATH if argument == "recovered" else ANSWERS
        meaning = f"true or false (or name its events, as in {argument}={{{column!r}: [...]}})"
        found = required_answers(table.raw(column), words, column, table.origin, meaning)
        return column, found == 1
    ((column, events),) = given.items()
    cells = texts(table.raw(column := table.find(column, argument)))
    events = texts(pd.Series(listed(events)))
    if absent := sorted(set(events) - set(cells)):
        raise unknown("event", absent[0], sorted(set(cells)))
    return column, np.isin(cells, events)


def after_periods(when: Occasions, timing: Timing, code: np.ndarray, origin: Origin) -> Occasions:
    """Occasions that pool every row, such as years. The last is followed by one more such step."""
    if timing.days is not None and timing.period is not None and timing.year_begins is None:
        begun = _first_captures(when.position[code == 0], timing.days[code == 0], when)
        if (early := (code > 0) & (timing.days < begun[when.position])).any():
            warn(
                f"{origin.at(early)}: a report from before the first capture of its "
                f"{timing.period} was put in the interval after that capture. Give `year_begins`, "
                "the month in which marking begins each year, or a column for `occasion`."
            )
    gaps = when.study.get("time_intervals")
    if gaps is None:
        return when
    return when._replace(study=when.study | {"time_intervals": [*gaps, min(gaps, default=1.0)]})


def by_date(
    when: Occasions, timing: Timing, code: np.ndarray, until: Any, origin: Origin
) -> Occasions:
    """The occasions of the captures, with each report at the end of the last period begun by its
    date. `timing` and `origin` are of all rows."""
    if timing.days is None or until is None:
        raise PymarkError(
            "To put each recovery or resighting in its interval, give `date`, and `until`, the "
            "last date on which one could have been made. Outside a robust design, `period` or "
            "`occasion` without `date` will do instead."
        )
    end = days_of(
        pd.Series([until]), Origin("`until`", np.ones(1, int), "item"), timing.date_format
    )
    gaps = np.array(when.study.get("time_intervals", []), float)
    ends = np.flatnonzero(np.append(gaps, 1) > 0)  # the last occasion of each period
    firsts = _first_captures(when.position, timing.days[code == 0], when)
    begun = np.fmin.reduceat(firsts, np.append(0, ends[:-1] + 1))
    if len(begun) < 2 or np.isnat(begun).any():
        raise PymarkError(
            "Intervals by date need two occasions or primary periods, and a capture in each. "
            "Give `period`, or `occasion` without `date`."
        )
    if (outside := (timing.days < begun[0]) | (timing.days > end[0])).any() or end[0] <= begun[-1]:
        where = origin.at(outside) if outside.any() else "`until`"
        raise PymarkError(
            f"{where}: the study runs from the first capture ({begun[0]}) to `until` ({end[0]}), "
            "which must be later than the last occasion. Correct it, or drop the rows outside."
        )
    position = ends[np.searchsorted(begun, timing.days, side="right") - 1]
    position[code == 0] = when.position
    last = gaps.sum() * ((end[0] - begun[-1]) / (begun[-1] - begun[0]))
    return Occasions(
        position,
        when.labels,
        None if when.primary is None else np.searchsorted(ends, position),
        when.study | {"time_intervals": [*gaps.tolist(), float(last)]},
    )


def _first_captures(position: np.ndarray, days: np.ndarray, when: Occasions) -> np.ndarray:
    """(occasions,) dates, NaT for one with no capture."""
    firsts = pd.Series(days).groupby(position).min().reindex(range(len(when.labels)))
    return firsts.to_numpy().astype(days.dtype)


def live_dead(
    live: np.ndarray, code: np.ndarray, animals: Animals, when: Occasions
) -> tuple[np.ndarray, str]:
    """The (animals, occasions) live codes, each followed by its interval's; and a remark."""
    between = np.zeros_like(live)
    for each in (_RESIGHTED, _RECOVERED):  # a death outweighs the sightings before it
        between[animals.of_row[code == each], when.position[code == each]] = each
    totals = {"recovery": between == _RECOVERED, "resighting": between == _RESIGHTED}
    told = listing(f"{found.sum()} with a {name}" for name, found in totals.items())
    pairs = np.stack([live, between + ord("0")], axis=-1)
    return pairs.reshape(len(live), -1), f"Intervals of animals: {told}"

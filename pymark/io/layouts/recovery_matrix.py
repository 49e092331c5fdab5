"""Recovery matrices to live-dead histories."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymark.arguments import checks_keywords
from pymark.errors import PymarkError, listing
from pymark.io.history_frame import Reading, as_read
from pymark.io.layouts.history_column import check_size
from pymark.io.tables.written_numbers import narrowed
from pymark.limits import GROUPS, OCCASIONS


@checks_keywords
def recovery_histories(recoveries: Any, releases: Any) -> pd.DataFrame:
    """Turn a recovery matrix into the histories that `process_data` takes.

    Args:
        recoveries: One row per release cohort and one column per recovery year, the first
            being the year of the first release. There may be more years than cohorts. Give a
            triangle, whose rows each start at their own year of release, or a rectangle (an
            array or a DataFrame) with zeros or NaN before release. A DataFrame whose rows and
            columns are labelled with years is lined up by those. For groups, give a dict from
            each group's label to its matrix.
        releases: The number released in each cohort; for groups, a dict with the same labels.

    Returns:
        A frame of `ch` (a live-dead pair for each year) and `freq`, and `group` for groups.

    Example:
        >>> recovery_histories([[7, 3], [9]], [100, 120])["ch"].tolist()
        ['1100', '1001', '1000', '0011', '0010']
    """
    if not isinstance(recoveries, Mapping) and not isinstance(releases, Mapping):
        return as_read(_one_group(recoveries, releases, "`recoveries`"), Reading())
    if not (isinstance(recoveries, Mapping) and isinstance(releases, Mapping)):
        raise PymarkError("For groups, both `recoveries` and `releases` must be dicts.")
    if not recoveries or set(recoveries) != set(releases):
        raise PymarkError(
            f"`recoveries` has the groups [{listing(recoveries)}] and `releases` has "
            f"[{listing(releases)}]. Give both for every group."
        )
    GROUPS.check(len(recoveries), "`recoveries`")
    frames = {
        label: _one_group(matrix, releases[label], f"Group {label!r}").assign(group=label)
        for label, matrix in recoveries.items()
    }
    spans = {(len(part["ch"][0]), part.attrs.get("begin_time")) for part in frames.values()}
    if len(spans) > 1:
        raise PymarkError(
            f"The groups {listing(frames)} do not cover the same recovery years. "
            "Fill the shorter matrices with zeros."
        )
    frame = pd.concat(frames.values(), ignore_index=True)
    frame.attrs = {**next(iter(frames.values())).attrs, "groups": ["group"]}
    return as_read(frame, Reading())


def _one_group(recoveries: Any, releases: Any, where: str) -> pd.DataFrame:
    if isinstance(recoveries, pd.DataFrame):
        if isinstance(releases, pd.Series) and set(releases.index) == set(recoveries.index):
            releases = releases if releases.index.has_duplicates else releases[recoveries.index]
        cohorts, years = _years(recoveries.index), _years(recoveries.columns)
        if cohorts and years:
            rows = _rows(recoveries.to_numpy(), where)
            return dated_histories(np.array(rows), _counts(releases, where), cohorts, years, where)
        recoveries = recoveries.to_numpy()
    return matrix_histories(_rows(recoveries, where), _counts(releases, where), where)


def _years(labels: pd.Index) -> list[int]:
    texts = [str(label) for label in labels]
    are_years = all(len(text) == 4 and text.isdecimal() for text in texts)
    return [int(text) for text in texts] if are_years else []


def _rows(matrix: Any, where: str) -> list[NDArray[np.float64]]:
    if isinstance(matrix, str) or not np.iterable(matrix):
        raise PymarkError(f"{where}: give the recoveries as rows of counts, one for each cohort.")
    return [_counts(row, where, f"row {i}") for i, row in enumerate(matrix, 1)]


def _counts(values: Any, where: str, what: str = "the releases") -> NDArray[np.float64]:
    try:
        counts = pd.Series(list(values)).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        counts = None
    if counts is None or isinstance(values, str):
        raise PymarkError(f"{where}: {what} must be a list of numbers, not {values!r:.60}.")
    return counts


def dated_histories(
    counts: NDArray[np.float64],
    releases: NDArray[np.float64],
    cohorts: Sequence[int],
    years: Sequence[int],
    where: str,
) -> pd.DataFrame:
    """Histories from (cohorts, years) counts; a year that has no row or column counts as zero."""
    _check_cohorts(len(cohorts), len(releases), where)
    if len(set(cohorts)) < len(cohorts) or len(set(years)) < len(years):
        raise PymarkError(f"{where}: a year labels two rows or two columns. Add them together.")
    first, last = min(cohorts), max(*years, *cohorts)
    OCCASIONS.check(last - min(first, *years) + 1, where)
    kept = np.array(years) >= first
    if np.nansum(np.abs(counts[:, ~kept])):
        raise PymarkError(f"{where}: there are recoveries before the first release, in {first}.")
    rows = np.array(cohorts) - first
    matrix = np.zeros((rows.max() + 1, last - first + 1))
    matrix[np.ix_(rows, np.array(years)[kept] - first)] = counts[:, kept]
    released = np.zeros(len(matrix))
    released[rows] = releases
    frame = matrix_histories(list(matrix), released, where, first)
    frame.attrs["begin_time"] = first
    return frame


def matrix_histories(
    rows: Sequence[NDArray[np.float64]], releases: NDArray[np.float64], where: str, first: int = 1
) -> pd.DataFrame:
    """Histories from a triangle or a rectangle; messages number the cohorts from `first`."""
    _check_cohorts(len(rows), len(releases), where)
    years = len(rows[0])
    if years < len(rows):
        raise PymarkError(
            f"{where}: {len(rows)} cohorts need at least {len(rows)} recovery years, but the "
            f"first row has {years}. Rows are cohorts and columns are years."
        )
    OCCASIONS.check(years, where)
    rectangle = all(len(row) == years for row in rows)
    records = []
    for i, (row, released) in enumerate(zip(rows, releases, strict=True)):
        cohort = f"{where}, cohort {first + i}"
        counts = _from_release(row, i, years, rectangle, cohort)
        if not (np.isfinite([*counts, released]).all() and min(*counts, released) >= 0):
            raise PymarkError(f"{cohort}: a count is missing or negative. Write 0 for none.")
        if counts.sum() > released * (1 + 1e-12):
            raise PymarkError(
                f"{cohort}: {counts.sum():g} were recovered but only {released:g} released. "
                "Check the releases, and leave totals out of the matrix."
            )
        records += [(i, i + j, counts[j]) for j in np.flatnonzero(counts).tolist()]
        if (never := released - counts.sum()) > released * 1e-12:
            records.append((i, -1, never))
    if not records:
        raise PymarkError(f"{where}: no animal was released.")
    check_size(len(records), 2 * years, where)
    histories = [live_dead(years, release, death) for release, death, _ in records]
    return pd.DataFrame({"ch": histories, "freq": narrowed(np.array([n for *_, n in records]))})


def _check_cohorts(rows: int, releases: int, where: str) -> None:
    if rows != releases or not rows:
        raise PymarkError(
            f"{where}: there are {rows} rows of recoveries and {releases} numbers released. "
            "Give one of each for every cohort."
        )


def _from_release(
    row: NDArray[np.float64], cohort: int, years: int, rectangle: bool, where: str
) -> NDArray[np.float64]:
    """A cohort's recoveries from its year of release on."""
    if not rectangle:
        if len(row) != years - cohort:
            raise PymarkError(
                f"{where}: the row has {len(row)} counts where {years - cohort} are expected, "
                "one for each year from its release to the last."
            )
        return row
    if np.nansum(np.abs(row[:cohort])):
        raise PymarkError(
            f"{where}: there are recoveries before its release. In a rectangle each column is "
            "one year for all cohorts, so the cells below the diagonal must be 0 or empty."
        )
    return row[cohort:]


def live_dead(occasions: int, release: int, death: int) -> str:
    """The history of a release and a death, counted from 0; `death` is -1 for none."""
    codes = bytearray(b"00" * occasions)
    codes[2 * release] = ord("1")
    if death >= 0:
        codes[2 * death + 1] = ord("1")
    return codes.decode()

"""What is read from a user's frame besides its histories."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.groups import Groups, find_groups
from pymark.data.observations.observation import Observation
from pymark.data.refusals import refuse_rows
from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.io.history_frame import Reading, plain_copy, reading_of, study_of
from pymark.io.layouts.count_column import POOLING_SAMPLE, is_named_as_count, likely_counts
from pymark.io.tables.column_names import COUNT_NAMES, ID_NAMES, is_freq
from pymark.io.tables.text_cells import folded

_OF_GROUPS = {"counts", "areas"}
_NOTED = {"strata_labels", *_OF_GROUPS}


def checked_copy(data: Any) -> pd.DataFrame:
    """A copy of the user's frame, without its `attrs`."""
    if not isinstance(data, pd.DataFrame):
        raise PymarkError(
            f"data is a {type(data).__name__}. Give a pandas DataFrame with a column 'ch'; "
            "read_histories makes one from a file."
        )
    if data.columns.nlevels > 1:
        raise PymarkError("The data have several rows of column names. Flatten them into one.")
    if data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()][0]
        raise PymarkError(f"The data have two columns named {repeated!r}. Rename or drop one.")
    return plain_copy(data)


def noted_arguments(
    data: pd.DataFrame, arguments: Mapping[str, Any], kind: Observation
) -> dict[str, Any]:
    """What a reader found in the file, for the arguments of `process_data` that were left out."""
    names = ["time_intervals", "begin_time", "nocc", *_NOTED & {*kind.arguments}]
    study = study_of(data, given=[name for name in names if arguments[name] is not None])
    noted = {name: study[name] for name in names if arguments[name] is None and name in study}
    if kind.coding == "species set" and arguments["mixtures"] is None and "species" in study:
        noted["mixtures"] = len(study["species"])
    for name in sorted(_OF_GROUPS & {*noted}):
        groups = list(study.get("groups", ()))
        if groups and np.ravel(np.array(arguments["groups"], dtype=object)).tolist() != groups:
            raise PymarkError(
                f"The {name} in data.attrs are by {listing(groups)}. Give groups={groups}, or "
                f"`{name}` for the groups that you want."
            )
    intervals = noted.get("time_intervals")
    has_sessions = isinstance(intervals, list) and 0 in intervals
    if has_sessions and kind.periods == "open" and reading_of(data).sessions_guessed:
        del noted["time_intervals"]
        warn(
            "The occasions' labels look like visits within sessions, but this model takes each "
            "for a period of its own, with intervals of 1. Give `time_intervals`, or choose a "
            "robust design."
        )
    return noted


def frequencies(frame: pd.DataFrame, unit: str) -> np.ndarray:
    """(records,) the signed counts: `freq` in any letter case, or else ones."""
    names = [name for name in frame.columns if str(name).lower() == "freq"]
    if len(names) > 1:
        raise PymarkError(f"The columns {listing(names)} all look like frequencies. Keep one.")
    freq = np.ones(len(frame))
    if names:
        column = frame[names[0]]
        values = column.astype(str) if column.dtype.kind in "mMc" else column
        freq = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        refuse_rows(
            ~np.isfinite(freq), column, f"in column {names[0]!r} is no count", "Give a number."
        )
    if not freq.any():
        raise PymarkError(f"The data hold no {unit}s. Give at least one record, with freq not 0.")
    return freq


def warn_of_unused_counts(frame: pd.DataFrame, reading: Reading, unit: str) -> None:
    """Warn of a column that seems to count animals, in a frame that has no `freq`.

    A reader has asked that already.
    """
    others = [name for name in frame.columns if name != "ch"]
    if not others or reading.source or any(map(is_freq, others)):
        return
    columns = {name: np.asarray(column.array[:POOLING_SAMPLE]) for name, column in frame.items()}
    histories = columns.pop("ch", None)
    numeric = {name: values for name, values in columns.items() if values.dtype.kind in "iuf"}
    counts = [name for name, values in numeric.items() if is_named_as_count(name, values)]
    if (
        numeric
        and not counts
        and histories is not None
        and ID_NAMES.isdisjoint(map(folded, others))
    ):
        counts = likely_counts(histories, {n: x for n, x in columns.items() if x.dtype.kind != "f"})
        if len(set(histories)) == len(histories):
            counts = [name for name in numeric if folded(name) in COUNT_NAMES] or counts
    if counts := [name for name in counts if (numeric[name] != 1).any()]:
        warn(
            f"Each row was taken as one {unit}, but {listing(map(repr, counts))} may count them. "
            f"If so, use read_histories(frame, freq={counts if counts[1:] else counts[0]!r}); if "
            "not, add a column freq of ones."
        )


def named_groups(frame: pd.DataFrame, groups: Any, age_var: Any) -> Groups:
    """The groups that the arguments of `process_data` name."""
    listed = isinstance(groups, list | tuple | pd.Index | np.ndarray)
    names = [] if groups is None else list(groups) if listed else [groups]
    if not all(np.isscalar(name) for name in names):
        raise PymarkError("groups must name columns of the data, as in groups=['sex', 'site'].")
    if age_var is not None:
        if not isinstance(age_var, str):
            raise PymarkError(
                "age_var must be the name of a column, not its position in groups as in RMark. "
                f"Choose from: {listing(names or frame.columns)}."
            )
        refuse_unknown("age_var column", [age_var], frame.columns)
        names.append(age_var)
    return find_groups(frame, list(dict.fromkeys(names)))

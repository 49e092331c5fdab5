"""The design of a study that has not been done: its animals, occasions and groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import numbers, whole_number
from pymark.data.observations.observation import Decoded, Observation
from pymark.data.refusals import refuse_rows
from pymark.data.strings import check_labels
from pymark.data.study import Layout
from pymark.design.design_data import DesignData, make_design_data
from pymark.engine.draw import Animals
from pymark.errors import PymarkError, refuse_unknown
from pymark.fitting import PROCESSING
from pymark.io.tables.column_names import is_freq
from pymark.models import find_model
from pymark.models.declaration import ModelType, Plan
from pymark.processing import ProcessedData, process_data

_PLAN_COLUMNS = ["entry", "exit", "state"]


@dataclass(frozen=True, eq=False, repr=False)
class StudyDesign:
    """A planned study, as `study_design` gives it.

    Attributes:
        ddl: Its design data. Add columns to them as you would for real data.
    """

    ddl: DesignData
    _data: ProcessedData  # a placeholder history for each row of animals
    _animals: Animals

    def __repr__(self) -> str:
        occasions = sum(self._data.study.sessions)
        return (
            f"<{self._data.model.name} study: {len(self._animals.record)} × {occasions} occasions>"
        )


def study_design(
    model: str,
    animals: int | pd.DataFrame,
    *,
    occasions: int | None = None,
    missed: Sequence[int] = (),
    design_parameters: Any = None,
    **processing: Any,
) -> StudyDesign:
    """Plan a study for `simulate` and `simulation_study`.

    Where a model has abundance, `animals` are the whole population, and those never caught are
    missing from the data. Elsewhere they are the animals released, the nests found or the sites;
    in mark-resight, the marks. For density, a column `TotalLocations` gives the fixes of each
    animal if it is caught: 10 by default.

    Args:
        model: The model type.
        animals: A number, or a DataFrame of their groups and covariates. These columns have a
            meaning: `freq`, how many animals the row is; `entry` and `exit`, the first and last
            period (counted from 1) in which they are in the study; and `state`, their state at
            entry. Without `entry`, releases are spread evenly over the periods and everything
            else starts in the first. Without `state`, animals are spread over the states, and
            any `events`.
        occasions: The number of occasions, unless `time_intervals` tell it.
        missed: Occasions (counted from 1) with no survey. Nests are checked on all other days.
        design_parameters: The `parameters` of `make_design_data`.
        **processing: The arguments of `process_data`, such as `time_intervals`, `groups` and,
            for a model with states, `strata_labels`.

    Example:
        >>> design = study_design("CJS", 300, occasions=7)
    """
    own = ["model", "animals", "occasions", "missed", "design_parameters"]
    refuse_unknown("study_design argument", processing, [*own, *PROCESSING])
    model_type = find_model(model, processing.get("form"))
    history = model_type.history
    n_occasions = _occasions(occasions, processing, history)
    layout = Layout(*history.split(processing, n_occasions)[:2])
    states, strata = _labels(history, processing)
    frame = _rows(animals, model_type, layout, states, processing)

    entry, last = (_periods(frame[name], layout.n_periods) for name in ("entry", "exit"))
    refuse_rows(last < entry, frame["exit"], "is an exit before the entry", "Correct it.")
    refuse_unknown("state", pd.unique(frame["state"].astype(str)), states)
    state = pd.Index(states).get_indexer(frame["state"].astype(str))
    done = np.zeros(layout.visited.shape, dtype=bool)
    done[layout.visited] = ~np.isin(np.arange(1, n_occasions + 1), _missed(missed, n_occasions))
    surveyed = done[..., None] & (np.arange(layout.n_periods)[:, None, None] <= last)

    live = np.zeros((len(frame), n_occasions), dtype=np.int8)
    live[np.arange(len(frame)), np.cumsum([0, *layout.sessions])[entry]] = state + 1
    surveyed = history.planned_surveys(surveyed, entry, last, frame["exit"])
    if "nocc" in history.arguments:
        processing = {**processing, "nocc": n_occasions}
    records = with_histories(
        frame.drop(columns=_PLAN_COLUMNS), Decoded(live, 0 * live, states, strata), history
    )
    records, processing = history.placeholders(records, surveyed[layout.visited].T, processing)
    data = process_data(records, model, **processing)
    record = np.repeat(np.arange(len(frame)), frame["freq"].to_numpy(dtype=int))
    state = pd.Index(data.study.codes).get_indexer(frame["state"].astype(str))
    plan = Plan(entry, state, surveyed).take(record)
    return StudyDesign(make_design_data(data, design_parameters), data, Animals(record, plan))


def with_histories(
    covariates: pd.DataFrame, decoded: Decoded, history: Observation
) -> pd.DataFrame:
    """The frame that `process_data` takes, with any histories that it had replaced."""
    written = history.encode(decoded)
    rest = covariates.drop(columns=written.columns, errors="ignore").reset_index(drop=True)
    return pd.concat([written, rest], axis=1)


def _occasions(occasions: Any, processing: dict[str, Any], history: Observation) -> int:
    occasions = processing.get("nocc") if occasions is None else occasions
    if occasions is None and (intervals := processing.get("time_intervals")) is not None:
        occasions = len(numbers("time_intervals", intervals)) + (not history.last_interval)
    if occasions is None:
        raise PymarkError("The study's length is not given. Give occasions or time_intervals.")
    limits.OCCASIONS.check(count := whole_number("occasions", occasions, least=1), "occasions")
    return count


def _labels(history: Observation, processing: dict[str, Any]) -> list[tuple[str, ...]]:
    """The codes that an animal can be released with, and those of the recovery strata."""
    labels = []
    for name in ("strata_labels", "recovery_labels"):
        given = processing.get(name) if name in history.arguments else None
        usual = history.usual_states if name == "strata_labels" else ()
        if name in history.arguments and given is None and not usual:
            raise PymarkError(f"This model's study needs {name}, such as ['A', 'B'].")
        labels.append(usual or ("1",) if given is None else check_labels(name, given))
    if "events" in history.arguments and processing.get("events") is not None:
        labels[0] = tuple(dict.fromkeys(labels[0] + check_labels("events", processing["events"])))
    return labels


def _rows(
    animals: Any,
    model: ModelType,
    layout: Layout,
    states: tuple[str, ...],
    processing: dict[str, Any],
) -> pd.DataFrame:
    """The animals with `freq`, `entry`, `exit` and `state` filled in."""
    if not isinstance(animals, pd.DataFrame):
        animals = pd.DataFrame({"freq": [whole_number("animals", animals, least=1)]})
    if len(counts := list(filter(is_freq, animals.columns))) == 1:
        animals = animals.rename(columns={counts[0]: "freq"})
    frame = animals.assign(freq=animals.get("freq", 1), exit=animals.get("exit", layout.n_periods))
    freq = pd.to_numeric(frame["freq"], errors="coerce").to_numpy(dtype=float)
    whole = (freq >= 0) & (freq % 1 == 0)
    history = model.history
    refuse_rows(~whole, frame["freq"], f"is no number of {history.unit}s", "Give a whole number.")
    limits.SIMULATED_CELLS.check(freq.sum() * sum(layout.sessions))
    frame = frame.assign(freq=freq.astype(int))[freq > 0]
    if frame.empty:
        raise PymarkError(f"The study has no {history.unit}s. Give at least one.")

    released = model.counted is None and not (history.keeps_unseen or history.censored)
    n_cohorts = max(layout.n_periods - (not history.last_interval), 1) if released else 1
    hidden = [str(each) for each in processing.get("unobservable") or ()]
    visible = [state for state in states if state not in hidden]
    # A history that is read backwards starts from its last capture, and so needs earlier periods.
    entries = np.arange(1, n_cohorts + 1) + model.backwards * (layout.n_periods - n_cohorts)
    for name, choices in (("entry", entries.tolist()), ("state", visible)):
        if name not in frame:
            frame = _spread(frame, name, choices)
    return frame


def _spread(frame: pd.DataFrame, name: str, choices: list[Any]) -> pd.DataFrame:
    """Deal the animals to the choices in turn, splitting rows of several animals."""
    ends = frame["freq"].cumsum().to_numpy()[:, None]
    starts = ends - frame["freq"].to_numpy()[:, None]
    turn = np.arange(len(choices))
    counts = (ends - 1 - turn) // len(choices) - (starts - 1 - turn) // len(choices)
    row, choice = np.nonzero(counts)
    dealt = frame.iloc[row].assign(freq=counts[row, choice], **{name: np.array(choices)[choice]})
    return dealt.iloc[np.argsort(choice, kind="stable")]


def _periods(column: pd.Series, n_periods: int) -> np.ndarray:
    valid = column.isin(range(1, n_periods + 1)).to_numpy()
    refuse_rows(~valid, column, f"is no period for {column.name!r}", f"Give 1 to {n_periods}.")
    return column.to_numpy(dtype=np.int32) - 1


def _missed(missed: Sequence[int], n_occasions: int) -> np.ndarray:
    occasions = numbers("missed", missed)
    if not np.isin(occasions, np.arange(1, n_occasions + 1)).all():
        raise PymarkError(f"missed must hold occasion numbers from 1 to {n_occasions}.")
    return occasions

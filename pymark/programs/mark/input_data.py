"""The data of a MARK input file, processed for its model type."""

from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.errors import unknown
from pymark.io.inp.inp_columns import covariate_column
from pymark.io.inp.inp_data import read_data
from pymark.models import REGISTRY
from pymark.models.declaration import Axis, ModelType
from pymark.processing import ProcessedData, process_data
from pymark.programs.mark.input_pims import parameter_name, states_named
from pymark.programs.mark.input_syntax import MarkFile, after_equals
from pymark.rmark_names import refuse_undefined


def mark_data(file: MarkFile, **processing: Any) -> ProcessedData:
    """The file's records. Errors name the line of the record or of the setting at fault."""
    reader, options = file.reader, file.chmatrix
    model = _model_type(file)
    n_occasions, n_groups = options.count("occasions"), options.count("groups", 1)
    with reader.at(options.statement):
        limits.OCCASIONS.check(n_occasions)
        limits.GROUPS.check(n_groups)
    covariates = list(covariate_columns(file).values())
    length = n_occasions * model.history.width
    telemetry = "areas" in model.history.arguments
    records = read_data(
        file.records,
        reader.source,
        n_groups,
        covariates,
        history_length=length,
        telemetry=telemetry,
    )
    frame = records.frame.set_axis(pd.Index(records.line, name="line"))
    arguments: dict[str, Any] = {"nocc": n_occasions, "form": model.form, **processing}
    arguments |= {**records.of_groups, "use_observed": telemetry and "useobserved" in file.estimate}
    if n_groups > 1:
        labels = distinct_labels(file.labels.get("glabel", {}), n_groups, "Group ")
        # A row of no animals keeps an empty group, and so its PIMs.
        empty = np.setdiff1d(np.arange(n_groups), records.group)
        frame = pd.concat([frame, frame.iloc[np.zeros_like(empty)].assign(freq=0)])
        frame["group"] = pd.Categorical.from_codes(np.append(records.group, empty), labels)
        arguments["groups"] = ["group"]
    if "nodes" in options:
        arguments["nodes"] = options.count("nodes") if model.has_effects else None
    if model.has_mixtures or (model.takes_mixtures and "mixtures" in options):
        arguments["mixtures"] = options.count("mixtures", 2)
    if "strata_labels" in model.history.arguments:
        n_events = options.count("events", 1) if "events" in model.history.arguments else 0
        arguments["strata_labels"], arguments["events"] = _states(file, n_events)
    if "recovery_labels" in model.history.arguments:
        named = [each.name for each in model.parameters if Axis.RECOVERY in each.grid.axes]
        pims = [pim for pim in file.pims if parameter_name(pim) in named]
        strata = dict.fromkeys(state for pim in pims for state in states_named(pim))
        arguments["recovery_labels"] = list(strata) or None
    intervals = _intervals(file, model, n_occasions)
    with reader.at(None):
        return process_data(frame, model.name, time_intervals=intervals, **arguments)


def _model_type(file: MarkFile) -> ModelType:
    etype = file.chmatrix.get("etype", "")
    types = [
        each for each in REGISTRY.values() if (each.etype or each.name).lower() == etype.lower()
    ]
    if not types:
        known = sorted({each.etype or each.name for each in REGISTRY.values()})
        with file.reader.at(file.chmatrix.statement):
            refuse_undefined(etype)
            raise unknown("or unsupported etype", etype[:80], known)
    # The forms of one type differ in their parameters.
    written = set(map(parameter_name, file.pims))
    return max(types, key=lambda each: len(written & {p.name for p in each.parameters}))


def covariate_columns(file: MarkFile) -> dict[str, str]:
    """The column of each declared covariate."""
    statement = file.settings.get("icovariates")
    names = statement.text.split()[1:] if statement else []
    statement = statement or file.chmatrix.statement
    if (declared := file.chmatrix.count("icovar", 0, least=0)) != len(names):
        raise file.reader.error(
            statement, f"icovar is {declared}, but icovariates names {len(names)}. Make them agree."
        )
    columns: dict[str, str] = {}
    taken = set()
    for name in names:
        columns[name] = covariate_column(name, ["group"])
        if columns[name].lower() in taken:
            raise file.reader.error(statement, f"two covariates are named {name!r}. Rename one.")
        taken.add(columns[name].lower())
    return columns


def distinct_labels(written: dict[int, str], count: int, prefix: str) -> list[str]:
    """The labels numbered 1 to `count`, made distinct where they are empty or repeated."""
    labels = pd.Series(
        [written.get(k) or f"{prefix}{k}" for k in range(1, count + 1)], dtype=object
    )
    while (repeated := labels.duplicated(keep=False)).any():
        labels[repeated] = [f"{labels[k]} ({k + 1})" for k in np.flatnonzero(repeated)]
    return list(labels)


def _states(file: MarkFile, n_events: int) -> tuple[list[str], list[str] | None]:
    """The states, and any events that are listed after them."""
    statement = file.settings.get("strata")
    if statement is None:
        raise file.reader.error(
            file.chmatrix.statement,
            "the states are not listed. Add a statement like 'strata=A B;'.",
        )
    codes = after_equals(statement).split()
    states = codes[: max(len(codes) - n_events, 0)]
    if (declared := file.chmatrix.count("strata", len(states))) != len(states):
        listed = f"{len(states)} states are listed" + f" before events={n_events}" * bool(n_events)
        raise file.reader.error(statement, f"{listed}, but strata={declared}. Make them agree.")
    return states, codes[len(states) :] or None


def _intervals(file: MarkFile, model: ModelType, n_occasions: int) -> list[float] | None:
    statement = file.settings.get("time")
    if statement is None or model.history.periods == "closed":
        return None
    intervals = file.reader.numbers(statement, skip=2)
    needed = model.history.n_intervals(n_occasions)
    if len(intervals) not in (needed, n_occasions):
        raise file.reader.error(
            statement,
            f"{len(intervals)} time intervals are listed, but {n_occasions} occasions of "
            f"{model.name} need {needed}.",
        )
    return intervals[:needed]

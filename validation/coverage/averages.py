"""Each replicate's model average, by the rule that `model_average` applies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark.models.declaration import Interval, ModelType
from pymark.results.averaging import Average
from pymark.simulation.outcome import SimulationStudy


@dataclass(frozen=True)
class _OfOneModel:
    """As much of `Estimates` as an average reads."""

    value: np.ndarray
    se: np.ndarray
    status: np.ndarray
    interval: Interval
    floor: float
    fixed: bool = False


def averaged(study: SimulationStudy, model: ModelType) -> pd.DataFrame:
    """Like `study.estimates`, for the values of the last model, within which the rest must lie.

    The floor of abundance is the number seen in all, so a study must have one population.
    """
    fits = study.fits.pivot(index="replicate", columns="model")
    names = list(study.fits["model"].unique())
    aicc = np.where(fits["converged"][names], fits["aicc"][names], np.inf)
    weights = np.exp((aicc.min(axis=1, keepdims=True) - aicc) / 2)

    table = study.estimates[study.estimates["kind"] != "beta"]
    largest = table[table["model"] == names[-1]]
    keys = largest[largest["replicate"] == 0]
    values, errors, notes = np.stack([_aligned(table, name, keys) for name in names], axis=2)
    kinds = {("real", each.name): each.interval for each in model.parameters}
    kinds |= {("derived", each.name): each.interval for each in model.derived}
    stems = keys["quantity"].str.partition("[")[0]
    intervals = np.array([kinds[each] for each in zip(keys["kind"], stems, strict=True)])

    limits = np.empty((4, len(weights), len(keys)))
    for replicate, weight in enumerate(weights):
        for interval in set(intervals.tolist()):
            own = intervals == interval
            floor = len(study.data(replicate)) if interval == "above_seen" else 0
            parts: list[Any] = [
                _OfOneModel(value.astype(float), se.astype(float), note, interval, floor)
                for value, se, note in zip(
                    *(x[replicate][weight > 0][:, own] for x in (values, errors, notes)),
                    strict=True,
                )
            ]
            average = Average(parts, weight[weight > 0], revised=True)
            limits[:, replicate, own] = list(average.columns(study.level).values())
    columns = dict(zip(Average.COLUMNS, limits.reshape(4, -1), strict=True))
    return largest.assign(**columns, converged=True)


def _aligned(table: pd.DataFrame, model: str, keys: pd.DataFrame) -> np.ndarray:
    """(3, replicates, keys) a model's values, errors and notes. One value may serve for many."""
    own = table[table["model"] == model]
    first = own[own["replicate"] == 0]
    place = {key: k for k, key in enumerate(zip(first["kind"], first["quantity"], strict=True))}
    chosen = [
        place[kind, name] if (kind, name) in place else place[kind, name.partition("[")[0]]
        for kind, name in zip(keys["kind"], keys["quantity"], strict=True)
    ]
    return own[["estimate", "se", "note"]].to_numpy().T.reshape(3, -1, len(first))[..., chosen]

"""Getting to where the data are possible, or saying why there is no such place."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymark.data.refusals import name_rows, refuse_rows
from pymark.design.design import Design
from pymark.engine.likelihood.by_record import ByRecord, record_statistics, some_records
from pymark.engine.likelihood.entries import theta_size
from pymark.engine.likelihood.objective import Likelihood, Objective
from pymark.engine.likelihood.statistics import LOG_PROB, STRAYING
from pymark.engine.search.optimise import Points
from pymark.engine.starts import generic_points, plausible_predictors, starting_points
from pymark.errors import PymarkError
from pymark.models.arithmetic import IMPOSSIBLE

_STEPS_INTO_RANGE = 50
_OVERSHOOT = 1.5  # at the very end of a range, some histories are still impossible
_OTHER_STARTS = 40


def find_possible_start(objective: Objective, points: Points, problem: int) -> None:
    """For a model at none of whose starts the data are possible."""
    likelihood, which = objective.likelihoods[objective.owner[problem]], np.array([problem])
    design, basis = likelihood.design, likelihood.basis
    starts = starting_points(design, basis, _OTHER_STARTS)
    for number, z in enumerate([*starts, starts[0] / 2, starts[0] / 10]):
        z = _into_range(objective, np.pad(z, (0, objective.rank - len(z)))[None], which)
        points.move(objective, which, z)
        if points.usable[problem]:
            return
        if number == 0 and likelihood.records.sample is design.data:
            refuse_impossible_histories(likelihood, z[0, : basis.rank], objective.device)
    raise PymarkError(
        "No starting values were found at which these data are possible. Give `initial`, or "
        "use the logit link, which keeps probabilities within [0, 1]."
    )


def _into_range(objective: Objective, z: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Polyak's steps on the squared excess alone, whose least value is known to be zero."""
    objective.batch.fit_to_data = 0.0
    try:
        for _ in range(_STEPS_INTO_RANGE):
            excess, gradient = objective.value_and_gradient(z, which)
            if not (excess[0] > 0 and (steepness := (gradient**2).sum()) > 0):
                break
            z = z - 2 * _OVERSHOOT * excess / steepness * gradient
    finally:
        objective.batch.fit_to_data = 1.0
    return z


def refuse_impossible_histories(likelihood: Likelihood, z: np.ndarray, device: Any) -> None:
    """Name the histories that have no chance at z, nor with a plausible value in each cell."""
    design, n = likelihood.design, len(likelihood.design.data.histories)
    eta = plausible_predictors(design)[:-2, None]
    plausible = replace(
        design,
        beta_names=[],
        matrix=design.matrix[:, :0],
        source=design.source[:, :0],
        offset=eta,
        offset_source=np.zeros(eta.shape, dtype=np.int32),
        random=(),
    )
    theta = np.zeros(theta_size(design))
    theta[: len(design.beta_names)] = likelihood.basis.to_beta @ z
    log_prob = np.maximum(
        *(
            ByRecord(each, likelihood.records, None, device).statistics(at)[LOG_PROB, :n]
            for each, at in ((plausible, theta[:0]), (design, theta))
        )
    )
    refuse_rows(
        log_prob < IMPOSSIBLE / 1e3,
        design.data.describe_records(),
        "is impossible under the fixed values",
        "Free the parameter that rules it out, or correct the record. drop_impossible=True "
        "leaves such records out.",
    )


def refuse_missing_covariates(likelihood: Likelihood, device: str | None) -> None:
    """Name a missing covariate if its record's likelihood depends on what is put in its place."""
    design, basis = likelihood.design, likelihood.basis
    missing, filled = np.isnan(design.covariates.values), design.covariates.filled
    if not missing.any():
        return
    rng = np.random.default_rng(0)
    theta = rng.uniform(0.1, 0.2, theta_size(design))
    theta[: len(design.beta_names)] = basis.to_beta @ generic_points(design, basis, rng)[1]
    animals = np.flatnonzero(missing.any(axis=1))
    records = some_records(design, animals)
    used = records.weights[:, : len(animals)] != 0
    used[STRAYING] = False
    shift = rng.uniform(0.5, 1, filled.shape[1]) * np.where(filled.std(0) > 0, filled.std(0), 1)

    def statistics(columns: Any) -> np.ndarray:
        values = filled + missing * shift * np.isin(np.arange(len(shift)), columns)
        return record_statistics(_with_covariates(design, values), theta, records, device)

    def changed(columns: Any) -> np.ndarray:
        differs = np.abs(statistics(columns) - usual) > 1e-13 * (1 + np.abs(usual))
        return (differs & used).any(axis=0)

    usual, suspects = statistics([]), np.flatnonzero(missing.any(axis=0))
    for covariate in suspects if changed(suspects).any() else ():
        if (faulty := changed([covariate])).any():
            raise PymarkError(
                f"Covariate {design.covariates.names[covariate]!r} is missing or not finite in "
                f"{name_rows(design.data.frame.index[animals[faulty]])}, where the likelihood "
                f"needs it. Fill it in, or drop those {design.data.model.history.unit}s."
            )


def _with_covariates(design: Design, values: np.ndarray) -> Design:
    return replace(design, covariates=replace(design.covariates, values=values))

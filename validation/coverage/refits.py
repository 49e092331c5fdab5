"""A study's intervals, held against those that a user gets from the same data."""

import numpy as np
import pandas as pd

import pymark as pm
from pymark.results.model_results import fitted_of
from pymark.results.row_labels import real_name
from pymark.simulation.outcome import SimulationStudy
from validation.coverage.scenarios import Scenario

_APART = 0.02  # standard errors
_ROUNDING = 1e-14  # of a value that the model implies exactly, and so has no error


def unlike_mark(scenario: Scenario, study: SimulationStudy, replicate: int) -> list[str]:
    """The quantities whose interval, or lack of one, is not what `mark` gives from its own starts.

    A study reports at the mean covariate of all its animals, and a fit at that of the animals
    seen. Where those differ, only the betas and the number of animals can be compared.
    """
    (formulas,), frame = scenario.models, study.data(replicate)
    fit = pm.mark(frame, model_parameters=formulas, **scenario.processing)
    fitted = fitted_of(fit)
    one_mean = not fitted.design.source.any() or len(frame) == scenario.animals["freq"].sum()
    limits = {("beta", name): row for name, row in fit.beta[["lcl", "ucl"]].iterrows()}
    for kind, parts in (("real", fitted.reals), ("derived", fitted.derived)):
        for name, part in parts.items():
            if one_mean or part.estimates.interval == "above_seen":
                found = pd.DataFrame(part.estimates.columns(fit.level))[["lcl", "ucl"]]
                labels = part.frame.astype(object)
                limits |= {(kind, real_name(name, labels.iloc[k])): x for k, x in found.iterrows()}

    own = study.estimates[study.estimates["replicate"] == replicate]
    unlike = []
    for row in own.itertuples():
        if (theirs := limits.get((row.kind, row.quantity))) is None:
            unlike += [row.quantity] if one_mean else []
            continue
        near = _APART * np.nan_to_num(row.se)
        if not np.allclose([row.lcl, row.ucl], theirs, _ROUNDING, near, equal_nan=True):
            unlike.append(row.quantity)
    return unlike

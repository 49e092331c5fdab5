"""From the arguments of `sample` or `log_likelihood` to a model that the data allow."""

from collections.abc import Mapping
from typing import Any

from pymark.design.statement import FormulaModel
from pymark.engine.likelihood.objective import Likelihood
from pymark.engine.runtime.devices import computing, device_name
from pymark.engine.search.feasible import refuse_impossible_histories, refuse_missing_covariates
from pymark.engine.starts import starting_points
from pymark.fitting import on_possible_records, prepare


def stated_model(
    data: Any,
    ddl: Any,
    model_parameters: Mapping[str, Any] | None,
    design_parameters: Any,
    unseen_covariates: Any,
    processing: Mapping[str, Any],
    device: Any,
    title: str | None = None,
) -> FormulaModel:
    """The model, once its records have passed the checks of a fit."""
    compiler = prepare(data, ddl, design_parameters, processing)
    formulas = {} if model_parameters is None else model_parameters
    (model,) = on_possible_records([FormulaModel(compiler, formulas, unseen_covariates, title)])
    with computing():
        likelihood = Likelihood.of(model.design)
        refuse_missing_covariates(likelihood, device_name(device))
        if (model.design.fixed >= 0).any():
            start = starting_points(model.design, likelihood.basis, 1)[0]
            refuse_impossible_histories(likelihood, start, device)
    return model

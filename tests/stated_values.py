"""Likelihoods at stated values, with no fitting."""

import jax
import numpy as np
import pandas as pd

import pymark as pm
from pymark.design.links import to_reals
from pymark.engine.likelihood.statistics import Signature, by_parameter
from pymark.engine.runtime.devices import computing
from pymark.fitting import prepare


def design_of(data, model_parameters=None, ddl=None, **processing):
    return prepare(data, ddl, None, processing).design(model_parameters)


def held_at(data, values):
    """Design data with every cell fixed: at a number, or at a function of its row."""
    ddl = pm.make_design_data(data)
    for name, table in ddl.items():
        value = values[name]
        cells = [value(row) if callable(value) else value for row in table.itertuples()]
        stated = pd.Series(cells, dtype=float)
        table["fix"] = table["fix"].fillna(stated) if "fix" in table else stated
    return ddl


def terms_at(data, values):
    """The model type's `Terms` for each record."""
    design, encounters = design_of(data, ddl=held_at(data, values)), data.encounters
    cells = design.role[design.reals_of(data.histories.group, encounters.first)]
    roles = by_parameter(Signature.of(design), cells)
    reals = {
        each.name: to_reals(0 * roles[each.name], roles[each.name], (), each.set_axis)
        for each in data.model.parameters
    }
    with computing():
        likelihood = jax.jit(data.model.likelihood, static_argnums=2)
        return jax.tree.map(np.asarray, likelihood(reals, encounters, data.study.layout))


def chances(histories, model, values, freq=1, **processing):
    """Pr(history), given that it is in the data."""
    data = pm.process_data(pd.DataFrame({"ch": histories, "freq": freq}), model, **processing)
    return np.exp(terms_at(data, values).log_prob)

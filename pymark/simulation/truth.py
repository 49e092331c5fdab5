"""What data are simulated from: stated parameter values, or a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import numbers
from pymark.design.beta_names import first_parameter
from pymark.design.cells import parameter_cells
from pymark.design.design import Design, seen_at
from pymark.design.design_data import DesignData
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.statement import FormulaModel, Statement
from pymark.engine.draw import Animals, Replicates, animal_reals, chances_seen, draw, draw_effects
from pymark.engine.likelihood.by_record import record_statistics
from pymark.engine.likelihood.statistics import OF_GROUP
from pymark.errors import PymarkError, listing, refuse_unknown
from pymark.models.declaration import Parameter, Reals
from pymark.models.unseen import ODDS
from pymark.results.fit import Fit
from pymark.results.model_results import fitted_of
from pymark.simulation.study_design import StudyDesign

VALUES = ("beta", "sd")  # the keys of a truth that are no part of its model


@dataclass(frozen=True, eq=False)
class Truth:
    model: Statement
    beta: np.ndarray
    animals: Animals
    ddl: DesignData | None  # for other formulas on the same study; None if PIMs stated it
    spread: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of each random term

    @property
    def design(self) -> Design:
        return self.model.design

    @cached_property
    def reals(self) -> Reals:
        """At the typical level of any random terms."""
        return self._in_range(animal_reals(self.design, self.beta, self.animals))

    @property
    def cells(self) -> int:
        return sum(each.size for each in self.reals.values())

    def _in_range(self, reals: Reals) -> Reals:
        for parameter in self.design.data.model.parameters:
            values, scale = reals[parameter.name], parameter.scale
            if not np.all((values > scale.low - 1e-3) & (values < scale.high + 1e-3)):
                raise PymarkError(
                    f"The true {parameter.name} runs from {values.min():.3g} to "
                    f"{values.max():.3g}, outside its range. Change its betas or its link."
                )
        return reals

    def draw(self, replicates: int, rng: np.random.Generator) -> Replicates:
        design, animals = self.design, self.animals
        if not design.random:
            return draw(design, self.reals, animals, replicates, rng)
        effects, shift = draw_effects(design, self.spread, animals, replicates, rng)
        reals = self._in_range(animal_reals(design, self.beta, animals, shift))
        theta = np.hstack([np.tile(self.beta, (replicates, 1)), effects])
        return draw(design, reals, animals, replicates, rng)._replace(theta=theta)


def find_truth(source: Any, truth: Any, rng: np.random.Generator) -> Truth:
    """The truth that a study design with stated values, or a fit, amounts to."""
    if isinstance(source, Fit) and truth is None:
        return _of_fit(source, rng)
    if isinstance(source, StudyDesign) and isinstance(truth, Mapping):
        return _stated(source, truth)
    raise PymarkError(
        "Give a study_design with a dict of true values, such as {'Phi': 0.8, 'p': 0.5}, or a "
        "Fit alone."
    )


def _stated(study: StudyDesign, truth: Mapping[str, Any]) -> Truth:
    model = study._data.model
    refuse_unknown(f"{model.name} parameter", truth, [each.name for each in model.parameters])
    ddl = dict(study.ddl)
    entries: dict[str, dict[str, Any]] = {}
    for parameter in model.parameters:
        name = parameter.name
        if parameter.scale == "count":
            if name in truth:
                raise PymarkError(f"{name} follows from the study's `animals`. Leave it out.")
            entries[name] = {"fixed": 1e12 if parameter.plus_seen else 0}
        elif isinstance(truth.get(name), Mapping):
            entries[name] = {key: value for key, value in truth[name].items() if key not in VALUES}
        elif name in truth and parameter.above:
            ddl[name] = ddl[name].assign(true=np.log(_own_part(study, parameter, truth)))
            entries[name] = {"formula": "~-1+offset(true)"}
        elif name in truth and np.ndim(truth[name]) == 0:
            entries[name] = {"fixed": truth[name]}
        elif name in truth:
            ddl[name] = _with_values(ddl[name], parameter, truth[name])
            entries[name] = {}
        elif len(ddl[name]) and not any(each.shares == name for each in model.parameters):
            raise PymarkError(f"The truth has no value for {name}. Give one.")
    for parameter in model.parameters:
        if parameter.shares and parameter.shares not in truth:
            if np.ndim(truth[parameter.name]) > 0:
                raise PymarkError(f"With a list for {parameter.name}, give {parameter.shares} too.")
            entries[parameter.name] = {**entries[parameter.name], "share": True}
    statement = FormulaModel(FormulaCompiler(study._data, ddl), entries)
    beta = _true_values(statement.design.beta_names, truth, "beta")
    spread = _true_values([term.name for term in statement.design.random], truth, "sd")
    if (spread < 0).any():
        raise PymarkError(f"A true sd is {spread.min():g}. Give zero or more, on the link scale.")
    return Truth(statement, beta, study._animals, study.ddl, spread)


def _own_part(study: StudyDesign, parameter: Parameter, truth: Mapping[str, Any]) -> np.ndarray:
    """(rows,) what a true value adds to the one that it lies `above`."""
    data, unseen = study._data, []
    for each in (parameter, *(x for x in data.model.parameters if x.name == parameter.above)):
        table, values = study.ddl[each.name], truth[each.name]
        if isinstance(values, Mapping):
            raise PymarkError(f"With a formula for {each.name}, give one for {parameter.name} too.")
        values = np.full(len(table), values) if np.ndim(values) == 0 else values
        seen = seen_at(each, data.group_counts, parameter_cells(each, data).places())
        unseen.append(_with_values(table, each, values)["fix"].to_numpy() - seen)
    if (unseen[0] <= unseen[1]).any():
        raise PymarkError(f"The true {parameter.name} must be above {parameter.above}. Raise it.")
    return unseen[0] - unseen[1]


def _with_values(table: pd.DataFrame, parameter: Parameter, values: Any) -> pd.DataFrame:
    """The design data with `fix` set from a from-to matrix, or a value per row or per label."""
    name = parameter.name
    if np.ndim(values) == 2 and "tostratum" in table:
        matrix = np.asarray(values, dtype=float)
        states = (table["stratum"].cat, table["tostratum"].cat)
        shape = tuple(len(each.categories) for each in states)
        if matrix.shape != shape or not np.allclose(matrix.sum(axis=1), 1):
            raise PymarkError(f"The true {name} must be a {shape} matrix whose rows sum to one.")
        return table.assign(fix=matrix[states[0].codes, states[1].codes])
    values = numbers(f"The true {name}", values)
    by = [each for each in ("time", "session", "stratum", "mixture", "group") if each in table]
    fitting = [each for each in by if len(table[each].cat.categories) == len(values)]
    if len(values) != len(table):
        if len(fitting) != 1:
            raise PymarkError(
                f"The true {name} has {len(values)} values, which is not plainly one for each "
                f"of {listing(by)}. Give one for each of its {len(table)} design rows, or name the "
                "cells: {'fixed': {'stratum': ['A', 'B'], 'value': [0.8, 0.6]}}."
            )
        values = values[table[fitting[0]].cat.codes]
    return table.assign(fix=table["fix"].fillna(pd.Series(values)) if "fix" in table else values)


def _true_values(names: list[str], truth: Mapping[str, Any], key: str) -> np.ndarray:
    """The betas, or the standard deviations, that the entries of the truth give under `key`."""
    given = {name: x.get(key, ()) for name, x in truth.items() if isinstance(x, Mapping)}
    values: list[float] = []
    for parameter in dict.fromkeys([*map(first_parameter, names), *given]):
        columns = [name.partition(":")[2] for name in names if first_parameter(name) == parameter]
        stated = given.get(parameter, ())
        if isinstance(stated, Mapping):
            refuse_unknown(f"{key} of {parameter}", stated, columns)
            stated = [stated[column] for column in columns if column in stated]
        if len(stated := numbers(f"The true {key}s of {parameter}", stated)) != len(columns):
            shared = any("+" in name.partition(":")[0] for name in names)
            raise PymarkError(
                f"The truth has {len(stated)} {key}s for {parameter}, whose model has "
                f"{len(columns)}: {listing(columns, 30)}. Give each as its {key!r}."
                + " A shared beta is given once, with the first parameter that has it."
                * shared
            )
        values.extend(stated)
    return np.array(values)


def _of_fit(fit: Fit, rng: np.random.Generator) -> Truth:
    """The fit's own study again. Where animals can be missed, each seen stands for 1/p* of them."""
    if not fit.converged:
        raise PymarkError(f"{fit.name} has not converged, so it is no truth to simulate from.")
    fitted = fitted_of(fit)
    fitted.design.require_histories()
    data, beta = fit.data, fitted.solution.beta
    encounters, count = data.encounters, data.histories.freq
    if data.model.recruits:
        count = count / chances_seen(fitted.design, beta, data.model.plan(data, rng))
    elif data.model.counted is not None and not data.model.history.keeps_unseen:
        statistics = record_statistics(fitted.design, fitted.solution.theta)
        counted = data.model.counted(encounters, data.study.layout).reshape(-1, len(count))
        odds = statistics[OF_GROUP].reshape(len(counted), -1, len(count))[:, ODDS]
        count = count * (1 + odds[counted.argmax(axis=0), np.arange(len(count))])
    limits.SIMULATED_CELLS.check(count.sum() * sum(data.study.sessions))
    # Systematic rounding keeps the total, and each record's expectation.
    whole = np.diff(np.floor(np.cumsum(count) + rng.random()), prepend=0).astype(int)
    record = np.repeat(np.arange(len(count)), whole)
    plan = data.model.plan(data, rng)

    loss = data.loss_rates if encounters.lost.any() else None
    animals = Animals(record, plan.take(record), data.model.given_first_session, loss)
    ddl = fitted.statement.compiler.ddl if isinstance(fitted.statement, FormulaModel) else None
    return Truth(fitted.statement, beta, animals, ddl, fitted.spreads.value)

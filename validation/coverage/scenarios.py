"""The studies that are simulated, and the models that are fitted to each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import pymark as pm
from pymark.models import find_model
from pymark.models.declaration import REGISTRY, ModelType
from pymark.simulation.outcome import SimulationStudy
from validation.any_type import Terms, as_truth, layout, takes_covariate, true_terms, without_betas

Formulas = dict[str, dict[str, Any]]

AVERAGE = "average"
_SLOPES = {"Phi": 0.4, "S": 0.4, "p": 0.7}  # on the covariate w, a standard normal
_COVARIATE_VALUES = 20
# Recoveries say so little of one year's survival that at usual rates no study here would be ample.
_RECOVERED_OFTEN = {"S": 0.3, "r": 0.2, "f": -1.4, "F": 0.8}
# Effects of one or two standard errors, which leave the ranking of models in doubt. Between them
# these types have each kind of interval.
_SLIGHT = {
    "CJS": [("Phi", "Time", 0.08), ("p", "w", 0.05)],
    "Closed": [("p", "Time", 0.015), ("p", "w", 0.025)],
    "Huggins": [("p", "Time", 0.015), ("p", "w", 0.025)],
    "POPAN": [("Phi", "w", 0.08), ("p", "w", 0.05)],
    "RDOccupEG": [("Epsilon", "Time", 0.08), ("p", "w", 0.03)],
}
_FACTORS = ("stratum", "tostratum", "session", "time")
_CHUNK = 64  # one size, so that one kernel serves the group term of every study


@dataclass(frozen=True)
class Scenario:
    """A truth, and the model to fit; or several, whose estimates are averaged."""

    model: ModelType
    name: str
    animals: pd.DataFrame
    processing: dict[str, Any]
    truth: Formulas
    models: list[Formulas]

    @property
    def type_name(self) -> str:
        return " ".join(filter(None, (self.model.name, self.model.form)))

    def study(self, replicates: int, seed: int) -> SimulationStudy:
        design = pm.study_design(animals=self.animals, **self.processing)
        settings: dict[str, Any] = {"seed": seed, "chunk_size": _CHUNK, "progress": False}
        return pm.simulation_study(
            design, self.truth, models=self.models, replicates=replicates, **settings
        )


def all_scenarios(types: list[str], names: list[str] | None = None) -> Iterator[Scenario]:
    """Those with the given names, of the given types. No names, or no types, stands for all."""
    for model in [each for name in types for each in _forms(name)] or REGISTRY.values():
        own = [*of_type(model), *_average(model)]
        yield from (each for each in own if not names or each.name in names)


def _forms(name: str) -> list[ModelType]:
    return [model for model in REGISTRY.values() if model.name == find_model(name).name]


def of_type(model: ModelType) -> Iterator[Scenario]:
    """Constant rates; a covariate on survival and detection; and rates that differ at every time.

    Where a pair of parameters can share a formula, the last is run with and without sharing.
    """
    terms = true_terms(model)
    if _has_recoveries(model):
        for name in terms.keys() & _RECOVERED_OFTEN:
            terms[name]["1"] = _RECOVERED_OFTEN[name] - terms[name].get("mixture", 0) / 2
    random_emigration = {name: own for name, own in terms.items() if name != "GammaPrime"}
    if model.has_mixtures:  # their studies are too short to tell the two kinds of emigration apart
        terms = random_emigration
    yield _scenario(model, "constant", terms)
    slopes = {takes_covariate(terms): _SLOPES["p"]} | _SLOPES
    sloped = {
        name: own | {"w": slopes[name]} if name in slopes else own for name, own in terms.items()
    }
    yield _scenario(model, "covariate", sloped)

    if by_time := _by_time(model, random_emigration):
        yield _scenario(model, "time", random_emigration, by_time)
    if terms != random_emigration:
        yield _scenario(model, "unshared", terms, _by_time(model, terms))
    elif model.history.periods == "closed" and "c" in _columns(model) and not model.has_mixtures:
        terms = terms | {"c": {"1": 0.8}}
        yield _scenario(model, "unshared", terms, _by_time(model, terms))


def _average(model: ModelType) -> Iterator[Scenario]:
    """A set of four models, with and without each of two slight effects."""
    if not (effects := _SLIGHT.get(model.name)):
        return
    terms, sets = true_terms(model), []
    for parameter, term, beta in effects:
        terms[parameter][term] = beta
    for kept in ([], effects[:1], effects[1:], effects):
        formulas = {parameter: "~1" for parameter, _, _ in effects}
        for parameter, term, _ in kept:
            formulas[parameter] += f" + {term}"
        sets.append(formulas)
    yield _scenario(model, AVERAGE, terms, *sets)


def _scenario(model: ModelType, name: str, terms: Terms, *changes: dict[str, str]) -> Scenario:
    """Each of the `changes` gives a model to fit, by where its formulas differ from the truth's."""
    truth = as_truth(model, terms)
    own: Formulas = without_betas(truth)
    for each in model.parameters:
        if each.scale == "count" or each.plus_seen:
            own[each.name] = {"formula": _crossed(_columns(model)[each.name])}
    models = [
        own | {each: own[each] | {"formula": formula} for each, formula in changed.items()}
        for changed in changes or [{}]
    ]
    # Theory says what is confounded in time-dependent models whose intervals are equal.
    processing = _layout(model, (1,)) if changes else _layout(model, (1, 2, 0.5))
    w = ndtri((np.arange(_COVARIATE_VALUES) + 0.5) / _COVARIATE_VALUES)
    animals = pd.DataFrame({"w": w, "freq": _ample(model) // _COVARIATE_VALUES})
    return Scenario(model, name, animals, processing, truth, models)


def _layout(model: ModelType, lengths: tuple[float, ...]) -> dict[str, Any]:
    """One for each type, as its kernels take longer to compile than to run."""
    differ = _animals_differ(model)
    # Two visits a season cannot tell several occupied states apart.
    several = model.history.keeps_unseen and (model.history.width > 1 or model.history.usual_states)
    sessions = (4, 4, 4) if differ or several else (2, 3, 2, 2)
    occasions = 7 if differ else 4 if "strata_labels" in model.history.arguments else 5
    few_nodes = {"nodes": 15} if _is_resight(model) else {}  # which serve for so small a sigma
    return layout(model, sessions, occasions, lengths) | few_nodes


def _ample(model: ModelType) -> int:
    """Enough animals that no estimate comes near the end of its range."""
    if _is_resight(model):
        return 400
    if _animals_differ(model) and not model.history.recaptures:  # each is heard of once at most
        return 40_000
    return 8000 if _animals_differ(model) or _has_recoveries(model) else 3000


def _is_resight(model: ModelType) -> bool:
    return "counts" in model.history.arguments


def _animals_differ(model: ModelType) -> bool:
    return model.has_mixtures or model.has_effects


def _has_recoveries(model: ModelType) -> bool:
    return model.history.width > 1 and model.history.last_interval and not model.history.censored


def _columns(model: ModelType) -> dict[str, list[str]]:
    """By parameter, the factors of state and time that it can differ by."""
    ddl = pm.study_design(animals=20, **_layout(model, (1,))).ddl
    return {
        name: [each for each in _FACTORS if each in table and table[each].nunique() > 1]
        for name, table in ddl.items()
    }


def _crossed(factors: list[str]) -> str:
    return "~-1 + " + ":".join(factors) if factors else "~1"


def _by_time(model: ModelType, terms: Terms) -> dict[str, str]:
    """The formulas in which each parameter differs at every time, in every state.

    Where animals differ unseen, only the shape of the link would tell the last survival from the
    last detection, at no size of study. There p changes only if it has visits within a period.
    """
    formulas, columns = {}, _columns(model)
    differ = _animals_differ(model)
    for parameter in model.parameters:
        name, factors = parameter.name, columns[parameter.name]
        times = [each for each in factors if each in ("session", "time")]
        if name not in terms or not times or name == "pi":
            continue
        detects = differ and (name == "p" or (name == "r" and model.history.periods == "open"))
        if detects and parameter.grid.over == "periods":
            continue
        if "mixture" in terms[name]:
            formulas[name] = f"~mixture + {times[0]}"
        elif not detects:
            formulas[name] = _crossed(factors)
    return formulas

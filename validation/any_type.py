"""A study and a truth for any type in the registry. A new parameter name needs an intercept."""

import itertools
from collections.abc import Sequence
from typing import Any

from pymark.data.observations.site_detections import SiteSamples
from pymark.models.declaration import Axis, ModelType

Terms = dict[str, dict[str, float]]  # by parameter, the beta of each term

INTERCEPTS = {
    **{"Phi": 1.2, "S": 1.2, "p": 0.2, "r": -0.5, "F": 1.5, "pi": 0.0, "pent": -0.7},
    **{"GammaDoublePrime": -1.2, "GammaPrime": -0.4, "Psi": -0.8, "Tau": -0.6, "f": -2.0},
    **{"Gamma": 0.4, "Epsilon": -1.0, "Lambda": 0.1, "sigmaphi": -0.2, "sigmap": 0.0},
    **{"R": -0.4, "RPrime": -0.6, "FPrime": -0.6, "aDoublePrime": 0.8, "aPrime": -0.4},
    **{"sigmaS": 0.3, "Omega": 0.3, "Delta": -0.2},
    **{"ptilde": 0.5, "sigma": -0.4, "alpha": 0.0, "N": 8.0, "U": 8.0, "Nbar": 8.0, "Nstar": 7.5},
    **{"Theta": 0.5, "d": -1.0, "VarAdd": 0.7, "Phi0": -0.8, "Psi1": 0.8, "Psi2": 0.2},
    **{"p1": -0.2, "p2": 0.6, "pA": 0.4, "pB": 0.0, "rA": 0.1, "rBA": -0.5, "rBa": 0.3},
    **{"PsiA": 0.3, "PsiB": 0.0, "PsiAB": -0.7, "PsiBA": -0.3, "PsiBa": 0.4},
    **{"rAB": -1.0, "rAb": -1.2, "raB": -1.4},
    **{"GammaA": -0.6, "GammaB": -0.3, "GammaAB": -0.9, "GammaBA": -1.1},
    **{"EpsilonA": -1.0, "EpsilonB": -0.8, "EpsilonAB": -0.5, "EpsilonBA": -0.2},
}
OWN_INTERCEPTS = {
    "Nest": {"S": 2.5},
    **{name: {"Psi": 0.0} for name in ("RDOccupPE", "RDOccupHetPE")},
    **{name: {"Psi": 0.0, "Gamma": -1.0} for name in ("RDOccupPG", "RDOccupHetPG")},
    "RDMSOccRepro": {"Phi0": 0.5, "Psi": 0.5, "R": 0.0},
    "NSpeciesOcc": {"f": 0.2},
    "PoissonMR": {"alpha": 1.0},
}
_SIZES = {"mixtures": 2, "areas": 2.5}
RECRUITS = -1.0  # ln f, where that is no chance of recovery


def layout(
    model: ModelType,
    sessions: Sequence[int],
    occasions: int,
    lengths: Sequence[float] = (1, 2, 0.5),
) -> dict[str, Any]:
    """The arguments of `process_data` for intervals of these `lengths` in turn."""
    history = model.history
    gaps = itertools.cycle(lengths)
    if isinstance(history, SiteSamples):  # each session has as many samples, of two replicates
        sessions = [2] * sum(sessions[:2]) if history.one_season else [2 * x for x in sessions]
    if history.periods == "robust":
        intervals = [gap for size in sessions for gap in [0] * (size - 1) + [next(gaps)]]
        intervals = intervals[: history.n_intervals(sum(sessions))]
    elif history.periods == "closed" or model.name == "Nest":
        intervals = [1] * (occasions - 1)
    else:
        intervals = list(itertools.islice(gaps, history.n_intervals(occasions)))
    labels = {"strata_labels": ["A", "B"], "recovery_labels": ["X", "Y"], "events": ["u"]}
    labels = {x: each for x, each in (labels | _SIZES).items() if x in history.arguments}
    return {"model": model.name, "form": model.form, "time_intervals": intervals, **labels}


def held(model: ModelType) -> dict[str, float]:
    """The values that are fixed, as they are in practice: no study of this size could tell them."""
    names = [each.name for each in model.parameters]
    none = {name: 0.0 for name in ("sigmar", "sigmaF", "sigmaf") if name in names}
    return none | ({"F": 1.0} if "aPrime" in names else {})


def true_terms(model: ModelType) -> Terms:
    """A beta for each term of each parameter, but for counts and c, which follow from the rest."""
    intercepts = INTERCEPTS | OWN_INTERCEPTS.get(model.name, {})
    terms = {}
    for parameter in model.parameters:
        if parameter.scale == "count" or parameter.name in ("c", *held(model)):
            continue
        own = {"1": intercepts[parameter.name]}
        if Axis.MIXTURE in parameter.grid.axes and parameter.name == "p":
            own = {"1": -1.0, "mixture": 2.5}
        elif Axis.MIXTURE in parameter.grid.axes and parameter.name == "S":
            own = {"1": -1.0, "mixture": 2.0}
        elif (parameter.name, parameter.scale) == ("f", "rate"):
            own = {"1": RECRUITS}
        elif Axis.STATE in parameter.grid.axes and parameter.name not in ("pi", "Omega"):
            own["stratum"] = -0.4
        terms[parameter.name] = own
    return terms


def as_truth(model: ModelType, terms: Terms) -> dict[str, dict[str, Any]]:
    """What `simulate` takes. A parameter with no terms shares the formula of its partner."""
    return {
        each.name: {
            "formula": "~" + " + ".join(terms[each.name]),
            "beta": list(terms[each.name].values()),
            "share": each.shares is not None and each.shares not in terms,
        }
        for each in model.parameters
        if each.name in terms
    } | {name: {"fixed": value, "beta": []} for name, value in held(model).items()}


def without_betas(truth: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The model that holds a truth."""
    return {name: {k: x for k, x in own.items() if k != "beta"} for name, own in truth.items()}


def takes_covariate(terms: Terms) -> str:
    """The first parameter of survival or detection."""
    usual = [name for name in terms if name in ("Phi", "S", "p")]
    return (usual or [name for name in terms if name in ("pA", "p1", "r")])[0]


def truth_for(model: ModelType) -> dict[str, dict[str, Any]]:
    """A formula with its betas for each parameter. The first that can takes a covariate, w."""
    terms = true_terms(model)
    terms[takes_covariate(terms)]["w"] = 0.4
    return as_truth(model, terms)

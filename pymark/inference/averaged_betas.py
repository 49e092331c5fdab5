"""Betas averaged over models, and whether each means the same in all of them."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymark.design.design import Design
from pymark.design.identity import in_order
from pymark.design.statement import FormulaModel
from pymark.engine.reading.covariance import BOUNDARY, CONFOUNDED
from pymark.errors import PymarkError, listing, warn
from pymark.results.averaging import Average, Ensemble
from pymark.results.maximum_likelihood import DeltaEstimates, MaximumLikelihood

_CAVEAT = (
    "A beta is an effect given the other terms of its model, so an average of betas is sound only "
    "if the covariates are nearly uncorrelated and have the same units and baselines throughout. "
    "To predict, average the parameter itself."
)
_OTHER_MEANING, _OTHER_LINK = "differs in meaning", "differs in link"

Key = tuple[str, ...]  # what the spellings of a beta's name have in common


class _Beta(NamedTuple):
    """A beta in one model.

    Attributes:
        factors: The parts of its column's name; the intercept has none.
        links: By each parameter that rests on it.
    """

    name: str
    place: int
    factors: frozenset[str]
    links: dict[str, tuple[str, ...]]

    def is_within(self, other: "_Beta") -> bool:
        """As `weight` is within `sexM:weight` and `I(weight^2)`, of the same parameter."""
        words = other.factors.union(*(re.findall(r"[\w.]+", each) for each in other.factors))
        return self.factors <= words and not self.links.keys().isdisjoint(other.links)


def average_betas(
    ensemble: Ensemble[MaximumLikelihood], shrink: bool
) -> tuple[pd.DataFrame, Average]:
    """A row for each beta that a model with any weight has, and the estimates behind the rows."""
    if by_pims := [x.name for x in ensemble.fits if not isinstance(x.statement, FormulaModel)]:
        raise PymarkError(
            f"The betas of {by_pims[0]} come from a design matrix, so their names do not say which "
            "are the same in other models. Average a real parameter, or fit by formulas."
        )
    used = np.flatnonzero(ensemble.weights > 0)
    fits, weights = [ensemble.fits[k] for k in used], ensemble.weights[used]
    models = [_betas(fit.design) for fit in fits]
    if not (betas := _of_all(models)):
        raise PymarkError("The models have no betas, as all their parameters are fixed.")
    held = np.array([[key in model for key in betas] for model in models])
    parts = [_aligned(fit, model, list(betas)) for fit, model in zip(fits, models, strict=True)]
    counted = weights[:, None] * (held | bool(shrink))
    # On a boundary a real value is known, but its beta may stand anywhere.
    average = Average(parts, counted, ensemble.revised, arbitrary=(BOUNDARY, CONFOUNDED))

    doubts = np.array([_doubt(key, beta, models, shrink) for key, beta in betas.items()])
    average.withhold(doubts == _OTHER_LINK)
    table = pd.DataFrame(average.columns(ensemble.level), [beta.name for beta in betas.values()])
    table["weight"], table["models"] = weights @ held / weights.sum(), held.sum(axis=0)
    table["note"] = [", ".join(filter(None, x)) for x in zip(doubts, average.status, strict=True)]
    noted = listing(table.index[table["note"] != ""])
    warn(_CAVEAT + f" See the `note` of {noted}." * bool(noted))
    return table, average


def _betas(design: Design) -> dict[Key, _Beta]:
    links, found = dict(zip(design.blocks, design.links, strict=True)), {}
    for place, name in enumerate(design.beta_names):
        factors = frozenset(name.split(":")[1:]) - {"(Intercept)"}
        own = {each: links[each] for each, betas in design.betas_of.items() if betas[place]}
        found[in_order(name)] = _Beta(name, place, factors, own)
    return found


def _of_all(models: list[dict[Key, _Beta]]) -> dict[Key, _Beta]:
    """Each beta as the best model that has it spells it, with those of a parameter together."""
    found: dict[Key, _Beta] = {}
    for model in models:
        found |= {key: beta for key, beta in model.items() if key not in found}
    parameters = list(dict.fromkeys(key[0] for key in found))
    return dict(sorted(found.items(), key=lambda item: parameters.index(item[0][0])))


def _aligned(fit: MaximumLikelihood, model: dict[Key, _Beta], keys: list[Key]) -> DeltaEstimates:
    """The fit's betas in the order of `keys`, with those that it lacks fixed at zero."""
    own, none = fit.betas, np.zeros(len(keys))
    places = np.array([model[key].place if key in model else -1 for key in keys])
    return replace(
        own,
        value=np.append(own.value, 0.0)[places],
        jacobian=np.pad(own.jacobian, ((0, 1), (0, 0)))[places],
        noise=np.zeros((len(keys), 0)),
        floor=none,
        fixed=places < 0,
    )


def _doubt(key: Key, beta: _Beta, models: list[dict[Key, _Beta]], shrink: bool) -> str:
    """Whether the models' terms and links show that they do not estimate one thing."""
    having = [model for model in models if key in model]
    links = {link for model in having for link in model[key].links.items()}
    if len(links) > len(dict(links)):
        return _OTHER_LINK
    if len({_meaning(model[key], model) for model in having}) > 1:
        return _OTHER_MEANING
    # Nor is it zero in a model that holds the same effect in another form.
    lacking = [model for model in models if shrink and key not in model]
    hidden = any(beta.is_within(other) for model in lacking for other in model.values())
    return _OTHER_MEANING if hidden or (lacking and not beta.factors) else ""


def _meaning(beta: _Beta, model: dict[Key, _Beta]) -> Hashable:
    """The parameters that it serves, and the terms that it is conditional on or a contrast to."""
    related = (x.factors for x in model.values() if beta.is_within(x) or x.is_within(beta))
    return frozenset(beta.links), frozenset(related)

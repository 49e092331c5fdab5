"""The prior of a whole model: the user's distributions, and defaults for the rest."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpyro.distributions import Distribution, Exponential

from pymark.design.design import Design
from pymark.design.random_term import RandomTerm
from pymark.design.statement import FormulaModel
from pymark.engine.likelihood.basis import moment_rows
from pymark.errors import PymarkError, refuse_unknown
from pymark.models.declaration import Array
from pymark.posterior.default_priors import (
    DefaultPrior,
    default_prior,
    describe_default,
    link_slope,
    usual_spread,
)
from pymark.posterior.formula_rows import FormulaRows, formula_rows
from pymark.posterior.stated_priors import (
    StatedPrior,
    bounds,
    checked_distribution,
    describe,
    is_for_reals,
    prior_of_reals,
    prior_of_values,
)

_EXPONENTIAL = Exponential(1.0)
_FIRST_SPREAD = 0.4  # as a share of its default prior's mean


class Part(NamedTuple):
    """A prior, and the (betas + random terms, its values) share that its values have in the betas
    and the standard deviations."""

    prior: DefaultPrior | StatedPrior
    weights: Array


Described = Iterator[tuple[str, str, Part]]


def model_prior(model: FormulaModel, priors: Any) -> tuple[list[Part], dict[str, str]]:
    """Its parts, with those of the standard deviations last; and each in words."""
    design, formulas = model.design, formula_rows(model)
    stated = _checked(
        design, [name for name, x in formulas.items() if not x.borrowed.all()], priors
    )
    places = np.eye(len(design.beta_names) + len(design.random))
    found: list[tuple[str, str, Part]] = []
    for rows in reversed(formulas.values()):  # a shared beta also moves the later intercepts
        found[:0] = _of_formula(rows, stated, places)
    for place, term in enumerate(design.random, len(design.beta_names)):
        (rows,) = (each for each in formulas.values() if term.value[each.reals].any())
        found += _of_spread(rows, term, stated, places[:, [place]])
    return [part for _, _, part in found], {name: words for name, words, _ in found}


def _checked(design: Design, parameters: list[str], priors: Any) -> dict[str, Distribution]:
    if not isinstance(priors := {} if priors is None else priors, Mapping):
        raise PymarkError(
            f"priors is a {type(priors).__name__}. Give a dict of NumPyro distributions by "
            "parameter or beta, such as {'Phi': Normal(0, 1.5)}."
        )
    if idle := [name for name in design.blocks if name in priors and name not in parameters]:
        raise PymarkError(
            f"{idle[0]} has no betas of its own, since it is fixed or shares a formula. Drop its "
            "prior, or give it to the parameter that its betas are named after."
        )
    names = [*parameters, *design.beta_names, *(term.name for term in design.random)]
    refuse_unknown("name in priors", priors, names)
    return {name: checked_distribution(name, each) for name, each in priors.items()}


def _of_formula(rows: FormulaRows, stated: dict[str, Distribution], places: Any) -> Described:
    """A beta with a prior of its own takes the place of the one that its parameter's would give.

    Args:
        places: What a value of each beta adds to all. This brings it up to date.
    """
    name, names = rows.parameter.name, [rows.design.beta_names[k] for k in rows.betas]
    named = np.array([each in stated for each in names], dtype=bool) | rows.borrowed
    moves = np.zeros((len(names),) * 2)  # of the other betas, when a named one changes
    own = places[:, rows.betas]
    if not named.all():
        prior: DefaultPrior | StatedPrior
        if (common := stated.get(name)) is None:
            prior, words = default_prior(rows), describe_default(rows, named)
            if rows.intercept is not None and not rows.intercept[named].any():
                # The intercept makes up for it, so that the mean keeps its prior.
                moves = np.outer(rows.intercept, named * (rows.moments[0] @ rows.moments[1]))
        elif is_for_reals(rows, common):
            what = "the number never seen" if rows.parameter.plus_seen else "each real value"
            prior, words = prior_of_reals(rows, common), f"{describe(common)} for {what}"
        else:
            prior = prior_of_values(name, common, rows.plausible_betas, rows.lengths)
            words = f"{describe(common)} for each beta, on the {rows.scales.link} scale"
        yield name, words, Part(prior, own @ (np.diag(~named) + moves))
    places[:, rows.betas] = own - own @ moves
    for k in np.flatnonzero(named & ~rows.borrowed):
        law = stated[names[k]]
        prior = prior_of_values(names[k], law, rows.plausible_betas[[k]], rows.lengths[[k]])
        words = f"{describe(law)} on the {rows.scales.link} scale"
        yield names[k], words, Part(prior, places[:, rows.betas[[k]]])


def _of_spread(
    rows: FormulaRows, term: RandomTerm, stated: dict[str, Distribution], place: Array
) -> Described:
    used = np.flatnonzero(term.value)[:, None]
    multiplier = moment_rows(rows.design, term.value[used], term.source[used])
    length = np.linalg.norm(multiplier) / np.sqrt(len(used)) or 1.0
    mean = usual_spread(rows) * link_slope(rows) / length
    if (own := stated.get(term.name)) is None:
        prior = prior_of_values(term.name, _EXPONENTIAL, np.array([_FIRST_SPREAD]), np.ones(1))
        yield term.name, f"exponential with mean {mean:.3g} (default)", Part(prior, place * mean)
        return
    if bounds(own)[0] < 0:
        raise PymarkError(
            f"{term.name} is a standard deviation, but its prior allows negative values. Give one "
            "such as HalfNormal(1), Exponential(1) or Uniform(0, 3)."
        )
    prior = prior_of_values(term.name, own, np.array([_FIRST_SPREAD * mean]), np.ones(1))
    yield term.name, describe(own), Part(prior, place)

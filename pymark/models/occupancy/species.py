"""Several species at the same sites. A state is the set of those present, as a sum of bits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.site_detections import BOTH, A, B, SpeciesPairs, SpeciesSets
from pymark.data.study import Layout, Study
from pymark.models.arithmetic import IMPOSSIBLE, namespace, padded
from pymark.models.declaration import UNBOUNDED, Array, Axis, Derived, Grid, Parameter, Reals
from pymark.models.occupancy.sites import (
    BETWEEN,
    ONCE,
    SEASONS,
    VISITS,
    VISITS_BY_SEASON,
    Detection,
    Outcomes,
    Sites,
    by_visit,
    categories,
    derived,
    log_trials,
    parameters,
    site_model,
    trajectory,
)

Pair = tuple[Array, Array, Array, Array]  # the chances of neither, only A, only B and both


def conditional(a: Array, b_with_a: Array, b_without_a: Array) -> Pair:
    return (1 - a) * (1 - b_without_a), a * (1 - b_with_a), (1 - a) * b_without_a, a * b_with_a


def joint_presence(reals: Reals) -> Pair:
    a, b, both = reals["PsiA"], reals["PsiB"], reals["PsiAB"]
    return 1 - a - b + both, a - both, b - both, both


def joint_detection(reals: Reals) -> Pair:
    a, b, both = reals["rAb"], reals["raB"], reals["rAB"]
    return 1 - a - b - both, a, b, both


def joint_sites(reals: Reals) -> Sites:
    return Sites(categories(*joint_presence(reals)))


def by_subtraction(reals: Reals) -> Array:
    """The chances that the joint form leaves free to fall below zero."""
    undetected = joint_detection(reals)[0][0]
    return namespace(undetected).concatenate([categories(*joint_presence(reals)), undetected])


def conditional_sites(reals: Reals) -> Sites:
    return Sites(categories(*conditional(reals["PsiA"], reals["PsiBA"], reals["PsiBa"])))


def changing_sites(reals: Reals) -> Sites:
    """Given the state of the season before, the species come and go independently."""
    a = categories(reals["GammaA"], 1 - reals["EpsilonA"], reals["GammaAB"], 1 - reals["EpsilonAB"])
    b = categories(reals["GammaB"], reals["GammaBA"], 1 - reals["EpsilonB"], 1 - reals["EpsilonBA"])
    return conditional_sites(reals)._replace(move=categories(*conditional(a, b, b)))


def pair_detection(together: Callable[[Reals], Pair]) -> Detection:
    def outcomes(reals: Reals) -> list[Outcomes]:
        a, b = reals["pA"], reals["pB"]
        return [{0: 1 - a, A: a}, {0: 1 - b, B: b}, dict(enumerate(together(reals)))]

    return by_visit(outcomes)


# Of the (4, ...) shares of the states, in the order of MARK's blocks.
_OF_PAIRS: dict[str, Callable[[Array], Array]] = {
    "psi_A": lambda x: x[A] + x[BOTH],
    "psi_BA": lambda x: x[BOTH] / (x[A] + x[BOTH]),
    "psi_Ba": lambda x: x[B] / (x[0] + x[B]),
    "psi_B": lambda x: x[B] + x[BOTH],
    "psi_AB": lambda x: x[BOTH],
    "SIF": lambda x: x[BOTH] / ((x[A] + x[BOTH]) * (x[B] + x[BOTH])),
    "psi_only_A": lambda x: x[A],
    "psi_only_B": lambda x: x[B],
    "psi_neither": lambda x: x[0],
}


def of_pairs(sites: Callable[[Reals], Sites], grid: Grid, *names: str) -> dict[str, Any]:
    """The declaration of those derived values."""

    def one(name: str) -> Derived:
        def value(reals: Reals) -> Array:
            return _OF_PAIRS[name](trajectory(sites(reals)).swapaxes(0, 1))

        return derived(name, grid, value, "normal" if name == "SIF" else "logit")

    return {"derived": tuple(map(one, names)), "mark_derived": names}


@dataclass(frozen=True)
class Species(Axis):
    """The species, or the sets of one or more of them, numbered from 1."""

    dimension: str = "species"
    own_pims: bool = False
    sets: bool = False

    def size(self, layout: Layout) -> int:
        return 2 ** super().size(layout) - 1 if self.sets else super().size(layout)

    def labels(self, study: Study) -> tuple[int, ...]:
        return tuple(range(1, self.size(study.layout) + 1))


class Communities(Axis):
    """Every set of species, named by its members."""

    def size(self, layout: Layout) -> int:
        return 2 ** super().size(layout)

    def labels(self, study: Study) -> tuple[str, ...]:
        names = np.array(super().labels(study))
        return tuple("+".join(names[each]) or "none" for each in members(len(names)))


def members(n_species: int) -> np.ndarray:
    """(sets, species) whether each set holds each species."""
    return (np.arange(2**n_species)[:, None] >> np.arange(n_species)) % 2 == 1


def community(reals: Reals) -> Sites:
    """The log odds of a set against none is the sum of f over its subsets."""
    f = padded(reals["f"], before=1)
    xp, sets = namespace(f), np.arange(len(f))
    log_odds = ((sets[:, None] & sets) == sets).astype(float) @ f
    odds = xp.exp(log_odds - log_odds.max(0))
    return Sites(odds / odds.sum(0))


def presence(reals: Reals) -> Array:
    """(species, n) the occupancy of each, whatever the others do."""
    return members(reals["p"].shape[2]).T.astype(float) @ community(reals).first


def log_each_alone(reals: Reals, encounters: Encounters, layout: Layout) -> Array:
    """Each species that is present is detected independently of the others."""
    n_species = layout.size("species")
    caught = (encounters.code[:, :, None] >> np.arange(n_species, dtype=np.int8)[:, None]) % 2 == 1
    if_present = log_trials(reals["p"], caught, encounters.surveyed[:, :, None]).sum(1)
    if_absent = jnp.where(caught.any(1), IMPOSSIBLE, 0.0)
    present = members(n_species)[1:, :, None]
    return jnp.where(present, if_present[:, None], if_absent[:, None]).sum(2)


def draw_each_alone(reals: Reals, state: Array, layout: Layout, rng: np.random.Generator) -> Array:
    p = reals["p"]
    return ((rng.random(p.shape) < p) << np.arange(p.shape[2])[:, None]).sum(2) & state


def _conditional_detection(grid: Grid) -> tuple[Parameter, ...]:
    return parameters(grid, {"pA": "pB", "rBA": "rBa"}, pA=0.4, pB=0.4, rA=0.4, rBA=0.4, rBa=0.4)


_CONDITIONAL = pair_detection(lambda reals: conditional(reals["rA"], reals["rBA"], reals["rBa"]))
_FIRST = parameters(ONCE, {"PsiBA": "PsiBa"}, PsiA=0.6, PsiBA=0.5, PsiBa=0.5)
# Sites that differ in detection can pass for any of the states, which makes for many optima.
_STARTS = 8
_WHOSE = ("A", "B", "AB", "BA")

TYPES = (
    site_model(
        joint_sites,
        pair_detection(joint_detection),
        by_subtraction,
        name="2SpecOccup",
        history=SpeciesPairs("closed"),
        parameters=(
            *parameters(ONCE, {"PsiA": "PsiB"}, PsiAB=0.25, PsiA=0.5, PsiB=0.5),
            *parameters(
                VISITS, {"pA": "pB", "rAb": "raB"}, pA=0.4, pB=0.4, rAB=0.2, rAb=0.2, raB=0.2
            ),
        ),
        starts=_STARTS,
        **of_pairs(joint_sites, ONCE, "SIF"),
    ),
    site_model(
        conditional_sites,
        _CONDITIONAL,
        name="2SpecConOccup",
        history=SpeciesPairs("closed"),
        parameters=(*_FIRST, *_conditional_detection(VISITS)),
        starts=_STARTS,
        **of_pairs(conditional_sites, ONCE, "SIF", "psi_B", "psi_AB"),
    ),
    site_model(
        changing_sites,
        _CONDITIONAL,
        name="RD2SpGEConOcc",
        history=SpeciesPairs("robust"),
        parameters=(
            *_FIRST,
            *(Parameter(f"Gamma{x}", BETWEEN, start=0.3) for x in _WHOSE),
            *(Parameter(f"Epsilon{x}", BETWEEN, start=0.3, shares=f"Gamma{x}") for x in _WHOSE),
            *_conditional_detection(VISITS_BY_SEASON),
        ),
        starts=_STARTS,
        **of_pairs(changing_sites, SEASONS, *_OF_PAIRS),
    ),
    site_model(
        community,
        Detection(log_each_alone, draw_each_alone),
        name="NSpeciesOcc",
        history=SpeciesSets("closed"),
        parameters=(
            Parameter(
                "f",
                Grid("once", axes=(Species("mixture", sets=True),)),
                "identity",
                scale=UNBOUNDED,
                start=0.0,
                interval="normal",
                keeps_link=True,
            ),
            Parameter("p", Grid("visits", axes=(Species("mixture"),)), start=0.4),
        ),
        derived=(
            derived(
                "psi",
                Grid("once", axes=(Communities("present", "species"),)),
                lambda reals: community(reals).first,
            ),
            derived("psi_species", Grid("once", axes=(Axis("species", "species"),)), presence),
        ),
        mark_derived=("psi",),
    ),
)

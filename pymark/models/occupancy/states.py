"""Sites in ranked states, such as empty, occupied and breeding. A visit may show a lower state
than the true one, but never a higher."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pymark.data.observations.site_detections import SiteStates
from pymark.data.study import Layout, Study
from pymark.models import counts, rates
from pymark.models.declaration import Array, Axis, Grid, Parameter, Reals
from pymark.models.occupancy.sites import (
    ONCE,
    SEASONS,
    VISITS,
    VISITS_BY_SEASON,
    Outcomes,
    Sites,
    by_visit,
    categories,
    derived,
    parameters,
    site_model,
    trajectory,
)


@dataclass(frozen=True)
class States(Axis):
    """The states of a site from the `lowest` up. The empty one is 0."""

    dimension: str = "states"
    lowest: int = 0

    def size(self, layout: Layout) -> int:
        return layout.n_states + 1 - self.lowest

    def labels(self, study: Study) -> tuple[str, ...]:
        return ("0", *study.states)[self.lowest :]


class NoHigher(Grid):
    """Of the state observed, from 0, by the true one, from 1."""

    def has_cell(self, place: Mapping[str, np.ndarray]) -> Array:
        return place["stratum"] <= place["tostratum"] + 1


def nested(lower: Array, higher: Array) -> tuple[Array, Array, Array]:
    """The chances of 0, 1 and 2: `lower` is that of 1 or 2, and `higher` that of 2 given either."""
    return 1 - lower, lower * (1 - higher), lower * higher


def nested_outcomes(p1: Array, p2: Array, delta: Array) -> list[Outcomes]:
    return [{0: 1 - p1, 1: p1}, dict(enumerate(nested(p2, delta)))]


def breeding_sites(reals: Reals) -> Sites:
    moves = nested(reals["Psi"], reals["R"][:, :, 0])
    return Sites(categories(*nested(*reals["Phi0"])), categories(*moves))


def breeding_outcomes(reals: Reals) -> list[Outcomes]:
    return nested_outcomes(reals["p"][:, :, 0], reals["p"][:, :, 1], reals["Delta"][:, :, 0, 0])


def ranked_outcomes(reals: Reals) -> list[Outcomes]:
    p = reals["p"]
    return [{seen: p[:, :, seen, k] for seen in range(k + 2)} for k in range(p.shape[3])]


def _share_in(*states: int) -> Callable[[Reals], Array]:
    return lambda reals: trajectory(breeding_sites(reals))[:, np.array(states)].sum(1)


_FROM, _TO = States("stratum"), States("tostratum")
_OCCUPIED, _HIGHER = replace(_FROM, lowest=1), replace(_TO, lowest=2)
_MOVES = Grid("periods", skip_first=1, axes=(_FROM, _TO))  # labelled by the season that they reach
# The same cells in MARK's order for derived values: one whole matrix after another.
_MATRICES = replace(
    _MOVES, over="sessions", axes=tuple(replace(axis, own_pims=False) for axis in _MOVES.axes)
)
_SHARES = {"psi_0": (0,), "psi": (1, 2), "psi_1": (1,), "psi_2": (2,)}

TYPES = (
    site_model(
        lambda reals: Sites(categories(*nested(reals["Psi1"], reals["Psi2"]))),
        by_visit(lambda reals: nested_outcomes(reals["p1"], reals["p2"], reals["Delta"])),
        name="MSOccupancy",
        history=SiteStates("closed"),
        parameters=(
            *parameters(ONCE, {}, Psi1=0.6, Psi2=0.5),
            *parameters(VISITS, {"p1": "p2"}, p1=0.4, p2=0.5, Delta=0.5),
        ),
        saturated=counts.saturated,
        derived=(derived("psi_2", ONCE, lambda reals: reals["Psi1"] * reals["Psi2"]),),
        mark_derived=("psi_2",),
    ),
    site_model(
        breeding_sites,
        by_visit(breeding_outcomes),
        name="RDMSOccRepro",
        history=SiteStates("robust"),
        parameters=(
            Parameter("Phi0", Grid("once", axes=(replace(_OCCUPIED, own_pims=False),)), start=0.6),
            Parameter("Psi", replace(_MOVES, axes=(_FROM,))),
            Parameter("R", replace(_MOVES, axes=(_FROM, _HIGHER))),
            Parameter("p", replace(VISITS_BY_SEASON, axes=(_OCCUPIED,))),
            Parameter(
                "Delta",  # RMark numbers its visits from 2
                replace(
                    VISITS_BY_SEASON, axes=(replace(_FROM, lowest=2), _HIGHER), label_at_end=True
                ),
            ),
        ),
        derived=(
            derived("transition", _MATRICES, lambda reals: breeding_sites(reals).move),
            *(derived(name, SEASONS, _share_in(*states)) for name, states in _SHARES.items()),
        ),
        mark_derived=("transition", *_SHARES),
    ),
    site_model(
        lambda reals: Sites(reals["Phi0"], reals["Psi"]),
        by_visit(ranked_outcomes),
        name="RDMSOccupancy",
        history=SiteStates("robust", only_two=False),
        parameters=(
            Parameter(
                "Phi0",
                Grid("once", axes=(replace(_FROM, own_pims=False, unlisted=1),)),
                start=0.6,
                sums_over=0,
                remainder="first",
            ),
            replace(rates.TRANSITION, grid=_MOVES),
            Parameter(
                "p",
                NoHigher(
                    "visits", axes=(replace(_FROM, unlisted=1), replace(_TO, lowest=1)), ages=False
                ),
                "mlogit",
                rates.TRANSITION.formula,
                sums_over=2,
                remainder="first",
            ),
        ),
    ),
)

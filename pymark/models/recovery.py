"""Dead recoveries, alone (Seber's and Brownie's forms) or with live recaptures (Burnham)."""

import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_dead import DeadRecoveries, LiveDead
from pymark.data.study import Layout
from pymark.models import counts, rates
from pymark.models.arithmetic import matrix, over_intervals, padded
from pymark.models.chain import Chain, after_release
from pymark.models.declaration import Array, Grid, Parameter, Reals, Terms
from pymark.models.heterogeneity import (
    Effect,
    at_nodes,
    lasting,
    mean_over_nodes,
    recaught,
    with_classes,
    with_effects,
)
from pymark.models.release import release_model


def _recoveries_only(survive: Array, recover: Array) -> Chain:
    never_caught = np.zeros((len(survive) - 1, 1, survive.shape[-1]))
    return Chain(survive[:, None], never_caught, recover=recover[:, None, None])


def seber(reals: Reals, layout: Layout) -> Chain:
    survive = over_intervals(reals["S"], layout)
    return _recoveries_only(survive, (1 - survive) * reals["r"])


def brownie(reals: Reals, layout: Layout) -> Chain:
    return _recoveries_only(padded(over_intervals(reals["S"], layout), after=1), reals["f"])


def burnham(reals: Reals, layout: Layout) -> Chain:
    survive, stay = over_intervals(reals["S"], layout), _staying(reals["F"], layout)
    return _live_and_dead(survive, stay, reals["p"], reals["r"])


def _staying(fidelity: Array, layout: Layout) -> Array:
    return over_intervals(fidelity, layout) if layout.conventions.fidelity_per_time else fidelity


def _live_and_dead(survive: Array, stay: Array, detect: Array, report: Array) -> Chain:
    """Two states: in the study area, and gone for good. Both can be recovered."""
    survive = survive[:, None].repeat(2, axis=1)
    return Chain(
        survive=survive,
        move=matrix([[stay, 1 - stay], [0 * stay, 1 + 0 * stay]]),
        detect=padded(detect[:, None], after=1, axis=1),
        recover=((1 - survive) * report[:, None])[:, :, None],
    )


def _dying_with_effects(reals: Reals, encounters: Encounters, layout: Layout) -> tuple[Array, ...]:
    """Survival given the past; and the mean chance of a report, which is tried only once."""
    survive, weights = at_nodes(reals, "S", "sigmaS", layout)
    report, shares = at_nodes(reals, "r", "sigmar", layout)
    return (
        lasting(over_intervals(survive, layout), weights, encounters),
        mean_over_nodes(report, shares[:, None]),
    )


def seber_with_effects(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    survive, report = _dying_with_effects(reals, encounters, layout)
    return Terms(after_release(_recoveries_only(survive, (1 - survive) * report), encounters))


def burnham_with_effects(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    """The four effects are independent, so each is integrated alone."""
    survive, report = _dying_with_effects(reals, encounters, layout)
    fidelity, weights = at_nodes(reals, "F", "sigmaF", layout)
    stay = lasting(_staying(fidelity, layout), weights, encounters)
    detect = recaught(*at_nodes(reals, "p", "sigmap", layout), encounters)
    return Terms(after_release(_live_and_dead(survive, stay, detect, report), encounters))


def _effects(*names: str) -> list[Effect]:
    return [Effect(f"sigma{name}", (name,)) for name in names]


RECOVERY = release_model(
    seber,
    name="Recovery",
    etype="Dead",
    history=DeadRecoveries(),
    parameters=(rates.survival("S", skip_last=0), rates.recovery("r")),
    sample_size=counts.animals,
    saturated=counts.saturated_by_release,
    starts=6,
)
BURNHAM = release_model(
    burnham,
    name="Burnham",
    etype="Both",
    history=LiveDead(),
    parameters=(
        rates.survival("S", skip_last=0),
        rates.recapture(),
        rates.recovery("r"),
        Parameter("F", Grid("periods", skip_last=1, cohorts=True), start=0.8, per_time=True),
    ),
    sample_size=counts.captures_less_losses,
    saturated=counts.saturated_by_release,
    switches={"fidelity_per_time": ("F",)},
    starts=6,
)
TYPES = (
    RECOVERY,
    release_model(
        brownie,
        name="Brownie",
        history=DeadRecoveries(),
        parameters=(rates.survival("S"), rates.recovery("f", start=0.08)),
        sample_size=counts.animals,
        saturated=counts.saturated_by_release,
        starts=4,
    ),
    BURNHAM,
    with_classes(RECOVERY, ("S",), name="PMDead"),
    with_effects(
        RECOVERY, _effects("S", "r"), name="REDead", likelihood=seber_with_effects, starts=3
    ),
    with_effects(
        BURNHAM,
        _effects("S", "p", "r", "F"),
        name="BurnhamLDRE",
        likelihood=burnham_with_effects,
        starts=3,
    ),
)

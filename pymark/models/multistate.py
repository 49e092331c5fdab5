"""Animals that move between states: seen alive, and in some types recovered dead."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.observations.live_dead import LiveDead
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import counts, rates
from pymark.models.arithmetic import over_intervals, padded
from pymark.models.chain import Chain
from pymark.models.cjs import releases
from pymark.models.declaration import Axis, Grid, ModelType, Parameter, Reals
from pymark.models.rates import BY_STATE, TRANSITION
from pymark.models.release import release_model


def live(reals: Reals, layout: Layout) -> Chain:
    return Chain(over_intervals(reals["S"], layout), detect=reals["p"], move=reals["Psi"])


def live_dead(reals: Reals, layout: Layout) -> Chain:
    chain = live(reals, layout)
    return chain._replace(recover=((1 - chain.survive) * reals["r"])[:, :, None])


def brownie_strata(reals: Reals, layout: Layout) -> Chain:
    chain = live(reals, layout)
    recover = reals["Tau"] * reals["f"][:, None]
    return chain._replace(survive=padded(chain.survive, after=1), recover=recover)


def seber_strata(reals: Reals, layout: Layout) -> Chain:
    chain = live(reals, layout)
    dies = 1 - chain.survive[:, :, None]
    return chain._replace(recover=dies * reals["Tau"] * reals["r"][:, None])


def saturated_by_first_state(sample: Sample) -> float:
    encounters = sample.encounters
    state = np.take_along_axis(encounters.state, encounters.first[None], axis=0)[0]
    return counts.saturated(sample, encounters.first, state, kept=~encounters.lost)


MULTISTRATA = release_model(
    live,
    name="Multistrata",
    history=LiveCaptures(states=True),
    parameters=(
        rates.survival("S", BY_STATE, "~stratum"),
        rates.recapture(BY_STATE, "~stratum"),
        TRANSITION,
    ),
    sample_size=releases,
    saturated=saturated_by_first_state,
    starts=6,
)
_TAU = replace(
    TRANSITION,
    name="Tau",
    grid=Grid("periods", axes=(Axis.STATE, Axis.TO_RECOVERY), cohorts=True),
    start=0.4,
)


def _with_recoveries(
    chain: Callable[[Reals, Layout], Chain],
    name: str,
    form: str | None,
    last_survival: bool,
    *recovery: Parameter,
) -> ModelType:
    survival = rates.survival("S", BY_STATE, skip_last=0 if last_survival else 1)
    return release_model(
        chain,
        name=name,
        form=form,
        history=LiveDead(states=True, recovery_strata=_TAU in recovery),
        parameters=(survival, rates.recapture(BY_STATE), TRANSITION, *recovery),
        sample_size=counts.captures_less_losses,
        saturated=saturated_by_first_state if _TAU in recovery else counts.no_saturated_model,
        starts=6,
    )


_F = rates.recovery("f", (Axis.RECOVERY,), start=0.08)
_R = rates.recovery("r", (Axis.RECOVERY,))
TYPES = (
    MULTISTRATA,
    _with_recoveries(live_dead, "MSLiveDead", None, True, rates.recovery("r", BY_STATE)),
    _with_recoveries(brownie_strata, "MSRecovery", "Brownie", False, _F, _TAU),
    _with_recoveries(seber_strata, "MSRecovery", "Seber", True, _R, _TAU),
)

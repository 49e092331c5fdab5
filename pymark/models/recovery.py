"""Dead recoveries, alone (Seber's and Brownie's forms) or with live recaptures (Burnham)."""

import numpy as np

from pymark.data.observations.live_dead import DeadRecoveries, LiveDead
from pymark.data.study import Layout
from pymark.models import counts, rates
from pymark.models.arithmetic import matrix, over_intervals, padded
from pymark.models.chain import Chain
from pymark.models.declaration import Array, Grid, Parameter, Reals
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
    """Two states: in the study area, and gone for good. Both can be recovered."""
    survive = over_intervals(reals["S"], layout)[:, None].repeat(2, axis=1)
    stay = (
        over_intervals(reals["F"], layout) if layout.conventions.fidelity_per_time else reals["F"]
    )
    return Chain(
        survive=survive,
        move=matrix([[stay, 1 - stay], [0 * stay, 1 + 0 * stay]]),
        detect=padded(reals["p"][:, None], after=1, axis=1),
        recover=((1 - survive) * reals["r"][:, None])[:, :, None],
    )


TYPES = (
    release_model(
        seber,
        name="Recovery",
        etype="Dead",
        history=DeadRecoveries(),
        parameters=(rates.survival("S", skip_last=0), rates.recovery("r")),
        sample_size=counts.animals,
        saturated=counts.saturated_by_release,
        starts=6,
    ),
    release_model(
        brownie,
        name="Brownie",
        history=DeadRecoveries(),
        parameters=(rates.survival("S"), rates.recovery("f", start=0.08)),
        sample_size=counts.animals,
        saturated=counts.saturated_by_release,
        starts=4,
    ),
    release_model(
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
    ),
)

"""The multi-event model: a multi-state model in which some sightings leave the state in doubt."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.uncertain_states import Events
from pymark.data.study import EVENTS, Layout, Study
from pymark.models import counts
from pymark.models.arithmetic import one_hot, padded
from pymark.models.chain import (
    after_release,
    at_release,
    choose,
    draw_after_release,
    in_state,
    in_states,
)
from pymark.models.declaration import Axis, Draw, Grid, ModelType, Parameter, Plan, Reals, Terms
from pymark.models.multistate import MULTISTRATA, live


@dataclass(frozen=True)
class _Outcomes(Axis):
    """What a sighting can be: each event, or else the state's own code."""

    def size(self, layout: Layout) -> int:
        return super().size(layout) + 1

    def labels(self, study: Study) -> tuple[Any, ...]:
        return (*super().labels(study), "known")


def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    code = one_hot(encounters.state, layout.n_states + layout.size(EVENTS))
    told, event = code[:, : layout.n_states], code[:, layout.n_states :, None]
    detect = padded(reals["p"], before=1) * encounters.surveyed
    delta = padded(reals["Delta"], before=1)
    sighting = (event * delta[:, :-1]).sum(1) + told * delta[:, -1]
    observed = jnp.where(encounters.state[:, None] > 0, detect * sighting, 1 - detect)
    evidence = jnp.where(at_release(encounters), told + (event * reals["pi"]).sum(1), observed)
    return Terms(after_release(live(reals, layout), encounters, evidence))


def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    """The plan's state is the code of the first sighting, which may be an event."""
    n_states, first_code = layout.n_states, plan.state + 1
    shares = in_state(in_state(reals["pi"], plan.entry + 1), first_code - n_states)
    drawn = choose(shares[:-1], rng.random(len(first_code)))
    released = plan._replace(state=np.where(first_code > n_states, drawn, plan.state))
    seen_in = draw_after_release(live(reals, layout), released, rng).live[:, 0]

    delta = in_states(padded(reals["Delta"], before=1).swapaxes(1, 2), seen_in).swapaxes(0, 1)
    event = choose(delta[:-1], rng.random(seen_in.shape))
    codes = np.where((seen_in > 0) & (event < len(delta) - 1), n_states + 1 + event, seen_in)
    codes = np.where(np.arange(len(codes))[:, None] == plan.entry, first_code, codes)
    return Draw(codes.astype(np.int8)[:, None])


_FIRST_STATE = Parameter(
    "pi",
    Grid("periods", axes=(Axis("event", EVENTS), Axis.STATE)),
    "mlogit",
    sums_over=2,
    remainder="chosen",
    detection=True,
)
_DOUBT = Parameter(
    "Delta",
    Grid("periods", skip_first=1, axes=(_Outcomes("event", EVENTS), Axis.STATE), cohorts=True),
    "mlogit",
    start=0.3,
    sums_over=1,
    detection=True,
)
TYPES = (
    ModelType(
        name="HidMarkov",
        history=Events(),
        parameters=(*MULTISTRATA.parameters, _FIRST_STATE, _DOUBT),
        likelihood=likelihood,
        simulate=simulate,
        sample_size=counts.captures,
        saturated=counts.no_saturated_model,
        starts=10,
    ),
)

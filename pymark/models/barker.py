"""Barker's models: live captures and recoveries, with live resightings between the occasions."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_dead import DIED, RESIGHTED, LiveDeadResighted
from pymark.data.study import Layout
from pymark.models import capture, counts, rates
from pymark.models.arithmetic import complement, matrix, one_hot, over_intervals, padded
from pymark.models.capture import Capture
from pymark.models.chain import Chain, forward, observation, walk
from pymark.models.declaration import Array, Draw, Grid, ModelType, Parameter, Plan, Reals, Terms
from pymark.models.robust import with_sessions

_EVERY = Grid("periods", cohorts=True)
_BETWEEN = Grid("periods", skip_last=1, cohorts=True)
_ANYWHERE = (
    rates.recovery("r"),
    Parameter("R", _EVERY, start=0.3, complement_per_time=True, shares="RPrime"),
    Parameter("RPrime", _EVERY, start=0.2, complement_per_time=True),
)
_SURVIVAL = rates.survival("S", skip_last=0)


class Fates(NamedTuple):
    """The (Q, n) chances of what each interval holds, wherever the animal is."""

    survive: Array
    resighted: Array  # given that it survives
    recovered: Array  # dies, and is reported
    seen_dying: Array  # is resighted, then dies unreported


def fates(reals: Reals, layout: Layout) -> Fates:
    survive = over_intervals(reals["S"], layout)
    alive, doomed = (1 - over_intervals(1 - reals[name], layout) for name in ("R", "RPrime"))
    unreported = (1 - survive) * (1 - reals["r"])
    return Fates(survive, alive, (1 - survive) * reals["r"], unreported * doomed)


def since_release(fate: Fates, move: Array, detect: Array, encounters: Encounters) -> Array:
    """ln Pr(history | first capture), where only the first of the states can be caught.

    Args:
        move: (Q - 1, S, S, n) for an animal that survives.
        detect: (Q - 1, n) at the end of each interval.
    """
    n_states, step = move.shape[1], np.arange(len(fate.survive))[:, None]
    resighted, recovered, seen_dying = (each * encounters.watched for each in fate[1:])
    was_seen, was_found = encounters.dead == RESIGHTED, encounters.dead == DIED
    lives = fate.survive * jnp.where(was_seen, resighted, 1 - resighted) * ~was_found
    vanishes = 1 - fate.survive - recovered - seen_dying
    dies = jnp.where(was_found, recovered, jnp.where(was_seen, seen_dying, vanishes))
    last_news = jnp.maximum(encounters.last, (step * (encounters.dead > 0)).max(0))

    catchable = padded(detect[:, None], after=n_states - 1, axis=1)
    arrive = move * observation(catchable, encounters, slice(1, None))[:, None]
    arrive = padded(arrive, after=1, value=1 / n_states)  # no survey follows the last interval
    return forward(
        start=padded(jnp.ones_like(lives[:1]), after=n_states - 1),
        onward=lives[:, None, None] * arrive,
        leave=(dies * (step >= last_news))[:, None],
        active=(step >= encounters.first) & ~(encounters.lost & (step >= encounters.last)),
    )


def draw_fates(
    fate: Fates, move: Array, plan: Plan, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(Q, n) whether each animal is there to be caught, and the code of each interval."""
    vanishes = 1 - fate.survive - fate.recovered - fate.seen_dying
    deaths = np.stack([fate.recovered, fate.seen_dying, vanishes], axis=1)
    states, death = walk(Chain(fate.survive[:, None], None, move, deaths[:, None]), plan, rng)
    resighted = (states > 0) & (death == 0) & (rng.random(states.shape) < fate.resighted)
    return states == 1, np.array([0, DIED, RESIGHTED, 0], np.int8)[death] + RESIGHTED * resighted


def _kept_and_regained(kept: Array, regained: Array, layout: Layout) -> tuple[Array, Array]:
    """(Q - 1, n) being there to be caught, for an animal that was and one that was not."""
    regained = padded(regained, before=1)[: len(kept)]
    if not layout.conventions.emigration_per_time:
        return kept, regained
    return over_intervals(kept, layout), 1 - over_intervals(1 - regained, layout)


def in_or_out(reals: Reals, layout: Layout) -> Array:
    stay, back = _kept_and_regained(reals["F"], reals["FPrime"], layout)
    return matrix([[stay, 1 - stay], [back, 1 - back]])


def available_or_gone(reals: Reals, layout: Layout) -> Array:
    """Three states: available for capture, away for a time, and gone for good."""
    stay, back = _kept_and_regained(reals["aDoublePrime"], reals["aPrime"], layout)
    faithful = over_intervals(reals["F"], layout)
    local = [[faithful * each, faithful * (1 - each), 1 - faithful] for each in (stay, back)]
    return matrix([*local, [0 * stay, 0 * stay, 1 + 0 * stay]])


def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    move = in_or_out(reals, layout)
    return Terms(since_release(fates(reals, layout), move, reals["p"], encounters))


def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    there, between = draw_fates(fates(reals, layout), in_or_out(reals, layout), plan, rng)
    caught = there & (rng.random(there.shape) < padded(reals["p"], before=1)) & plan.surveyed[:, 0]
    caught |= one_hot(plan.entry + 1, layout.n_periods)
    return Draw(caught[:, None].astype(np.int8), between)


def robust_barker(name: str, part: Capture, etype: str | None = None) -> ModelType:
    def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        within, move = part.terms(reals, encounters, layout), available_or_gone(reals, layout)
        p_star = complement(within.log_missed[1:, 0])
        between = since_release(fates(reals, layout), move, p_star, encounters)
        return within._replace(log_prob=within.log_prob + between)

    def simulate(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
        move = available_or_gone(reals, layout)
        there, between = draw_fates(fates(reals, layout), move, plan, rng)
        live = part.draw(reals, there[:, None], plan.surveyed, layout, rng)
        marked = np.logical_or.accumulate(live.any(axis=1))
        return Draw(live, between * marked, there[:, None])

    moving = (
        Parameter("aDoublePrime", _BETWEEN, start=0.7, per_time=True, shares="aPrime"),
        Parameter("aPrime", Grid("periods", 1, 1, cohorts=True), complement_per_time=True),
        Parameter("F", _BETWEEN, start=0.9, per_time=True),
    )
    return with_sessions(
        part,
        (_SURVIVAL, *_ANYWHERE, *moving),
        name=name,
        etype=etype,
        history=LiveDeadResighted(periods="robust"),
        likelihood=likelihood,
        simulate=simulate,
        switches={"emigration_per_time": ("aDoublePrime", "aPrime")},
        starts=4 if part.mixture else 3,
    )


TYPES = (
    ModelType(
        name="Barker",
        history=LiveDeadResighted(),
        parameters=(
            _SURVIVAL,
            rates.recapture(),
            *_ANYWHERE,
            Parameter("F", _BETWEEN, start=0.8, per_time=True, shares="FPrime"),
            Parameter(
                "FPrime",
                Grid("periods", 1, 1, cohorts=True, label_early=True),
                start=0.3,
                complement_per_time=True,
            ),
        ),
        likelihood=likelihood,
        simulate=simulate,
        sample_size=counts.captures_less_losses,
        saturated=counts.saturated_by_release,
        switches={"emigration_per_time": ("F", "FPrime")},
        starts=4,
    ),
    robust_barker("RDBarker", capture.FULL),
    robust_barker("RDBarkHet", capture.HET),
    robust_barker("RDBarkFHet", capture.FULL_HET, etype="RDBarkFhet"),
    robust_barker("RDBarkHHet", capture.HUGGINS_HET),
    robust_barker("RDBarkHFHet", capture.HUGGINS_FULL_HET),
    robust_barker("RDBarkHug", capture.HUGGINS),
)

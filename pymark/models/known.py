"""Known fates: animals that are watched through each interval, and nests that are revisited."""

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.live_dead import KnownFates
from pymark.data.observations.nest_visits import NestVisits
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import counts
from pymark.models.arithmetic import complement, log, over_intervals
from pymark.models.chain import Chain, walk
from pymark.models.declaration import (
    Array,
    Derived,
    Draw,
    Grid,
    ModelType,
    Parameter,
    Plan,
    Population,
    Reals,
    Terms,
)


def likelihood(reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
    """Survive the intervals known survived, then fail to survive those of the death's window."""
    log_survive = log(over_intervals(reals["S"], layout))
    window = encounters.dead[: len(log_survive)] > 0
    survived = (encounters.state[: len(log_survive)] > 0) & ~window
    dies = complement(jnp.where(window, log_survive, 0.0).sum(0))
    log_dies = log(jnp.where(window.any(0), dies, 1.0))
    return Terms(jnp.where(survived, log_survive, 0.0).sum(0) + log_dies)


def _alive(survive: np.ndarray, plan: Plan, rng: np.random.Generator) -> np.ndarray:
    """(intervals + 1, n) at the start of each interval, and at the end of the last."""
    span = np.empty((len(survive) + 1, 0, len(plan.entry)))
    return walk(Chain(survive[:, None], None), plan._replace(surveyed=span), rng)[0] > 0


def simulate_known(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    alive = _alive(over_intervals(reals["S"], layout), plan, rng)
    at_risk = alive[:-1] & plan.surveyed[:, 0]
    return Draw(at_risk[:, None].astype(np.int8), (at_risk & ~alive[1:]).astype(np.int8))


def simulate_nests(reals: Reals, plan: Plan, layout: Layout, rng: np.random.Generator) -> Draw:
    """A nest is found on its entry day, and checked on the surveyed days after that."""
    alive = _alive(over_intervals(reals["S"], layout), plan, rng)
    day = np.arange(len(alive))[:, None]
    checks = (plan.surveyed[:, 0] & (day > plan.entry)) | (day == plan.entry)
    last_present = np.where(checks & alive, day, 0).max(axis=0)
    found_failed = checks & ~alive
    last_checked = np.where(found_failed.any(0), found_failed.argmax(0), last_present)
    survived = (day >= plan.entry) & (day < last_present)
    window = (day >= last_present) & (day < last_checked)
    return Draw(survived[:, None].astype(np.int8), window.astype(np.int8))


def watched_intervals(sample: Sample, rng: np.random.Generator) -> Plan:
    """Censoring as observed; had an animal not died, it would have been watched to the end."""
    encounters = sample.encounters
    watched = (encounters.state > 0) | np.logical_or.accumulate(encounters.dead > 0)
    return Plan(encounters.first, np.zeros_like(encounters.first), watched[:, None])


def nest_checks(sample: Sample, rng: np.random.Generator) -> Plan:
    """Checks at the usual spacing. A failed nest is followed as long as some successful one."""
    survived, window = sample.encounters.state > 0, sample.encounters.dead > 0
    found, failed = (survived | window).argmax(0), window.any(0)
    followed = survived.sum(0) + window.sum(0)
    durations = np.sort(np.append(followed[~failed], followed.max()))
    longer = rng.integers(np.searchsorted(durations, followed), len(durations))
    end = np.minimum(found + np.where(failed, durations[longer], followed), len(survived) - 1)
    spacing = max(round(np.median(window.sum(0)[failed])), 1) if failed.any() else 1
    day = np.arange(len(survived))[:, None]
    checks = (((day - found) % spacing == 0) & (day < end)) | (day == end)
    return Plan(found, np.zeros_like(found), checks[:, None])


def overall_survival(reals: Reals, population: Population, layout: Layout) -> Array:
    return jnp.exp(log(over_intervals(reals["S"], layout)).sum(0))


def exposure_days(sample: Sample) -> float:
    return counts.captures(sample) + sample.total(sample.encounters.dead.any(0))


def saturated_binomials(sample: Sample) -> float:
    at_risk, died = (
        sample.by_group(x > 0) for x in (sample.encounters.state, sample.encounters.dead)
    )
    return -2 * (counts.x_log_share(died, at_risk) + counts.x_log_share(at_risk - died, at_risk))


_OVERALL = (Derived("survival", Grid("once"), overall_survival, "logit"),)
TYPES = (
    ModelType(
        name="Known",
        history=KnownFates(),
        parameters=(Parameter("S", Grid("periods", label_at_end=True), start=0.8, per_time=True),),
        likelihood=likelihood,
        simulate=simulate_known,
        sample_size=counts.captures,
        saturated=saturated_binomials,
        derived=_OVERALL,
        mark_derived=("survival",),
        plan=watched_intervals,
    ),
    ModelType(
        name="Nest",
        history=NestVisits(),
        parameters=(Parameter("S", Grid("periods", skip_last=1), start=0.95, per_time=True),),
        likelihood=likelihood,
        simulate=simulate_nests,
        sample_size=exposure_days,
        saturated=counts.no_saturated_model,
        derived=_OVERALL,
        mark_derived=("survival",),
        plan=nest_checks,
    ),
)

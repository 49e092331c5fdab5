"""Occupancy at two scales: at an occupied site the species is in each sample with chance Theta,
and is then detected in each of its replicates with chance p."""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.site_detections import SiteSamples
from pymark.data.sample import Sample
from pymark.data.study import Layout
from pymark.models import counts
from pymark.models.arithmetic import log
from pymark.models.declaration import Array, Grid, Parameter, Reals
from pymark.models.occupancy.one_species import EG, FIRST_PSI, P, one_season, seasons
from pymark.models.occupancy.sites import SEASONS, Detection, log_trials


class Samples(Grid):
    """A cell for each sample of a season."""

    def visits(self, layout: Layout) -> tuple[int, ...]:
        return tuple(each // layout.size("replicates") for each in layout.sessions)


class Replicates(Grid):
    """A cell for each visit of a season, and a PIM for each sample."""

    def samples(self, place: Mapping[str, np.ndarray], layout: Layout) -> np.ndarray:
        return place["time"] // layout.size("replicates")


class ReplicatesOfOneSeason(Grid):
    def samples(self, place: Mapping[str, np.ndarray], layout: Layout) -> np.ndarray:
        return place["session"]


def _by_sample(visits: Array, theta: Array) -> Array:
    """(..., samples, replicates, n), as Theta is (..., samples, n)."""
    return visits.reshape(*theta.shape[:-1], -1, theta.shape[-1])


def log_in_samples(reals: Reals, encounters: Encounters, layout: Layout) -> Array:
    theta = reals["Theta"]
    trials = log_trials(reals["p"], encounters.caught, encounters.surveyed)
    if_there = _by_sample(trials, theta).sum(-2)
    detected = _by_sample(encounters.caught, theta).any(-2)
    chance = jnp.where(detected, theta, theta * jnp.exp(if_there) + (1 - theta))
    samples = log(chance) + jnp.where(detected, if_there, 0.0)
    return samples.sum(-2).reshape(-1, 1, theta.shape[-1])


def draw_in_samples(reals: Reals, state: Array, layout: Layout, rng: np.random.Generator) -> Array:
    theta, p = reals["Theta"], reals["p"]
    there = rng.random(theta.shape) < theta
    return (_by_sample(rng.random(p.shape) < p, theta) & there[..., None, :]).reshape(p.shape)


def surveyed_sites(sample: Sample) -> float:
    return sample.total(sample.encounters.surveyed.any((0, 1)))


_IN_SAMPLES = Detection(log_in_samples, draw_in_samples)
# MARK 6 called it Delta.
_THETA = Parameter("Theta", SEASONS, start=0.6, also_called=("Delta",))

TYPES = (
    one_season(
        "MultScalOcc",
        _IN_SAMPLES,
        FIRST_PSI,
        _THETA,
        replace(P, grid=ReplicatesOfOneSeason("visits", ages=False)),
        history=SiteSamples("robust", one_season=True),
        sample_size=surveyed_sites,
        saturated=counts.no_saturated_model,
        derived=(),
        mark_derived=(),
    ),
    seasons(
        "RDMultScalOcc",
        EG,
        _IN_SAMPLES,
        replace(_THETA, grid=Samples("visits", ages=False)),
        replace(P, grid=Replicates("visits", ages=False)),
        history=SiteSamples("robust"),
        saturated=counts.no_saturated_model,
    ),
)

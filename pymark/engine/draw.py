"""Drawing histories from a design and its betas."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from pymark.data.histories import NOT_SURVEYED, Histories
from pymark.design.design import Design
from pymark.engine.likelihood.statistics import Signature, real_values
from pymark.engine.runtime.devices import computing
from pymark.models.declaration import Plan, Reals


@dataclass(frozen=True)
class Animals:
    """The animals that a study may encounter.

    Attributes:
        record: (n,) the record of the design's data whose group and covariates each one has.
        must_be_seen: An animal that is missed in its period of entry is left out from then
            on, as the later periods have entrants of their own.
        loss: (Q, J) the chance of not being released after a capture, if any.
    """

    record: np.ndarray
    plan: Plan
    must_be_seen: bool = False
    loss: np.ndarray | None = None


class Replicates(NamedTuple):
    """The records of several simulated studies, one study after another."""

    histories: Histories
    replicate: np.ndarray  # (records,)
    record: np.ndarray  # (records,) as in `Animals`
    present: np.ndarray | None  # (replicates, groups, periods, states) the true abundance
    theta: np.ndarray | None = None  # (replicates, theta) with the effects that were drawn


def draw_effects(
    design: Design, spread: np.ndarray, animals: Animals, replicates: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """New effects for each replicate: the (replicates, ...) that follow the betas in theta, and
    the (cells, replicates, n) that they add to the predictors."""
    record, n = animals.record, len(animals.record)
    reals = design.reals_of(design.data.histories.group[record], animals.plan.entry)
    parts, shift = [], np.zeros((len(reals), replicates, n))
    for term, own in zip(design.random, spread, strict=True):
        value, source, key = (
            np.pad(x, (0, 2))[reals] for x in (term.value, term.source, term.of_real)
        )
        value = value * design.covariates.filled[record, source]
        if term.per_animal:
            effects = own * rng.standard_normal(replicates * n).reshape(replicates, n)
            parts.append(np.full((replicates, 1), own))
        else:
            parts.append(own * rng.standard_normal((len(term.levels), replicates)).T)
            level = term.level[key, term.of_record[record]]
            effects = (parts[-1][:, level] * (level >= 0)).swapaxes(0, 1)
        shift += value[:, None] * effects
    return np.hstack(parts), shift


def animal_reals(design: Design, beta: np.ndarray, animals: Animals, shift: Any = None) -> Reals:
    """Each animal's real parameters; in each replicate in turn, given a `shift` for each."""
    reals = design.reals_of(design.data.histories.group[animals.record], animals.plan.entry)
    terms = np.hstack([design.matrix * beta, design.offset])
    source = np.hstack([design.source, design.offset_source])
    eta = np.zeros(reals.shape)
    for each in np.unique(source):
        slope = np.pad((terms * (source == each)).sum(axis=1), (0, 2))
        eta += slope[reals] * design.covariates.filled[animals.record, each]
    if shift is not None:
        eta, reals = (eta[:, None] + shift).reshape(len(eta), -1), np.tile(reals, shift.shape[1])
    return real_values(Signature.of(design), eta, design.role[reals])


def chances_seen(design: Design, beta: np.ndarray, plan: Plan) -> np.ndarray:
    """(records,) the chance that an animal like each is ever seen, in a type that `recruits`."""
    data = design.data
    reals = animal_reals(design, beta, Animals(np.arange(len(data.histories)), plan))
    with computing():
        likelihood = jax.jit(data.model.likelihood, static_argnums=2)
        # Lost or not, an animal stands for those that the whole study would have missed.
        encounters = data.encounters._replace(
            lost=np.zeros_like(data.encounters.lost), followed=data.encounters.surveyed
        )
        return np.exp(np.asarray(likelihood(reals, encounters, data.study.layout).log_selected))


def draw(
    design: Design, reals: Reals, animals: Animals, replicates: int, rng: np.random.Generator
) -> Replicates:
    """Simulate the study `replicates` times, given `animal_reals`."""
    data, n = design.data, len(animals.record)
    layout, history = data.study.layout, data.model.history
    group, extra = data.histories.group[animals.record], data.encounters.extra
    plan = Plan(*(np.tile(each, replicates) for each in animals.plan[:3]))._replace(
        group=(data.n_groups * np.arange(replicates)[:, None] + group).ravel(),
        extra=None if extra is None else np.tile(extra[..., animals.record], replicates),
    )
    tiled = {name: np.tile(x, replicates * n // x.shape[-1]) for name, x in reals.items()}
    live, dead, present, extra = data.model.simulate(tiled, plan, layout, rng)
    dead = np.zeros_like(live[:, 0]) if dead is None else dead
    kept = np.full(len(plan.entry), history.keeps_unseen) | live.any(axis=(0, 1)) | dead.any(axis=0)
    if animals.must_be_seen:
        entering = np.arange(layout.n_periods)[:, None] == plan.entry
        kept &= (live.any(axis=1) & entering).any(axis=0)
        present = None if present is None else present & (kept | entering)[:, None]

    lost = np.zeros(len(kept), dtype=bool)
    if animals.loss is not None:
        taken = ((live > 0) & (rng.random(live.shape) < animals.loss[..., None])).reshape(
            -1, len(kept)
        )
        gone = np.logical_or.accumulate(taken).reshape(live.shape)
        earlier = np.pad(gone.reshape(taken.shape)[:-1], ((1, 0), (0, 0))).reshape(live.shape)
        live, dead, lost = live * ~earlier, dead * ~gone[:, -1], gone[-1, -1]
    if not history.censored:
        live = np.where(plan.surveyed | (live > 0), live, np.int8(NOT_SURVEYED))

    if present is not None:
        member = (group[:, None] == np.arange(data.n_groups)).astype(np.float32)
        present = (present.reshape(*present.shape[:2], replicates, n) @ member).transpose(
            2, 3, 0, 1
        )
    replicate, animal = np.divmod(np.flatnonzero(kept), n)
    live = live[layout.visited].T[kept]
    following = np.zeros_like(live)  # a period's interval follows its last occasion
    following[:, np.cumsum(layout.sessions) - 1] = dead.T[kept]
    extra = None if extra is None else extra.reshape(-1, len(kept)).T[kept]
    histories = Histories(live, following, np.ones(len(live)), lost[kept], group[animal], extra)
    return Replicates(histories, replicate, animals.record[animal], present)

"""Derived values, with their derivatives with respect to the betas, for one fit or a batch."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from pymark.design.design import Design
from pymark.engine.likelihood.entries import effect_columns
from pymark.engine.likelihood.objective import Batch, Likelihood, Objective
from pymark.engine.likelihood.records import Records, population_shape, stand_ins
from pymark.engine.likelihood.statistics import Signature, real_values
from pymark.engine.reading.real_values import Linearised
from pymark.engine.runtime.devices import computing, device_or_default
from pymark.engine.runtime.kernels import Request, run_in_blocks
from pymark.models.declaration import Array, Derived, Members, Population

_BLOCK = 8  # groups per kernel call
_STEP = 1e-30


class Census(NamedTuple):
    """The animals of B fits, in G groups of m populations each."""

    seen: np.ndarray  # (B, G, m)
    unseen: np.ndarray  # (B, G, m)
    jacobian: np.ndarray  # (B, G, m, betas) of `unseen`
    variance: np.ndarray  # (B, G, m) of `unseen`, given the betas
    lost: np.ndarray  # (B, G, periods) on capture
    caught: np.ndarray  # (B, G, periods, states)
    counts: np.ndarray  # (B, G, m, c) of the group term

    @classmethod
    def empty(cls, design: Design, n_fits: int, width: int | None = None) -> "Census":
        data = design.data
        shape = (n_fits, data.n_groups, math.prod(population_shape(data)))
        jacobian = np.zeros((*shape, width or len(design.beta_names)))
        lost = np.zeros((*shape[:2], data.study.layout.n_periods))
        caught = np.zeros((*lost.shape, data.study.layout.n_states))
        counts = np.zeros((n_fits, *data.group_counts.shape))
        seen, unseen, variance = np.zeros((3, *shape))
        return cls(seen, unseen, jacobian, variance, lost, caught, counts)

    @classmethod
    def of_records(cls, design: Design, records: Records) -> "Census":
        """Empty, but for the animals of each study that were seen, lost and caught."""
        census, encounters = cls.empty(design, len(records.counts)), records.encounters
        rows = np.flatnonzero(encounters.lost)
        places = (records.study[rows], records.group[rows], encounters.last[rows])
        np.add.at(census.lost, places, records.freq[rows])
        if any(each.floor for each in design.data.model.derived):
            state = encounters.state
            period, rows = np.nonzero((state > 0) & (state <= census.caught.shape[-1]))
            cells = (records.study[rows], records.group[rows], period, state[period, rows] - 1)
            np.add.at(census.caught, cells, records.freq[rows])
        seen = records.counts[..., :1].reshape(census.seen.shape)
        return census._replace(seen=seen, counts=records.counts)

    def take(self, fits: np.ndarray) -> "Census":
        return Census(*(field[fits] for field in self))

    def floor(self, derived: Derived) -> np.ndarray:
        """(B, values or 1) what the interval of a derived value lies above."""
        if derived.interval != "above_seen":
            return np.zeros((len(self.seen), 1))
        counts = self.seen if derived.floor is None else derived.floor(self.caught)
        return counts.reshape(len(counts), -1)


def take_census(objective: Objective, which: np.ndarray, totals: Array, slopes: Array) -> Census:
    """From the totals of some problems with one design, and their slopes by z."""
    (likelihood,) = objective.likelihoods
    if slopes is None:
        return Census.empty(likelihood.design, len(which))
    slopes = slopes @ likelihood.basis.from_beta
    return count_animals(likelihood, objective.batch, which, totals, slopes)


def count_animals(
    likelihood: Likelihood, batch: Batch, which: np.ndarray, totals: Array, slopes: Array
) -> Census:
    """With the slopes by whatever those of the totals are by."""
    records, term = likelihood.records, likelihood.records.model.group_term
    assert term is not None
    census = Census.of_records(likelihood.design, records).take(which % len(records.counts))
    totals = batch.by_population(totals)
    unseen, variance = term.unseen(totals, census.counts)
    moved = totals[..., None, :] + 1j * _STEP * slopes.mT
    jacobian = term.unseen(moved, census.counts[..., None, :])[0].imag / _STEP
    return census._replace(unseen=unseen, jacobian=jacobian, variance=variance)


def derive(
    signature: Signature, eta: Array, role: Array, population: Population, intervals: Array
) -> Any:
    """For each leading row, a group's derived values and their slopes by eta and the unseen."""
    layout = signature.layout._replace(intervals=intervals[0])

    def of_group(eta: Array, role: Array, population: Population) -> Any:
        def values(eta: Array, unseen: Array) -> tuple[list[Array], list[Array]]:
            reals, whole = real_values(signature, eta, role), population._replace(unseen=unseen)
            derived = signature.model.derived
            found = [each.value(reals, whole, layout).ravel() for each in derived]
            return found, found

        slopes, found = jax.jacfwd(values, (0, 1), has_aux=True)(eta, population.unseen)
        return found, slopes

    return jax.vmap(of_group)(eta, role, population)


def derived_in_batch(
    design: Design, beta: np.ndarray, census: Census, device: Any = None
) -> dict[str, Linearised]:
    """Each derived quantity as (B, groups × its grid), for (B, betas) or (B, theta)."""
    data, n_fits, n_groups = design.data, len(beta), design.data.n_groups
    histories = data.histories
    anyone = stand_ins(Members(data.encounters, histories.freq, histories.group, n_groups))
    shape = population_shape(data)
    reals = design.reals_of(np.arange(n_groups), np.zeros(n_groups, dtype=int)).T
    rows = _rows(design, reals, beta.shape[1])

    def in_rows(values: np.ndarray, *own: int) -> np.ndarray:
        """(B × G, *own, 1): each group of each fit as a study of one record."""
        spread = np.broadcast_to(values, (n_fits, n_groups, math.prod(own)))
        return spread.reshape(n_fits * n_groups, *own, 1)

    population = Population(
        jax.tree.map(lambda x: in_rows(x.reshape(-1, n_groups).T, *x.shape[:-1]), anyone),
        in_rows(census.seen, *shape),
        in_rows(census.unseen, *shape),
        in_rows(census.lost, census.lost.shape[-1]),
        in_rows(census.caught.reshape(*census.lost.shape[:2], -1), *census.caught.shape[2:]),
        in_rows(census.counts.reshape(*census.lost.shape[:2], -1), *shape, census.counts.shape[-1]),
    )
    eta = np.einsum("gck,bk->bgc", rows, beta) + design.offsets(design.covariates.reported)[reals]
    arguments = (
        in_rows(eta, rows.shape[1]),
        in_rows(design.role[reals], rows.shape[1]),
        population,
        np.tile(np.array(data.study.layout.intervals, dtype=float), (n_fits * n_groups, 1)),
    )
    values, slopes = run_in_blocks(Request(derive, Signature.of(design), arguments), _BLOCK, device)

    found = {}
    own_group = np.eye(n_groups)[:, None, :, None]
    for each, value, (by_eta, by_unseen) in zip(data.model.derived, values, slopes, strict=True):
        leading, size = (n_fits, n_groups, value.shape[1]), n_groups * value.shape[1]
        by_unseen = by_unseen.reshape(*leading, census.seen.shape[-1])
        jacobian = _by_betas(by_eta.reshape(*leading, rows.shape[1]), rows)
        jacobian += by_unseen @ census.jacobian
        noise = by_unseen * np.sqrt(census.variance)[:, :, None] * (not each.delta_only)
        noise = noise[..., None, :] * own_group if noise.any() else noise[..., :0]
        found[each.name] = Linearised(
            value.reshape(n_fits, size),
            jacobian.reshape(n_fits, size, beta.shape[1]),
            noise.reshape(n_fits, size, math.prod(noise.shape[3:])),
        )
    return found


def _by_betas(by_eta: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The chain rule. Where all the slopes cancel, as in the growth of a constant occupancy, the
    model fixes the value, and their rounding must not pass for a standard error."""
    jacobian = by_eta @ rows
    largest = np.abs(by_eta).max(axis=-1, keepdims=True, initial=0)
    rounding = 1e-13 * largest * np.abs(rows).max(axis=1, keepdims=True, initial=0)
    return np.where((np.abs(jacobian) <= rounding).all(axis=-1, keepdims=True), 0.0, jacobian)


def _rows(design: Design, reals: np.ndarray, width: int) -> np.ndarray:
    """(G, cells, width): with the effects, if there is room, of the levels that cells name."""
    rows = design.rows(design.covariates.reported)[reals]
    rows = np.pad(rows, ((0, 0), (0, 0), (0, width - len(design.beta_names))))
    typical = np.nan_to_num(design.covariates.typical)
    for term, columns in zip(design.random, effect_columns(design), strict=True):
        if columns.stop <= width and not term.per_animal and term.level.shape[1] == 1:
            group, cell = np.nonzero(np.pad(term.value, (0, 2))[reals])
            real = reals[group, cell]
            level, value = term.level[term.of_real[real], 0], term.value * typical[term.source]
            rows[group, cell, columns.start + level] += value[real] * (level >= 0)
    return rows


def derived_values(
    design: Design, beta: np.ndarray, device_name: str | None = None, census: Census | None = None
) -> tuple[dict[str, Linearised], Census]:
    """Each derived quantity over (groups, *its grid), and the census behind them."""
    device = device_or_default(device_name)
    census = census or _own_census(design, beta, device)
    found = derived_in_batch(design, beta[None], census, device)
    return {name: Linearised(*(x[0] for x in each)) for name, each in found.items()}, census


def _own_census(design: Design, beta: np.ndarray, device: Any) -> Census:
    if design.data.model.group_term is None:
        return Census.empty(design, 1)
    with computing():
        likelihood, which = Likelihood.of(design), np.arange(1)
        # With as many problems as the fit had starts, the pages and so the kernels are the fit's.
        objective = Objective([likelihood], [design.data.model.starts], device)
        z = (likelihood.basis.from_beta @ beta)[None]
        totals = objective.sums(z, which).totals
        return take_census(objective, which, totals, objective.total_slopes(z, which))

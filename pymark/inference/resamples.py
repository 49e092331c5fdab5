"""Resamples of animals or clusters, as new weights on the same records, and models refitted."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymark import limits
from pymark.data.histories import Histories, row_numbers
from pymark.engine.draw import Replicates
from pymark.engine.reading.derived import Census
from pymark.engine.search.normal_draws import noise_factors
from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.inference.replicas import Replicated, real_census
from pymark.models.declaration import COUNT
from pymark.processing import ProcessedData
from pymark.results.maximum_likelihood import MaximumLikelihood
from pymark.simulation.replicates import Fitted, fit_replicates

_FEW_CLUSTERS = 20


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws as many units as there are, with replacement.

    Attributes:
        kind: (units,) those of one kind are alike, as the animals of a record are.
        of_record: (records,) the kind that each belongs to.
        weight: (records,) the animals of a record in one unit of its kind.
    """

    histories: Histories
    kind: np.ndarray
    of_record: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, data: ProcessedData, cluster: list[str]) -> "Resampler":
        histories = data.histories
        if not cluster:
            if (histories.freq % 1).any():
                raise PymarkError(
                    "freq has fractions, so the animals cannot be told apart to be resampled. "
                    "Name a column of the records to resample by as cluster."
                )
            limits.SIMULATED_CELLS.check(histories.freq.sum(), "A resample")
            records = np.arange(len(histories))
            return cls(
                histories,
                records.repeat(histories.freq.astype(int)),
                records,
                np.ones(len(records)),
            )
        refuse_unknown("cluster column", cluster, data.frame.columns)
        if blank := int(data.frame[cluster].isna().any(axis=1).sum()):
            raise PymarkError(
                f"{listing(cluster)} is missing in {blank} records. Give each a cluster, which may "
                "be one of its own."
            )
        of_record = row_numbers([data.frame[name].to_numpy() for name in cluster], len(histories))
        if (n := of_record.max() + 1) == 1:
            raise PymarkError(f"{listing(cluster)} makes one cluster. Resampling needs many.")
        if n < _FEW_CLUSTERS:
            warn(f"{listing(cluster)} makes only {n} clusters, so the errors tend to be too small.")
        return cls(histories, np.arange(n), of_record, histories.freq)

    @property
    def cells(self) -> int:
        return self.histories.live.size + len(self.kind)

    def draw(self, n_replicates: int, rng: np.random.Generator) -> Replicates:
        n_units, n_kinds = len(self.kind), self.of_record.max() + 1
        picks = (n_units * rng.random(n_replicates * n_units)).astype(int).reshape(-1, n_units)
        times = np.array([np.bincount(self.kind[each], minlength=n_kinds) for each in picks])
        freq = times[:, self.of_record] * self.weight
        replicate, record = np.nonzero(freq)
        histories = self.histories.take(record, freq[replicate, record])
        return Replicates(histories, replicate, record, None)


class Refits(NamedTuple):
    """One model in B resamples. Where it failed, it has NaN."""

    beta: np.ndarray
    neg2lnl: np.ndarray  # less a constant that the models of a set share
    unbounded: np.ndarray
    troubled: np.ndarray  # (B,) a `Covariance`, or None
    caught: np.ndarray  # (B, groups, populations)
    unseen: np.ndarray  # this and the rest as in `Census`
    slopes: np.ndarray
    variance: np.ndarray


def require_resamplable(fit: Any) -> None:
    if not isinstance(fit, MaximumLikelihood):
        raise PymarkError("A posterior cannot be refitted. Use draw_estimates, or a fit from mark.")
    if not fit.converged:
        raise PymarkError(f"{fit.name} has not converged. Try more starts, or a simpler model.")
    fit.design.require_histories()
    fit.design.refuse_random("which bootstrap cannot refit. Use draw_estimates or sample.")
    if "counts" in fit.data.model.history.arguments:
        raise PymarkError(
            f"{fit.name} also rests on counts, which belong to no record and cannot be resampled. "
            "Use draw_estimates."
        )


def refit(resampler: Resampler, fits: list[MaximumLikelihood], **options: Any) -> list[Refits]:
    """Fit each model to the same resamples. The options are those of `fit_replicates`."""
    models = [(fit.design, fit.solution.beta) for fit in fits]
    return list(map(_joined, fit_replicates(resampler, models, _refits, **options)))


def _refits(fitted: Fitted) -> Refits:
    found = fitted.solution
    sound = found.stationary & ~found.unbounded
    return Refits(
        np.where(sound[:, None], found.beta, np.nan),
        np.where(sound, found.neg2lnl, np.nan),
        found.unbounded,
        np.array([found.troubled.get(k) if sound[k] else None for k in range(len(sound))]),
        _caught(found.census),
        found.census.unseen,
        found.census.jacobian,
        found.census.variance,
    )


def _caught(census: Census) -> np.ndarray:
    """Unlike `seen`, this counts the animals behind a density too."""
    return census.counts.max(axis=-1, initial=0)


def _joined(chunks: list[Refits]) -> Refits:
    return Refits(*map(np.concatenate, zip(*chunks, strict=True)))


def replicated(fit: MaximumLikelihood, refits: Refits, rng: np.random.Generator) -> Replicated:
    """The fit with its refits as replicas."""
    troubled = {each: own for each, own in enumerate(refits.troubled) if own is not None}
    if not refits.unseen.size:
        return Replicated(fit.statement, fit, refits.beta, refits.unseen, troubled=troubled)
    factors = _unseen_factors(fit, refits, rng)
    unseen, slopes = refits.unseen * factors, refits.slopes * np.nan_to_num(factors)[..., None]
    return Replicated(fit.statement, fit, refits.beta, unseen, slopes, troubled, factors)


def _unseen_factors(fit: MaximumLikelihood, refits: Refits, rng: np.random.Generator) -> np.ndarray:
    """(B, groups, populations) that turn each resample's unseen into those of the real study.

    How many animals a resample holds is an accident of resampling, and says nothing of the chance
    by which M of N were caught. So it gives only the unseen for each one seen. Times the real M
    that is the f0 to expect, about which the true one has a variance of f0 N / M.
    """
    real = real_census(fit.design)
    shared, held = np.arange(real.seen.size), np.zeros(real.seen.size, dtype=bool)
    for name, block in fit.design.blocks.items():
        if block.parameter.scale == COUNT:  # populations with one f0 have one error in it
            reals = fit.design.pims[name].ravel()
            shared, held = row_numbers([reals], len(reals)), fit.design.role[reals] >= 0
    pool = (shared[:, None] == np.arange(shared.max() + 1)).astype(float)

    def pooled(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, len(pool)) @ pool

    caught, own = pooled(_caught(real)), pooled(refits.caught)
    with np.errstate(all="ignore"):
        scale = np.where(caught > 0, caught / np.where(own > 0, own, np.nan), 1)
        expected = pooled(refits.unseen) * scale
        variance = expected * (1 + expected / caught)
        # A density is no count of animals, and brings its own variance.
        variance = np.where(pooled(real.seen) < caught, pooled(refits.variance) * scale, variance)
        scale *= noise_factors(expected, variance, rng)
    return np.where(held, 1, scale[:, shared]).reshape(refits.unseen.shape)

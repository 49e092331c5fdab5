"""What the histories can tell apart: at one point, and anywhere (the structural rank)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pymark.data.sample import Sample
from pymark.design.design import Design
from pymark.engine.draw import Animals, animal_reals, draw
from pymark.engine.likelihood.by_record import ByRecord, some_records
from pymark.engine.likelihood.objective import Likelihood, Objective
from pymark.engine.likelihood.records import Records, gather_records
from pymark.engine.likelihood.statistics import LOG_PROB
from pymark.engine.reading.covariance import CONFOUNDED, Covariance
from pymark.engine.runtime.devices import computing, device_or_default
from pymark.engine.starts import generic_points
from pymark.errors import PymarkError
from pymark.models.arithmetic import IMPOSSIBLE

_HISTORIES_PER_BETA, _SAMPLE_PER_BETA = 60, 15
_SIMULATED_CELLS = 1e6
_BLIND = 100  # of a flat curvature: on the real scale, a standard error of 30


def estimable_rank(
    design: Design, beta: np.ndarray, covariance: Covariance, device: str | None
) -> int:
    """How many parameters the model can identify. A ridge lowers it, and a boundary does not."""
    least = covariance.root.shape[1]
    most = max(covariance.everywhere.shape[1] - covariance.n_confounded, least)
    if most == least:
        return least
    spreads = int(
        (covariance.status(np.eye(len(covariance.root))[len(beta) :]) != CONFOUNDED).sum()
    )
    rank = _structural_rank(replace(design, random=()), beta, most - spreads, device)
    return max(rank + spreads, least)


def _structural_rank(design: Design, beta: np.ndarray, most: int, device: str | None) -> int:
    """The rank of the histories' gradients at a point where nothing special happens, up to `most`.

    A boundary can hide a ridge, as when a product of two values is 1. The observed histories
    usually show that it does not. Else simulated ones show if that is only the sample's doing.
    """
    rng = np.random.default_rng(0)
    with computing():
        likelihood, place = Likelihood.of(design), device_or_default(device)
        basis, information = likelihood.basis, 0.0
        z: Any = None
        for records in _more_and_more(likelihood):
            by_record = ByRecord(design, records, basis.working, place)
            if z is None:
                points = generic_points(design, basis, rng)
                possible = (
                    each
                    for each in points
                    if by_record.statistics(basis.to_working @ each)[LOG_PROB] @ records.freq
                    > IMPOSSIBLE / 1e9
                )
                z = next(possible, basis.from_beta @ beta)
                scores = np.zeros((0, basis.rank))
                if (term := design.data.model.group_term) and term.in_likelihood:
                    scores = group_scores(Objective([likelihood], [1], place), z, 0)
            information = scores.T @ scores + by_record.information(
                basis.to_working @ z, basis.to_working
            )
            if _rank(information) >= most:
                return most
        if simulated := _simulated(likelihood, basis.to_beta @ points[-1], rng):
            by_record = ByRecord(design, simulated, basis.working, place)
            information += by_record.information(basis.to_working @ z, basis.to_working)
        return min(_rank(information), most)


def blind_directions(
    likelihood: Likelihood,
    z: np.ndarray,
    scores: np.ndarray,
    flat_below: float,
    device: Any,
    directions: np.ndarray,
) -> np.ndarray:
    """The combinations of some directions that change no history's probability, nor whatever
    has the other `scores`. Sparse data have too few histories to show that, so some are drawn."""
    basis, scores = likelihood.basis, scores @ directions
    information = scores.T @ scores

    def samples() -> Iterator[Records]:
        yield from _more_and_more(likelihood)
        if drawn := _simulated(likelihood, basis.to_beta @ z, np.random.default_rng(0)):
            yield drawn

    for records in samples():
        by_record = ByRecord(likelihood.design, records, basis.working, device)
        information += by_record.information(basis.to_working @ z, basis.to_working @ directions)
        strengths, axes = np.linalg.eigh(np.nan_to_num(information))
        if not (blind := strengths < _BLIND * flat_below).any():
            break
    return axes[:, blind]


def group_scores(objective: Objective, z: np.ndarray, problem: int) -> np.ndarray:
    """(rows, z) the gradients of whatever the counts of a group term measure."""
    batch, which = objective.batch, np.array([problem])
    if batch.term is None:
        return np.zeros((0, len(z)))
    totals = batch.by_population(objective.sums(z[None], which).totals)
    return batch.term.scores(totals, objective.total_slopes(z[None], which), batch.counts[which])


def _more_and_more(likelihood: Likelihood) -> Iterator[Records]:
    """Of many records, a sample usually settles the matter."""
    design, records = likelihood.design, likelihood.records
    n, enough = len(design.data.histories), _SAMPLE_PER_BETA * likelihood.basis.rank
    if records.sample is design.data and n > 1000 + 2 * enough:
        yield some_records(design, np.random.default_rng(0).choice(n, enough, replace=False))
    yield records


def _rank(information: Any) -> int:
    strengths = np.linalg.eigvalsh(information)
    return int((strengths > 1e-13 * strengths.max(initial=0)).sum())


def _simulated(
    likelihood: Likelihood, beta: np.ndarray, rng: np.random.Generator
) -> Records | None:
    design, data = likelihood.design, likelihood.design.data
    plan = data.model.plan(data, rng)
    rank, affordable = likelihood.basis.rank, _SIMULATED_CELLS / design.n_cells
    size = int(np.clip(affordable, _SAMPLE_PER_BETA * rank, _HISTORIES_PER_BETA * rank))
    record = np.resize(rng.permutation(len(data.histories)), size)
    animals = Animals(record, plan.take(record))
    try:
        drawn = draw(design, animal_reals(design, beta, animals), animals, 1, rng)
    except PymarkError:  # fixed values may imply what cannot be simulated
        return None
    if not len(drawn.histories):
        return None
    return gather_records(design, Sample(drawn.histories, data.study), drawn.record)

"""The histories as multinomial samples, which is how observed and expected counts compare."""

from typing import NamedTuple

import numpy as np

from pymark.data.histories import first_rows, row_numbers
from pymark.data.observations.observation import Given
from pymark.data.sample import Sample
from pymark.models.arithmetic import one_hot
from pymark.models.counts import x_log_share
from pymark.models.declaration import ModelType


class Multinomials(NamedTuple):
    """One entry per distinct history within each cohort.

    A cohort is the animals that share all that the model conditions on: group, covariates,
    missed occasions and, where they are followed from their release, its time and state.
    """

    record: np.ndarray  # one record with that history
    cohort: np.ndarray
    observed: np.ndarray
    cohort_size: np.ndarray
    log_release: np.ndarray  # ln Pr(being released or lost as it was | its captures)


def is_multinomial(model: ModelType) -> bool:
    """Known fates are censored at will, so their histories are not draws from one list.
    Nor are records that hold more than a history."""
    return model.history.repeats and not model.history.censored


def _from_release(model: ModelType) -> bool:
    marked = not model.history.keeps_unseen
    return marked and (model.counted is None or model.given_first_session)


def multinomials(model: ModelType, sample: Sample, covariates: np.ndarray) -> Multinomials:
    histories, encounters = sample.histories, sample.encounters
    keys = [histories.group, *covariates.T[1:]]
    keys += [
        row for row in encounters.surveyed.reshape(-1, len(histories)) if row.any() != row.all()
    ]
    keys += [row for row in encounters.watched if not row.all()]
    if _from_release(model):
        keys += model.plan(sample, np.random.default_rng(0))[:2]
    cohort = row_numbers([*keys, histories.lost & model.backwards], len(histories))
    number = row_numbers([cohort, sample.kinds], len(histories))
    record, observed = first_rows(number), np.bincount(number, histories.freq)

    log_release = np.zeros(len(record))
    if histories.lost.any() and not model.backwards:
        rate = sample.loss_rates[..., None]
        fate = np.where(sample.lost_on[..., record], rate, 1 - rate)
        log_release = np.log(np.where(encounters.caught[..., record], fate, 1)).sum(axis=(0, 1))
    size = np.bincount(cohort, histories.freq)[cohort[record]]
    return Multinomials(record, cohort[record], observed, size, log_release)


def g_squared(model: ModelType, sample: Sample, covariates: np.ndarray, log_prob: float) -> float:
    """2 Σ observed ln(observed / expected), given Σ ln Pr(history) over the animals."""
    if not is_multinomial(model):
        return -2 * log_prob - (model.saturated(sample) if covariates.shape[1] == 1 else 0)
    cells = multinomials(model, sample, covariates)
    saturated = x_log_share(cells.observed, cells.cohort_size)
    if model.counts_states_twice:
        seen = sample.by_group(one_hot(sample.encounters.state, len(sample.study.codes)))
        saturated += x_log_share(seen, np.broadcast_to(seen.sum(1, keepdims=True), seen.shape))
    return float(2 * (saturated - log_prob - cells.observed @ cells.log_release))


def possible_histories(model: ModelType, sample: Sample, records: np.ndarray) -> np.ndarray:
    """How many histories the cohort of each given record could have, losses on capture apart."""
    given: Given = "seen" if not _from_release(model) else "last" if model.backwards else "first"
    return model.history.count_histories(sample.encounters.take(records), sample.study, given)

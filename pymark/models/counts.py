"""Effective sample sizes and saturated likelihoods that several model types share."""

import numpy as np

from pymark.data.histories import first_rows, row_numbers
from pymark.data.sample import Sample


def captures(sample: Sample) -> float:
    return sample.total(sample.encounters.caught)


def captures_less_losses(sample: Sample) -> float:
    return captures(sample) - sample.total(sample.histories.lost)


def animals(sample: Sample) -> float:
    return float(sample.histories.freq.sum())


def saturated(sample: Sample, *classes: np.ndarray, kept: np.ndarray | bool = True) -> float:
    """-2 Σ n ln(n / total), where totals are by group and by the (records,) classes."""
    histories = sample.histories
    counts = np.bincount(sample.kinds, histories.freq * kept)
    cohort = row_numbers([histories.group, *classes], len(histories))[first_rows(sample.kinds)]
    totals = np.bincount(cohort, counts)[cohort]
    return -2 * x_log_share(counts, totals)


def no_saturated_model(sample: Sample) -> float:
    return 0.0


def saturated_by_release(sample: Sample) -> float:
    return saturated(sample, sample.encounters.first)


def x_log_share(counts: np.ndarray, totals: np.ndarray) -> float:
    """Σ count ln(count / total), an empty cell adding nothing."""
    filled = counts > 0
    return float(counts[filled] @ np.log(counts[filled] / totals[filled]))


def log_factorials(counts: np.ndarray) -> float:
    """Σ ln count!"""
    from scipy.special import gammaln

    return float(gammaln(counts + 1).sum())

"""R-hat and the effective number of draws, from ranks and split chains (Vehtari et al. 2021).

They are here, and not ArviZ's, so that a saved posterior opens without the extras.
"""

import numpy as np
from scipy.special import ndtri

_CELLS = 2_000_000  # draws at a time


def diagnose(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(m,) R-hat and (m,) the bulk effective size of (m, chains, n) draws; NaN for constants."""
    found = np.full((2, len(draws)), np.nan)
    varying = np.flatnonzero(np.ptp(draws, axis=(1, 2)) > 0)
    size, half = max(_CELLS // (draws.shape[1] * draws.shape[2]), 1), draws.shape[2] // 2
    for start in range(0, len(varying), size):
        own = draws[rows := varying[start : start + size]]
        split = np.concatenate([own[..., :half], own[..., -half:]], axis=1)
        bulk = _normal_scores(split)
        tails = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
        with np.errstate(all="ignore"):
            found[:, rows] = np.fmax(_r_hat(bulk), _r_hat(tails)), _effective(bulk)
    return found[0], found[1]


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(len(draws), -1), axis=1)
    return ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(m,) within chains, and (m,) in all."""
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _effective(draws: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs, while those stay positive and fall (Geyer 1992)."""
    (m, chains, n), (within, total) = draws.shape, _variances(draws)
    power = np.abs(np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * n)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1))[:, : n - n % 2] / n
    correlation = 1 - (within[:, None] - covariance) / total[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation.reshape(m, -1, 2).sum(axis=2), axis=1)
    time = 2 * np.maximum(pairs, 0).sum(axis=1) - 1
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))

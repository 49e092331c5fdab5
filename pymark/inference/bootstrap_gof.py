"""A parametric bootstrap of a model's fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.design.design import Design
from pymark.engine.likelihood.by_record import log_probabilities
from pymark.errors import PymarkError, warn
from pymark.gof.multinomials import g_squared
from pymark.gof.residuals import require_converged
from pymark.results.fit import Fit
from pymark.results.model_results import fitted_of
from pymark.simulation import streams
from pymark.simulation.replicates import Fitted, fit_replicates
from pymark.simulation.targets import true_betas
from pymark.simulation.truth import find_truth
from pymark.table_report import TableReport


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapTest(TableReport):
    """What `bootstrap_gof` found.

    Attributes:
        observed: The deviance of the data's histories.
        simulated: That of each replicate; NaN where its fit failed.
        seed: The seed that gives these results again.
    """

    observed: float
    simulated: np.ndarray
    seed: int

    @property
    def p_value(self) -> float:
        """The share of data sets, the real one among them, that fit as badly or worse."""
        fitted = self.simulated[~np.isnan(self.simulated)]
        return float((1 + (fitted >= self.observed - 1e-6).sum()) / (1 + len(fitted)))

    @property
    def chat(self) -> float:
        """The observed deviance over the mean simulated one; NaN for a saturated model."""
        mean = float(np.nanmean(self.simulated))
        return self.observed / mean if mean > 1e-6 else np.nan

    def _sections(self) -> dict[str, pd.DataFrame]:
        row = {
            "deviance": self.observed,
            "mean simulated": np.nanmean(self.simulated),
            "p": self.p_value,
            "c-hat": self.chat,
        }
        return {"Parametric bootstrap": pd.DataFrame(row, index=[""])}

    def _remark(self) -> str:
        fitted = np.count_nonzero(~np.isnan(self.simulated))
        return f"{fitted} of {len(self.simulated)} replicates were fitted; seed {self.seed}."


@dataclass(frozen=True)
class _Deviances:
    design: Design

    def __call__(self, fitted: Fitted) -> np.ndarray:
        deviances = np.full(len(fitted.pooled.sizes), np.nan)
        for each in np.flatnonzero(fitted.solution.stationary):
            sample, covariates = fitted.pooled.sample(each, self.design)
            log_prob = fitted.solution.log_prob[each]
            deviances[each] = g_squared(self.design.data.model, sample, covariates, log_prob)
        return deviances


@checks_keywords
def bootstrap_gof(
    fit: Fit,
    replicates: int = 500,
    *,
    seed: int | None = None,
    chunk_size: int | None = None,
    device: Any = None,
    executor: Any = None,
    progress: bool = True,
) -> BootstrapTest:
    """Test a model of any type by simulating from it and refitting it.

    The statistic is the deviance of the histories, 2 Σ observed ln(observed / expected). With
    random terms it is given their levels' predicted effects; each replicate draws new ones.

    Args:
        fit: A fitted model, usually the most general of a set.
        replicates: How many data sets to simulate.
        seed, chunk_size, device, executor, progress: As for `simulation_study`.

    Returns:
        A test with `p_value`, `chat`, and the `observed` and `simulated` deviances.
    """
    fitted = fitted_of(require_converged(fit))
    design, data, seed = fitted.design, fit.data, streams.checked_seed(seed)
    if design.source.any() or not data.model.history.repeats:
        warn(
            "With individual covariates, nest data or counts the deviance says little about fit, "
            "so this test has little power and its c-hat stays near 1. Prefer a model of groups "
            "and time."
        )
    truth = find_truth(fit, None, streams.generator(seed, streams.TRUTH))
    (chunks,) = fit_replicates(
        truth,
        [(design, true_betas(truth, design)[1])],
        _Deviances(design),
        replicates=replicates,
        seed=seed,
        chunk_size=chunk_size,
        device=device,
        executor=executor,
        progress=progress,
    )
    simulated = np.concatenate(chunks)
    if np.isnan(simulated).all():
        raise PymarkError("No replicate could be fitted. The data are too sparse for this model.")
    if failed := int(np.isnan(simulated).sum()):
        warn(f"{failed} of {len(simulated)} replicates could not be fitted, and are left out.")
    log_prob = data.histories.freq @ log_probabilities(design, fitted.solution.theta)
    observed = g_squared(data.model, data, design.traits, log_prob)
    return BootstrapTest(observed, simulated, seed)

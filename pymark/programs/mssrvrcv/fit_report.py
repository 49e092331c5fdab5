"""`mssrvrcv_report`: estimates, AIC, and observed against expected cells."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.data.sample import Sample
from pymark.design.cells import UNUSED
from pymark.design.design import Design
from pymark.engine.likelihood.by_record import log_probabilities
from pymark.engine.likelihood.records import gather_records
from pymark.errors import PymarkError
from pymark.processing import ProcessedData
from pymark.programs.mssrvrcv.cohort_arrays import NEVER, Fates, arrays_of
from pymark.results.fit import Fit
from pymark.results.model_results import fitted_of
from pymark.table_report import TableReport

_COHORT = ["group", "release", "stratum"]
_SMALL = 2.0  # cells that expect fewer animals are pooled
_IMPOSSIBLE = 1e-100


@dataclass(frozen=True, eq=False, repr=False)
class MssrvrcvReport(TableReport):
    """What MSSRVRCV prints of a model.

    Attributes:
        estimates, beta: The real parameters, and the betas on the logit scale.
        cells: The `observed` and `expected` animals of each release, by their next encounter.
        tests: The goodness-of-fit statistics, with `df` and `p_value`.
        aic: -2 ln L, which has no multinomial coefficient, plus twice `npar`.
        npar: The number of parameters that can be estimated.
    """

    name: str
    estimates: pd.DataFrame
    beta: pd.DataFrame
    cells: pd.DataFrame
    tests: pd.DataFrame
    neg2lnl: float
    npar: int

    @property
    def aic(self) -> float:
        return self.neg2lnl + 2 * self.npar

    def _sections(self) -> dict[str, pd.DataFrame]:
        return {
            f"Estimates of {self.name}": self.estimates,
            "Betas": self.beta,
            "Observed and expected cells": self.cells,
            "Goodness of fit": self.tests,
        }

    def _remark(self) -> str:
        return f"-2lnL {self.neg2lnl:.4f}, {self.npar} estimable parameters, AIC {self.aic:.4f}"


@checks_keywords
def mssrvrcv_report(fit: Fit) -> MssrvrcvReport:
    """Report a multi-state recovery model as MSSRVRCV does, with its test of fit.

    Each release is one multinomial over the next encounter: alive, dead or never. `tests` has the
    likelihood-ratio statistic G, Pearson's chi-square, and Pearson's with the cells of a release
    that expect fewer than 2 animals pooled.

    Args:
        fit: A fit of `read_mssrvrcv`'s model, or any MSRecovery fit without age or cohort effects
            and individual covariates.

    Returns:
        A report that prints itself, with `estimates`, `beta`, `cells`, `tests` and `aic`.
    """
    if not isinstance(fit, Fit):
        raise PymarkError(f"fit is a {type(fit).__name__}. Give the result of the model's fit().")
    design, arrays = fitted_of(fit).design, arrays_of(fit.data)
    _refuse_memory(design)
    fates = arrays.fates()
    expected = arrays.released[fates[:3]] * _probabilities(
        design, fitted_of(fit).solution.beta, fates
    )
    possible = (expected > _IMPOSSIBLE) | (fates.animals > 0)
    cells = _labels(fates, fit.data).assign(observed=fates.animals, expected=expected)
    cells = cells[possible].reset_index(drop=True)
    npar = fit.npar_estimable
    tests = _tests(cells, npar)
    return MssrvrcvReport(fit.name, fit.real, fit.beta, cells, tests, fit.neg2lnl, npar)


def _refuse_memory(design: Design) -> None:
    """The arrays forget all of an animal but its last release."""
    histories = design.data.histories
    released_again = ((histories.live > 0).sum(axis=1) - histories.lost > 1).any()
    by_cohort = any(((pim != pim[:, :1]) & (pim != UNUSED)).any() for pim in design.pims.values())
    if len(design.covariates.names) > 1 or (released_again and by_cohort):
        raise PymarkError(
            "The model has individual covariates, or age or cohort effects, so the animals of one "
            "release are not alike. Test its fit with bootstrap_gof."
        )


def _probabilities(design: Design, beta: np.ndarray, fates: Fates) -> np.ndarray:
    study = design.data.study
    histories = replace(fates.histories(study.layout.n_periods), group=fates.group)
    records = gather_records(design, Sample(histories, study), np.zeros(len(histories), dtype=int))
    return np.exp(log_probabilities(design, beta, records))


def _labels(fates: Fates, data: ProcessedData) -> pd.DataFrame:
    study, never = data.study, fates.occasion == NEVER
    places = np.array([*study.states, *study.recovery_strata])
    destination = places[fates.destination + len(study.states) * fates.recovered]
    return pd.DataFrame(
        {
            "group": np.array(study.group_labels)[fates.group],
            "release": fates.release + 1,
            "stratum": places[fates.state],
            "fate": np.select([never, fates.recovered], ["never seen", "recovered"], "recaptured"),
            "occasion": np.where(never, "", (fates.occasion + 1).astype(str)),
            "tostratum": np.where(never, "", destination),
        }
    )


def _tests(cells: pd.DataFrame, npar: int) -> pd.DataFrame:
    cohort = cells.groupby(_COHORT, sort=False).ngroup()
    pool = np.where(cells["expected"] < _SMALL, -1, np.arange(len(cells)))
    pooled = cells.groupby([cohort, pool])[["observed", "expected"]].sum()
    observed, expected = cells["observed"], cells["expected"]
    from scipy.special import chdtrc, xlogy

    statistic = [2 * xlogy(observed, observed / expected).sum(), _pearson(cells), _pearson(pooled)]
    df = np.array([len(cells), len(cells), len(pooled)]) - cohort.nunique() - npar
    p_value = np.where(df > 0, chdtrc(np.maximum(df, 1), np.maximum(statistic, 0)), np.nan)
    return pd.DataFrame(
        {"statistic": statistic, "df": df, "p_value": p_value}, ["G", "Pearson", "Pearson, pooled"]
    )


def _pearson(cells: pd.DataFrame) -> float:
    return float(((cells["observed"] - cells["expected"]) ** 2 / cells["expected"]).sum())

"""Observed against expected histories, and the estimates of overdispersion that they give."""

from typing import Any

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.data.histories import first_rows
from pymark.design.design_data import group_values
from pymark.engine.likelihood.by_record import log_probabilities
from pymark.errors import PymarkError, warn
from pymark.gof.multinomials import Multinomials, is_multinomial, multinomials, possible_histories
from pymark.results.fit import Fit
from pymark.results.model_results import fitted_of


@checks_keywords
def history_residuals(fit: Fit) -> pd.DataFrame:
    """Each observed history with its probability, expected count and residuals.

    The probability is given what the model takes as known: the first release or, where animals
    can go unseen, being seen at all. With individual covariates, animals that differ in them have
    rows of their own. Known fates and nests have no expected counts, as their study is censored.

    Args:
        fit: A fitted model.

    Returns:
        The history and group, `lost`, `observed`, `probability`, `expected`, and the `pearson` and
        `deviance` residuals. The index is that of the first such record in the data.
    """
    cells, probability = _cells(fit)
    data = fit.data
    expected = (
        cells.cohort_size * probability if is_multinomial(data.model) else np.nan * probability
    )
    observed, excess = cells.observed, cells.observed - expected
    with np.errstate(divide="ignore"):
        squared = 2 * (observed * np.log(observed / expected) - excess)
        columns = {
            **group_values(data, data.histories.group[cells.record]),
            "lost": data.histories.lost[cells.record],
            "observed": observed,
            "probability": probability,
            "expected": expected,
            "pearson": excess / np.sqrt(expected),
            "deviance": np.sign(excess) * np.sqrt(np.maximum(squared, 0)),
        }
    return data.frame[list(data.model.history.columns)].iloc[cells.record].assign(**columns)


@checks_keywords
def estimate_chat(fit: Fit) -> pd.DataFrame:
    """Estimate overdispersion from the deviance, from Pearson's chi-square, and as Fletcher does.

    With sparse histories the first two are poor, and Fletcher's is the one to use. Give it the
    most general model of a set, without individual covariates.

    Args:
        fit: A fitted model.

    Returns:
        `statistic`, `df` and `chat`, with the rows "deviance", "pearson" and "fletcher". Known
        fates have only the first.
    """
    data = _require_fixed(fit).data
    if fitted_of(fit).design.source.any() or not data.model.history.repeats:
        raise PymarkError(
            "With individual covariates, nest data or counts nearly every record is a cell of its "
            "own, so c-hat cannot be estimated. Use a general model of groups and time, or "
            "release_gof."
        )
    # The number unseen is matched to the number seen, and plays no part in the histories.
    design = fitted_of(fit).design
    counts = [b.index for b in design.blocks.values() if b.parameter.scale == "count"]
    n_counts = sum(np.linalg.matrix_rank(design.matrix[np.unique(rows)]) for rows in counts)
    n_parameters = fit.npar_estimable - n_counts
    if not is_multinomial(data.model):
        cells_at_risk = int(np.count_nonzero(data.by_group(data.encounters.state > 0)))
        deviance = fit.neg2lnl - data.saturated
        return _table({"deviance": (deviance, cells_at_risk - n_parameters, 1.0)})

    cells, probability = _cells(fit)
    ratio = cells.observed / (cells.cohort_size * probability)
    cohorts = cells.record[first_rows(cells.cohort)]
    free_cells = possible_histories(data.model, data, cohorts).sum() - len(cohorts)
    pearson = cells.observed @ ratio - cells.observed.sum()
    return _table(
        {
            "deviance": (
                2 * cells.observed @ np.log(ratio),
                len(ratio) - len(cohorts) - n_parameters,
                1.0,
            ),
            "pearson": (pearson, free_cells - n_parameters, 1.0),
            "fletcher": (
                pearson,
                free_cells - n_parameters,
                (ratio.sum() - len(cohorts)) / max(free_cells, 1),
            ),
        }
    )


def require_converged(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise PymarkError(f"Give one fitted model, not a {type(fit).__name__}.")
    if not fit.converged:
        raise PymarkError(
            f"{fit.name} has not converged, so its fit cannot be tested. Mend that first."
        )
    fitted_of(fit).design.require_histories()
    return fit


def _require_fixed(fit: Any) -> Fit:
    fitted_of(require_converged(fit)).design.refuse_random(
        "so its histories are no multinomial sample with known degrees of freedom. Use "
        "bootstrap_gof, or a model with fixed effects in their place."
    )
    return fit


def _cells(fit: Fit) -> tuple[Multinomials, np.ndarray]:
    """The distinct histories, and the probability of each."""
    design = fitted_of(_require_fixed(fit)).design
    if fit.data.model.counts_states_twice:
        raise PymarkError(
            f"The likelihood of {fit.data.model.name} counts each sighting's state twice, so it "
            "gives no expected number of a history. Test the model with bootstrap_gof."
        )
    cells = multinomials(fit.data.model, fit.data, design.covariates.filled)
    log_prob = log_probabilities(design, fitted_of(fit).solution.beta)[cells.record]
    return cells, np.exp(log_prob + cells.log_release)


def _table(rows: dict[str, tuple[float, float, float]]) -> pd.DataFrame:
    """From each method's statistic, degrees of freedom and correction for sparseness."""
    statistic, df, correction = np.array(list(rows.values())).T
    with np.errstate(all="ignore"):
        chat = np.where((df > 0) & (correction > 0), statistic / df / correction, np.nan)
    if np.isnan(chat).any():
        warn("The model leaves too few degrees of freedom for some estimates of c-hat.")
    return pd.DataFrame({"statistic": statistic, "df": df, "chat": chat}, index=list(rows))

"""Another method of fitting gets all the tables and figures from the interface alone."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from example_fits import bird_fit
from matplotlib.figure import Figure
from scipy.special import expit

import pymark as pm
from pymark.engine.reading.real_values import cell_values
from pymark.results.estimates import Estimates
from pymark.results.fitted_model import FittedModel
from pymark.results.model_results import ModelResults, fitted_of


@dataclass(frozen=True, eq=False)
class Drawn(Estimates):
    """Estimates from (m, draws), with quantiles as limits and a column of their own."""

    COLUMNS = (*Estimates.COLUMNS, "median")
    draws: np.ndarray
    interval: str = "logit"

    value = property(lambda self: self.draws.mean(axis=1))
    fixed = property(lambda self: np.zeros(len(self), dtype=bool))
    status = property(lambda self: np.full(len(self), "", dtype=object))
    root = property(lambda self: (self.draws - self.value[:, None]) / self.draws.shape[1] ** 0.5)

    def take(self, rows):
        return replace(self, draws=self.draws[rows])

    def columns(self, level):
        quantiles = np.quantile(self.draws, [(1 - level) / 2, (1 + level) / 2, 0.5], axis=1)
        return dict(zip(self.COLUMNS, [self.value, self.se, *quantiles], strict=True))


@dataclass(frozen=True, eq=False)
class Resampled(FittedModel):
    draws: np.ndarray  # (draws, betas)

    converged, warnings, scores = True, (), ("50 draws",)
    betas = property(lambda self: Drawn(self.draws.T, "normal"))

    def estimate_cells(self, block, places, given, seen):
        return Drawn(cell_values(self.design, block, self.draws, places, given)[0].value.T)

    def estimate_derived(self):
        return {}


def test_draws_in_place_of_a_jacobian():
    fit = bird_fit("~sex+weight")
    draws = np.random.default_rng(1).multivariate_normal(fit.beta.estimate, fit.beta_vcv, 50)
    results = ModelResults(Resampled(fitted_of(fit).statement, draws, level=0.8))

    assert results.beta["median"].tolist() == pytest.approx(np.median(draws, axis=0))
    assert results.real.sex[:2].tolist() == ["F", "M"]
    assert results.real.lcl[2] == pytest.approx(np.quantile(expit(draws[:, 3]), 0.1))
    assert pm.get_real(results, "p").se[0] == pytest.approx(expit(draws[:, 3]).std())
    at_25 = expit(draws[:, 0] + 25 * draws[:, 2])
    predicted = pm.covariate_predictions(results, "Phi", {"sex": "F", "weight": 25})
    assert predicted.loc[0, ["estimate", "median"]].tolist() == pytest.approx(
        [at_25.mean(), np.median(at_25)]
    )
    ax = results.plot("Phi", "weight", at={"weight": [15, 20, 25]}, ax=Figure().subplots())
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(at_25.mean())
    assert "50 draws   80% intervals" in str(results)
    assert "<th>median</th>" in results._repr_html_()

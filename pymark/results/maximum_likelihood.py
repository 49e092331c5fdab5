"""A model at the maximum of its likelihood, with errors by the delta method."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np

from pymark.archive import saved_fits
from pymark.design.departures import departures
from pymark.design.design import Block
from pymark.design.variables import Values
from pymark.engine.likelihood.objective import Likelihood
from pymark.engine.random.census import census_at
from pymark.engine.reading.covariance import BOUNDARY, CONFOUNDED, ESTIMATED, Covariance
from pymark.engine.reading.derived import derived_values
from pymark.engine.reading.rank import estimable_rank
from pymark.engine.reading.real_values import Linearised, cell_values
from pymark.engine.runtime.devices import computing, device_or_default
from pymark.engine.search.solve import Solution
from pymark.models.declaration import Interval
from pymark.results import fit_warnings
from pymark.results.estimates import Estimates
from pymark.results.fitted_model import FittedModel, Places
from pymark.results.in_parts import in_parts
from pymark.results.random_terms import Predicted, Spreads, predicted_effects, profile_spreads


def small_sample_aic(neg2lnl: float, k: int, ess: float) -> float:
    return neg2lnl + 2 * k + (2 * k * (k + 1) / (ess - k - 1) if ess > k + 1 else np.inf)


@dataclass(frozen=True, eq=False)
class DeltaEstimates(Estimates):
    """m functions of one fit's parameters: its betas, and then any standard deviations.

    Attributes:
        jacobian: (m, parameters)
        noise: (m, sources) loadings on independent noise that is not the parameters'.
        inflation: The factor on every variance: c-hat, or NaN if the fit found no optimum.
    """

    value: np.ndarray
    jacobian: np.ndarray
    noise: np.ndarray
    floor: np.ndarray
    fixed: np.ndarray
    interval: Interval
    covariance: Covariance
    inflation: float

    def take(self, rows: Any) -> Self:
        fields = ("value", "jacobian", "noise", "floor", "fixed")
        return replace(self, **{name: getattr(self, name)[rows] for name in fields})

    @cached_property
    def status(self) -> np.ndarray:
        """(m,) "", "boundary" or "confounded"."""
        status = np.full(len(self), ESTIMATED, dtype=object)
        if self.covariance.troubles:
            status[:] = self.covariance.status(self.jacobian)
        # So deep in a boundary that the gradient has underflowed.
        above = self.value - self.floor
        stuck = ~self.jacobian.any(axis=1) & ((above == 0) | (above == 1))
        status[stuck & ~self.noise.any(axis=1)] = BOUNDARY
        status[self.fixed] = ESTIMATED
        return status

    @cached_property
    def root(self) -> np.ndarray:
        sources = [self.covariance.root, self.covariance.shifts]
        of_betas = (self.jacobian @ each for each in sources if each.size)
        root = np.hstack([*of_betas, self.noise, np.zeros((len(self), 1))])
        root *= np.sqrt(self.inflation)
        root[self.fixed] = 0
        root[self.status != ESTIMATED] = np.nan
        return root


@dataclass(frozen=True, eq=False)
class MaximumLikelihood(FittedModel):
    """What stands behind a `Fit`.

    Attributes:
        chat: The variance inflation factor.
        stated_npar, stated_ess: The parameter count and sample size, if the user has set them.
    """

    solution: Solution
    chat: float = 1.0
    stated_npar: int | None = None
    stated_ess: float | None = None

    @classmethod
    def restored(cls, fit: saved_fits.Saved) -> Self:
        return cls(fit.statement, fit.solution, fit.chat, fit.npar, fit.ess, level=fit.level)

    @property
    def converged(self) -> bool:
        return self.solution.stationary and not self.solution.unbounded

    @property
    def npar(self) -> int:
        return len(self.solution.parameters) if self.stated_npar is None else self.stated_npar

    @property
    def ess(self) -> float:
        return self.data.ess if self.stated_ess is None else self.stated_ess

    @cached_property
    def npar_estimable(self) -> int:
        solution = self.solution
        return estimable_rank(self.design, solution.beta, solution.covariance, solution.device)

    @cached_property
    def aicc(self) -> float:
        return small_sample_aic(self.solution.neg2lnl / self.chat, self.npar, self.ess)

    @property
    def scores(self) -> list[str]:
        count = f"{self.npar} parameter{'s' * (self.npar != 1)}"
        if self.npar_estimable != self.npar:
            count += f" ({self.npar_estimable} estimable)"
        aicc = f"AICc {self.aicc:.3f}"
        aicc = aicc if self.chat == 1 else f"Q{aicc} (c-hat {self.chat:.4g})"
        size = [f"sample size {self.ess:.10g}"] * (self.stated_ess is not None)
        return [f"-2lnL {self.solution.neg2lnl:.3f}", aicc, *size, count]

    @property
    def flags(self) -> list[str]:
        """The kinds of trouble that the fit has, a word or two each."""
        return fit_warnings.flags(self.solution)

    @cached_property
    def warnings(self) -> list[str]:
        found = fit_warnings.describe(self, self.solution)
        unflagged = self.design.random and self.converged and CONFOUNDED not in self.flags
        if unflagged and self.npar_estimable < len(self.solution.parameters):
            found.append(fit_warnings.HIDDEN_RIDGE)
        return found + self.departures

    @property
    def departures(self) -> list[str]:
        """How other `conventions` would change the fit."""
        return departures(self.design, pinned=bool(self.solution.covariance.pinned.size))

    @cached_property
    def betas(self) -> DeltaEstimates:
        return self._parameters.take(slice(len(self.solution.beta)))

    @cached_property
    def spreads(self) -> Spreads:
        plain = self._parameters.take(slice(len(self.solution.beta), None))
        limits = cache(partial(profile_spreads, self.design, self.solution, self.chat))
        return Spreads(plain, limits, np.arange(len(plain)))

    @cached_property
    def effects(self) -> list[Predicted]:
        return predicted_effects(self.design, self.solution, self.betas.inflation)

    @cached_property
    def _parameters(self) -> DeltaEstimates:
        values = self.solution.parameters
        found = Linearised(values, np.eye(len(values)), np.zeros((len(values), 0)))
        hessians = replace(self.solution.covariance, shifts=np.zeros((0, 0)))
        return replace(self.estimates(found, "normal"), covariance=hessians)

    def _of_parameters(self, found: Linearised) -> Linearised:
        """From functions of theta."""
        return found if self.solution.random is None else self.solution.random.of_parameters(found)

    def estimate_cells(
        self, block: Block, places: Places, given: Values, seen: np.ndarray
    ) -> Estimates:
        def of(rows: np.ndarray) -> DeltaEstimates:
            own = {name: values[rows] for name, values in given.items()}
            return self._cells(block, tuple(each[rows] for each in places), own, seen[rows])

        return in_parts(
            of, np.arange(len(seen)), len(self.solution.theta) - len(self.solution.beta)
        )

    def _cells(
        self, block: Block, places: Places, given: Values, seen: np.ndarray
    ) -> DeltaEstimates:
        found, fixed = cell_values(self.design, block, self.solution.theta, places, given)
        found = self._of_parameters(found)
        value = np.clip(found.value, block.parameter.scale.low, block.parameter.scale.high)
        return self.estimates(
            found._replace(value=value + seen), block.parameter.interval, seen, fixed
        )

    def estimate_derived(self) -> dict[str, Estimates]:
        design, theta, device = self.design, self.solution.theta, self.solution.device
        census = None
        if design.random:
            with computing():
                census = census_at(Likelihood.of(design), theta, device_or_default(device))
        values, census = derived_values(design, theta, device, census)
        parts: dict[str, Estimates] = {}
        for each in self.data.model.derived:
            found = values[each.name]
            floor = census.floor(each)[0]
            fixed = ~(found.jacobian.any(axis=1) | found.noise.any(axis=1))
            parts[each.name] = self.estimates(
                self._of_parameters(found), each.interval, floor, fixed
            )
        return parts

    def estimates(
        self, found: Linearised, interval: Interval, floor: Any = 0.0, fixed: Any = False
    ) -> DeltaEstimates:
        """Any functions of the parameters, given with their derivatives."""
        floor, fixed = (np.full(len(found.value), each) for each in (floor, fixed))
        inflation = self.chat if self.solution.stationary else np.nan
        return DeltaEstimates(*found, floor, fixed, interval, self.solution.covariance, inflation)

    def saved(self, name: str) -> saved_fits.Saved:
        adjustments = self.chat, self.stated_npar, self.level, self.stated_ess
        return saved_fits.Saved(name, self.statement, self.solution, *adjustments)

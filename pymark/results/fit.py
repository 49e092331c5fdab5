"""A fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymark import rmark_names
from pymark.archive import saved_fits
from pymark.arguments import checks_keywords
from pymark.design import views
from pymark.design.design import Block, Design, seen_in_groups
from pymark.design.statement import Statement
from pymark.design.variables import Values
from pymark.engine.covariance import BOUNDARY, CONFOUNDED
from pymark.engine.derived import derived_values
from pymark.engine.rank import structural_rank
from pymark.engine.solve import Solution
from pymark.engine.values import Linearised, cell_values
from pymark.errors import refuse_unknown
from pymark.filesystem import FilePath
from pymark.models.declaration import Interval
from pymark.processing import ProcessedData
from pymark.results import plots, problems, summary
from pymark.results.covariates import set_in_own_cell
from pymark.results.ensemble import Ensemble
from pymark.results.estimates import COLUMNS, Estimates
from pymark.results.labels import derived_labels, reported_rows


def small_sample_aic(neg2lnl: float, k: int, ess: float) -> float:
    return neg2lnl + 2 * k + (2 * k * (k + 1) / (ess - k - 1) if ess > k + 1 else np.inf)


if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, as `mark` gives it. Its tables are worked out when first read.

    Attributes:
        chat: The variance inflation factor; see `adjust_chat`.
    """

    _statement: Statement
    _solution: Solution
    chat: float = 1.0
    _npar: int | None = None

    @property
    def name(self) -> str:
        """The model's name, such as Phi(~sex)p(~time)."""
        return self._statement.name

    @property
    def data(self) -> ProcessedData:
        """The data that the model was fitted to."""
        return self._design.data

    @property
    def neg2lnl(self) -> float:
        """-2 ln L at the estimates."""
        return self._solution.neg2lnl

    @property
    def converged(self) -> bool:
        """Whether the estimates are a finite optimum of the likelihood."""
        return self._solution.stationary and not self._solution.unbounded

    @property
    def npar(self) -> int:
        """The parameter count in `aicc`: the design-matrix columns, unless it was adjusted."""
        return len(self._solution.beta) if self._npar is None else self._npar

    @cached_property
    def npar_estimable(self) -> int:
        """How many betas the model can identify. Confounding lowers it; a boundary does not."""
        covariance = self._solution.covariance
        if not (covariance.confounded.size or covariance.boundary.size or covariance.pinned.size):
            return covariance.root.shape[1]
        return max(structural_rank(self._design, self._solution.beta), covariance.root.shape[1])

    @property
    def ess(self) -> float:
        """MARK's effective sample size."""
        return self.data.ess

    @property
    def deviance(self) -> float:
        """-2 ln L less that of the saturated model, which is 0 with individual covariates."""
        if self._design.saturated is not None:
            return self.neg2lnl - self._design.saturated
        return self.neg2lnl - (self.data.saturated if self._design.has_saturated else 0.0)

    @property
    def aicc(self) -> float:
        """AICc, or QAICc if `chat` is not 1. Infinite if there are too few data for it."""
        return small_sample_aic(self.neg2lnl / self.chat, self.npar, self.ess)

    @cached_property
    def beta(self) -> pd.DataFrame:
        """The betas, with standard errors and 95% intervals; NaN where there is none."""
        return pd.DataFrame(self._betas.columns(), index=self._design.beta_names)

    @cached_property
    def beta_vcv(self) -> pd.DataFrame:
        """The covariance matrix of the betas; NaN for those with no standard error."""
        names = self._design.beta_names
        return pd.DataFrame(self._betas.vcv, index=names, columns=names)

    @property
    def boundary(self) -> list[str]:
        """The betas that have no standard error because a real value is on a boundary."""
        return self._betas_that_are(BOUNDARY)

    @property
    def confounded(self) -> list[str]:
        """The betas that the data cannot tell apart from others, or say nothing of."""
        return self._betas_that_are(CONFOUNDED)

    @cached_property
    def real(self) -> pd.DataFrame:
        """Each distinct real parameter, with individual covariates at their means.

        A label is missing where the value is the same for all its levels. `note` says why a value
        has no standard error: "boundary" or "confounded".
        """
        tables = [
            estimates.table(labels.astype(object)).assign(parameter=name)
            for name, (labels, estimates) in self._reals.items()
        ]
        table = pd.concat(tables, ignore_index=True)
        results = [*COLUMNS, "fixed", "note"]
        return table[["parameter", *table.columns.drop(["parameter", *results]), *results]]

    @cached_property
    def derived(self) -> dict[str, pd.DataFrame]:
        """Values that follow from the estimates, such as `N`, `p_star` and `lambda`, by name."""
        return {
            name: estimates.table(labels).drop(columns="fixed")
            for name, (labels, estimates) in self._derived.items()
        }

    @cached_property
    def warnings(self) -> list[str]:
        """What a reader of these results must know: boundaries, confounding, convergence."""
        return problems.describe(
            self._solution, self.boundary, self.confounded, lambda: self._reals
        )

    @checks_keywords
    def plot(
        self,
        name: str,
        x: str | None = None,
        *,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        derived: bool | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a real parameter or a derived value, with its 95% interval.

        Covariates that are not named are held at their means, which the figure states. An
        estimate with no standard error is a hollow marker.

        Args:
            name: A parameter such as "Phi", or a derived value such as "N".
            x: Any covariate or design column; by default, time.
            by: Labels or covariates that get a series for each value; a number gets its 10th,
                50th and 90th percentiles. Whatever else the values differ by is added.
            at: Labels and covariates to draw at, as in `{"sex": "F", "weight": [18, 22]}`. It
                can also give the values of `x`.
            derived: Chooses between a parameter and a derived value of one name; by default, the
                one that runs over time.
            ax: The matplotlib Axes to draw on; by default, those of a new figure.

        Returns:
            The Axes.

        Example:
            >>> fit.plot("Phi", x="weight", by="sex").figure.savefig("survival.pdf")
        """
        return plots.plot(Ensemble.of_one(self), name, x, by, at, derived, ax)

    if not TYPE_CHECKING:  # or type checkers would take any name for an attribute

        def __getattr__(self, name):
            return rmark_names.explain_missing(self, name, rmark_names.FIT_FIELDS)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    def pims(self, simplified: bool = True) -> dict[str, pd.DataFrame]:
        """The parameter index matrices, in a table for each parameter, as `PimModel` takes them.

        Args:
            simplified: Index the rows of `design_matrix`; if False, number every cell apart.
        """
        return views.pim_tables(self._design, simplified)

    @property
    def design_matrix(self) -> pd.DataFrame:
        """A row for each index of `pims()`, with its link and fixed value; a column per beta."""
        return views.design_table(self._design)

    def save(self, path: FilePath) -> None:
        """Write the fit and its data to an archive that `load` opens.

        Args:
            path: The file, such as "survival.pymark". One that exists is replaced.
        """
        saved_fits.save(path, saved_fits.Archive(False, [self._saved(self.name)], {}))

    def _saved(self, name: str) -> saved_fits.Saved:
        return saved_fits.Saved(name, self._statement, self._solution, self.chat, self._npar)

    @property
    def _design(self) -> Design:
        return self._statement.design

    def _block(self, parameter: str) -> Block:
        refuse_unknown(f"{self.data.model.name} parameter", [parameter], self._design.blocks)
        return self._design.blocks[parameter]

    def _estimates(
        self, found: Linearised, interval: Interval, floor: Any = 0.0, fixed: Any = False
    ) -> Estimates:
        solution = self._solution
        floor, fixed = (np.broadcast_to(each, len(found.value)) for each in (floor, fixed))
        inflation = self.chat if solution.stationary else np.nan
        return Estimates(*found, floor, fixed, interval, solution.covariance, inflation)

    @cached_property
    def _betas(self) -> Estimates:
        beta = self._solution.beta
        return self._estimates(
            Linearised(beta, np.eye(len(beta)), np.zeros((len(beta), 0))), "normal"
        )

    def _betas_that_are(self, status: str) -> list[str]:
        return [self._design.beta_names[k] for k in np.flatnonzero(self._betas.status == status)]

    def _cells(
        self, parameter: str, places: tuple[np.ndarray, ...], given: Values | None = None
    ) -> Estimates:
        """The real values at places in a parameter's grid, each at its own given covariates."""
        block, given = set_in_own_cell(self._block(parameter), places, given or {})
        found, fixed = cell_values(self._design, block, self._solution.beta, places, given)
        seen = seen_in_groups(block.parameter, self.data)[places[0]]
        value = np.clip(found.value, 0, 1 if block.parameter.scale == "probability" else np.inf)
        return self._estimates(
            found._replace(value=value + seen), block.parameter.interval, seen, fixed
        )

    @cached_property
    def _reals(self) -> dict[str, tuple[pd.DataFrame, Estimates]]:
        """By parameter, the labels and estimates of its rows in `real`."""
        parts = {}
        for name, block in self._design.blocks.items():
            if len(block.index):
                rows, labels = reported_rows(self._design, block)
                parts[name] = labels, self._cells(name, block.cells.places(rows))
        return parts

    @cached_property
    def _derived(self) -> dict[str, tuple[pd.DataFrame, Estimates]]:
        """By name, the labels and estimates of each derived quantity."""
        if not self.data.model.derived:
            return {}
        values, seen = derived_values(self._design, self._solution.beta)
        parts = {}
        for each in self.data.model.derived:
            labels, places = derived_labels(each.grid, self.data)
            found = values[each.name]
            floor = seen.ravel() if each.interval == "above_seen" else 0.0
            fixed = ~(found.jacobian.any(axis=1) | found.noise.any(axis=1))
            known = ~np.isnan(found.value[places])
            estimates = self._estimates(found, each.interval, floor, fixed).take(places[known])
            parts[each.name] = labels[known].reset_index(drop=True), estimates
        return parts

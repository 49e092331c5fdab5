"""What users see of any fitted model: its tables, its figures and its summary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.design import mark_tables
from pymark.errors import warn
from pymark.processing import ProcessedData
from pymark.results import plots, summary
from pymark.results.averaging import Ensemble
from pymark.results.estimates import Columned
from pymark.results.fitted_model import FittedModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

Model = TypeVar("Model", bound=FittedModel)


def fitted_of(results: "ModelResults[Model]") -> Model:
    """The model behind some results. It is no attribute, as a public name is kept for good."""
    return results._fitted


@dataclass(frozen=True, eq=False, repr=False)
class ModelResults(Generic[Model]):
    """The public face of a `FittedModel`. Its tables are worked out when first read."""

    _fitted: Model

    @property
    def name(self) -> str:
        """The model's name, such as Phi(~sex)p(~time)."""
        return self._fitted.name

    @property
    def data(self) -> ProcessedData:
        """The data that the model was fitted to."""
        return self._fitted.data

    @property
    def level(self) -> float:
        """The level of the intervals; see `adjust_level`."""
        return self._fitted.level

    @property
    def converged(self) -> bool:
        """Whether the estimates can be relied on: for a `Fit`, that they are a finite optimum."""
        return self._fitted.converged

    @property
    def warnings(self) -> list[str]:
        """What a reader of these results must know: boundaries, confounding, convergence."""
        return self._fitted.warnings

    @cached_property
    def beta(self) -> pd.DataFrame:
        """The betas, with standard errors and intervals; NaN where there is none."""
        return self._numbers(self._fitted.betas, self._fitted.design.beta_names)

    @cached_property
    def random(self) -> pd.DataFrame:
        """The standard deviation of each random term, on the link scale."""
        names = [term.name for term in self._fitted.design.random]
        return self._numbers(self._fitted.spreads, names)

    @cached_property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """By term, the predicted effect of each level, or of each row of the data's animals."""
        records = self.data.frame.index
        return {
            term.name: self._numbers(effects, records if term.per_animal else term.levels)
            for term, effects in zip(self._fitted.design.random, self._fitted.effects, strict=True)
        }

    def _numbers(self, estimates: Columned, index: Any) -> pd.DataFrame:
        columns = estimates.columns(self.level)
        return pd.DataFrame(np.column_stack(list(columns.values())), index, list(columns))

    @cached_property
    def beta_vcv(self) -> pd.DataFrame:
        """The covariance matrix of the betas; NaN for those with no standard error."""
        names = self._fitted.design.beta_names
        return pd.DataFrame(self._fitted.betas.vcv, index=names, columns=names)

    @cached_property
    def real(self) -> pd.DataFrame:
        """Each distinct real parameter, with individual covariates at their means.

        A label is missing where the value is the same for all its levels. `note` says why a value
        has no standard error: "boundary" or "confounded".
        """
        reals = self._fitted.reals
        sizes = [len(estimates) for _, estimates in reals.values()]
        labels: dict[str, np.ndarray] = {}
        for (own, estimates), size, end in zip(
            reals.values(), sizes, np.cumsum(sizes), strict=True
        ):
            for name, column in estimates.label_columns(own).items():
                whole = labels.setdefault(column, np.full(sum(sizes), np.nan, dtype=object))
                whole[end - size : end] = own[name]
        results = [estimates.results(self.level) for _, estimates in reals.values()]
        return pd.DataFrame(
            {
                "parameter": np.repeat(list(reals), sizes),
                **{name: pd.Series(column, dtype=object) for name, column in labels.items()},
                **{name: np.concatenate([each[name] for each in results]) for name in results[0]},
            }
        )

    @cached_property
    def derived(self) -> dict[str, pd.DataFrame]:
        """Values that follow from the estimates, such as `N`, `p_star` and `lambda`, by name."""
        return {
            name: each.estimates.table(each.frame, self.level).drop(columns="fixed")
            for name, each in self._fitted.derived.items()
        }

    @checks_keywords
    def plot(
        self,
        name: str | Sequence[str],
        x: str | None = None,
        *,
        by: str | Sequence[str] | None = None,
        panels: plots.Panels = None,
        at: Mapping[str, Any] | None = None,
        derived: bool | None = None,
        level: float | None = None,
        ax: "Axes | FigureBase | None" = None,
    ) -> "Axes":
        """Draw a real parameter or a derived value, with its interval.

        Covariates that are not named are held at their means, which the figure states. An
        estimate with no standard error is a hollow marker. A fixed value is a cross, or is left
        out if its whole series is fixed.

        Args:
            name: A parameter such as "Phi", or a derived value such as "N". A list draws several
                together, with their names as the label "parameter".
            x: Any covariate or design column; by default, time.
            by: Labels or covariates that get a series for each value; a number gets its 10th,
                50th and 90th percentiles. Whatever else the values differ by is added.
            panels: Labels or covariates that get a panel for each value. By default, those of a
                figure that would be crowded; False keeps to one panel.
            at: Labels and covariates to draw at, as in `{"sex": "F", "weight": [18, 22]}`. It
                can also give the values of `x`.
            derived: Chooses between a parameter and a derived value of one name; by default, the
                one that runs over time.
            level: That of the intervals; by default, the fit's own.
            ax: The matplotlib Axes to draw on, or a Figure or SubFigure to fill; by default, a new
                figure.

        Returns:
            The Axes, or those of the first panel. Its `figure.axes` lists them all.

        Example:
            >>> fit.plot("Phi", x="weight", by="sex").figure.savefig("survival.pdf")
        """
        return plots.plot(
            Ensemble.of_one(self._fitted, level), name, x, by, at, derived, ax, panels
        )

    def __repr__(self) -> str:
        return summary.as_text(self._fitted)

    def _repr_html_(self) -> str:
        return summary.as_html(self._fitted)

    def pims(self, simplified: bool = True) -> dict[str, pd.DataFrame]:
        """The parameter index matrices, in a table for each parameter, as `PimModel` takes them.

        Args:
            simplified: Index the rows of `design_matrix`; if False, number every cell apart.
        """
        return mark_tables.pim_tables(self._fitted.design, simplified)

    @property
    def design_matrix(self) -> pd.DataFrame:
        """A row for each index of `pims()`, with its link and fixed value; a column per beta."""
        if self._fitted.design.random:
            warn("The design matrix is that of the betas, and leaves out the random terms.")
        return mark_tables.design_table(self._fitted.design)

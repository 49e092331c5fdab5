"""`Fit`: the results of maximum likelihood."""

from typing import TYPE_CHECKING

from pymark import rmark_names
from pymark.archive import saved_fits
from pymark.engine.reading.covariance import BOUNDARY, CONFOUNDED
from pymark.filesystem import FilePath
from pymark.results.fit_warnings import betas_that_are
from pymark.results.maximum_likelihood import MaximumLikelihood
from pymark.results.model_results import ModelResults


class Fit(ModelResults[MaximumLikelihood]):
    """A fitted model, as `mark` gives it. Its tables are worked out when first read."""

    @property
    def chat(self) -> float:
        """The variance inflation factor; see `adjust_chat`."""
        return self._fitted.chat

    @property
    def neg2lnl(self) -> float:
        """-2 ln L at the estimates, with any random effects integrated out."""
        return self._fitted.solution.neg2lnl

    @property
    def npar(self) -> int:
        """The parameter count in `aicc`: betas and standard deviations, unless it was adjusted."""
        return self._fitted.npar

    @property
    def npar_estimable(self) -> int:
        """How many betas the model can identify. Confounding lowers it; a boundary does not."""
        return self._fitted.npar_estimable

    @property
    def ess(self) -> float:
        """The sample size in `aicc`: MARK's effective one, unless it was set; see `adjust_ess`."""
        return self._fitted.ess

    @property
    def deviance(self) -> float:
        """-2 ln L less that of the saturated model, which is 0 with individual covariates."""
        design = self._fitted.design
        if design.saturated is not None:
            return self.neg2lnl - design.saturated
        return self.neg2lnl - (self.data.saturated if design.has_saturated else 0.0)

    @property
    def aicc(self) -> float:
        """AICc, or QAICc if `chat` is not 1. Infinite if there are too few data for it."""
        return self._fitted.aicc

    @property
    def boundary(self) -> list[str]:
        """The betas that have no standard error because a real value is on a boundary, and the
        random terms whose standard deviation is zero."""
        return betas_that_are(self._fitted, BOUNDARY)

    @property
    def confounded(self) -> list[str]:
        """The betas that the data cannot tell apart from others, or say nothing of."""
        return betas_that_are(self._fitted, CONFOUNDED)

    def save(self, path: FilePath) -> None:
        """Write the fit and its data to an archive that `load` opens.

        Args:
            path: The file, such as "survival.pymark". One that exists is replaced.
        """
        saved_fits.save(path, saved_fits.Archive(False, [self._fitted.saved(self.name)], {}))

    if not TYPE_CHECKING:  # or type checkers would take any name for an attribute

        def __getattr__(self, name):
            return rmark_names.explain_missing(self, name, rmark_names.FIT_FIELDS)

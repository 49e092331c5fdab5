"""One fit, or several with weights, and the average of their estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from pymark.engine.reading.covariance import BOUNDARY, CONFOUNDED, ESTIMATED
from pymark.errors import PymarkError, listing, warn
from pymark.results.estimates import Estimates, Tabled
from pymark.results.fitted_model import FittedModel
from pymark.results.intervals import checked_level

Model = TypeVar("Model", bound=FittedModel)

_NOTABLE_WEIGHT = 1e-3
_MOST_WEIGHT = 0.5  # that may lack a standard error, if the average is to have one


def level_for(fit: FittedModel, level: Any) -> float:
    """The level that was asked for, or else the model's own."""
    return fit.level if level is None else checked_level(level)


@dataclass(frozen=True, eq=False)
class Ensemble(Generic[Model]):
    """What a fit or a set offers to predictions and figures: fitted models of the same data, with
    weights that sum to one, and the level of their intervals."""

    fits: list[Model]
    weights: np.ndarray
    level: float
    revised: bool = True

    @classmethod
    def of_one(cls, fit: Model, level: Any = None) -> "Ensemble[Model]":
        if not fit.converged:
            warn(f"{fit.name} has not converged, so these values are not to be relied on.")
        return cls([fit], np.ones(1), level_for(fit, level))

    @classmethod
    def weighted(
        cls, fits: list[Model], weights: np.ndarray, level: Any = None, revised: bool = True
    ) -> "Ensemble[Model]":
        """The fits that have converged; the others have no weight."""
        kept = np.array([fit.converged for fit in fits], dtype=bool)
        if not weights[kept].sum() > 0:
            raise PymarkError(
                "No model of the set has converged with a finite AICc, so there is nothing to "
                "average. See the notes in its table, and add simpler models."
            )
        if stalled := [fit.name for fit in fits if not fit.converged]:
            warn(f"Left out of the average, as they have not converged: {listing(stalled, 3)}.")
        fits = [fit for fit in fits if fit.converged]
        return cls(fits, weights[kept], level_for(fits[0], level), revised)

    def estimates(self, name: str, of: Callable[[Model], Estimates]) -> Tabled:
        """What `of` gives for a single fit; otherwise the average, with a warning of its flaws."""
        if len(self.fits) == 1:
            return of(self.fits[0])
        used = np.flatnonzero(self.weights > 0)
        parts = [of(self.fits[k]) for k in used]
        average = Average(parts, self.weights[used], self.revised)
        treatments = {
            BOUNDARY: "on a boundary in {}, where its sampling variance counts as zero",
            CONFOUNDED: "confounded in {}, which the average of those values leaves out",
        }
        for status, treatment in treatments.items():
            flawed = average.has(status) & (average.share(status) >= _NOTABLE_WEIGHT)
            if models := [self.fits[k].name for k in used[flawed.any(axis=1)]]:
                warn(
                    f"{name} is {treatment.format(listing(models, 3))}. `note` gives the weight "
                    "affected in each row; above half, the average has no standard error."
                )
        return average


class Average(Tabled):
    """Estimates averaged over models, with unconditional errors (Burnham & Anderson 2002, 2004).

    Args:
        weights: (models,) or, for each value, (models, m).
        arbitrary: The statuses of a value that says nothing, and counts only if no other does.
    """

    def __init__(
        self,
        parts: Sequence[Estimates],
        weights: np.ndarray,
        revised: bool,
        arbitrary: tuple[str, ...] = (CONFOUNDED,),
    ) -> None:
        weights = weights.reshape(len(parts), -1)
        self._parts, self._model_weights = parts, weights / weights.sum(axis=0)
        self.interval, self.floor = parts[0].interval, parts[0].floor
        self.fixed = np.all([part.fixed for part in parts], axis=0)

        weight = self._model_weights * ~np.any([self.has(each) for each in arbitrary], axis=0)
        weight = np.where(weight.any(axis=0), weight, self._model_weights)
        self._weight = weight / weight.sum(axis=0)
        values = np.array([part.value for part in parts])
        self.value = values[0] + (self._weight * (values - values[0])).sum(axis=0)
        squares = np.nan_to_num([part.se for part in parts]) ** 2 + (values - self.value) ** 2
        if revised:
            se = np.sqrt((self._weight * squares).sum(axis=0))
        else:
            se = (self._weight * np.sqrt(squares)).sum(axis=0)
        unknown = self.share(BOUNDARY) + self.share(CONFOUNDED) > _MOST_WEIGHT
        self._se = np.where(unknown, np.nan, se)

    def withhold(self, rows: np.ndarray) -> None:
        """Give no number for some values."""
        self.value[rows] = self._se[rows] = np.nan

    def has(self, status: str) -> np.ndarray:
        """(models, m)"""
        return np.array([part.status == status for part in self._parts])

    def share(self, status: str) -> np.ndarray:
        """(m,) the weight of the models in which each value has the status."""
        return (self._model_weights * self.has(status)).sum(axis=0)

    @property
    def se(self) -> np.ndarray:
        return self._se

    @cached_property
    def status(self) -> np.ndarray:
        def phrase(status: str, share: float) -> str:
            whole = share > 1 - _NOTABLE_WEIGHT / 2
            return status if whole else f"{status} in {share:.1%} of the weight"

        kinds = (BOUNDARY, CONFOUNDED)
        notes = [
            ", ".join(
                phrase(kind, share)
                for kind, share in zip(kinds, shares, strict=True)
                if share >= _NOTABLE_WEIGHT
            )
            or ESTIMATED
            for shares in zip(*map(self.share, kinds), strict=True)
        ]
        return np.array(notes, dtype=object)

    @property
    def vcv(self) -> np.ndarray:
        """The models' correlations, averaged, and scaled by the unconditional errors."""
        correlation = np.zeros((len(self.value), len(self.value)))
        for part, weight in zip(self._parts, self._weight, strict=True):
            with np.errstate(all="ignore"):
                unit = np.nan_to_num(part.root / part.se[:, None]) * np.sqrt(weight)[:, None]
            correlation += unit @ unit.T
        # Where a value has no error in some models, the others speak for it.
        covered = np.sqrt(np.diag(correlation))
        scale = self.se / np.where(covered > 0, covered, 1)
        vcv = correlation * np.outer(scale, scale)
        np.fill_diagonal(vcv, self.se**2)
        return vcv

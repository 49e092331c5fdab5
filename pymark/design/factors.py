"""One factor of a formula, turned into columns of numbers."""

from functools import cached_property

import numpy as np
import pandas as pd

from pymark import limits
from pymark.data.groups import as_factor, level_name
from pymark.data.histories import first_rows
from pymark.design.language.expressions import Expression, State
from pymark.design.language.functions import Labels
from pymark.design.scope import Scope
from pymark.design.variables import (
    DesignVariable,
    IndividualVariable,
    Values,
    weighted_means,
)
from pymark.errors import PymarkError, listing, warn


class Factor:
    """An expression with its fitted state, coded as one column per level or per number.

    A factor that involves individual covariates has one *variant* for each way in which the
    design rows read them: a single one for `weight`, one per occasion for `temp1..tempN`.
    """

    def __init__(self, expression: Expression, scope: Scope) -> None:
        self.expression, self._scope, self._freq = expression, scope, scope.data.histories.freq
        self.variables = [scope.variable(name) for name in expression.variables]
        self.individual = [x for x in self.variables if isinstance(x, IndividualVariable)]
        self._state: State = {}
        self.levels = self.variables[0].levels
        self.suffixes = [""]
        if expression.tree is not None:
            self._fit(self._of_animals() if self.individual else self._of_design())
        if self.levels is not None:
            limits.BETAS.check(len(self.levels), expression.label)
            self.suffixes = [level_name(level) for level in self.levels]
        self._places = {name: place for place, name in reversed(list(enumerate(self.suffixes)))}

    @cached_property
    def variant(self) -> np.ndarray:
        """(design rows,) a number shared by rows that are alike in its variables."""
        return self._scope.variants(self.variables)

    @cached_property
    def coding(self) -> str:
        """Its levels, and what its transforms have learnt: all that gives its columns a meaning."""
        return repr((self.suffixes, list(self._state.values())))

    def _evaluate(self, values: list[np.ndarray], known: np.ndarray) -> np.ndarray:
        arguments = [
            each[known].view(Labels) if variable.levels and each.dtype.kind == "f" else each[known]
            for each, variable in zip(values, self.variables, strict=True)
        ]
        return self.expression.evaluate(arguments, self._state)

    def _fit(self, values: list[np.ndarray]) -> None:
        for variable in self.variables:
            is_class = variable.levels not in (None, [False, True])
            if is_class and variable.name in self.expression.converted:
                raise PymarkError(
                    f"In R, as.numeric({variable.name}) numbers a factor's levels and ignores its "
                    "values. Use Time, Age or Cohort, or add a numeric column."
                )
        known = _all_known(values)
        result = self._evaluate(values, known)
        if result.dtype == bool:
            self.levels = [False, True]
            if known.any() and not result.any():
                warn(f"{self.expression.label} is never TRUE, so it adds nothing. Check it.")
        elif result.dtype.kind in "OU":
            found = list(as_factor(result.astype(object)).categories)
            kept = [level for level in self.variables[0].levels or [] if level in found]
            self.levels = kept if len(kept) == len(found) else found
        else:
            self.levels = None
            if result.ndim == 2 and result.shape[1] > 1:
                self.suffixes = [str(place + 1) for place in range(result.shape[1])]

    def _code(self, values: list[np.ndarray]) -> np.ndarray:
        """(values, columns), NaN where a value is missing."""
        known = _all_known(values)
        limits.DESIGN_CELLS.check(len(known) * len(self.suffixes), self.expression.label)
        coded = np.zeros((len(known), len(self.suffixes)), order="F")
        coded[~known] = np.nan
        if not known.any():
            return coded
        result = self._evaluate(values, known)
        if self.levels is None:
            coded[known] = np.where(np.isfinite(result), result, np.nan).reshape(len(result), -1)
            return coded
        codes, found = pd.factorize(result)
        names = [level_name(level) for level in found]
        if strange := [name for name in names if name not in self._places]:
            raise PymarkError(
                f"{self.expression.label} has no level {strange[0]!r}. "
                f"Choose from: {listing(self.suffixes, 20)}."
            )
        places = np.array([self._places[name] for name in names])[codes]
        coded[np.flatnonzero(known), places] = 1
        return coded

    def _of_design(self) -> list[np.ndarray]:
        """Each variable in the rows to fit to. A mean or a knot weighs every design row."""
        rows = np.arange(len(self._scope.fixed))
        rows = rows if self.expression.is_fitted else first_rows(self.variant)
        return [each.at(rows, {}) for each in self.variables]

    def _of_animals(self) -> list[np.ndarray]:
        """Each variable for every variant and record, flattened."""
        rows = first_rows(self.variant)
        limits.LIKELIHOOD_CELLS.check(len(rows) * len(self._freq))
        return [
            np.repeat(each.at(rows, {}), len(self._freq))
            if isinstance(each, DesignVariable)
            else each.values[each.key[rows]].ravel()
            for each in self.variables
        ]

    @cached_property
    def by_animal(self) -> np.ndarray:
        """(variants, records, columns) of a factor with individual covariates."""
        return self._code(self._of_animals()).reshape(-1, len(self._freq), len(self.suffixes))

    def at(self, rows: np.ndarray, given: Values) -> np.ndarray:
        """(rows, columns) at the given covariates, the others being at their means.

        A class has no mean, so a factor that rests on one takes the means of its columns.
        """
        coded = self._code([each.at(rows, given) for each in self.variables])
        classes = [self.levels, *(each.levels for each in self.individual)]
        if self.individual and any(each is not None for each in classes):
            means = weighted_means(self.by_animal, self._freq)[self.variant[rows]]
            stated = np.any([each.is_given(rows, given) for each in self.individual], axis=0)
            coded = np.where(stated[:, None], coded, means)
        return coded


def _all_known(values: list[np.ndarray]) -> np.ndarray:
    return ~np.any([pd.isna(each) for each in values], axis=0)

"""A formula compiled against design data."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymark import limits
from pymark.design.columns import Column, animal_parts, column_name, columns_of, product
from pymark.design.design import Effects
from pymark.design.factors import Factor
from pymark.design.grouping import Grouping, Levels
from pymark.design.language.terms import Term, Terms, read_formula
from pymark.design.random_term import RandomTerm
from pymark.design.scope import Scope
from pymark.design.variables import (
    DesignVariable,
    IndividualVariable,
    Values,
    explain_dropped,
)
from pymark.errors import PymarkError, listing
from pymark.models.declaration import UNBOUNDED


class _Slope(NamedTuple):
    """The multiplier of a random term, which is the empty column for an intercept."""

    column: Column
    grouping: Grouping


class Shared(NamedTuple):
    """A term whose betas another formula may have too. A column is keyed by what it means.

    Attributes:
        coding: All its columns.
        betas: The places in the formula of those that are in use.
    """

    coding: set[Hashable]
    betas: dict[Hashable, int]


class Formula:
    """The predictors of one parameter, or of two that share a formula.

    Attributes:
        index: (design rows,) the distinct row that each design row is.
        fixed: (distinct rows,) NaN where estimated.
        matrix: (distinct rows, betas) the part that comes from the design data.
        source: (distinct rows, betas) 0, or the covariate, counted from 1, that multiplies it.
        offset, offset_source: (distinct rows, offsets) likewise.
        terms: The term that each beta belongs to; empty for the intercept.
        shared: Its terms that stand in `shared()`.
        random: Its random terms, over the distinct rows.
    """

    def __init__(self, text: str, scope: Scope, remove_intercept: bool = False) -> None:
        self._text, self.scope = text, scope
        terms = read_formula(text)
        terms = terms if scope.estimated.any() else Terms()
        expressions = {each.label: each for each in terms.all_factors}
        factors = {label: Factor(each, scope) for label, each in expressions.items()}
        self._variables = {v.name: v for each in factors.values() for v in each.variables}
        slopes = _slopes(terms, factors, scope)
        self._labels = {v.name: v for each in slopes for v in each.grouping.variables}
        variables = [*self._variables.values(), *self._labels.values()]
        self.index, self._rows = scope.distinct_rows(variables)
        self.fixed = scope.fixed[self._rows]

        columns = columns_of(terms, factors)[remove_intercept and terms.intercept :]
        self._betas, matrix = self._in_use(columns, columns)
        limits.BETAS.check(len(self._betas), f"The formula {text}")
        self._offsets: list[Column] = [((factors[each.label], 0),) for each in terms.offsets]
        self._slopes, multipliers = self._in_use(slopes, [each.column for each in slopes])
        if not self._offsets:
            self._refuse_empty(matrix, multipliers)
        self._columns = [*self._betas, *self._offsets, *(each.column for each in self._slopes)]
        whole = np.hstack([matrix, self._design_part(self._offsets), multipliers])
        self._explain_dropped(slopes)

        self._source, self.covariates = animal_parts(self._columns, whole, self._rows)
        betas = slice(len(self._betas))
        offsets = slice(betas.stop, betas.stop + len(self._offsets))
        self.matrix, self.source = whole[:, betas], self._source[:, betas]
        self.offset, self.offset_source = whole[:, offsets], self._source[:, offsets]
        sources = self._source[:, offsets.stop :]
        self.names = [column_name(column) or "(Intercept)" for column in self._betas]
        self.terms = [":".join(f.expression.label for f, _ in column) for column in self._betas]
        self.shared = _shared(terms, columns, self._betas)
        self._levels: list[Levels] = []
        self.random = list(map(self._random_term, self._slopes, multipliers.T, sources.T))

    @cached_property
    def design_variables(self) -> list[str]:
        variables = self._variables | self._labels
        return [name for name, each in variables.items() if isinstance(each, DesignVariable)]

    @cached_property
    def individual_variables(self) -> list[IndividualVariable]:
        return [each for each in self._variables.values() if isinstance(each, IndividualVariable)]

    @cached_property
    def data_variables(self) -> list[IndividualVariable]:
        """The individual covariates, and the data columns that group random terms."""
        variables = self._variables | self._labels
        return [each for each in variables.values() if isinstance(each, IndividualVariable)]

    @cached_property
    def groupings(self) -> dict[str, list[Any]]:
        """The data columns that group random terms, with their labels."""
        labels = self._labels.values()
        return {v.name: v.levels or [] for v in labels if isinstance(v, IndividualVariable)}

    @property
    def only_group(self) -> list[str]:
        return [name for name in self._labels if name not in self._variables]

    def rows_at(self, rows: np.ndarray, given: Values) -> np.ndarray:
        """(rows, betas) of the whole design matrix, at the given covariates or else the means."""
        return product(self._betas, rows, given)

    def offset_at(self, rows: np.ndarray, given: Values) -> np.ndarray:
        """(rows,) the sum of the offsets."""
        return self._where_estimated(self._offsets, rows, given).sum(axis=1)

    def effects_at(self, rows: np.ndarray, given: Values) -> Effects:
        """For each random term, its (rows,) multipliers and (rows,) levels."""
        multipliers = self._where_estimated([each.column for each in self._slopes], rows, given)
        return [
            (multiplier, slope.grouping.levels_at(levels, rows, given))
            for multiplier, slope, levels in zip(
                multipliers.T, self._slopes, self._levels, strict=True
            )
        ]

    def covariates_at(self, given: Values) -> np.ndarray:
        """(covariates,) for an animal with the given single values, or else the means."""
        if not self.covariates:
            return np.zeros(0)
        numbers, first = np.unique(self._source, return_index=True)
        row, column = np.unravel_index(first[numbers > 0], self._source.shape)
        row, own_row = np.unique(row, return_inverse=True)
        repeated = {name: np.repeat(each, len(row)) for name, each in given.items()}
        return product(self._columns, self._rows[row], repeated, individual=True)[own_row, column]

    def _where_estimated(
        self, columns: list[Column], rows: np.ndarray, given: Values
    ) -> np.ndarray:
        return np.where(self.scope.estimated[rows, None], product(columns, rows, given), 0.0)

    def _design_part(self, columns: list[Column]) -> np.ndarray:
        if not columns:
            return np.zeros((len(self._rows), 0))
        limits.DESIGN_CELLS.check(len(self._rows) * len(columns), f"The formula {self._text}")
        matrix = product(columns, self._rows, {}, individual=False)
        matrix[~np.isnan(self.fixed)] = 0
        undefined = np.isnan(matrix).any(axis=1)
        self._refuse(undefined, "is not finite", "Check its logarithms and divisions")
        return matrix

    def _in_use(self, items: list[Any], columns: list[Column]) -> tuple[list[Any], np.ndarray]:
        """The items whose columns are not zero throughout, and the design part of those."""
        matrix = self._design_part(columns)
        used = np.flatnonzero(matrix.any(axis=0))
        return [items[k] for k in used], matrix if len(used) == len(items) else matrix[:, used]

    def _random_term(self, slope: _Slope, value: np.ndarray, source: np.ndarray) -> RandomTerm:
        grouping = slope.grouping
        name = f"{self.scope.title}:{column_name(slope.column) or 1}|{grouping.name}"
        self._levels.append(levels := grouping.levels(name, (value != 0)[self.index]))
        keys = grouping.of_row[self._rows], grouping.of_record
        return RandomTerm(
            name, levels.labels, value, source, *keys, levels.table, grouping.per_animal
        )

    def _explain_dropped(self, slopes: list[_Slope]) -> None:
        in_use = {v.name for column in self._columns for f, _ in column for v in f.variables}
        for name, variable in self._variables.items():
            if name not in in_use:
                explain_dropped(variable, self.scope.title, self.scope.data)
        if idle := {x.grouping.name for x in slopes} - {x.grouping.name for x in self._slopes}:
            raise PymarkError(
                f"In the formula {self._text}, the random slopes by {listing(sorted(idle))} are "
                f"zero in every estimated cell of {self.scope.title}. Drop the term."
            )

    def _refuse_empty(self, matrix: np.ndarray, multipliers: np.ndarray) -> None:
        if self.scope.parts[0].parameter.scale == UNBOUNDED:
            return  # there zero means no effect, and not a chance of a half
        has_term = matrix.any(axis=1) | multipliers.any(axis=1)
        remedy = "Give it an intercept or a term for those cells, or fix them"
        self._refuse(~has_term & np.isnan(self.fixed), "is zero in every column", remedy)

    def _refuse(self, faulty: np.ndarray, fault: str, remedy: str) -> None:
        if not faulty.any():
            return
        parts = self.scope.parts
        ends = np.cumsum([len(part.fixed) for part in parts])[:-1]
        for part, rows in zip(parts, np.split(faulty[self.index], ends), strict=True):
            if rows.any():
                raise PymarkError(
                    f"The formula {self._text} {fault} for {part.parameter.name} at par_index "
                    f"{listing(np.flatnonzero(rows) + 1)}. {remedy}."
                )


def _shared(terms: Terms, columns: list[Column], betas: list[Column]) -> dict[Term, Shared]:
    shared: dict[Term, Shared] = {}
    places = {column: place for place, column in enumerate(betas)}
    for column in columns:
        if (term := frozenset(factor.expression.label for factor, _ in column)) in terms.shared:
            key = frozenset((factor.expression.label, k, factor.coding) for factor, k in column)
            own = shared.setdefault(term, Shared(set(), {}))
            own.coding.add(key)
            if column in places:
                own.betas[key] = places[column]
    return shared


def _slopes(terms: Terms, factors: dict[str, Factor], scope: Scope) -> list[_Slope]:
    """One for each column of each random term, however often and in whatever order it is given."""
    slopes: dict[tuple[frozenset[Any], frozenset[str]], _Slope] = {}
    for bar in terms.random:
        grouping = Grouping(bar.grouping, scope)
        for column in columns_of(bar.slopes, factors):
            key = frozenset(column), grouping.identity
            slopes.setdefault(key, _Slope(column, grouping))
    return list(slopes.values())

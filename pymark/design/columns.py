"""The columns of a formula, each the product of a design part and an animal part."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pymark import limits
from pymark.data.histories import first_rows, row_numbers
from pymark.design.factors import Factor
from pymark.design.language.terms import Terms
from pymark.design.variables import Values

Column = tuple[tuple[Factor, int], ...]  # the (factor, its column) pairs that are multiplied


class Covariate(NamedTuple):
    name: str
    values: np.ndarray  # (records,) NaN where missing


def columns_of(terms: Terms, factors: dict[str, Factor]) -> list[Column]:
    """R's rule: a factor drops its first level if the rest of its term stands earlier."""
    columns: list[Column] = [()] if terms.intercept else []
    has_baseline = terms.intercept
    for place, term in enumerate(terms.terms):
        ranges = []
        for expression in term:
            factor, rest = factors[expression.label], set(term) - {expression}
            reduced = factor.levels is not None and (
                not rest or any(rest <= set(earlier) for earlier in terms.terms[:place])
            )
            if factor.levels is not None and not has_baseline:
                # With no intercept, the first factor of all keeps every level.
                reduced, has_baseline = False, True
            ranges.append([(factor, k) for k in range(reduced, len(factor.suffixes))])
        limits.FORMULA_COLUMNS.check(len(columns) + math.prod(map(len, ranges)))
        columns += [column[::-1] for column in itertools.product(*ranges[::-1])]
    return columns


def column_name(column: Column) -> str:
    """R's name for it; empty for the intercept."""
    return ":".join(factor.expression.label + factor.suffixes[k] for factor, k in column)


def product(
    columns: list[Column], rows: np.ndarray, given: Values, individual: bool | None = None
) -> np.ndarray:
    """(rows, columns): the product of each column's factors, or of its animal or design ones."""
    picks: dict[Factor, list[tuple[int, int]]] = {}
    for place, column in enumerate(columns):
        for factor, k in column:
            if individual in (None, bool(factor.individual)):
                picks.setdefault(factor, []).append((place, k))
    result = np.ones((len(columns), len(rows)))
    for factor, pairs in picks.items():
        coded = factor.at(rows, given)
        for place, k in pairs:
            result[place] *= coded[:, k]
    return result.T


def animal_parts(
    columns: list[Column], matrix: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, list[Covariate]]:
    """The covariates that a (rows, columns) matrix needs, and for each cell its own, from 1."""
    source = np.zeros(matrix.shape, dtype=np.int32)
    numbers: dict[tuple[Column, tuple[int, ...]], int] = {}
    covariates = []
    for place, column in enumerate(columns):
        if not (own := tuple(pair for pair in column if pair[0].individual)):
            continue
        used = np.flatnonzero(matrix[:, place])
        alike = row_numbers([factor.variant[rows[used]] for factor, _ in own], len(used))
        found = []
        for row in rows[used[first_rows(alike)]]:
            key = own, tuple(factor.variant[row] for factor, _ in own)
            if key not in numbers:
                covariates.append(_covariate(own, row))
                numbers[key] = len(covariates)
            found.append(numbers[key])
        source[used, place] = np.array(found, dtype=np.int32)[alike]
    return source, covariates


def _covariate(column: Column, row: int) -> Covariate:
    names, values = [], []
    for factor, k in column:
        values.append(factor.by_animal[factor.variant[row], :, k])
        name = column_name(((factor, k),))
        if factor.expression.is_offset:
            name = name.removeprefix("offset(").removesuffix(")")
        varying = [v.columns[v.key[row]] for v in factor.individual if v.columns != [v.name]]
        if varying:
            name = varying[0] if name == factor.variables[0].name else f"{name}[{varying[0]}]"
        names.append(name)
    return Covariate(":".join(names), np.prod(values, axis=0))

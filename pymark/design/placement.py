"""Compiled formulas, laid one after another among the reals, betas and terms of a design."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pymark.design.design import Block, Effects
from pymark.design.formula import Formula
from pymark.design.random_term import RandomTerm
from pymark.design.variables import Values


class Counts(NamedTuple):
    reals: int
    betas: int
    covariates: int
    random: int


@dataclass(frozen=True, eq=False)
class Placed:
    """A formula, with how much of the design stands before it and after it."""

    formula: Formula
    before: Counts
    after: Counts

    def blocks(self) -> list[Block]:
        formula, blocks, start = self.formula, [], 0
        for part in formula.scope.parts:
            index = formula.index[start : start + len(part.cells)]
            block = Block(
                part.parameter,
                part.cells,
                part.table,
                index=index + self.before.reals if self.before.reals else index,
                rows_at=partial(self._rows_at, start),
                design_variables=formula.design_variables,
                individual_variables={v.name: v.columns for v in formula.individual_variables},
                offset_at=partial(self._offset_at, start),
                effects_at=partial(self._effects_at, start),
                groupings=formula.groupings,
                only_group=formula.only_group,
            )
            blocks.append(block)
            start += len(part.cells)
        return blocks

    def random_terms(self) -> list[RandomTerm]:
        others = self.before.reals, self.after.reals
        return [
            replace(
                term,
                value=np.pad(term.value, others),
                source=np.pad(self.renumbered(term.source), others),
                of_real=np.pad(term.of_real, others),
            )
            for term in self.formula.random
        ]

    def renumbered(self, source: np.ndarray) -> np.ndarray:
        """The formula's covariates as places among the design's."""
        return np.where(source, source + self.before.covariates, 0)

    def _rows_at(self, start: int, rows: np.ndarray, given: Values) -> np.ndarray:
        others = self.before.betas, self.after.betas
        return np.pad(self.formula.rows_at(start + rows, given), ((0, 0), others))

    def _offset_at(self, start: int, rows: np.ndarray, given: Values) -> np.ndarray:
        return self.formula.offset_at(start + rows, given)

    def _effects_at(self, start: int, rows: np.ndarray, given: Values) -> Effects:
        none = [(np.zeros(len(rows)), np.full(len(rows), -1))]
        own = self.formula.effects_at(start + rows, given)
        return none * self.before.random + own + none * self.after.random


def place_in_turn(formulas: list[Formula]) -> list[Placed]:
    sizes = [Counts(len(x.fixed), len(x.names), len(x.covariates), len(x.random)) for x in formulas]

    def total(some: list[Counts]) -> Counts:
        return Counts(*map(sum, zip(Counts(0, 0, 0, 0), *some, strict=True)))

    return [Placed(x, total(sizes[:k]), total(sizes[k + 1 :])) for k, x in enumerate(formulas)]


def stacked(placed: list[Placed]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A design's `matrix`, `source`, `offset` and `offset_source`."""
    n_reals = sum(each.formula.matrix.shape[0] for each in placed)
    n_betas = sum(each.formula.matrix.shape[1] for each in placed)
    n_offsets = max(each.formula.offset.shape[1] for each in placed)
    matrix, offset = np.zeros((n_reals, n_betas)), np.zeros((n_reals, n_offsets))
    source, offset_source = np.zeros(matrix.shape, np.int32), np.zeros(offset.shape, np.int32)
    for each in placed:
        formula = each.formula
        reals = slice(each.before.reals, n_reals - each.after.reals)
        betas = reals, slice(each.before.betas, n_betas - each.after.betas)
        offsets = reals, slice(formula.offset.shape[1])
        matrix[betas], offset[offsets] = formula.matrix, formula.offset
        if formula.covariates:
            source[betas] = each.renumbered(formula.source)
            offset_source[offsets] = each.renumbered(formula.offset_source)
    return matrix, source, offset, offset_source

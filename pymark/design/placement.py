"""Compiled formulas, laid one after another among the reals, betas and terms of a design."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pymark import limits
from pymark.design.beta_names import number_betas
from pymark.design.design import Block, Effects
from pymark.design.formula import Formula
from pymark.design.random_term import RandomTerm
from pymark.design.variables import Values


class Counts(NamedTuple):
    reals: int
    covariates: int
    random: int


@dataclass(frozen=True, eq=False)
class Placed:
    """A formula, with how much of the design stands before it and after it.

    Attributes:
        betas: The place of each of its betas among `beta_names`, which are the whole design's.
    """

    formula: Formula
    before: Counts
    after: Counts
    betas: np.ndarray
    beta_names: list[str]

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
        whole = np.zeros((len(rows), len(self.beta_names)))
        whole[:, self.betas] = self.formula.rows_at(start + rows, given)
        return whole

    def _offset_at(self, start: int, rows: np.ndarray, given: Values) -> np.ndarray:
        return self.formula.offset_at(start + rows, given)

    def _effects_at(self, start: int, rows: np.ndarray, given: Values) -> Effects:
        none = [(np.zeros(len(rows)), np.full(len(rows), -1))]
        own = self.formula.effects_at(start + rows, given)
        return none * self.before.random + own + none * self.after.random


def place_in_turn(formulas: dict[str, Formula]) -> dict[str, Placed]:
    """Both by the parameter that each formula is named after."""
    sizes = [Counts(len(x.fixed), len(x.covariates), len(x.random)) for x in formulas.values()]
    names, betas = number_betas(formulas)

    def total(some: list[Counts]) -> Counts:
        return Counts(*map(sum, zip(Counts(0, 0, 0), *some, strict=True)))

    return {
        name: Placed(formula, total(sizes[:k]), total(sizes[k + 1 :]), betas[name], names)
        for k, (name, formula) in enumerate(formulas.items())
    }


def stacked(placed: list[Placed]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A design's `matrix`, `source`, `offset` and `offset_source`."""
    n_reals = sum(each.formula.matrix.shape[0] for each in placed)
    n_betas = len(placed[0].beta_names)
    limits.BETAS.check(n_betas)
    limits.DESIGN_CELLS.check(n_reals * n_betas)
    n_offsets = max(each.formula.offset.shape[1] for each in placed)
    matrix, offset = np.zeros((n_reals, n_betas)), np.zeros((n_reals, n_offsets))
    source, offset_source = np.zeros(matrix.shape, np.int32), np.zeros(offset.shape, np.int32)
    for each in placed:
        formula = each.formula
        reals = slice(each.before.reals, n_reals - each.after.reals)
        betas = reals, each.betas
        offsets = reals, slice(formula.offset.shape[1])
        matrix[betas], offset[offsets] = formula.matrix, formula.offset
        if formula.covariates:
            source[betas] = each.renumbered(formula.source)
            offset_source[offsets] = each.renumbered(formula.offset_source)
    return matrix, source, offset, offset_source

"""From PIMs, a design matrix and links to a `Design`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.design.cells import Cells
from pymark.design.design import Block, Covariates, Design, less_seen
from pymark.design.design_data import make_design_data, match_cells
from pymark.design.links import LINK_NAMES
from pymark.design.matrix_expressions import Cell, CellParser, covariates_in, evaluate
from pymark.design.variables import Values, check_takes_covariates, weighted_means
from pymark.errors import PymarkError, refuse_unknown
from pymark.models.declaration import Parameter
from pymark.processing import ProcessedData


@dataclass(frozen=True, eq=False, repr=False)
class PimStatement:
    """A model as MARK holds it. Real parameters are counted from 0.

    Attributes:
        pims: By parameter, (design rows,) the real that each row uses.
        matrix, source: (reals, betas). A cell is `matrix`, times `expressions[source - 1]` where
            `source` is not 0.
        expressions: Individual covariates, or MARK's functions of them.
        links: The link of each real.
        fixed: (reals,) on the scale that is reported; NaN where estimated.
        options: The `parameters` of `make_design_data`.
        unseen: The covariates of the animals never caught, if they are stated.
        saturated: The -2 ln L from which the deviance is measured, if not the usual one.
        reported_at: The covariates of the real and derived values reported, if not their means.
    """

    data: ProcessedData
    name: str
    pims: dict[str, np.ndarray]
    matrix: np.ndarray
    source: np.ndarray
    expressions: list[str]
    links: list[str]
    fixed: np.ndarray
    beta_names: list[str]
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    unseen: dict[str, float] | None = None
    saturated: float | None = None
    notes: list[str] = field(default_factory=list)
    reported_at: dict[str, float] = field(default_factory=dict)

    @cached_property
    def design(self) -> Design:
        self._check_sizes()
        ddl = make_design_data(self.data, self.options)
        refuse_unknown(f"{self.data.model.name} parameter", self.pims, ddl)
        blocks = {
            parameter.name: self._block(parameter, *match_cells(parameter, self.data, ddl))
            for parameter in self.data.model.parameters
        }
        return Design(
            data=self.data,
            blocks=blocks,
            beta_names=list(self.beta_names),
            matrix=self._free_matrix,
            source=self._free_source,
            fixed=self._fixed_for_likelihood(blocks),
            link=np.array([LINK_NAMES.index(link) for link in self.links], dtype=int),
            covariates=self._covariates(),
            has_saturated=not self.expressions and self.saturated != 0,
            notes=tuple(self.notes),
            saturated=self.saturated,
        )

    def _check_sizes(self) -> None:
        n_reals, n_betas = len(self.links), len(self.beta_names)
        limits.BETAS.check(n_betas)
        shapes = (self.matrix.shape, self.source.shape, (*self.fixed.shape, n_betas))
        if set(shapes) != {(n_reals, n_betas)}:
            raise PymarkError(
                f"The design matrix is {self.matrix.shape}, with {n_reals} links and {n_betas} "
                "beta names. Give a row for each real parameter and a column for each beta."
            )
        if len(set(self.beta_names)) < n_betas:
            raise PymarkError("Two betas have the same name. Give each a name of its own.")
        known = (self.source >= 0) & (self.source <= len(self.expressions))
        if not (known & np.isfinite(self.matrix)).all():
            raise PymarkError("The design matrix holds a missing value. Write 0 for no effect.")
        refuse_unknown("link", set(self.links), LINK_NAMES)

    @cached_property
    def _free_matrix(self) -> np.ndarray:
        return np.where(np.isnan(self.fixed)[:, None], self.matrix, 0.0)

    @cached_property
    def _free_source(self) -> np.ndarray:
        return np.where(self._free_matrix != 0, self.source, 0).astype(np.int32)

    def _block(self, parameter: Parameter, cells: Cells, table: pd.DataFrame) -> Block:
        name = parameter.name
        index = np.asarray(self.pims.get(name, ()), dtype=int)
        if index.shape != (len(cells),):
            raise PymarkError(f"The PIMs of {name} have {index.size} cells, not {len(cells)}.")
        if (stray := (index < 0) | (index >= len(self.links))).any():
            raise PymarkError(
                f"Index {index[stray][0] + 1} in the PIM of {name} has no row in the design "
                f"matrix, which has {len(self.links)}. Add the row, or correct the index."
            )
        if "fix" in table and (seen := table["fix"].notna() & (self.fixed[index] != 0)).any():
            raise PymarkError(
                f"Index {index[seen][0] + 1} is {name} in an unobservable state. Give those cells "
                "an index of their own, and fix it at 0."
            )
        sources = np.unique(self._free_source[np.unique(index)])
        used = [n for place in sources if place for n in covariates_in(self._cells[place - 1])]
        if used:
            check_takes_covariates(parameter, used[0])
        rows_at = partial(self._rows_at, index)
        held = {n: self.reported_at[n] for n in used if n in self.reported_at}
        return Block(
            parameter, cells, table, index, rows_at, [], {n: [n] for n in used}, reported_at=held
        )

    def _fixed_for_likelihood(self, blocks: dict[str, Block]) -> np.ndarray:
        fixed = self.fixed.astype(float)
        for block in blocks.values():
            values = less_seen(self.fixed[block.index], block.parameter, block.cells, self.data)
            fixed[block.index] = values
            if not np.array_equal(fixed[block.index], values, equal_nan=True):
                raise PymarkError(
                    f"Groups share a fixed {block.parameter.name}. Give each an index of its own."
                )
        return fixed

    @cached_property
    def _cells(self) -> list[Cell]:
        parser = CellParser(self.data.frame.columns.drop("ch", errors="ignore"))
        return [parser.parse(text) for text in self.expressions]

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        """(records,) each covariate that the design matrix names."""
        columns = {}
        for name in dict.fromkeys(name for cell in self._cells for name in covariates_in(cell)):
            column = self.data.frame[name]
            if not pd.api.types.is_numeric_dtype(column):
                raise PymarkError(
                    f"The design matrix names {name!r}, which does not hold numbers. Add a "
                    "column of 0 and 1 for each level, and name those."
                )
            values = column.to_numpy(dtype=float, na_value=np.nan)
            columns[name] = np.where(np.isfinite(values), values, np.nan)
        return columns

    @cached_property
    def _means(self) -> dict[str, float]:
        freq = self.data.histories.freq
        return {
            name: weighted_means(values[None, :, None], freq).item()
            for name, values in self._columns.items()
        }

    def _at(self, given: Mapping[str, Any], n: int) -> np.ndarray:
        """(n, 1 + expressions) at the given covariates, and otherwise at the means."""
        values: dict[str, Any] = {**self._means, **given}
        found = [np.broadcast_to(evaluate(cell, values.__getitem__), n) for cell in self._cells]
        return np.column_stack([np.ones(n), *found]).astype(float)

    def _rows_at(self, index: np.ndarray, rows: np.ndarray, given: Values) -> np.ndarray:
        reals = index[rows]
        values = self._at({**self.reported_at, **given}, len(reals))
        factors = np.take_along_axis(values, self._free_source[reals], axis=1)
        return self._free_matrix[reals] * factors

    def _covariates(self) -> Covariates:
        values = self._at(self._columns, len(self.data.histories))
        unseen = None if self.unseen is None else self._at(self.unseen, self.data.n_groups)
        reported = np.nan_to_num(self._at(self.reported_at, 1)[0]) if self.reported_at else None
        return Covariates(["1", *self.expressions], values, self._at({}, 1)[0], unseen, reported)

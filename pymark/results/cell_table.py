"""The cells of one parameter, labelled alike for fits whose design data may differ."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.groups import level_name
from pymark.design.cells import Cells, label, lay_out
from pymark.design.coded_table import CodedTable, joint
from pymark.design.design import Block
from pymark.design.design_data import group_values
from pymark.design.time_varying import numbered_set
from pymark.errors import PymarkError, listing
from pymark.processing import ProcessedData
from pymark.results.fitted_model import FittedModel, Places
from pymark.results.individual_covariates import (
    IndividualCovariate,
    checked_values,
    individual_covariates,
    terms_at,
)
from pymark.results.row_labels import codes_of, differs_within_sets, own_columns, set_members

TYPICAL = "typical"  # as a label of a grouping: the level whose effect is zero


class CellTable:
    """Every cell of a parameter, as finely as any of the fits divides it.

    Attributes:
        table: The design columns on which the fits agree.
        coded: The same, as codes.
        disputed: The columns, and the individual covariates, on which they do not.
        listed: (cells,) False for a cell that is found by subtraction, and so is no design row.
    """

    def __init__(self, fits: Sequence[FittedModel], name: str) -> None:
        self.fits, self.name = fits, name
        self.blocks = [fit.block(name) for fit in fits]
        finest = max(fits, key=lambda fit: (fit.data.n_groups, len(fit.block(name).cells)))
        self.data, self.block = finest.data, finest.block(name)
        self.cells = self._finest_cells()
        self._rows: dict[tuple[int, int], np.ndarray] = {}
        self._covariates = {
            id(fit): individual_covariates(block, fit.data)
            for fit, block in zip(fits, self.blocks, strict=True)
        }
        self.listed = self.rows(finest) >= 0
        self.disputed: set[str] = set()
        self.table = self._labels(finest)
        self.coded = CodedTable(self.table)
        self._grouped = {id(fit): grouped_elsewhere(fit, self.data) for fit in fits}
        self.disputed |= self._differing_covariates()

    def _finest_cells(self) -> Cells:
        axes = {axis for block in self.blocks for axis in block.cells.coordinates}
        own, grid = self.block.cells, self.block.parameter.grid
        if axes == set(own.coordinates) and self.block.parameter.sums_over is None:
            return own
        pim_type = "time" if "time" in axes else "constant"
        pim_type = pim_type if grid.cohorts and "cohort" not in axes else "all"
        return lay_out(grid, self.data, pim_type)

    def places(self, fit: FittedModel, chosen: Any = slice(None)) -> Places:
        """Where the chosen cells stand in a fit's own grid."""
        cells, mine = fit.block(self.name).cells, self.cells
        if cells.axes != mine.axes or cells.rows.shape[2:] != mine.rows.shape[2:]:
            raise PymarkError(
                f"{self.name} has other cells in {fit.name} ({fit.data.model.name}) than in "
                "the other models, so it cannot be averaged. Average a derived value, or "
                "only the models of one type."
            )
        group, cohort, *rest = mine.places(chosen)
        cohort = np.minimum(cohort, cells.rows.shape[1] - 1)
        return groups_in(fit, self.data)[group], cohort, *rest

    def rows(self, fit: FittedModel) -> np.ndarray:
        """(cells,) the design row of each in a fit; negative if it is found by subtraction."""
        cells = fit.block(self.name).cells
        if (key := (id(fit.data), id(cells))) not in self._rows:
            is_mine = cells is self.cells
            self._rows[key] = np.arange(len(cells)) if is_mine else cells.rows[self.places(fit)]
        return self._rows[key]

    @cached_property
    def individual(self) -> dict[str, tuple[IndividualCovariate, np.ndarray]]:
        """The individual covariates of any of the fits, each with the (cells,) rows of that fit."""
        found: dict[str, tuple[IndividualCovariate, np.ndarray]] = {}
        for fit in self.fits:
            for name, covariate in self._covariates[id(fit)].items():
                if name not in found and name not in self._grouped[id(fit)]:
                    found[name] = covariate, self.rows(fit)
        return found

    @cached_property
    def design_variables(self) -> list[str]:
        names = [name for block in self.blocks for name in block.design_variables]
        return list(dict.fromkeys(names + [x for fit in self.fits for x in self._by_group(fit)]))

    def _by_group(self, fit: FittedModel) -> list[str]:
        return [name for name in self._levels(fit) if name in self._grouped[id(fit)]]

    def _levels(self, fit: FittedModel) -> dict[str, list[Any] | None]:
        """Of the data columns that a fit reads."""
        own = {name: each.levels for name, each in self._covariates[id(fit)].items()}
        return fit.block(self.name).groupings | own

    @cached_property
    def groupings(self) -> dict[str, list[Any]]:
        """The columns that group a random term of any fit, each with the labels that it has."""
        found: dict[str, list[Any]] = {}
        for fit, block in zip(self.fits, self.blocks, strict=True):
            terms = [x for x in fit.design.random if x.value[block.reals].any()]
            for name in (str(name) for x in terms if not x.per_animal for name in x.levels.names):
                found[name] = (
                    list(self.coded.levels(name))
                    if name in self.table
                    else block.groupings.get(name, [])
                )
        return found

    def is_typical(self, column: pd.Series) -> np.ndarray:
        """(rows,) where a grouping is asked for at no level of its own."""
        labels = self.groupings.get(str(column.name), [TYPICAL])
        return column.astype(object).isin([TYPICAL]).to_numpy() & (TYPICAL not in labels)

    def group_covariates(self, fit: FittedModel, cells: np.ndarray) -> dict[str, np.ndarray]:
        """What the groups of the (m,) cells say of a fit's individual covariates."""
        levels = self._levels(fit)
        return {
            name: checked_values(name, self.table[name].iloc[cells], levels[name])
            for name in self._by_group(fit)
        }

    def _differing_covariates(self) -> set[str]:
        """One name for two things, as when a column was rescaled between fits."""
        first: dict[str, IndividualCovariate] = {}
        differing = set()
        for covariates in self._covariates.values():
            for name, each in covariates.items():
                if not first.setdefault(name, each).is_like(each):
                    differing |= {name, *each.columns}
        return differing

    def block_with(self, column: str) -> Block:
        """The first block whose formula uses a design column."""
        return next(block for block in self.blocks if column in block.design_variables)

    def takes_any_value(self, column: str) -> bool:
        """Whether a numeric design column can be set between its values: it makes no factor."""
        between = np.sort(np.asarray(self.coded.levels(column), dtype=float))[:2].mean(
            keepdims=True
        )
        try:
            for block in self.blocks:
                if column in block.design_variables:
                    terms_at(block, np.zeros(1, dtype=int), {column: between})
        except PymarkError:
            return False
        return True

    def own_covariates(
        self, fit: FittedModel, given: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Those of the given covariates that a fit uses."""
        block = fit.block(self.name)
        columns = [column for each in block.individual_variables.values() for column in each]
        used = {*block.design_variables, *block.individual_variables, *block.groupings, *columns}
        by_stem = {
            name + suffix: values
            for name, values in given.items()
            if name not in used and name not in fit.data.frame
            for suffix in numbered_set(name, block.individual_variables)
        }
        return by_stem | {name: values for name, values in given.items() if name in used}

    def classes(self, settled: frozenset[str] = frozenset()) -> np.ndarray:
        """(cells,) a key shared by cells that are equal in every fit, once the `settled`
        covariates are the same in them."""
        always = own_columns(self.block, self.data)
        always += dict.fromkeys(name for fit in self.fits for name in self._by_group(fit))
        keys = [self.coded[name] for name in always]
        for fit, block in zip(self.fits, self.blocks, strict=True):
            own = self._row_classes(fit, block, settled)
            if block.parameter.sums_over is None:
                keys.append(own if block.cells is self.cells else own[self.rows(fit)])
            else:
                grid, places = np.append(own, [-2, -1])[block.cells.rows], self.places(fit)
                keys += [grid[places], *set_members(block, grid, places)]
            keys = [joint(keys, len(self.cells))]
        return keys[0]

    def _row_classes(self, fit: FittedModel, block: Block, settled: frozenset[str]) -> np.ndarray:
        covariates = self._covariates[id(fit)]
        varying = {name: each for name, each in covariates.items() if len(each.columns) > 1}
        if not settled & {*varying, *block.design_variables}:
            return block.index
        kinds = joint([pd.factorize(fit.design.fixed)[0], fit.design.link], len(fit.design.link))
        keys = [kinds[block.index]]
        keys += [
            codes_of(block.table[name])
            for name in block.design_variables
            if name not in settled or differs_within_sets(block, name)
        ]
        keys += [each.column_of_row for name, each in varying.items() if name not in settled]
        if set(varying) - set(block.individual_variables):
            # A design matrix that was written out names no variables, so its rows are compared.
            rows = np.arange(len(block.index))
            arbitrary = {name: np.full(len(rows), np.pi + k) for k, name in enumerate(covariates)}
            keys += [
                pd.factorize(x)[0]
                for x in block.rows_at(rows, self.own_covariates(fit, arbitrary)).T
            ]
        return joint(keys, len(block.index))

    def _labels(self, finest: FittedModel) -> pd.DataFrame:
        if all(
            block.cells is self.cells and block.table is self.block.table for block in self.blocks
        ):
            first = {axis: place[:1] for axis, place in self.cells.coordinates.items()}
            if all(
                x in self.block.table for x in self._plain(replace(self.cells, coordinates=first))
            ):
                return self.block.table
        plain = pd.DataFrame(self._plain(self.cells), range(len(self.cells)))
        columns: dict[str, pd.Series] = {}
        for fit in {id(fit.block(self.name).table): fit for fit in [finest, *self.fits]}.values():
            own = self._own_labels(fit, plain)
            if fit.data.n_groups < self.data.n_groups:
                own = own.drop(columns="group", errors="ignore")
            for name, column in own.items():
                if not _agree(columns.setdefault(name, column), column):
                    self.disputed.add(name)
        self.disputed -= {"par_index"}
        for name in self.disputed:
            del columns[name]
        return pd.DataFrame(columns | {name: plain[name] for name in plain if name not in columns})

    def _plain(self, cells: Cells) -> dict[str, Any]:
        """The labels that cells have whatever was done to the design data."""
        return label(cells, self.data) | group_values(self.data, cells.coordinates["group"])

    def _own_labels(self, fit: FittedModel, plain: pd.DataFrame) -> pd.DataFrame:
        """A fit's design data for each cell. One found by subtraction has what its set shares."""
        block, rows = fit.block(self.name), self.rows(fit)
        if (listed := rows >= 0).all():
            return block.table.iloc[rows].reset_index(drop=True)
        sibling = set_members(block, block.cells.rows, self.places(fit))[-1]
        table = block.table.reindex(np.where(listed, rows, sibling)).reset_index(drop=True)
        for name in table:
            if name in plain and _agree(table[name][listed], plain[name][listed]):
                table[name] = plain[name]
            elif name == "par_index":
                table[name] = table[name].astype("Int64").where(listed)
            elif differs_within_sets(block, name):
                table[name] = table[name].where(listed)
        return table


def _agree(one: pd.Series, other: pd.Series) -> bool:
    if one.equals(other):
        return True
    both = (one.notna() & other.notna()).to_numpy()
    return bool((one.to_numpy(dtype=object)[both] == other.to_numpy(dtype=object)[both]).all())


def grouped_elsewhere(fit: FittedModel, data: ProcessedData) -> set[str]:
    """The individual covariates of a fit that are group variables of `data`, but not of its own."""
    finer = set(data.groups.variables) - set(fit.data.groups.variables)
    blocks = fit.design.blocks.values()
    return finer & {name for x in blocks for name in (*x.individual_variables, *x.groupings)}


def groups_in(fit: FittedModel, data: ProcessedData) -> np.ndarray:
    """(groups of `data`,) the group of the fit that each lies in."""
    own, study = fit.data, fit.data.study
    if own is data:
        return np.arange(data.n_groups)
    for what, one, other in (
        ("states", study.states, data.study.states),
        ("time_intervals", study.layout.intervals, data.study.layout.intervals),
        ("begin_time", sorted(set(study.begin_times)), sorted(set(data.study.begin_times))),
    ):
        if one != other:
            raise PymarkError(
                f"The models differ in their {what} ({listing(one)} against {listing(other)}), so "
                "their estimates do not line up. Fit them all to the same processed data."
            )
    names = list(own.groups.variables)

    def keys(of: ProcessedData) -> list[tuple[str, ...]]:
        variables = [of.groups.variables[name] for name in names]
        return [tuple(level_name(each[g]) for each in variables) for g in range(of.n_groups)]

    if not set(names) <= set(data.groups.variables) or not set(keys(data)) <= set(keys(own)):
        raise PymarkError(
            f"The groups of {fit.name} ({listing(study.group_labels)}) do not line up with those "
            f"of other models ({listing(data.study.group_labels)}). Fit them all with the same "
            "`groups`, and leave a variable out of the formulas where it should have no effect."
        )
    place = {key: g for g, key in enumerate(keys(own))}
    within = np.array([place[key] for key in keys(data)])
    sizes = np.bincount(within[data.histories.group], data.histories.freq, own.n_groups)
    own_sizes = np.bincount(own.histories.group, own.histories.freq, own.n_groups)
    begins = np.array(study.begin_times)[within]
    if not np.allclose(sizes, own_sizes) or (begins != data.study.begin_times).any():
        raise PymarkError(
            f"The groups of {fit.name} ({listing(study.group_labels)}) have other members or "
            "another begin_time than in other models. Fit them all to the same processed data."
        )
    return within

"""The one description of a model that formulas and PIMs both end in."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymark.design.cells import REMAINDER, UNUSED, Cells
from pymark.design.links import (
    HEEDLESS_ROLE,
    LARGEST_FIXED,
    LINK_NAMES,
    REMAINDER_ROLE,
    fixed_role,
    is_crowded,
    role_of,
)
from pymark.design.random_term import RandomTerm
from pymark.design.variables import Values
from pymark.errors import PymarkError, listing
from pymark.models.declaration import Parameter
from pymark.processing import ProcessedData

Effects = list[tuple[np.ndarray, np.ndarray]]  # for each random term, multipliers and levels


def _no_offset(rows: np.ndarray, given: Values) -> np.ndarray:
    return np.zeros(len(rows))


def _no_effects(rows: np.ndarray, given: Values) -> Effects:
    return []


@dataclass(frozen=True, eq=False)
class Block:
    """One parameter's share of a design.

    Attributes:
        table: Its design data, a row for each of `cells`.
        index: (rows,) the real parameter that each row uses: its simplified PIM.
        rows_at: Takes (m,) rows of the table and covariates to predict at, and gives the
            (m, betas) design matrix. Individual covariates that are left out are at their means.
        design_variables: The columns of `table` that its matrix, offsets or random terms depend on.
        individual_variables: The individual covariates that it depends on, each with the data
            columns that hold it.
        offset_at: As `rows_at`, but gives the (m,) offsets.
        effects_at: As `rows_at`, but gives for each random term of the design its (m,) multipliers
            and (m,) levels. A level is -1 where a data column of the grouping is not given.
        groupings: The data columns that group its random terms, each with its labels.
        only_group: The columns of either kind that do nothing but group them.
        reported_at: Data columns that, when left out, are at these values in place of their means.
    """

    parameter: Parameter
    cells: Cells
    table: pd.DataFrame
    index: np.ndarray
    rows_at: Callable[[np.ndarray, Values], np.ndarray]
    design_variables: list[str] = field(default_factory=list)
    individual_variables: dict[str, list[str]] = field(default_factory=dict)
    offset_at: Callable[[np.ndarray, Values], np.ndarray] = _no_offset
    effects_at: Callable[[np.ndarray, Values], Effects] = _no_effects
    reported_at: dict[str, float] = field(default_factory=dict)
    groupings: dict[str, list[Any]] = field(default_factory=dict)
    only_group: list[str] = field(default_factory=list)

    @cached_property
    def reals(self) -> np.ndarray:
        """The distinct reals of `index`, in order."""
        used = np.zeros(self.index.max(initial=-1) + 1, dtype=bool)
        used[self.index] = True
        return np.flatnonzero(used)


@dataclass(frozen=True, eq=False)
class Covariates:
    """The individual parts of a design matrix. The first is the constant 1.

    Attributes:
        values: (records, covariates), NaN where missing.
        typical: (covariates,) at the means of the data's columns.
        unseen: (groups, covariates) as stated for the animals never caught, if they were.
        reported: (covariates,) at which derived values are given, if not at `typical`.
    """

    names: list[str]
    values: np.ndarray
    typical: np.ndarray
    unseen: np.ndarray | None = None
    reported: np.ndarray | None = None

    @cached_property
    def usual(self) -> np.ndarray:
        """`typical`, with zero for a covariate that no animal has."""
        return np.nan_to_num(self.typical)

    @cached_property
    def filled(self) -> np.ndarray:
        """`values` with a typical one where it is missing, for cells that are never used."""
        return np.where(np.isnan(self.values), self.usual, self.values)


@dataclass(frozen=True, eq=False)
class Design:
    """Which real parameter each cell uses, and each real's design row, link and fixed value.

    Cell (r, k) of an animal's design matrix is `matrix[r, k]` times its covariate `source[r, k]`.

    Attributes:
        matrix, source: (reals, betas); a fixed real's row is zero.
        fixed: (reals,) NaN where estimated.
        link: (reals,) places in `LINK_NAMES`.
        has_saturated: Whether the deviance is measured from a saturated model. As in MARK, one
            with individual covariates is measured from zero.
        notes: What the summary should say about how the model was read.
        saturated: The saturated -2 ln L, where it is not that of the data's histories.
        offset, offset_source: (reals, offsets), read as `matrix` and `source` are. Each column
            has a coefficient of 1.
        random: The random terms, which are independent.
    """

    data: ProcessedData
    blocks: dict[str, Block]
    beta_names: list[str]
    matrix: np.ndarray
    source: np.ndarray
    fixed: np.ndarray
    link: np.ndarray
    covariates: Covariates
    has_saturated: bool
    notes: tuple[str, ...] = ()
    saturated: float | None = None
    offset: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    offset_source: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), dtype=np.int32))
    random: tuple[RandomTerm, ...] = ()

    def require_histories(self) -> None:
        """Refuse MSSRVRCV's arrays: only they come with a saturated -2 ln L other than zero."""
        if self.saturated:
            raise PymarkError(
                "An MSSRVRCV input file holds m-arrays, from which the animals' histories cannot "
                "be told. Test its fit with mssrvrcv_report, or fit the histories themselves "
                "(read_mssrvrcv_histories)."
            )

    @property
    def parameter_names(self) -> list[str]:
        """The betas, and then the standard deviations."""
        return [*self.beta_names, *(term.name for term in self.random)]

    @cached_property
    def betas_of(self) -> dict[str, np.ndarray]:
        """By parameter, which of the (betas,) it rests on."""
        return {name: self.matrix[block.reals].any(axis=0) for name, block in self.blocks.items()}

    @cached_property
    def traits(self) -> np.ndarray:
        """(records, ...) all that tells the animals of a group apart: covariates and levels."""
        levels = [term.of_record for term in self.random if term.of_record.any()]
        return (
            np.column_stack([self.covariates.filled, *levels]) if levels else self.covariates.filled
        )

    def refuse_random(self, reason: str) -> None:
        """For what is worked out as if there were no random terms."""
        if self.random:
            names = listing([term.name for term in self.random], 3)
            raise PymarkError(f"The model has random terms ({names}), {reason}")

    def __post_init__(self) -> None:
        if not self.offset.size:
            object.__setattr__(self, "offset", self.matrix[:, :0])
            object.__setattr__(self, "offset_source", self.source[:, :0])
        has_mlogit = LINK_NAMES.index("mlogit") in self.link
        has_fixed = not np.isnan(self.fixed).all()
        for block in self.blocks.values():
            if has_mlogit:
                self._check_links(block)
            if has_fixed:
                self._check_fixed(block)

    @cached_property
    def role(self) -> np.ndarray:
        """(reals + 2,) as `to_reals` takes it. `REMAINDER` and `UNUSED` index the last two."""
        return np.append(self._own_role, [HEEDLESS_ROLE if self._heedless else REMAINDER_ROLE, 0.0])

    @cached_property
    def _own_role(self) -> np.ndarray:
        return np.where(np.isnan(self.fixed), role_of(self.link), fixed_role(self.fixed))

    @cached_property
    def crowded_sets(self) -> list[str]:
        """The parameters in which other cells take a part of what an mlogit set sums to."""
        role = np.append(self._own_role, [0.0, 0.0])
        return [
            name
            for name, block in self.blocks.items()
            if (axis := block.parameter.sums_over) is not None
            and is_crowded(role[self.pims[name]], axis + 2)
        ]

    @property
    def _heedless(self) -> list[str]:
        return [] if self.data.study.layout.conventions.mlogit_shares_rest else self.crowded_sets

    @cached_property
    def pims(self) -> dict[str, np.ndarray]:
        """By parameter, (groups, cohorts or 1, *grid shape) places in `role`."""
        return {
            name: np.concatenate([block.index, [REMAINDER, UNUSED]])[block.cells.rows]
            for name, block in self.blocks.items()
        }

    @property
    def n_cells(self) -> int:
        """How many cells one animal has, in all of the parameters."""
        layout, parameters = self.data.study.layout, self.data.model.parameters
        return sum(math.prod(each.grid.whole_shape(layout)) for each in parameters)

    @cached_property
    def links(self) -> tuple[tuple[str, ...], ...]:
        """The links among each parameter's cells.

        A remainder that alone makes room for other cells is as unbounded as an identity link.
        """
        return tuple(
            tuple(LINK_NAMES[link] for link in sorted(set(self.link[block.reals].tolist())))
            + ("identity",) * (name in self._heedless)
            or (block.parameter.link,)
            for name, block in self.blocks.items()
        )

    def reals_of(self, group: np.ndarray, cohort: np.ndarray) -> np.ndarray:
        """(cells, n): the real in each cell of every parameter, for (n,) groups and cohorts."""
        parts = []
        for name, pim in self.pims.items():
            if (grid := self.blocks[name].parameter.grid).by_arrival:
                pim = np.broadcast_to(pim, (len(pim), *grid.whole_shape(self.data.study.layout)))
                pim = pim[:, None]
            flat = (
                pim.reshape(*pim.shape[:2], -1) if pim.size else np.empty((*pim.shape[:2], 0), int)
            )
            parts.append(flat[group, np.minimum(cohort, pim.shape[1] - 1)].T)
        return np.concatenate(parts)

    def rows(self, covariates: np.ndarray | None = None) -> np.ndarray:
        """(reals + 2, betas) for one animal's (covariates,); by default, a typical animal's."""
        covariates = self.covariates.usual if covariates is None else covariates
        return np.vstack(
            [self.matrix * covariates[self.source], np.zeros((2, self.matrix.shape[1]))]
        )

    def offsets(self, covariates: np.ndarray | None = None) -> np.ndarray:
        """(reals + 2,) what is added to the predictors of `rows`."""
        covariates = self.covariates.usual if covariates is None else covariates
        return np.append((self.offset * covariates[self.offset_source]).sum(axis=1), [0, 0])

    def _check_links(self, block: Block) -> None:
        mlogit = self.link[block.reals] == LINK_NAMES.index("mlogit")
        if block.parameter.sums_over is None and mlogit.any():
            raise PymarkError(
                f"{block.parameter.name} has the mlogit link, which is for probabilities that sum "
                "to one. Use logit."
            )

    def _check_fixed(self, block: Block) -> None:
        parameter, fixed = block.parameter, self.fixed[block.reals]
        low, high = parameter.scale.low, parameter.scale.high
        if (wrong := (fixed < max(low, -LARGEST_FIXED)) | (fixed > min(high, LARGEST_FIXED))).any():
            allowed = f"A {parameter.scale} lies in [{low:g}, {high:g}]"
            allowed = "It cannot be negative" if (low, high) == (0, np.inf) else allowed
            raise PymarkError(
                f"{parameter.name} is fixed at {fixed[wrong][0]:g}. {allowed}; fixed values are "
                "on the real scale, not the link's."
            )
        if parameter.sums_over is not None and not np.isnan(fixed).all():
            held = np.maximum(self.role[self.pims[parameter.name]], 0)
            if (total := held.sum(axis=parameter.sums_over + 2).max()) > 1 + 1e-9:
                raise PymarkError(
                    f"Cells of {parameter.name} that must sum to at most 1 are fixed at a total "
                    f"of {total:g}. Lower the fixed values."
                )


def seen_at(parameter: Parameter, counts: np.ndarray, places: tuple[np.ndarray, ...]) -> np.ndarray:
    """(..., m) what is added to the values of m cells to report them, from the (..., groups,
    populations, c) counts of a group term."""
    if not parameter.plus_seen:
        return np.zeros(len(places[0]))
    population = places[2] if len(places) > 2 else 0
    return counts[..., places[0], population, int(parameter.above is not None)]


def less_seen(
    fixed: np.ndarray, parameter: Parameter, cells: Cells, data: ProcessedData
) -> np.ndarray:
    """(rows,) fixed values as the likelihood takes them, from those that are reported."""
    if not parameter.plus_seen:
        return fixed
    if parameter.above and not np.isnan(fixed).all():
        raise PymarkError(
            f"{parameter.name} cannot be fixed: its betas give what it adds to {parameter.above}. "
            "Estimate it, or hold that part with an offset in its formula."
        )
    seen = seen_at(parameter, data.group_counts, cells.places())
    if (too_few := fixed < seen).any():
        raise PymarkError(
            f"{parameter.name} is fixed at {fixed[too_few][0]:g}, but {seen[too_few][0]:g} "
            "animals were seen. Fix it at no fewer."
        )
    return fixed - seen

"""What priors need to know of each formula: its rows, its terms and the scale of its values."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from pymark.design.design import Design
from pymark.design.links import LINK_NAMES, LINKS, REMAINDER_ROLE
from pymark.design.statement import FormulaModel
from pymark.engine.likelihood.basis import moment_rows
from pymark.engine.starts import plausible_predictors
from pymark.errors import warnings_to
from pymark.models.declaration import Array, Parameter

DEPENDENT = 1e-9  # of a column's length, what is left of one that others span
_TO_LINK = {
    ("logit", "log"): jax.nn.log_sigmoid,
    ("logit", "identity"): jax.nn.sigmoid,
    ("logit", "sin"): lambda x: 2 * jnp.arctan(jnp.tanh(x / 4)),
    ("logit", "cloglog"): lambda x: jnp.log(jax.nn.softplus(x)),
    ("logit", "loglog"): lambda x: -jnp.log(jax.nn.softplus(-x)),
    ("log", "identity"): jnp.exp,
}


@dataclass(frozen=True)
class Scales:
    """A parameter's link; and its natural one, which takes its range to the whole line."""

    natural: str
    link: str

    @classmethod
    def of(cls, parameter: Parameter, link: str) -> "Scales":
        if LINKS[link].in_unit or parameter.scale.high == 1:
            return cls("logit", link)
        return cls("log" if link == "log" or parameter.scale.low == 0 else "identity", link)

    @property
    def differ(self) -> bool:
        return (self.natural, self.link) in _TO_LINK

    def to_link(self, natural: Array) -> Array:
        return _TO_LINK[self.natural, self.link](natural) if self.differ else natural

    def to_natural(self, predictor: np.ndarray) -> np.ndarray:
        return LINKS[self.natural].predictor(LINKS[self.link].real(predictor))

    def slope(self, natural: float) -> float:
        """Of the link, by the natural scale."""
        near = LINKS[self.natural].real(natural + np.array([-1e-4, 1e-4]))
        return float(np.diff(LINKS[self.link].predictor(near))[0] / 2e-4) if self.differ else 1.0


@dataclass(frozen=True, eq=False)
class FormulaRows:
    """One formula's share of a design.

    Attributes:
        betas, reals: Its places among the design's; the reals are those that are estimated.
        terms: The term of each beta.
        borrowed: (betas,) those that it shares with an earlier formula, which gives their prior.
    """

    design: Design
    parameter: Parameter
    betas: np.ndarray
    reals: np.ndarray
    terms: list[str]
    borrowed: np.ndarray

    @cached_property
    def scales(self) -> Scales:
        return Scales.of(self.parameter, LINK_NAMES[self.design.link[self.reals[0]]])

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The constant, the (rows, betas) columns and the offset, as vectors whose inner products
        are means over the reals and the animals."""
        design, own, ones = self.design, np.ix_(self.reals, self.betas), np.ones_like(self.reals)
        matrix = np.column_stack([ones, design.matrix[own], design.offset[self.reals]])
        source = np.column_stack([0 * ones, design.source[own], design.offset_source[self.reals]])
        rows = moment_rows(design, matrix, source) / np.sqrt(len(self.reals))
        constant, columns, offsets = np.split(rows, [1, 1 + len(self.betas)], axis=1)
        return constant[:, 0], columns, offsets.sum(axis=1)

    @cached_property
    def lengths(self) -> np.ndarray:
        """(betas,) the root mean square of each column."""
        lengths = np.linalg.norm(self.moments[1], axis=0)
        return np.where(lengths > 0, lengths, 1.0)

    def solve(self, target: np.ndarray, n_columns: int | None = None) -> np.ndarray:
        """The (betas,) that come closest to a vector of `moments`, among the first few."""
        columns = (self.moments[1] / self.lengths)[:, :n_columns]
        found = np.linalg.lstsq(columns, target, rcond=DEPENDENT)[0]
        return np.pad(found, (0, len(self.betas) - len(found))) / self.lengths

    @cached_property
    def intercept(self) -> np.ndarray | None:
        """The (betas,) of the earliest terms that add 1 to every predictor, if any do."""
        constant, columns, _ = self.moments
        for end in {term: place + 1 for place, term in enumerate(self.terms)}.values():
            found = self.solve(constant, end)
            if np.linalg.norm(columns @ found - constant) < 1e-8:
                return np.where(np.abs(found) * self.lengths > DEPENDENT, found, 0.0)
        return None

    @cached_property
    def plausible_mean(self) -> float:
        """Of the predictors, on the scale of the link."""
        return float(plausible_predictors(self.design)[self.reals].mean())

    @cached_property
    def plausible_betas(self) -> np.ndarray:
        constant, _, offset = self.moments
        return self.solve(self.plausible_mean * constant - offset)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """If each distinct value is free of the others: their (k, betas) rows, their (k,) offsets
        and which of them each real is. Random terms are at their typical level."""
        design, own = self.design, np.ix_(self.reals, self.betas)
        if design.source[own].any() or design.offset_source[self.reals].any():
            return None
        whole = np.column_stack([design.matrix[own], design.offset[self.reals].sum(axis=1)])
        whole, which = np.unique(whole + 0.0, axis=0, return_inverse=True)
        rows, offsets = whole[:, :-1], whole[:, -1]
        if np.linalg.matrix_rank(rows / self.lengths, rtol=DEPENDENT) < len(rows):
            return None
        return rows, offsets, which.ravel()

    def inverse(self, rows: np.ndarray) -> np.ndarray:
        """(betas, k), which gives betas from the predictors of (k, betas) independent rows."""
        return np.linalg.pinv(rows / self.lengths, rtol=DEPENDENT) / self.lengths[:, None]

    @cached_property
    def sets(self) -> np.ndarray:
        """(sets, cells) the reals of each distinct set that sums to one; else one real a row."""
        axis, pim = self.parameter.sums_over, self.design.pims[self.parameter.name]
        if axis is None:
            return self.reals[:, None]
        return np.unique(np.moveaxis(pim, axis + 2, -1).reshape(-1, pim.shape[axis + 2]), axis=0)

    @property
    def rivals(self) -> int:
        """The most estimated cells in one set."""
        return int((self.design.role[self.sets] < REMAINDER_ROLE).sum(axis=1).max(initial=1))


def formula_rows(model: FormulaModel) -> dict[str, FormulaRows]:
    """By parameter, each formula that has something to estimate."""
    with warnings_to(lambda message: None):  # the design has given them
        placed = model.compiler.placed(model.model_parameters)
    design, found, earlier = model.design, {}, list[int]()
    for name, each in placed.items():
        reals = each.before.reals + np.flatnonzero(np.isnan(each.formula.fixed))
        if len(reals):
            parameter, borrowed = design.blocks[name].parameter, np.isin(each.betas, earlier)
            terms = each.formula.terms
            found[name] = FormulaRows(design, parameter, each.betas, reals, terms, borrowed)
        earlier.extend(each.betas)
    return found

"""A fit's estimates at other values of its betas, drawn or refitted, and a function of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pymark.design.design import Block, Design
from pymark.design.variables import Values
from pymark.engine.likelihood.records import gather_records
from pymark.engine.reading.covariance import BOUNDARY, CONFOUNDED, ESTIMATED, Covariance
from pymark.engine.reading.derived import Census, derived_in_batch
from pymark.engine.reading.real_values import cell_values, set_design
from pymark.engine.runtime.devices import computing, device_or_default
from pymark.inference.estimate_function import EstimateFunction
from pymark.models.declaration import COUNT, Interval
from pymark.results.estimates import Estimates
from pymark.results.fitted_model import FittedModel, Places
from pymark.results.maximum_likelihood import MaximumLikelihood

_CELLS = 2_000_000  # of predictors or slopes at a time
_PROBES = np.linspace(0.02, 0.98, 7)


@dataclass(frozen=True, eq=False)
class Replicas(Estimates):
    """m estimates of a fit, each with its value in B replicas.

    Attributes:
        values: (m, B)
        arbitrary: (m, B) the data do not determine the value.
    """

    original: Estimates
    values: np.ndarray
    arbitrary: np.ndarray

    def __post_init__(self) -> None:
        for name in ("value", "floor", "fixed", "interval"):
            object.__setattr__(self, name, getattr(self.original, name))

    def take(self, rows: Any) -> Self:
        own = {"values": self.values[rows], "arbitrary": self.arbitrary[rows]}
        return replace(self, original=self.original.take(rows), **own)

    @property
    def status(self) -> np.ndarray:
        return self.original.status

    @property
    def root(self) -> np.ndarray:
        return self.original.root


class Inputs(NamedTuple):
    """The k inputs that a function takes from one fit. The first row is the fit's own."""

    values: np.ndarray  # (1 + B, k)
    arbitrary: np.ndarray  # (1 + B, k)
    on_boundary: np.ndarray  # (k,)
    se: np.ndarray  # (k,)

    @classmethod
    def of(cls, reads: list[Replicas]) -> "Inputs":
        value, values, arbitrary, status, se = (
            np.concatenate([getattr(each, name) for each in reads])
            for name in ("value", "values", "arbitrary", "status", "se")
        )
        values, confounded = np.vstack([value, values.T]), status == CONFOUNDED
        arbitrary = np.vstack([confounded, arbitrary.T]) | confounded | np.isnan(values)
        return cls(values, arbitrary, status == BOUNDARY, se)


@dataclass(frozen=True, eq=False)
class Replicated(FittedModel):
    """A fit whose estimates are `Replicas`.

    Attributes:
        theta: (B, theta)
        unseen: (B, groups, populations) beside the animals seen in the fit's own data.
        unseen_slopes: The same by the betas, where some replicas are `troubled`.
        troubled: By replica, the covariance of a refit that has a direction it cannot estimate.
        unseen_factors: (B, groups, populations) that were applied to `unseen`, and so are due
            to the parameter that counts the unseen.
    """

    fit: MaximumLikelihood
    theta: np.ndarray
    unseen: np.ndarray
    unseen_slopes: np.ndarray | None = None
    troubled: dict[int, Covariance] = field(default_factory=dict)
    unseen_factors: np.ndarray | None = None

    @property
    def converged(self) -> bool:
        return self.fit.converged

    @property
    def warnings(self) -> list[str]:
        return self.fit.warnings

    @property
    def scores(self) -> list[str]:
        return self.fit.scores

    @cached_property
    def betas(self) -> Replicas:
        """On a boundary a beta has no finite value, and so the one found is arbitrary."""
        design, original = self.design, self.fit.betas
        lacking = original.status != ESTIMATED
        for block in design.blocks.values() if self.unseen_factors is not None else ():
            if block.parameter.scale == COUNT:  # whose betas lack what the factors add
                lacking |= design.matrix[block.reals].any(axis=0)
        arbitrary = np.repeat(lacking[:, None], len(self.theta), axis=1)
        for each, covariance in self.troubled.items():
            arbitrary[:, each] |= covariance.status(np.eye(len(original))) != ESTIMATED
        return Replicas(original, self.theta[:, : len(original)].T, arbitrary)

    def estimate_cells(
        self, block: Block, places: Places, given: Values, seen: np.ndarray
    ) -> Replicas:
        design, scale = self.design, block.parameter.scale
        cells, values = (
            set_design(design, block, places, given),
            np.empty((len(seen), len(self.theta))),
        )
        with np.errstate(all="ignore"):
            for own in _parts(np.arange(len(self.theta)), cells.multiplier.size + cells.role.size):
                values[:, own] = cells.values(design, block, cells.predictors(self.theta[own])).T
        values, arbitrary = np.clip(values, scale.low, scale.high), np.zeros(values.shape, bool)
        if scale == COUNT and self.unseen_factors is not None:
            shape = (*self.unseen_factors.shape[:2], 1, *block.cells.rows.shape[2:])
            values *= np.moveaxis(self.unseen_factors.reshape(shape), 0, -1)[places]
        for own in _parts(np.array(list(self.troubled), dtype=int), cells.matrix.size):
            found = cell_values(design, block, self.theta[own], places, given)[0]
            arbitrary[:, own] = self._confounded(own, found.jacobian)
        original = self.fit.estimate_cells(block, places, given, seen)
        return Replicas(original, values + seen[:, None], arbitrary)

    def estimate_derived(self) -> dict[str, Estimates]:
        design, device = self.design, device_or_default(self.fit.solution.device)
        originals, n = self.fit.estimate_derived(), len(self.theta)
        found = {
            name: Replicas(each, np.full((len(each), n), np.nan), np.zeros((len(each), n), bool))
            for name, each in originals.items()
        }
        width = self.theta.shape[1] + design.n_cells
        real = real_census(design)
        size = (width + real.seen.size) * sum(map(len, originals.values()))
        for own in _parts(np.flatnonzero(~np.isnan(self.theta).any(axis=1)), size):
            census = real.take(0 * own)._replace(unseen=self.unseen[own])
            slopes = (
                0 * census.seen[..., None]
                if self.unseen_slopes is None
                else self.unseen_slopes[own]
            )
            census = census._replace(jacobian=slopes)
            for name, each in derived_in_batch(design, self.theta[own], census, device).items():
                found[name].values[:, own] = _within(each.value.T, originals[name].interval)
                found[name].arbitrary[:, own] = self._confounded(own, each.jacobian)
        return dict(found)

    def _confounded(self, replicas: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """(m, n) from the (n, m, betas) slopes in n replicas."""
        confounded = np.zeros(jacobian.shape[:2], dtype=bool)
        for place, each in enumerate(replicas.tolist()):
            if each in self.troubled:
                confounded[place] = self.troubled[each].status(jacobian[place]) == CONFOUNDED
        return confounded.T


def real_census(design: Design) -> Census:
    """Of the animals in a design's own data."""
    if design.data.model.group_term is None:
        return Census.empty(design, 1)
    return Census.of_records(design, gather_records(design))


def _within(values: np.ndarray, interval: Interval) -> np.ndarray:
    """Derived values, without the rounding that can leave one just beyond the end of its range."""
    inside = np.clip(values, 0, 1 if interval == "logit" else None)
    return values if interval == "normal" else np.where(abs(values - inside) < 1e-6, inside, values)


def _parts(replicas: np.ndarray, cells: int) -> Iterator[np.ndarray]:
    size = max(_CELLS // max(cells, 1), 1)
    return (replicas[start : start + size] for start in range(0, len(replicas), size))


class Evaluated(NamedTuple):
    """A function's m values at n sets of inputs."""

    values: np.ndarray  # (n, m), NaN where either of the next two is true
    arbitrary: np.ndarray  # (n, m) it depends on an input that is
    undefined: np.ndarray  # (n, m) it is not finite
    on_boundary: np.ndarray  # (m,) it depends on an input that is


def evaluate(
    function: EstimateFunction, inputs: np.ndarray, arbitrary: np.ndarray, on_boundary: np.ndarray
) -> Evaluated:
    """At (n, k) inputs. The function is never given a NaN, which a comparison would swallow."""
    usual = inputs[(~np.isnan(inputs)).argmax(axis=0), np.arange(inputs.shape[1])]
    inputs = np.where(np.isnan(inputs), usual, inputs)
    with computing(), np.errstate(all="ignore"):
        values = np.array([function(each.copy()) for each in inputs])
        depends = np.zeros((inputs.shape[1], values.shape[1]))
        for column in np.flatnonzero(arbitrary.any(axis=0) | on_boundary).tolist():
            depends[column] = _moved_by(function, inputs, values, column)
    arbitrary = arbitrary @ depends > 0
    undefined = ~np.isfinite(values) & ~arbitrary
    values[arbitrary | undefined] = np.nan
    return Evaluated(values, arbitrary, undefined, on_boundary @ depends > 0)


def _moved_by(
    function: EstimateFunction, inputs: np.ndarray, values: np.ndarray, column: int
) -> np.ndarray:
    """(m,) the values that change as one input goes through its range. Slopes would not show
    this of a function with steps, such as whether a population grows."""
    moved = np.zeros(values.shape[1], dtype=bool)
    for row, share in enumerate(_PROBES):
        point, before = inputs[row % len(inputs)].copy(), values[row % len(inputs)]
        point[column] = share if abs(point[column]) <= 1 else 4 * share * point[column]
        try:
            moved |= ~np.isclose(function(point), before, rtol=1e-13, atol=0, equal_nan=True)
        except (ValueError, ArithmeticError):  # as when shares no longer sum to one
            return np.ones_like(moved)
    return moved

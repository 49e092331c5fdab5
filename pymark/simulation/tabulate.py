"""Each replicate's estimates beside the truth."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.data.histories import row_numbers
from pymark.design.design import Block, Design, seen_at
from pymark.engine.likelihood.records import population_shape
from pymark.engine.reading.covariance import BOUNDARY, ESTIMATED
from pymark.engine.reading.derived import derived_in_batch
from pymark.engine.reading.real_values import Linearised, cell_values
from pymark.engine.search.marginal_replicates import MarginalBatch
from pymark.engine.search.replicate_fits import BatchSolution
from pymark.models.declaration import Interval, no_constant
from pymark.results.intervals import normal_quantile, with_limits
from pymark.results.maximum_likelihood import small_sample_aic
from pymark.results.row_labels import codes_of, derived_labels, distinct_rows, real_name
from pymark.simulation.replicates import Fitted
from pymark.simulation.targets import true_derived, true_reals, true_sizes, true_spreads
from pymark.simulation.truth import Truth

Columns = dict[str, np.ndarray]


class Reported(NamedTuple):
    """The design rows of a parameter that a study reports, and the one for each row."""

    block: Block
    rows: np.ndarray
    shown_as: np.ndarray


class Tabulator:
    """Turns one model's batch of solutions into columns of (replicates, quantities).

    Attributes:
        names, kinds: Of each quantity; a kind is "beta", "random", "real" or "derived".
    """

    def __init__(self, truth: Truth, design: Design, true_betas: np.ndarray, level: float) -> None:
        self.truth, self.design, self._true_betas = truth, design, true_betas
        self.names, self.kinds = design.parameter_names, ["beta"] * len(true_betas)
        self.kinds += ["random"] * len(design.random)
        self._true_spreads = true_spreads(truth, design, true_betas)
        self._level, self._reals, self._derived = level, [], {}
        for name, block in design.blocks.items():
            # The number unseen is reported through abundance.
            wanted = block.parameter.scale != "count" or block.parameter.plus_seen
            if wanted and np.isnan(design.fixed[block.index]).any():
                rows, columns = distinct_rows(design, block)
                rows = rows[np.isnan(design.fixed[block.index[rows]])]
                keys = [block.index, *(codes_of(block.table[each]) for each in columns)]
                self._reals.append(Reported(block, rows, row_numbers(keys, len(block.index))))
                self._name("real", name, block.table[columns].iloc[rows])
        for each in design.data.model.derived:
            labels, self._derived[each.name] = derived_labels(each.grid, design.data)
            self._name("derived", each.name, labels)

    def _name(self, kind: str, name: str, labels: pd.DataFrame) -> None:
        labels = labels.astype(object)
        self.names += [real_name(name, labels.iloc[row]) for row in range(len(labels))]
        self.kinds += [kind] * len(labels)

    def estimates(self, fitted: Fitted) -> Columns:
        solution, design, level = fitted.solution, self.design, self._level
        beta, census = np.nan_to_num(solution.beta), solution.census
        identity = np.eye(len(self._true_betas), beta.shape[1])
        identity = np.broadcast_to(identity, (len(beta), *identity.shape))
        betas = Linearised(beta[:, : identity.shape[1]], identity, identity[..., :0])
        parts = [_columns(solution, betas, "normal", 0, self._true_betas, level, shifted=False)]
        if isinstance(solution, MarginalBatch):
            value, se, lcl, ucl = solution.spreads(normal_quantile(level), fitted.device)
            truth = np.broadcast_to(self._true_spreads, value.shape)
            note = np.where(value == 0, BOUNDARY, ESTIMATED).astype(object)
            numbers = {"truth": truth, "estimate": value, "se": se, "lcl": lcl, "ucl": ucl}
            parts.append(numbers | {"note": note})

        theta = self.truth.beta[None] if fitted.drawn.theta is None else fitted.drawn.theta
        sizes = true_sizes(self.truth, fitted.drawn, census)
        for block, rows, shown_as in self._reals:
            places = block.cells.places(rows)
            true = true_reals(self.truth, block, rows, shown_as, theta)
            found = cell_values(design, block, beta, places, {})[0]
            seen = seen_at(block.parameter, census.counts, places)
            if block.parameter.scale == "count":
                true = sizes[:, places[0], 0]
            else:
                true = true + seen_at(block.parameter, self.truth.design.data.group_counts, places)
            found = found._replace(value=found.value + seen)
            parts.append(_columns(solution, found, block.parameter.interval, seen, true, level))

        if self._derived:
            alike = population_shape(design.data) == population_shape(self.truth.design.data)
            truths = true_derived(self.truth, theta, sizes, census, fitted.device) if alike else {}
            values = derived_in_batch(design, beta, census, fitted.device)
            for each in design.data.model.derived:
                found, order = values[each.name], self._derived[each.name]
                floor = census.floor(each)
                whole = _columns(
                    solution, found, each.interval, floor, truths.get(each.name, np.nan), level
                )
                parts.append({name: column[:, order] for name, column in whole.items()})
        return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}

    def fits(self, fitted: Fitted, with_aicc: bool) -> Columns:
        """One value per replicate: how its fit went."""
        solution, model = fitted.solution, self.design.data.model
        neg2lnl, filled = solution.neg2lnl.copy(), np.flatnonzero(fitted.pooled.sizes)
        aicc = np.full(len(neg2lnl), np.nan)
        for each in filled if with_aicc or model.constant is not no_constant else ():
            sample, _ = fitted.pooled.sample(each, self.design)
            neg2lnl[each] -= 2 * model.constant(sample)
            aicc[each] = small_sample_aic(
                neg2lnl[each], len(self.design.parameter_names), model.sample_size(sample)
            )
        columns = {"neg2lnl": neg2lnl} | ({"aicc": aicc} if with_aicc else {})
        converged = solution.stationary & ~solution.unbounded
        return columns | {"converged": converged, "flag": _flags(solution, fitted.pooled.sizes)}


@dataclass(frozen=True)
class Tabulators:
    """The report on a chunk, for whichever model it is of."""

    by_model: list[Tabulator]

    def __call__(self, fitted: Fitted) -> tuple[Columns, Columns]:
        own = self.by_model[fitted.model]
        return own.estimates(fitted), own.fits(fitted, with_aicc=len(self.by_model) > 1)


def _columns(
    solution: BatchSolution,
    found: Linearised,
    interval: Interval,
    floor: Any,
    truth: Any,
    level: float,
    shifted: bool = True,
) -> Columns:
    variance, note = solution.variances(found, shifted)
    value = np.where(np.isnan(solution.neg2lnl)[:, None], np.nan, found.value)
    floors = np.broadcast_to(floor, value.shape).ravel()
    limits = with_limits(value.ravel(), np.sqrt(variance).ravel(), interval, floors, level)
    columns = {name: column.reshape(value.shape) for name, column in limits.items()}
    return {"truth": np.broadcast_to(truth, value.shape), **columns, "note": note}


def _flags(solution: BatchSolution, sizes: np.ndarray) -> np.ndarray:
    flags = np.full(len(sizes), "", dtype=object)
    for replicate, troubles in solution.troubles().items():
        flags[replicate] = ", ".join(troubles)
    flags[solution.unbounded] = "no finite optimum"
    flags[~solution.stationary] = "not converged"
    flags[np.isnan(solution.neg2lnl)] = "impossible data"
    flags[sizes == 0] = "no data"
    return flags

"""A model with draws from its posterior."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymark.archive.draws import Draws
from pymark.design.departures import departures
from pymark.design.design import Block
from pymark.design.variables import Values
from pymark.engine.likelihood.entries import distinct_columns, effect_columns
from pymark.engine.reading.real_values import SetDesign, set_design
from pymark.posterior import troubles
from pymark.posterior.animals import animal_effects
from pymark.posterior.derived import derived_draws
from pymark.posterior.drawn import Drawn, theta_names
from pymark.results.estimates import Estimates
from pymark.results.fitted_model import FittedModel, Labelled, Places
from pymark.results.row_labels import real_name

_CELLS = 4_000_000  # predictors at a time


@dataclass(frozen=True, eq=False)
class SampledModel(FittedModel):
    """What stands behind a `Posterior`."""

    draws: Draws

    @cached_property
    def _theta(self) -> np.ndarray:
        return self.draws.theta

    @cached_property
    def named(self) -> list[troubles.Named]:
        """All that is reported, but for the animals' own effects; the betas and spreads first."""
        design, names = self.design, theta_names(self.design)
        terms = zip(design.random, effect_columns(design), strict=True)
        return [
            troubles.Named("beta", design.beta_names, self.betas),
            troubles.Named("random", [term.name for term in design.random], self.spreads),
            *_with_names(self.reals, ""),
            *_with_names({x: self.derived[x] for x in self.derived if x not in self.reals}, ""),
            *_with_names({x: self.derived[x] for x in self.derived if x in self.reals}, "derived_"),
            *(
                troubles.Named(term.name, names[own], Drawn.of(self._theta[..., own]))
                for term, own in terms
                if not term.per_animal
            ),
        ]

    @cached_property
    def converged(self) -> bool:
        return troubles.has_converged(self.named, self.draws)

    @cached_property
    def warnings(self) -> list[str]:
        pinned = bool(self.draws.at_edge.any())
        return troubles.describe(self.named, self.design, self.draws) + departures(
            self.design, pinned
        )

    @property
    def scores(self) -> list[str]:
        chains, n = self.draws.neg2lnl.shape
        return [
            f"posterior of {chains} chain{'s' * (chains != 1)} of {n} draws",
            f"seed {self.draws.seed}",
            f"mean -2lnL {self.draws.neg2lnl.mean():.2f}",
        ]

    @property
    def priors(self) -> dict[str, str]:
        return self.draws.priors

    @cached_property
    def betas(self) -> Drawn:
        return Drawn.of(self.draws.beta)

    @cached_property
    def spreads(self) -> Drawn:
        return Drawn.of(self.draws.spreads, "lognormal")

    @cached_property
    def effects(self) -> list[Drawn]:
        found = {each.title: each.drawn for each in self.named}
        found |= animal_effects(self.design, self.draws)
        return [found[term.name] for term in self.design.random]

    def estimate_cells(
        self, block: Block, places: Places, given: Values, seen: np.ndarray
    ) -> Drawn:
        cells = set_design(self.design, block, places, given)
        sizes = [each.size // max(len(seen), 1) for each in cells]
        flat = [each.reshape(len(seen), size) for each, size in zip(cells, sizes, strict=True)]
        first, rows = distinct_columns(np.column_stack([*flat, seen]).T)
        values = np.empty((len(first), *self._theta.shape[:2]))
        size = max(_CELLS // (self.draws.neg2lnl.size * cells.role.shape[1]), 1)
        scale = block.parameter.scale
        for start in range(0, len(first), size):
            own = first[start : start + size]
            with np.errstate(all="ignore"):
                some = SetDesign(*(each[own] for each in cells))
                found = some.values(self.design, block, some.predictors(self._theta))
            found = np.clip(found, scale.low, scale.high) + seen[own]
            values[start : start + size] = np.moveaxis(found, -1, 0)
        return Drawn(values, rows, block.parameter.interval)

    def estimate_derived(self) -> dict[str, Estimates]:
        found = derived_draws(self.design, self.draws)
        return {x.name: Drawn.of(found[x.name], x.interval) for x in self.data.model.derived}


def _with_names(parts: dict[str, Labelled], prefix: str) -> Iterator[troubles.Named]:
    for name, (labels, drawn) in parts.items():
        assert isinstance(drawn, Drawn)
        rows = [{column: x[k] for column, x in labels.items()} for k in range(len(drawn))]
        yield troubles.Named(prefix + name, [real_name(prefix + name, x) for x in rows], drawn)

"""What a fitted model offers, by whatever method it was fitted.

Tables, predictions, figures and summaries depend on this alone. It is the package's own
interface: users hold a `ModelResults`, such as a `Fit`, and `fitted_of` gives the model behind it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymark.design.design import Block, Design, seen_at
from pymark.design.statement import Statement
from pymark.design.variables import Values
from pymark.errors import refuse_unknown
from pymark.processing import ProcessedData
from pymark.results.estimates import Columned, Estimates
from pymark.results.individual_covariates import set_in_own_cell
from pymark.results.intervals import LEVEL
from pymark.results.reported_rows import reported_rows
from pymark.results.row_labels import Labels, derived_labels

Places = tuple[np.ndarray, ...]  # an index into a parameter's grid of cells


class Labelled(NamedTuple):
    labels: Labels
    estimates: Estimates

    @property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.labels, index=range(len(self.estimates)))


@dataclass(frozen=True, eq=False)
class FittedModel(ABC):
    """A method of fitting supplies the abstract members, and `Estimates` of its own kind.

    Attributes:
        level: That of its intervals.
    """

    statement: Statement
    level: float = field(default=LEVEL, kw_only=True)

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the estimates can be relied on."""

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """What a reader of the results must know."""

    @property
    @abstractmethod
    def scores(self) -> list[str]:
        """A few phrases for the head of a summary, such as "AICc 670.866"."""

    @property
    @abstractmethod
    def betas(self) -> Estimates:
        """In the order of `design.beta_names`."""

    @abstractmethod
    def estimate_cells(
        self, block: Block, places: Places, given: Values, seen: np.ndarray
    ) -> Estimates:
        """The real values of m cells at their own (m,) covariates, plus the (m,) animals seen.
        Whatever is not given is at its typical value."""

    @abstractmethod
    def estimate_derived(self) -> dict[str, Estimates]:
        """Each derived quantity over (groups, *its grid), flattened; NaN where it has no value."""

    @property
    def spreads(self) -> Estimates:
        """The standard deviations of `design.random`, for a method that fits random terms."""
        return self.betas.take(slice(0))

    @property
    def effects(self) -> Sequence[Columned]:
        """For each of those terms, the effect of each level; of each record, if per animal."""
        return []

    @property
    def priors(self) -> dict[str, str]:
        """In words, by what they are the priors of, for a method that has any."""
        return {}

    @property
    def name(self) -> str:
        return self.statement.name

    @property
    def design(self) -> Design:
        return self.statement.design

    @property
    def data(self) -> ProcessedData:
        return self.design.data

    def block(self, parameter: str) -> Block:
        if parameter not in self.design.blocks:
            refuse_unknown(f"{self.data.model.name} parameter", [parameter], self.design.blocks)
        return self.design.blocks[parameter]

    def cells(self, parameter: str, places: Places, given: Values | None = None) -> Estimates:
        """The real values at places in a parameter's grid, each at its own given covariates."""
        block, given = set_in_own_cell(self.block(parameter), places, given or {})
        seen = seen_at(block.parameter, self.data.group_counts, places)
        return self.estimate_cells(block, places, given, seen)

    @cached_property
    def reals(self) -> dict[str, Labelled]:
        """By parameter, each distinct real value."""
        parts = {}
        for name, block in self.design.blocks.items():
            if len(block.index):
                rows, labels = reported_rows(self.design, block)
                parts[name] = Labelled(labels, self.cells(name, block.cells.places(rows)))
        return parts

    @cached_property
    def derived(self) -> dict[str, Labelled]:
        """By name, the values of each derived quantity."""
        found = self.estimate_derived() if self.data.model.derived else {}
        parts = {}
        for each in self.data.model.derived:
            labels, places = derived_labels(each.grid, self.data)
            known = ~np.isnan(found[each.name].value[places])
            columns = {name: column.array[known] for name, column in labels.items()}
            parts[each.name] = Labelled(columns, found[each.name].take(places[known]))
        return parts

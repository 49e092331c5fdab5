"""The records that a likelihood runs over, and the weight of each of their statistics."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from pymark.data.histories import Encounters, row_numbers
from pymark.data.sample import Sample
from pymark.design.design import Design
from pymark.models.declaration import Members, ModelType, Tallied
from pymark.processing import ProcessedData

STAND_IN = -1


@dataclass(frozen=True, eq=False)
class Records:
    """The n records of one or more studies. Where the type has a group term, each group of each
    study also has a stand-in of no frequency, for its animals that have no record.

    Attributes:
        animal: (n,) the record of the design's data whose covariates each has, or `STAND_IN`.
        study, group: (n,)
        weights: (statistics, n), such that sums by group give what the likelihood needs.
        counts: (studies, groups, populations, counts) for the group term.
    """

    model: ModelType
    sample: Sample
    encounters: Encounters
    freq: np.ndarray
    animal: np.ndarray
    study: np.ndarray
    group: np.ndarray
    weights: np.ndarray
    counts: np.ndarray
    tallies: dict[bytes, Any] = field(default_factory=dict)  # the latest, for the next model

    def __len__(self) -> int:
        return len(self.freq)

    @cached_property
    def history(self) -> np.ndarray:
        """(n,) a number shared by the records with the same history and fate."""
        histories = self.sample.histories
        numbers = replace(histories, group=np.zeros_like(histories.group)).kinds()
        return np.append(numbers, len(numbers) + np.arange(len(self) - len(numbers)))

    @cached_property
    def effort(self) -> np.ndarray:
        """(n,) a number shared by the records that may be tallied together."""
        assert isinstance(self.model.likelihood, Tallied)
        patterns = self.model.likelihood.effort(self.encounters)
        rows = np.concatenate([each.reshape(-1, len(self)) for each in patterns])
        return row_numbers(rows[(rows != rows[:, :1]).any(axis=1)], len(self))

    @cached_property
    def tally_cost(self) -> float:
        assert isinstance(self.model.likelihood, Tallied)
        return self.model.likelihood.cost(self.encounters, self.sample.study.layout)

    def usual_units(self, data: ProcessedData, tallied: bool) -> int:
        """How many units a fit may have, whatever its formulas."""
        if not {"ch", "freq", *data.groups.variables}.issuperset(data.frame.columns):
            return len(data.histories)
        return self.model.starts * (data.n_groups if tallied else int(data.kinds.max()) + 1)

    def covariates(self, design: Design) -> np.ndarray:
        """(n, covariates)"""
        own = design.covariates
        values, standing = own.filled[self.animal], self.animal == STAND_IN
        values[standing] = own.usual if own.unseen is None else own.unseen[self.group[standing]]
        return values


def gather_records(
    design: Design,
    sample: Sample | None = None,
    animal: np.ndarray | None = None,
    study: np.ndarray | None = None,
    n_studies: int = 1,
) -> Records:
    """The design's own records; or those of a sample, with each one's `animal` and `study`."""
    model, sample = design.data.model, sample or design.data
    freq, group, layout = sample.histories.freq, sample.histories.group, sample.study.layout
    animal = np.arange(len(freq)) if animal is None else animal
    study = np.zeros(len(freq), dtype=int) if study is None else study
    among = study * sample.n_groups + group
    # A record's encounters may tell of its whole group, and each study has groups of its own.
    apart = (
        sample if n_studies == 1 else Sample(replace(sample.histories, group=among), sample.study)
    )
    encounters = apart.encounters
    if model.group_term is None:
        counts = np.zeros((n_studies, sample.n_groups, 0, 0))
        weights = np.stack([freq, freq])
        return Records(model, sample, encounters, freq, animal, study, group, weights, counts)

    n_groups = n_studies * sample.n_groups
    members = Members(encounters, freq, among, n_groups)
    counts = model.group_term.counts(members, layout)
    encounters = jax.tree.map(lambda *x: np.concatenate(x, -1), encounters, stand_ins(members))
    freq, among = np.pad(freq, (0, n_groups)), np.append(members.of, np.arange(n_groups))
    weights = model.group_term.weights(
        Members(encounters, freq, among, n_groups), layout, design.covariates.unseen is not None
    )
    return Records(
        model,
        sample,
        encounters,
        freq,
        np.append(animal, np.full(n_groups, STAND_IN)),
        *np.divmod(among, sample.n_groups),
        np.vstack([freq, freq, weights.reshape(-1, len(freq))]),
        counts.reshape(n_studies, sample.n_groups, *counts.shape[1:]),
    )


def stand_ins(members: Members) -> Encounters:
    """For each group, an animal that could have been caught whenever any of the group could."""
    encounters = members.encounters
    surveyed = members.add_up(encounters.surveyed) > 0
    surveyed |= ~surveyed.any(axis=(0, 1)) & surveyed.any(axis=-1, keepdims=True)
    return encounters.take(np.zeros(members.size, dtype=int))._replace(surveyed=surveyed)


def population_shape(data: ProcessedData) -> tuple[int, ...]:
    """The grid of populations in each group whose animals can go unseen."""
    if data.model.counted is None:
        return (0,)
    return data.model.counted(data.encounters.take(np.arange(1)), data.study.layout).shape[:-1]

"""Counts, states and several species, from a log with rows for each visit to a site."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, unknown, warn
from pymark.io.captures.animal_ids import Animals
from pymark.io.captures.capture_occasions import Occasions
from pymark.io.captures.capture_table import Captures, listed
from pymark.io.captures.visit_outcomes import detections
from pymark.io.site_codes import (
    LARGEST_COUNT,
    Values,
    amounts,
    check_values,
    histories_from,
    refuse_large_counts,
)
from pymark.io.tables.column_types import warn_of_spellings
from pymark.io.tables.text_cells import Cells, folded, map_distinct
from pymark.io.tables.typed_tables import texts
from pymark.io.tables.written_numbers import MISSING

_NO_SPECIES = {"", "0", "none", "nothing", "nil", "empty", "blank"}


class Survey(NamedTuple):
    """Where a log says what was found."""

    values: Values
    results: list[Any]  # the column of results, or one for each species; without, rows are finds
    species_column: Any
    species: list[str]

    @property
    def columns(self) -> list[Any]:
        return [*self.results, *[self.species_column] * (self.species_column is not None)]


def survey_of(table: Captures, detected: Any, species: Any, values: Values | None) -> Survey:
    """What the arguments of `build_histories` ask for."""
    given = detected is not None and detected is not False
    results = [table.find(name, "detected") for name in listed(detected)] if given else []
    if not results and (values == "states" or given or (values == "detections" and not species)):
        raise PymarkError("Give `detected`, the column that says what each visit found.")
    if species is not None and len(results) > 1:
        raise PymarkError("Give `species`, or a column for each species in `detected`; not both.")
    column, names = (None, list(map(str, results))) if species is None else _species(table, species)
    check_values(values, names)
    return Survey(values or "detections", results, column, names)


def _species(table: Captures, species: Any) -> tuple[Any, list[str]]:
    """The column of species, and those that are wanted, in order."""
    chosen = None
    if isinstance(species, Mapping) and len(species) == 1:
        ((species, chosen),) = species.items()
    if pd.api.types.is_list_like(species):
        raise PymarkError(
            "`species` names the column of species. To choose among them, give both, as in "
            "species={'animal': ['fox', 'hare']}."
        )
    column = table.find(species, "species")
    cells = texts(raw := table.raw(column))
    warn_of_spellings(cells, column, table.origin)
    present = set(cells[_names_a_species(cells)])
    order = texts(raw.categories) if isinstance(raw, pd.Categorical) else sorted(present)
    names = (
        [x for x in order if x in present]
        if chosen is None
        else list(texts(pd.Series(listed(chosen))))
    )
    if absent := [name for name in names if name not in present]:
        raise unknown("species", absent[0], sorted(present))
    if not names:
        raise PymarkError(
            f"`species` gives no species of the column {column!r}. Name at least one."
        )
    if chosen is None and len(names) > 2:
        try:
            check_values(None, names)
        except PymarkError as error:
            raise PymarkError(f"{error} Write species={{{column!r}: {names[:2]}}}.") from None
    return column, names


def _names_a_species(cells: Cells) -> np.ndarray:
    return map_distinct(
        lambda x: x.lower() not in MISSING and folded(x) not in _NO_SPECIES, cells, bool
    )


def site_histories(
    table: Captures, survey: Survey, sites: Animals, when: Occasions
) -> tuple[Cells, list[str]]:
    """The histories, and remarks on them."""
    found, anything = _by_row(table, survey)
    shape = len(sites.names), len(when.labels)
    visit = sites.of_row * shape[1] + when.position
    rows = pd.DataFrame(found).groupby(visit)
    by_visit = rows.max()
    if survey.values == "counts":
        by_visit = _totals(found[:, 0], visit, table, survey).to_frame()
    if survey.species_column is not None:  # a missing result outweighs the rows of other species
        by_visit = by_visit.mask(
            pd.DataFrame(np.isnan(found)).groupby(visit).any() & (by_visit == 0)
        )
    lists_empty = bool((pd.Series(anything).groupby(visit).max() <= 0).any())
    grid = np.full((shape[0] * shape[1], found.shape[1]), np.nan if lists_empty else 0.0)
    grid[by_visit.index] = by_visit
    are_sightings = not survey.columns
    if (unlisted := len(grid) - len(by_visit)) and not lists_empty and not are_sightings:
        warn(
            f"{table.origin.source}: no visit in the log found nothing, so the {unlisted} without "
            "a row were read as such. If they were not made, give each a row with NA as `detected`."
        )
    missed = np.isnan(grid).any(axis=1)
    # Rows of other species give a zero even where a visit was not made.
    known = grid > 0 if survey.species_column is not None else ~np.isnan(grid)
    if (partly := missed & known.any(axis=1)).any():
        warn(
            f"{table.origin.at(partly[visit])}: a visit that lacks a result for some species "
            "counts as not surveyed for all. Write 0 where one was looked for and not found."
        )
    remarks = [f"Not surveyed: {missed.sum()} of {len(grid)} visits, for want of a result"]
    return histories_from(grid.reshape(*shape, -1), survey.values), remarks * bool(missed.any())


def _by_row(table: Captures, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """(rows, species) what each row found of those wanted, and (rows,) of any species."""
    if not survey.results:
        found = np.ones((len(table.origin.lines), 1))
    elif survey.values == "detections" and survey.species_column is None:
        found = detections(table, survey.results)
    else:
        (name,) = survey.results
        found = amounts(table.raw(name), survey.values, name, table.origin)[:, None]
    if survey.species_column is not None:
        cells = texts(table.raw(survey.species_column))
        if (
            bad := ~(named := _names_a_species(cells)) & (found[:, 0] > 0)
        ).any() and survey.results:
            raise table.origin.error(bad, "this row found something, but names no species.")
        own = cells[:, None] == np.array(survey.species, dtype=object)
        missed = np.isnan(found) & (own | ~named[:, None])
        return np.where(missed, np.nan, np.where(own, found, 0)), found[:, 0] * named
    return found, found.max(axis=1)


def _totals(counts: np.ndarray, visit: np.ndarray, table: Captures, survey: Survey) -> pd.Series:
    """The sum over each visit's rows. A signed zero stands where nothing was counted."""
    rows = pd.Series(counts.clip(0)).groupby(visit)
    totals = rows.sum(min_count=1)
    if not survey.results and (many := totals[visit].to_numpy() > LARGEST_COUNT).any():
        raise table.origin.error(
            many,
            f"one id has more than {LARGEST_COUNT} rows on an occasion, which a history cannot "
            "hold. If it stands for unmarked animals, drop its rows, and give their numbers as "
            "`counts` of process_data. Otherwise use shorter occasions.",
        )
    if survey.results:
        refuse_large_counts(totals[visit].to_numpy(), survey.results[0], table.origin)
    added = (counts > 0) & (counts < totals[visit].to_numpy())
    if survey.results and added.any():
        warn(
            f"{table.origin.at(added)}: the counts of one occasion were added up. If they are of "
            "separate visits, give each its own occasion; see also `primary` and `species`."
        )
    return totals.where(totals > 0, pd.Series(counts).groupby(visit).min())

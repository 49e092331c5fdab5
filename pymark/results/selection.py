"""From labels and covariate values, as people give them, to the real values that they name."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.design.coded_table import first_of, is_among, joint
from pymark.design.time_varying import numbered_set
from pymark.errors import PymarkError, listing, unknown, warn
from pymark.results import no_effect
from pymark.results.cell_table import CellTable
from pymark.results.estimates import Estimates
from pymark.results.fitted_model import FittedModel
from pymark.results.held_covariates import at_their_means, class_means, poolable
from pymark.results.individual_covariates import checked_values
from pymark.results.label_matching import is_numeric, label_keys, matched_keys, pair_up
from pymark.results.row_labels import COORDINATES, own_columns, real_name, tell_apart


@dataclass(frozen=True, eq=False)
class Selection:
    """m values that were asked for.

    Attributes:
        of: Gives their estimates in a fit.
        held: The columns of `labels` that show covariates which were not given.
        cells: (m,) their rows in the table that they were chosen from.
        given: (m,) each covariate that is set.
        asked_in: (m,) the row of the request that names each.
    """

    labels: pd.DataFrame
    of: Callable[[FittedModel], Estimates]
    held: list[str] = field(default_factory=list)
    cells: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    given: dict[str, np.ndarray] = field(default_factory=dict)
    asked_in: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))


def at_cells(
    source: CellTable, cells: np.ndarray, given: dict[str, np.ndarray], fit: FittedModel
) -> Estimates:
    """A fit's estimates in the (m,) cells, each at its own covariates."""
    limits.PREDICTION_CELLS.check(len(cells) * len(fit.design.beta_names))
    places = source.places(fit, cells)
    _require_random(source, fit, given)
    own = source.own_covariates(fit, given) | source.group_covariates(fit, cells)
    estimates = fit.cells(source.name, places, own)
    if (undefined := np.isnan(estimates.value)).any():
        where = pd.Series({name: values[undefined][0] for name, values in given.items()})
        raise PymarkError(
            f"The formula of {real_name(source.name, where)} has no value in {fit.name}. Keep the "
            "covariates within the range of its logarithms, divisions and splines."
        )
    return estimates


def _require_random(source: CellTable, fit: FittedModel, given: dict[str, np.ndarray]) -> None:
    """A column has a typical level only where it does no more than group random terms."""
    block = fit.block(source.name)
    for name in (x for x in source.groupings if x in given and pd.isna(given[x]).any()):
        if name in {*block.design_variables, *block.individual_variables} - {*block.only_group}:
            raise PymarkError(
                f"{name} has no typical level in {fit.name}, where it does more than group random "
                "terms. Name its levels."
            )


def every_row(source: CellTable) -> Selection:
    """All design rows, with individual covariates at their means."""
    cells = np.flatnonzero(source.listed)
    classes = pd.factorize(source.classes()[cells])[0]
    distinct = cells[first_of(classes)]
    labels = source.table.iloc[cells].reset_index(drop=True)
    return Selection(labels, lambda fit: at_cells(source, distinct, {}, fit).take(classes))


def select(
    source: CellTable,
    data: pd.DataFrame,
    pool: bool = False,
    apart: np.ndarray | None = None,
) -> Selection:
    """Each distinct value that each row of `data` names, whatever the other rows are.

    Args:
        pool: Hold numeric covariates that differ among the cells at their means, instead of
            giving a value for each.
        apart: (cells,) numbers whose cells are to be listed separately in any case; -1 for cells
            to leave out.
    """
    labels, given = _read_columns(source, data)
    # Whether a column chooses cells can differ from row to row; rows alike in that go together.
    chooses = {name: _chooses_cells(source, data[name]) for name in labels}
    if settable := [x for x in labels if x in COORDINATES and x in source.design_variables]:
        has_cell = _names_a_cell(source, data, chooses)
        chooses |= {name: chooses[name] & has_cell for name in settable}
    kinds = joint(chooses.values(), len(data))
    parts = []
    for first in first_of(kinds):
        rows = np.flatnonzero(kinds == kinds[first])
        own, values = data.iloc[rows], {name: each[rows] for name, each in given.items()}
        chosen = [name for name in labels if chooses[name][first]]
        for name in (name for name in labels if name not in chosen):
            if name in source.design_variables:
                values[name] = _values(source, own[name], None)
            else:
                own = own.drop(columns=name)
        part = _select_alike(source, own, chosen, values, pool, apart)
        parts.append(replace(part, asked_in=rows[part.asked_in]))
    return parts[0] if len(parts) == 1 else _merged(source, parts)


def _chooses_cells(source: CellTable, column: pd.Series) -> np.ndarray:
    """(rows,) False where a coordinate is set between its cells, an unused label is blank, or a
    grouping is at its typical level."""
    if (typical := source.is_typical(column)).any():
        return ~typical
    if column.name not in source.design_variables:
        return column.notna().to_numpy()
    if is_numeric(source.table[column.name]):
        return column.isin(source.coded.levels(str(column.name))).to_numpy()
    return np.ones(len(column), dtype=bool)


def _names_a_cell(
    source: CellTable, data: pd.DataFrame, chooses: dict[str, np.ndarray]
) -> np.ndarray:
    """(rows,) whether its labels occur together, as a Time and an Age from a grid may not."""
    kinds, found = joint(chooses.values(), len(data)), np.ones(len(data), dtype=bool)
    for first in first_of(kinds):
        rows, chosen = kinds == kinds[first], [name for name in chooses if chooses[name][first]]
        if len(chosen) > 1:
            own, asked = label_keys(source.coded, data[rows], chosen)
            found[rows] = is_among(asked, own)
    return found


def _merged(source: CellTable, parts: list[Selection]) -> Selection:
    asked_in = np.concatenate([part.asked_in for part in parts])
    order = np.argsort(asked_in, kind="stable")
    cells = np.concatenate([part.cells for part in parts])[order]
    given = {
        name: np.concatenate(
            [
                x.given[name] if name in x.given else source.table[name].to_numpy()[x.cells]
                for x in parts
            ]
        )[order]
        for name in dict.fromkeys(name for part in parts for name in part.given)
    }
    labels = pd.concat([part.labels for part in parts]).iloc[order].reset_index(drop=True)
    held = list(dict.fromkeys(name for part in parts for name in part.held))
    columns = [name for name in labels if name not in held] + held
    between = [x for x in COORDINATES if x in given and any(x not in part.given for part in parts)]
    if between and (uneven := [x for x in held if x in given and np.ptp(given[x]) > 1e-12]):
        warn(
            f"{listing(uneven, 3)} is at a cell's own value where {between[0]} is that of a cell, "
            f"and at its mean elsewhere. For a smooth trend, give {uneven[0]} a value too."
        )
    of = partial(at_cells, source, cells, given)
    return Selection(labels[columns], of, held, cells, given, asked_in[order])


def _select_alike(
    source: CellTable,
    data: pd.DataFrame,
    labels: list[str],
    given: dict[str, np.ndarray],
    pool: bool,
    apart: np.ndarray | None,
) -> Selection:
    """`select`, for rows in which the same columns choose cells and the same ones are set."""
    named, cell_key, row_key = _named_cells(source, data, labels, given)
    pooled = poolable(source, [*data.columns, *given]) if pool else []
    classes, table = source.classes(frozenset([*given, *pooled])), source.coded
    if apart is not None:
        named, classes = named & (apart >= 0), joint([classes, apart], len(apart))
    if len(cells := np.flatnonzero(named)) < len(named):
        table, classes, cell_key = table.take(cells), classes[cells], cell_key[cells]
    no_effect.warn_of_labels(source, table, labels, classes)
    classes = joint([cell_key, classes], len(cells))

    variables = [name for name in source.design_variables if name not in [*given, *pooled]]
    wanted = [*labels, *own_columns(source.block, source.data), *variables]
    if set(given) - {*source.individual, *source.design_variables, *source.groupings}:
        wanted += ["session", "time"]  # for the columns of a numbered set
    kept, shown = tell_apart(table, classes, [n for n in wanted if n in table], source.data)
    row, place = pair_up(row_key, cell_key[kept])
    chosen = kept[place]

    given = {name: values[row] for name, values in given.items()}
    held = {
        name: class_means(source, name, table, cells, classes)[classes[chosen]] for name in pooled
    }
    no_effect.warn_of_flat_lines(source, cells[chosen], given, held)
    no_effect.warn_of_companions(source, given, pooled)
    given |= held
    held |= at_their_means(source, cells[chosen], given)
    parts = (
        source.table[shown].iloc[cells[chosen]],
        data[[name for name in data if name not in shown]].iloc[row],
        pd.DataFrame({name: values for name, values in held.items() if name not in shown}),
    )
    frame = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    of = partial(at_cells, source, cells[chosen], given)
    return Selection(frame, of, [*held], cells[chosen], given, row)


def _read_columns(source: CellTable, data: pd.DataFrame) -> tuple[list[str], dict[str, np.ndarray]]:
    """The columns that may choose cells, and the values of those that set covariates."""
    table, labels, given, unused = source.table, [], {}, []
    levels: dict[str, Any] = {name: x for name, x in source.groupings.items() if name not in table}
    levels |= {name: each.levels for name, (each, _) in source.individual.items()}
    for name, (each, _) in source.individual.items():
        levels |= dict.fromkeys(each.columns, each.levels)
        if name in data and (both := [c for c in each.columns if c != name and c in data]):
            raise PymarkError(f"{name} and its column {both[0]} are both given. Keep one of them.")
    for name, column in data.items():
        in_formula = name in source.design_variables
        if name in source.disputed and (name not in table or is_numeric(table[name])):
            raise PymarkError(
                f"{name!r} differs between the design data or the covariates of the models. Fit "
                "them with the same values of it, or choose cells by group, time and the like."
            )
        if name in table and (name in COORDINATES or not is_numeric(table[name])):
            labels.append(name)
        elif name in levels or in_formula:
            given[name] = _values(source, column, levels.get(name))
        elif name in table or name in source.data.frame or numbered_set(name, source.data.frame):
            unused.append(name)
        else:
            choices = [*source.individual, *table, *levels]
            raise unknown(f"covariate or label of {source.name}:", name, choices)
    if unused:
        no_effect.refuse_unused(source, unused, fatal=not given)
    return labels, given


def _values(source: CellTable, column: pd.Series, levels: list[Any] | None) -> np.ndarray:
    """As formulas take them, with None for the typical level."""
    if not (typical := source.is_typical(column)).any():
        return checked_values(str(column.name), column, levels)
    values = np.full(len(column), None)
    values[~typical] = checked_values(str(column.name), column[~typical], levels)
    return values


def _named_cells(
    source: CellTable, data: pd.DataFrame, labels: list[str], given: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which of the (cells,) the rows name, and keys that pair the cells with the rows."""
    cell_key, row_key = matched_keys(source.name, source.coded, data, labels)
    named = is_among(cell_key, row_key)
    # A cell that is found by subtraction, or reads other columns, comes only if singled out.
    preferred = [] if source.listed.all() else [source.listed]
    for covariate, rows in source.individual.values():
        if any(stated := [column in given for column in covariate.columns]) and len(stated) > 1:
            preferred.append(np.array(stated)[covariate.column_of_row[rows]])
    for wanted in preferred:
        named &= wanted | ~is_among(cell_key, cell_key[named & wanted])
    return named, cell_key, row_key

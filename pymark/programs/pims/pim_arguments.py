"""What a user writes for PIMs, a design matrix and links, as the arrays of a statement."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import number, whole_number
from pymark.design.cells import Cells, absent_states
from pymark.design.mark_tables import OFFSET
from pymark.design.matrix_expressions import CellParser, as_number, covariates_in, evaluate, spell
from pymark.design.pim_layout import pim_layout, pim_title
from pymark.errors import PymarkError, listing, refuse_unknown
from pymark.models.declaration import Parameter
from pymark.processing import ProcessedData


class Matrix(NamedTuple):
    """A design matrix, in the terms of `PimStatement`."""

    matrix: np.ndarray
    source: np.ndarray
    expressions: list[str]


def table_options(parameter: Parameter, given: Any, data: ProcessedData) -> dict[str, Any]:
    """The design options that a table from `Fit.pims` shows by its labels."""
    if not isinstance(given, pd.DataFrame) or "group" not in given.index.names:
        return {}
    levels, options = given.index.to_frame(index=False), dict[str, Any]()
    if parameter.grid.cohorts and "cohort" not in levels:
        options["pim_type"] = "time" if given.columns.name == "time" else "constant"
    return options | left_out_of(parameter, levels, data)


def left_out_of(parameter: Parameter, table: pd.DataFrame, data: ProcessedData) -> dict[str, Any]:
    """`left_out`, of the labels in a table."""
    columns = [axis.column for axis in parameter.grid.axes]
    if not parameter.subtracts_a_state or not set(columns) <= set(table):
        return {}
    return left_out(parameter, set(table[columns].itertuples(index=False, name=None)), data)


def left_out(parameter: Parameter, listed: set[Any], data: ProcessedData) -> dict[str, Any]:
    """The option `subtract_stratum`, if each set has PIMs for all states but one."""
    absent = absent_states(parameter, listed, data)
    return {} if absent is None else {"subtract_stratum": absent}


def pim_indices(name: str, given: Any, cells: Cells, data: ProcessedData) -> np.ndarray:
    """(design rows,) indices from 0, from one index, all rows, or a row for each PIM."""
    if not _is_sequence(given):
        return np.full(len(cells), _index(name, given))
    rows, layout = _rows(name, given), pim_layout(cells)
    found = [len(row) for row in rows]
    if found == [length for pim in layout for length in pim.lengths]:
        return np.array([index for row in rows for index in row], dtype=int)
    by_time = rows * len(layout) if len(rows) == 1 else rows
    if [len(row) for row in by_time] == [pim.lengths[0] for pim in layout]:
        parts = [np.array(row)[pim.columns()] for row, pim in zip(by_time, layout, strict=True)]
        return np.concatenate(parts)
    needed = [f"{pim_title(name, pim, cells, data)} ({listing(pim.lengths)})" for pim in layout]
    raise PymarkError(
        f"The PIMs of {name} have the wrong shape: their rows hold {listing(found, 20)} indices. "
        f"Give rows of these lengths, or only the first row of each PIM: {listing(needed)}."
    )


def _is_sequence(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str | bytes | Mapping)


def _rows(name: str, given: Any, depth: int = 0) -> list[list[int]]:
    items = list(given.to_numpy(dtype=object) if isinstance(given, pd.DataFrame) else given)
    if depth < 4 and items and all(map(_is_sequence, items)):
        return [row for item in items for row in _rows(name, item, depth + 1)]
    return [[_index(name, item) for item in items if pd.isna(item) is not True]]


def _index(name: str, value: Any) -> int:
    index = whole_number(f"An index in the PIM of {name}", value, least=1)
    limits.DESIGN_ROWS.check(index, f"The PIM of {name}")
    return index - 1


def matrix_cells(given: Any) -> np.ndarray:
    """(reals, betas) objects."""
    if isinstance(given, pd.DataFrame) and OFFSET in given:
        raise PymarkError(
            f"design_matrix has a column {OFFSET}, which would get a beta here. Fit a model with "
            "an offset from its formulas, or rename the column to estimate its coefficient."
        )
    rows = given.to_numpy(dtype=object) if isinstance(given, pd.DataFrame) else given
    rows = list(rows) if _is_sequence(rows) else []
    if not rows or not all(map(_is_sequence, rows)):
        raise PymarkError(
            f"design_matrix is {reprlib.repr(given)}. Give a table or a list of rows, with a row "
            "for each index of the PIMs."
        )
    rows = [list(row) for row in rows]
    limits.DESIGN_CELLS.check(len(rows) * len(rows[0]))
    for place, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise PymarkError(
                f"Row {place} of the design matrix has {len(row)} cells, but row 1 has "
                f"{len(rows[0])}. Give each row a cell for every beta."
            )
    cells = [str(int(x) if isinstance(x, bool | np.bool_) else x) for row in rows for x in row]
    return np.array(cells, dtype=object).reshape(len(rows), -1)


def read_matrix(cells: np.ndarray, covariates: Any, places: list[str]) -> Matrix:
    """Parse (reals, betas) texts. `places` says where each row stands, for messages."""
    parser = CellParser(covariates)
    codes, texts = pd.factorize(cells.ravel())
    values, source = np.ones(len(texts)), np.zeros(len(texts), dtype=np.int32)
    expressions: list[str] = []
    for code, text in enumerate(texts):
        try:
            if (value := as_number(text)) is None and covariates_in(cell := parser.parse(text)):
                expressions.append(spell(cell))
                source[code] = len(expressions)
                continue
            values[code] = evaluate(cell, float) if value is None else value
            if np.isnan(values[code]):
                raise PymarkError(f"The cell {text[:80]!r} has no finite value. Correct it.")
        except PymarkError as error:
            row = int(np.argmax(codes == code)) // cells.shape[1]
            raise PymarkError(f"{places[row]}: {error}") from None
    codes = codes.reshape(cells.shape)
    return Matrix(values[codes], source[codes], expressions)


def identity_matrix(n_reals: int, reals: np.ndarray) -> Matrix:
    """A beta for each of the given reals."""
    limits.BETAS.check(len(reals))
    limits.DESIGN_CELLS.check(n_reals * len(reals))
    matrix = (np.arange(n_reals)[:, None] == reals).astype(float)
    return Matrix(matrix, np.zeros(matrix.shape, dtype=np.int32), [])


def identity_names(pims: dict[str, np.ndarray], reals: np.ndarray) -> list[str]:
    """Names such as 3:p for the betas of an identity matrix."""
    used = {name: set(index.tolist()) for name, index in pims.items()}
    return [
        f"{real + 1}:{','.join(name for name in used if real in used[name]) or 'unused'}"
        for real in reals.tolist()
    ]


def fixed_values(given: Any, fixed: np.ndarray) -> np.ndarray:
    """`fixed` with the values of a dict by index put in."""
    if not isinstance(given, Mapping):
        raise PymarkError("fixed must be a dict from index to value, like {4: 1.0}.")
    fixed = fixed.copy()
    for index, value in given.items():
        fixed[_real("fixed", index, len(fixed))] = number(f"fixed[{index}]", value)
    return fixed


def _real(argument: str, index: Any, n_reals: int) -> int:
    if whole_number(f"An index in {argument}", index, least=1) > n_reals:
        raise PymarkError(f"{argument} names index {index}, but the last index is {n_reals}.")
    return int(index) - 1


def real_links(
    given: Any, listed: list[Any], pims: dict[str, np.ndarray], data: ProcessedData
) -> list[str]:
    """The link of each real: as given, else as `listed`, else its parameter's default."""
    links = np.array(listed, dtype=object)
    parameters = data.model.parameters
    if isinstance(given, str):
        given = {each.name: given for each in parameters if each.scale == "probability"}
    if isinstance(given, Mapping):
        names = [key for key in given if isinstance(key, str)]
        refuse_unknown("parameter in links", names, pims)
        for name in names:
            links[pims[name]] = str(given[name])
        for index in given.keys() - names:
            links[_real("links", index, len(links))] = str(given[index])
    elif _is_sequence(given) and len(given := list(given)) == len(links):
        links[:] = [str(link) for link in given]
    elif given is not None:
        raise PymarkError(
            f"links must be one name, a dict by parameter or index, or a list of {len(links)}."
        )
    unstated = pd.isna(links)
    for each in parameters:
        for real in np.unique(pims[each.name][unstated[pims[each.name]]]):
            if links[real] not in (None, each.link):
                raise PymarkError(
                    f"Index {real + 1} serves parameters with the links {links[real]} and "
                    f"{each.link}. Choose one, as in links={{{real + 1}: {each.link!r}}}."
                )
            links[real] = each.link
    return [str(link or "logit").lower() for link in links]

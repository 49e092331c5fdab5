"""Tables with a column for each visit, whose cells are counts, states or detections."""

from dataclasses import replace

import numpy as np

from pymark.errors import PymarkError, warn
from pymark.io.layouts.history_column import check_size
from pymark.io.layouts.occasion_columns import families, fill_blanks, refuse_sums
from pymark.io.site_codes import Values, amounts, histories_from, refuse_large_counts
from pymark.io.tables.table import Table
from pymark.io.tables.text_cells import Cells, map_distinct
from pymark.io.tables.written_numbers import number, numbers
from pymark.io.tables.yes_or_no import DETECTION, answers


def in_one_character(table: Table) -> Table:
    """The table with a code for each count or word in a series of columns, to tell the visits."""

    def code(cell: str) -> str:
        count = number(cell.replace(",", "."))
        return f"{min(abs(count), 9):.0f}" if count % 1 == 0 else cell

    def coded(cells: Cells) -> Cells:
        words = np.where(answers(cells, DETECTION) == 1, "1", "0")
        is_word = np.isin(answers(cells, DETECTION), (0, 1)) & np.isnan(numbers(cells))
        return np.where(is_word, words, map_distinct(code, cells))

    if not table.has_header:
        return table
    series = [name for names in families(table) if len(names) > 1 for name in names]
    return replace(table, columns=table.columns | {x: coded(table.columns[x]) for x in series})


def require_heading(table: Table) -> None:
    """Without names, counts of two digits cannot be told from ids and covariates."""
    if not table.has_header and any((numbers(x) > 9).any() for x in table.columns.values()):
        raise PymarkError(
            f"{table.origin.source} has no row of column names that tells the visits from the "
            "other numbers. Name them y1, y2, ..., or give their positions in `occasions`."
        )


def visit_histories(table: Table, names: list[str], values: Values) -> Cells:
    """The histories for the visits' columns."""
    check_size(len(table), len(names), table.origin.source)
    cells = np.column_stack([table.columns[name] for name in names])
    refuse_sums(numbers(cells.ravel()).reshape(cells.shape), table)
    if not table.has_header and list(cells[0]) == [str(j + 1) for j in range(len(names))]:
        warn(
            f"{table.origin.at(0)}: this was read as a record. If it numbers the visits, name "
            "them y1, y2, ..."
        )
    found = np.column_stack([amounts(table.columns[x], values, x, table.origin) for x in names])
    for name, counts in zip(names, found.T, strict=True):
        refuse_large_counts(counts, name, table.origin)
    missing = np.isnan(found)
    kinds = np.select([cells == "", missing, found <= 0], list(b" .0"), ord("1"))
    # A common species may well be counted on every visit.
    if values != "counts" or (found <= 0).any() or (cells == "").any():
        fill_blanks(kinds, table)
    elif missing.any():
        warn(
            f"{table.origin.at(missing.any(axis=1))}: missing cells were read as not surveyed, "
            "though no cell holds 0. Write 0 where nothing was counted."
        )
    found[missing & (kinds == ord("0"))] = 0
    return histories_from(found[..., None], values)

"""Read encounter histories from a file of any kind."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.errors import PymarkError, listing, warn
from pymark.filesystem import FilePath
from pymark.io.history_frame import reading_of, study_of
from pymark.io.inp.inp_reader import is_inp, read_inp
from pymark.io.layouts.presence_file import is_presence_file, read_presence
from pymark.io.layouts.table_layouts import Choices, frame_of, holds_histories
from pymark.io.site_codes import Values, check_values
from pymark.io.species_sheets import joined_species
from pymark.io.tables.file_kinds import Text, open_source
from pymark.io.tables.table import Table
from pymark.io.tables.typed_tables import frame_table


@checks_keywords
def read_histories(
    path: FilePath | pd.DataFrame | Mapping[str, FilePath | pd.DataFrame],
    *,
    ch: str | int | None = None,
    occasions: Sequence[str | int] | Mapping[str, Sequence[str | int]] | None = None,
    values: Values | None = None,
    freq: str | int | Sequence[str | int] | Literal[False] | None = None,
    group_df: Any = None,
    covariates: Sequence[str] | None = None,
    history_length: int | None = None,
    sheet: str | int | Sequence[str] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> pd.DataFrame:
    """Read the frame that `process_data` takes from a file or a DataFrame.

    The file may be MARK's .inp, delimited text, U-CARE's headed format, PRESENCE's .pao, a workbook
    or an R data file; its content decides, not its name. A table may hold a column of histories, a
    column for each occasion, nests or a recovery array. The other arguments are needed only for
    what the file cannot tell, and an error or a warning names the one to give.

    Args:
        path: The file, or a DataFrame. For several species, a dict of one for each.
        ch: The column of histories. Columns are given by name, or by position counted from 1.
        occasions: The occasions' columns, in order; or a dict of them for each species.
        values: What to keep of the numbers in those columns: "counts", "states", or
            "detections" (whether they are above 0). By default each cell is a code of the history.
        freq: The column that counts the animals of each row, or False if there is none. A list
            has a column for each group, and their names become the column `group`.
        group_df: For .inp, the groups, as in `convert_inp`.
        covariates: For .inp, the names of the covariates, in order.
        history_length: The true number of characters in a history. Puts back leading zeros
            that a spreadsheet has dropped.
        sheet: The sheet of a workbook, or the data frame in an .rda file. A list has one for
            each species.
        encoding: The encoding of text, such as "cp1252".
        separator: The character between cells; " " for any run of blanks.
        decimal: The decimal mark, "." or ",".
        date_format: How the dates of occasions or nest visits are written, such as "%d/%m/%Y".

    Returns:
        A frame with `ch` as text (or the nest columns), `freq` if the file has counts, and the
        other columns. Its `attrs` hold what the file tells about the study: `time_intervals`,
        `begin_time`, `groups` and `species`. Print it to see what was understood.
    """
    choices = Choices(ch, occasions, freq, history_length, decimal, date_format, values)
    species = _species(path, sheet, occasions)
    check_values(values, list(species))

    def read(path: Any, sheet: Any, choices: Choices) -> pd.DataFrame:
        return _read(path, choices, group_df, covariates, sheet, encoding, separator)

    if len(species) > 1:
        sheets = {
            name: read(own_path, own_sheet, replace(choices, occasions=own, values="detections"))
            for name, (own_path, own_sheet, own) in species.items()
        }
        return joined_species(sheets)
    path, sheet, occasions = next(iter(species.values()), (path, sheet, occasions))
    frame = read(path, sheet, replace(choices, occasions=occasions))
    if values is not None and not reading_of(frame).from_columns:
        raise PymarkError(
            f"{reading_of(frame).source} holds whole histories, which are read as they are "
            "written. Leave out `values`, or give `occasions`, the column of each visit."
        )
    return frame


def _species(path: Any, sheet: Any, occasions: Any) -> dict[str, tuple[Any, Any, Any]]:
    """The file, sheet and columns of each species, if any of them is given for each."""
    if isinstance(sheet, list | tuple):
        check_values(None, sheet)
        sheet = {name: name for name in sheet}
    given = [path, sheet, occasions]
    names = [list(each) for each in given if isinstance(each, Mapping)]
    if not names:
        return {}
    if not names[0] or any(set(each) != set(names[0]) for each in names):
        raise PymarkError(
            "Name the same species, and at least one, wherever `path`, `sheet` and `occasions` "
            "are given for each."
        )
    if isinstance(path, Mapping) and any(isinstance(x, list | np.ndarray) for x in path.values()):
        raise PymarkError(
            "A dict gives a file or a DataFrame for each species. Make a DataFrame of these lists."
        )
    return {
        str(name): tuple(each[name] if isinstance(each, Mapping) else each for each in given)
        for name in names[0]
    }


def _read(
    path: Any,
    choices: Choices,
    group_df: Any,
    covariates: Sequence[str] | None,
    sheet: str | int | None,
    encoding: str | None,
    separator: str | None,
) -> pd.DataFrame:
    study = {}
    content: Text | Table
    if isinstance(path, pd.DataFrame):
        content, study = frame_table(path, "The DataFrame"), study_of(path)
    else:
        content = open_source(path, lambda table: holds_histories(table, choices), sheet, encoding)
    of_tables = choices.ch, choices.occasions, choices.freq, choices.date_format, separator
    for_tables = any(given is not None for given in of_tables)
    for_inp = group_df is not None or covariates is not None
    if isinstance(content, Text):
        if not (for_tables or for_inp) and is_presence_file(content.text, content.source):
            return read_presence(content.text, content.source)
        if not for_tables and is_inp(content.text, content.source, for_inp):
            return read_inp(
                content.text,
                content.source,
                group_df,
                covariates,
                history_length=choices.history_length,
                decimal=choices.decimal,
            )
        content = content.table(separator)
    if for_inp:
        raise _not_inp(content)
    return frame_of(content, choices, study)


@checks_keywords
def convert_inp(
    path: FilePath,
    group_df: Any = None,
    covariates: Sequence[str] | None = None,
    use_comments: bool = False,
    *,
    encoding: str | None = None,
    telemetry: bool = False,
) -> pd.DataFrame:
    """Read MARK's .inp format: histories, a recovery matrix, known fates or nests.

    Args:
        path: The file.
        group_df: A DataFrame or dict with a row for each frequency column, such as
            `{"sex": ["Male", "Female"]}`. A list of labels, or the number of groups, makes a
            column named `group`.
        covariates: The names of the individual covariates, in the file's order.
        use_comments: Whether to index the records by the comment on their line.
        encoding: The encoding of the text, which matters only for `use_comments`.
        telemetry: Whether each history is followed by `TotalIn` and `TotalLocations`, as for
            density. A file shows that itself if it has `Areas`, or dots for some animal's.

    Returns:
        A frame of `ch` (or the nest columns), `freq`, the group columns and the covariates, with
        a row for each record and group in the file's order. `attrs["groups"]` names the group
        columns, and `attrs` also holds any `counts` and `areas`, for `process_data`.
    """
    content = open_source(path, lambda table: holds_histories(table, Choices()), None, encoding)
    for_inp = group_df is not None or covariates is not None or use_comments or telemetry
    if isinstance(content, Text):
        if is_inp(content.text, content.source, has_inp_arguments=True):
            if use_comments and content.doubt:
                warn(content.doubt)
            text, source, _ = content
            return read_inp(
                text, source, group_df, covariates, use_comments=use_comments, telemetry=telemetry
            )
        content = content.table()
    if for_inp:
        raise _not_inp(content)
    return frame_of(content, Choices())


def _not_inp(table: Table) -> PymarkError:
    return PymarkError(
        f"{table.origin.source} was read as a table with the columns {listing(table.columns)}, "
        "not as MARK's records. Call `read_histories` without `group_df` and `covariates`."
    )

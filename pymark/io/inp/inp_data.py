"""MARK's data statements to a frame: histories, and the three summary forms."""

import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymark.errors import PymarkError, listing, warn
from pymark.io.inp.inp_columns import covariate_names, split_columns
from pymark.io.inp.inp_counts import FIX_COLUMNS, as_arguments, has_areas, take_counts
from pymark.io.inp.lexer import Statement
from pymark.io.layouts.history_column import check_size, checked_histories
from pymark.io.layouts.nest_columns import NEST_COLUMNS, report_inconsistent_nests
from pymark.io.layouts.recovery_matrix import live_dead, matrix_histories
from pymark.io.tables.text_cells import HISTORY, Cells, Origin, as_cells, quoted
from pymark.io.tables.written_numbers import decimal_mark, narrowed, required_numbers
from pymark.limits import GROUPS

SUMMARY_HEADER = re.compile(
    r"(recovery\s+matrix|known\s+fate|nest\s+survival)(?:\s+group\s*=\s*(\d{1,9}))?", re.IGNORECASE
)


class InpData(NamedTuple):
    """The records of a file, one for each history and group."""

    frame: pd.DataFrame  # `ch` or the nest columns, `freq`, then the covariates
    group: NDArray[np.int64]  # of each record, counted from 0
    line: NDArray[np.int64]  # of each record
    n_groups: int
    of_groups: Mapping[str, Any] = MappingProxyType({})  # any `counts` and `areas`, in their order


class _Block(NamedTuple):
    form: str  # "histories", or the first word of a summary header
    group: int
    line: int
    rows: list[Statement]


def read_data(
    statements: Sequence[Statement],
    source: str,
    n_groups: int | None = None,
    covariates: Sequence[str] | None = None,
    *,
    history_length: int | None = None,
    decimal: str | None = None,
    telemetry: bool = False,
) -> InpData:
    """Convert data statements, in any of MARK's forms.

    `n_groups` and `covariates` (an empty list for none) are worked out where they are None and
    the records leave no doubt. With several groups, a frequency of zero makes no record. With
    `telemetry`, which `Areas` or a pair of dots also show, two numbers of fixes follow a history.
    """
    GROUPS.check(n_groups or 1, source)
    statements, of_groups = take_counts(statements, source)
    telemetry = telemetry or has_areas(of_groups)
    blocks = _blocks(statements, source)
    summaries = [block for block in blocks if block.form != "histories"]
    if summaries:
        n_groups = _summary_groups(summaries, n_groups, source)
    parts = []
    for block in blocks:
        if block.form == "histories":
            part = _histories(
                block.rows, source, n_groups, covariates, history_length, decimal, telemetry
            )
        elif block.form == "nest":
            part = _nests(block, source, covariates, decimal)
            covariates = list(part.frame.columns[len(NEST_COLUMNS) + 1 :])
        else:
            part = _counts_summary(block, source, covariates, decimal)
        parts.append(part)
    _refuse_unlike_blocks(parts, blocks, source)
    n_groups = n_groups or parts[0].n_groups
    return InpData(
        pd.concat([part.frame for part in parts], ignore_index=True),
        np.concatenate([part.group for part in parts]),
        np.concatenate([part.line for part in parts]),
        n_groups,
        as_arguments(of_groups, n_groups, source),
    )


def _blocks(statements: Sequence[Statement], source: str) -> list[_Block]:
    if not statements:
        raise PymarkError(f"{source} holds no records.")
    blocks = [_Block("histories", 0, statements[0].line, [])]
    for statement in statements:
        header = SUMMARY_HEADER.match(statement.text)
        if not header:
            blocks[-1].rows.append(statement)
            continue
        if header.end() < len(statement.text):
            raise PymarkError(
                f"{source}, line {statement.line}: write this header as "
                f"'{header.group(1)} group=1;', with its semicolon."
            )
        form = header.group(1).split()[0].lower()
        blocks.append(_Block(form, int(header.group(2) or 1) - 1, statement.line, []))
    for block in blocks[1:]:
        if not block.rows and block.form != "nest":
            raise PymarkError(f"{source}, line {block.line}: no data follow this header.")
    if not any(block.rows for block in blocks):
        raise PymarkError(f"{source} holds no records.")
    return [block for block in blocks if block.rows]


def _summary_groups(blocks: list[_Block], n_groups: int | None, source: str) -> int:
    highest = max(block.group for block in blocks) + 1
    GROUPS.check(highest, source)
    seen = set()
    for block in blocks:
        where = f"{source}, line {block.line}"
        if not 0 <= block.group < (n_groups or highest):
            raise PymarkError(
                f"{where}: there is no group {block.group + 1}; the groups given are numbered "
                f"from 1 to {n_groups or max(highest, 1)}."
            )
        if block.group in seen:
            warn(f"{where}: group {block.group + 1} has a second header. Both parts were read.")
        seen.add(block.group)
    return n_groups or highest


def _refuse_unlike_blocks(parts: list[InpData], blocks: list[_Block], source: str) -> None:
    def shape(frame: pd.DataFrame) -> tuple[list[str], int]:
        return list(frame.columns), len(frame["ch"].iloc[0]) if "ch" in frame else 0

    for part, block in zip(parts, blocks, strict=True):
        if shape(part.frame) != shape(parts[0].frame):
            raise PymarkError(
                f"{source}, line {block.line}: these data differ in form or in number of "
                f"occasions from those at line {blocks[0].line}. All groups must be alike."
            )


def _histories(
    rows: list[Statement],
    source: str,
    n_groups: int | None,
    covariates: Sequence[str] | None,
    history_length: int | None,
    decimal: str | None,
    telemetry: bool,
) -> InpData:
    cells, origin = _fields(_one_record_each(rows, source), source)
    fixes = {}
    if telemetry or (cells.shape[1] > 3 and (cells[:, 1:3] == ".").all(axis=1).any()):
        fixes, cells = _fixes(cells, origin, decimal), np.delete(cells, [1, 2], axis=1)
    histories = checked_histories(cells[:, 0], origin, history_length)
    if len(histories[0]) < 2:
        raise origin.error(
            0,
            "the history has one character. Write it without blanks, or, for a table with a "
            "column for each occasion, give `occasions` to `read_histories`.",
        )
    bare = cells.shape[1] == 1
    values = np.ones((len(cells), 1)) if bare else _values(cells[:, 1:], origin, decimal)
    n_groups, names = split_columns(values, histories, n_groups, covariates, origin)
    counts = values[:, :n_groups]
    record, group = np.nonzero(counts if n_groups > 1 else np.ones_like(counts))
    if not len(record):
        raise PymarkError(f"{source}: every frequency is zero.")
    columns = {"ch": histories[record], "freq": narrowed(counts[record, group])}
    columns |= {name: each[record] for name, each in fixes.items()}
    columns |= dict(zip(names, values[record, n_groups:].T, strict=True))
    return InpData(pd.DataFrame(columns), group, origin.lines[record], n_groups)


def _fixes(cells: Cells, origin: Origin, decimal: str | None) -> dict[str, NDArray[np.float64]]:
    """The two numbers after each history; NaN for the dots of an animal with no radio."""
    if cells.shape[1] < 4:
        raise origin.error(
            0,
            "with telemetry, a history is followed by its fixes on the site, all its fixes (or two "
            "dots) and its frequency, as in '0110 7 10 1;'.",
        )
    absent = cells[:, 1:3] == "."
    values = _values(np.where(absent, "0", cells[:, 1:3]), origin, decimal)
    return dict(zip(FIX_COLUMNS, np.where(absent, np.nan, values).T, strict=True))


def _nests(
    block: _Block, source: str, covariates: Sequence[str] | None, decimal: str | None
) -> InpData:
    cells, origin = _fields(_one_record_each(block.rows, source, only_numbers=True), source)
    fixed = [*NEST_COLUMNS, "freq"]
    extra = cells.shape[1] - len(fixed)
    if extra < 0 or (covariates is not None and len(covariates) != extra):
        raise origin.error(
            0,
            f"a nest has {cells.shape[1]} numbers, but should have "
            f"{listing([*fixed, *(covariates or [])], 20)}. Check `covariates`.",
        )
    if covariates is None:
        covariates = covariate_names(extra)
        if extra:
            warn(f"{source}: the covariates were named {listing(covariates)}. Give `covariates`.")
    values = _values(cells, origin, decimal).T
    columns = [*map(narrowed, values[: len(fixed)]), *values[len(fixed) :]]
    frame = pd.DataFrame(dict(zip([*fixed, *covariates], columns, strict=True)))
    report_inconsistent_nests(frame, origin)
    return InpData(frame, np.full(len(frame), block.group), origin.lines, 1)


def _counts_summary(
    block: _Block, source: str, covariates: Sequence[str] | None, decimal: str | None
) -> InpData:
    where = f"{source}, line {block.line}"
    if covariates:
        raise PymarkError(f"{where}: this summary form has no covariates. Leave out `covariates`.")
    if block.form == "known":
        frame = _known_fates(block.rows, source, decimal)
    else:
        rows = [_values(*_fields([row], source), decimal)[0] for row in block.rows]
        frame = matrix_histories(rows[:-1], rows[-1], f"{source}, matrix at line {block.line}")
    return InpData(frame, np.full(len(frame), block.group), np.full(len(frame), block.line), 1)


def _known_fates(rows: list[Statement], source: str, decimal: str | None) -> pd.DataFrame:
    cells, origin = _fields(_one_record_each(rows, source, only_numbers=True), source)
    if cells.shape[1] != 2:
        raise origin.error(0, "give two numbers for each interval: at risk, and deaths.")
    check_size(2 * len(cells), 2 * len(cells), source)
    at_risk, deaths = _values(cells, origin, decimal).T
    if (bad := (deaths < 0) | (deaths > at_risk)).any():
        raise origin.error(bad, "the deaths must lie between 0 and the number at risk.")
    counts = np.column_stack([at_risk - deaths, deaths])
    interval, died = np.nonzero(counts)
    if not len(interval):
        raise origin.error(0, "no animal is ever at risk.")
    pairs = zip(interval.tolist(), died.tolist(), strict=True)
    histories = [live_dead(len(cells), i, i if dead else -1) for i, dead in pairs]
    return pd.DataFrame({"ch": histories, "freq": narrowed(counts[interval, died])})


def _one_record_each(
    rows: list[Statement], source: str, only_numbers: bool = False
) -> list[Statement]:
    """The rows, with those that ran together for want of a `;` taken apart."""
    records, unended = [], []
    wrapped = None
    for row in rows:
        lines = [row]
        if "\n" in row.text:
            wrapped = _all_wrapped(rows) if wrapped is None else wrapped
            lines = lines if wrapped else _lines_if_alike(row, only_numbers)
            unended += [line.line for line in lines[:-1]]
        if not row.ended:
            unended.append(lines[-1].line)
        records += lines
    # A file with no semicolon at all is a plain list, not one with a slip in it.
    if unended and rows[0].ended:
        warn(
            f"{source}, line {listing(unended)}: the record does not end with ';'. It was read "
            "as a whole record; check that nothing else is missing from it."
        )
    return records


def _all_wrapped(rows: list[Statement]) -> bool:
    """Whether every record runs over lines in the same way, and no later line is a history."""
    if len(rows) < 2 or len({len(row.text.split()) for row in rows}) > 1:
        return False
    codes = set("".join(row.text.split()[0] for row in rows)) | set("01")
    later = (line.split()[0] for row in rows for line in row.text.split("\n")[1:] if line.strip())
    return not codes.issuperset("".join(later))


def _lines_if_alike(row: Statement, only_numbers: bool) -> list[Statement]:
    numbered = enumerate(row.text.split("\n"), row.line)
    lines = [Statement(text, line) for line, text in numbered if text.strip()]
    if not row.ended and len(lines) > 2:
        return lines
    widths = {len(line.text.split()) for line in lines}
    firsts = [line.text.split()[0] for line in lines]
    histories = len(set(map(len, firsts))) == 1 and all(map(HISTORY.fullmatch, firsts))
    return lines if len(widths) == 1 and (only_numbers or histories) else [row]


def _fields(rows: list[Statement], source: str) -> tuple[Cells, Origin]:
    """The (records, fields) cells of rows that must all be equally wide."""
    origin = Origin(source, np.array([row.line for row in rows]))
    widths = np.array([len(row.text.split()) for row in rows])
    usual = int(np.bincount(widths).argmax())
    if (odd := widths != usual).any():
        first = int(odd.argmax())
        raise origin.error(
            odd,
            f"{quoted(' '.join(rows[first].text.split()))} has {widths[first]} fields where the "
            f"other records have {usual}. Look for a missing value or ';', and put any text "
            "between /* and */.",
        )
    return as_cells(" ".join([row.text for row in rows]).split()).reshape(-1, usual), origin


def _values(cells: Cells, origin: Origin, decimal: str | None) -> NDArray[np.float64]:
    mark = decimal_mark(cells.T, origin, decimal)
    what = "a count or covariate"
    return np.column_stack([required_numbers(column, what, origin, mark) for column in cells.T])

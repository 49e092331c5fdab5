"""Delimited text to a table: the separator is found, and every cell stays text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from pymark.errors import PymarkError, listing
from pymark.io.tables.column_names import HISTORY_NAMES
from pymark.io.tables.heading import find_heading
from pymark.io.tables.stray_rows import is_history
from pymark.io.tables.table import Table
from pymark.io.tables.table_bounds import table_of
from pymark.io.tables.text_cells import Origin, as_cells, folded
from pymark.limits import TABLE_CELLS, TABLE_COLUMNS

_SEPARATORS = ("\t", ";", ",", "|")  # in order of preference
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
# Not an id such as #12 or #A1, nor #N/A.
_COMMENT = re.compile(r"[ \t]*#+([ \t]|$|[-=*]{2}|[A-Za-z]{2}[a-z]*\s)")
_QUOTED = re.compile(r'"[^"]*"')
_SAMPLE_CHARACTERS = 200_000
_SAMPLE_LINES = 200


def read_delimited(text: str, source: str, separator: str | None = None) -> Table:
    """The table in a text. A blank as `separator` stands for any run of blanks and tabs."""
    if separator is not None and not (
        isinstance(separator, str) and len(separator) == 1 and separator not in '"\r\n'
    ):
        raise PymarkError(f"`separator` must be one character, such as ';', not {separator!r}.")
    if hint := _EXCEL_HINT.match(text):
        separator, text = separator or hint.group(1), text[hint.end() - 1 :]
    if "```" in text:
        text = _FENCE.sub("", text)
    text, comments = _without_comments(text)
    found = separator or _find_separator(text)
    if found is None and (inner := _unquoted_lines(text)) and (found := _find_separator(inner)):
        text = inner
    if found == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    # With one column, a separator that cannot occur keeps each line whole.
    rows = _rows(text, found or "\x1f", source)
    if comments:
        rows = _with_commented_heading(rows, comments, found or "\x1f")
    table = gather(rows, source, "line", "refuse" if found == " " else "warn")
    return table.remarking(f"Set aside: line {listing(comments)} (comments)") if comments else table


def _without_comments(text: str) -> tuple[str, dict[int, str]]:
    """The text with its lines that begin with # left empty, and those lines by number."""
    if "#" not in text:
        return text, {}
    lines = text.split("\n")
    comments = {i: line for i, line in enumerate(lines, 1) if _COMMENT.match(line)}
    return "\n".join("" if i in comments else line for i, line in enumerate(lines, 1)), comments


def _with_commented_heading(
    rows: Iterator[tuple[int, list[str]]], comments: dict[int, str], separator: str
) -> Iterator[tuple[int, list[str]]]:
    """Rows that lack a heading, beneath the last comment above them that names their columns.

    That comment is taken out of `comments`.
    """
    top = list(islice((row for row in rows if any(row[1])), 10))
    sample = [as_cells(map(str.strip, row)) for _, row in top]
    if len(set(map(len, sample))) != 1 or find_heading(sample).names is not None:
        return chain(top, rows)
    width = len(sample[0])
    numbered = [row[0] for row in sample] == [str(i + 1) for i in range(len(sample))]
    for line in [line for line in reversed(comments) if line < top[0][0]]:
        text = comments[line].lstrip("# \t")
        parts = text.split(separator) if separator != " " and separator in text else text.split()
        names = [name.strip('" ') for name in parts]
        if numbered and len(names) == width - 1:
            names.insert(0, "#")  # the name of a column of row numbers
        # Prose may speak of a tag or a ring too, but seldom of an id.
        known = len(names) <= width + 2 and {"id", *HISTORY_NAMES} & set(map(folded, names))
        if (known or len(names) == width > 2) and not any(map(is_history, names)):
            del comments[line]
            return chain([(line, names + [""] * (width - len(names)))], top, rows)
    return chain(top, rows)


def gather(rows: Iterable[tuple[int, list[str]]], source: str, unit: str, ragged: str) -> Table:
    """The table in numbered rows of cells; `ragged` is as in `table_of`."""
    cells: list[str] = []
    lines, counts = [], []
    for line, row in rows:
        if row:
            cells += row
            lines.append(line)
            counts.append(len(row))
            if len(cells) > TABLE_CELLS.most:
                TABLE_CELLS.check(len(cells), source)
    widths = np.array(counts, dtype=int)
    widest = int(widths.max(initial=0))
    TABLE_COLUMNS.check(widest, source)
    TABLE_CELLS.check(len(lines) * widest, source)
    grid = np.full((len(lines), widest), "", dtype=object)
    grid[np.arange(widest) < widths[:, None]] = as_cells(map(str.strip, cells))
    return table_of(grid, widths, Origin(source, np.array(lines), unit), ragged)


def _rows(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    line = 1
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise PymarkError(
            f'{source}, line {line}: a quote (") is not closed, or a cell is far too long. '
            "Close or delete the quote."
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell with line breaks holds what looks like later rows, not a long note."""
    return any(cell.count(separator) >= len(row) - 1 for cell in row if "\n" in cell.strip())


def _find_separator(text: str) -> str | None:
    """The separator that most lines have, and have equally often. None for a single column."""
    sample = _QUOTED.sub("q", text[:_SAMPLE_CHARACTERS])
    lines = [line for line in sample.split("\n") if line.strip()][:_SAMPLE_LINES]
    lines = [line for line in lines if line.strip(",;\t ")]
    if not lines:
        return None
    # A tab that only trails its line separates nothing, unless it has company.
    inner_tabs = any("\t" in line.strip() for line in lines[len(lines) // 2 :])
    candidates = _SEPARATORS if inner_tabs else _SEPARATORS[1:]
    scores = {mark: _regularity([line.count(mark) for line in lines]) for mark in candidates}
    best = max(scores, key=lambda mark: scores[mark])
    blanks = _regularity([len(line.split()) - 1 for line in lines])
    if scores[best][0] < 0.5 and best not in lines[-1]:
        return " " if blanks[0] >= 0.5 else None
    if best == "," and blanks > scores[best]:
        only_decimals = not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in lines)
        return " " if only_decimals else best
    # Tabs that line columns up by eye come in runs of uneven length.
    if best == "\t" and blanks == (1, 1) and scores[best] < blanks:
        return " "
    return best


def _regularity(counts: list[int]) -> tuple[float, float]:
    """The share of lines with a separator, and the share with its usual count."""
    present = Counter(count for count in counts if count)
    return present.total() / len(counts), max(present.values(), default=0) / len(counts)


def _unquoted_lines(text: str) -> str:
    """The text of a CSV file that a spreadsheet took for one column and saved again."""
    lines = text.split("\n")
    if not all(line[0] == line[-1] == '"' for line in lines if line):
        return ""
    inner = "\n".join(line[1:-1].replace('""', '"') for line in lines)
    return inner if any(mark in inner.lstrip().split("\n", 1)[0] for mark in _SEPARATORS) else ""

"""The .pao files of Program PRESENCE.

In order: the numbers of sites and surveys; a row of detections for each site, perhaps with a
frequency; the number of site covariates, and for each its name and a row for each site; the same
for survey covariates; the surveys in each season; a title; the names of the sites and surveys.
"""

import re

import numpy as np

from pymark.errors import PymarkError
from pymark.io.history_frame import HistoryFrame, Reading, as_read
from pymark.io.layouts.history_column import check_size
from pymark.io.layouts.occasion_columns import histories_of
from pymark.io.layouts.table_layouts import Choices, frame_of
from pymark.io.tables.column_names import numbered_names
from pymark.io.tables.table import Table, distinct_names
from pymark.io.tables.text_cells import Cells, Origin, as_cells

_SIZES = re.compile(r"\s*(\d{1,9})[ \t,]+(\d{1,9})[ \t,]*\n")


def is_presence_file(text: str, source: str) -> bool:
    """Whether a text begins with two sizes, and a lone number follows that many rows."""
    if not (sizes := _SIZES.match(text)):
        return False
    if source.lower().endswith(".pao"):
        return True
    sites, surveys = map(int, sizes.groups())
    lines = text[sizes.end() :].split("\n", sites + 1)
    ends = 0 < sites < len(lines) and lines[sites].strip().isdigit()
    return ends and surveys > 1 and len(_fields(lines[0])) in (surveys, surveys + 1)


def _fields(line: str) -> list[str]:
    line = line.strip(" ;").rstrip("\t,")
    return [cell.strip() for cell in line.split("\t")] if "\t" in line else re.split("[ ,]+", line)


class _Lines:
    """The lines of a file, taken from the top."""

    def __init__(self, text: str, source: str) -> None:
        self.lines, self.source, self.taken = text.rstrip().split("\n"), source, 0
        while not self.lines[self.taken].strip():
            self.taken += 1

    def take(self, count: int) -> list[str]:
        """The next lines, or as many as are left."""
        self.taken += count
        return [line.strip(" ") for line in self.lines[self.taken - count : self.taken]]

    def line(self) -> str:
        return "".join(self.take(1)).strip()

    def error(self, line: int, expected: str) -> PymarkError:
        return PymarkError(
            f"{self.source}, line {line}: a PRESENCE file has {expected} here. Check the numbers "
            "of sites and surveys on its first line, or save it again from PRESENCE."
        )

    def number(self, what: str) -> int:
        text = self.line() or "0"
        if not text.isdecimal() or len(text) > 4:
            raise self.error(self.taken, f"the number of {what}")
        return int(text)

    def block(self, sites: int, widths: tuple[int, ...], what: str) -> Cells:
        """(sites, cells), with NA for what is missing."""
        first = self.taken + 1
        rows = [_fields(line) for line in self.take(sites)]
        for i in range(sites):
            if i >= len(rows) or len(rows[i]) not in widths or len(rows[i]) != len(rows[0]):
                raise self.error(first + i, f"a row of {widths[0]} value(s) of {what}")
        cells = np.array(rows, dtype=object)
        return np.where(np.isin(cells, ("-", ".", "")), "NA", cells)


def read_presence(text: str, source: str) -> HistoryFrame:
    """The sites with their covariates, and the intervals if the file has seasons."""
    lines = _Lines(text, source)
    sites, surveys = map(int, re.findall(r"\d+", lines.line()))
    check_size(sites, surveys, source)
    if not sites or not surveys:
        raise lines.error(lines.taken, "the numbers of sites and surveys")
    first = lines.taken + 1
    detections = lines.block(sites, (surveys, surveys + 1), "detections")
    origin = Origin(source, np.arange(first, first + sites))
    visits = {f"survey {j + 1}": detections[:, j] for j in range(surveys)}
    columns = [("ch", histories_of(Table(visits, origin), list(visits)))]
    if detections.shape[1] > surveys:
        columns.append(("freq", detections[:, -1]))
    for _ in range(lines.number("site covariates")):
        name = lines.line()
        columns.append((name, lines.block(sites, (1,), repr(name))[:, 0]))
    for _ in range(lines.number("survey covariates")):
        name = lines.line()
        block = lines.block(sites, (surveys,), repr(name))
        columns += zip(numbered_names(name, surveys), block.T, strict=True)
    seasons, title = lines.line().partition(";")[0], lines.line()
    if len(names := lines.take(sites)) == sites:
        columns.insert(0, ("site", as_cells(map(str.strip, names))))
    labels = [label.strip() for label in lines.take(surveys)]
    distinct, namesakes = distinct_names([name for name, _ in columns])
    cells = {name: column for name, (_, column) in zip(distinct, columns, strict=True)}
    choices = Choices(ch="ch", freq="freq" in cells and "freq", history_length=surveys)
    frame = frame_of(Table(cells, origin, namesakes=namesakes), choices)
    if intervals := _intervals(seasons, surveys):
        frame.attrs["time_intervals"] = intervals
    return as_read(frame, Reading(source, labels, [f"Title: {title}"] if title else []))


def _intervals(seasons: str, surveys: int) -> list[float] | None:
    """From the surveys in each season; one number stands for seasons that are all alike."""
    counts = [int(count) for count in re.findall(r"\d{1,9}", seasons)]
    if len(counts) == 1 and counts[0]:
        counts *= surveys // counts[0]
    if sum(counts) != surveys or not 1 < len(counts) < surveys or not all(counts):
        return None
    return [gap for count in counts for gap in [0.0] * (count - 1) + [1.0]][:-1]

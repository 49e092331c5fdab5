"""The PIMs of a MARK input file, held against the grids of its model type."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from pymark.design.cells import Cells, axis_labels, parameter_cells
from pymark.design.pim_layout import Pim, pim_layout, pim_states, pim_title
from pymark.errors import PymarkError, unknown
from pymark.models.declaration import Parameter
from pymark.processing import ProcessedData
from pymark.programs.mark.input_syntax import MarkFile, WrittenPim
from pymark.programs.pims.pim_arguments import left_out
from pymark.programs.statement_reader import Reader

_SESSION = re.compile(r"\bsession ([0-9]{1,9})\b", re.IGNORECASE)
_STATES = re.compile(r"\w+\[(\w)(?:, ?(\w))?\]|\S+ (\w)(?::|(?: to |\|)(\w)\b)")


class Indexed(NamedTuple):
    """One parameter as the file lays it out."""

    parameter: Parameter
    cells: Cells
    reals: np.ndarray  # (design rows,) from 0
    options: dict[str, Any]


def parameter_name(pim: WrittenPim) -> str:
    """RMark's spelling of the parameter in a PIM's header."""
    return pim.title.split()[0].partition("[")[0].replace("''", "DoublePrime").replace("'", "Prime")


def states_named(pim: WrittenPim) -> list[str]:
    """The state in a header such as `S A:Forest`, or both in `Psi A to B`, `pi A|u` or `p[1,2]`."""
    return list(filter(None, match.groups())) if (match := _STATES.match(pim.title)) else []


def _in_axis_order(pim: WrittenPim, data: ProcessedData) -> list[str]:
    """`states_named`, with an event before its state."""
    return sorted(
        states_named(pim), key=lambda code: "|" in pim.title and code in data.study.states
    )


def read_pims(file: MarkFile, data: ProcessedData, n_reals: int) -> list[Indexed]:
    written = defaultdict(list)
    for pim in file.pims:
        if pim.options.count("rows", least=0) and pim.options.count("cols", least=0):
            with file.reader.at(pim.header):
                written[_parameter_of(pim, data)].append(pim)
    return [
        _read_parameter(file, each, written[each.name], data, n_reals)
        for each in data.model.parameters
    ]


def _parameter_of(pim: WrittenPim, data: ProcessedData) -> str:
    name, parameters = parameter_name(pim), data.model.parameters
    matches = [each for each in parameters if name in (each.name, *each.also_called)]
    matches = matches or [each for each in parameters if each.name.lower() == name.lower()]
    if name == "N":  # older versions' name for the number never caught
        matches = matches or [each for each in parameters if each.scale == "count"]
    if not matches:
        raise unknown(f"{data.model.name} parameter", name[:80], [p.name for p in parameters])
    return matches[0].name


def _read_parameter(
    file: MarkFile,
    parameter: Parameter,
    written: list[WrittenPim],
    data: ProcessedData,
    n_reals: int,
) -> Indexed:
    options, subtract = {}, None
    if parameter.sums_over is not None and parameter.subtracts_a_state:
        options = left_out(parameter, {tuple(_in_axis_order(x, data)) for x in written}, data)
    if options:
        destinations = axis_labels(parameter.grid.axes[-1], data)
        subtract = [destinations.index(to) for to in options["subtract_stratum"]]
    with file.reader.at(file.chmatrix.statement):
        cells = parameter_cells(parameter, data, subtract=subtract)
    by_group = defaultdict(list)
    for each in written:
        by_group[each.group - 1].append(each)
    parts = [np.zeros(0, dtype=int)]
    for pim in pim_layout(cells):
        title, states = pim_title(parameter.name, pim, cells, data), pim_states(pim, cells, data)
        waiting = by_group[pim.place["group"]]
        found = next((each for each in waiting if _may_be(each, pim, states, data)), None)
        if found is None:
            line = waiting[0].header if waiting else file.estimate.statement
            raise file.reader.error(line, f"the PIM {title} is missing. Add it.")
        waiting.remove(found)
        parts.append(_indices(file.reader, found, pim, n_reals, parameter.grid.label_early))
    if spare := [each for waiting in by_group.values() for each in waiting]:
        raise file.reader.error(
            spare[0].header,
            f"the PIM {spare[0].title} of group {spare[0].group} is one too many for these data. "
            "Remove it, or check groups=, strata= and the time intervals.",
        )
    return Indexed(parameter, cells, np.concatenate(parts) - 1, options)


def _may_be(written: WrittenPim, pim: Pim, states: list[str], data: ProcessedData) -> bool:
    """Whether nothing in the header says that it is another PIM."""
    session = _SESSION.search(written.title) if "session" in pim.place else None
    if session and int(session[1]) != pim.place["session"] + 1:
        return False
    return not states or _in_axis_order(written, data) in ([], states)


def _indices(
    reader: Reader, written: WrittenPim, pim: Pim, n_reals: int, early: bool
) -> np.ndarray:
    options, title = written.options, written.title
    shape = (options.count("rows"), options.count("cols"))
    needed = (len(pim.lengths), pim.lengths[0])
    if early and shape == (needed[0] + 1, needed[1] + 1):  # older files have a last, unused column
        longer = pim._replace(lengths=[*(length + 1 for length in pim.lengths), 1])
        return _indices(reader, written, longer, n_reals, False)[longer.columns() < needed[1]]
    triangular = bool({"triang", "striang"} & set(options))
    lengths = pim.lengths
    if needed[1] == 1 and shape == needed[::-1]:  # a column of mixtures, written as a row
        lengths = [shape[1]]
    elif shape != needed or (triangular != pim.triangular and min(shape) > 1):
        raise reader.error(
            written.header,
            f"the PIM {title} has the wrong shape. These data need rows={needed[0]} "
            f"cols={needed[1]} {'Triang' if pim.triangular else 'Square'}.",
        )
    if "constant" in options:
        rows = [(written.header, np.full(sum(lengths), options.count("constant")))]
    elif "time" in options:
        columns = pim._replace(lengths=lengths).columns()
        rows = [(written.header, options.count("time") + columns)]
    else:
        rows = [
            (row, np.array(reader.pim_row(row, length, title)))
            for row, length in zip(written.rows, lengths, strict=True)
        ]
    for statement, indices in rows:
        if (stray := (indices < 1) | (indices > n_reals)).any():
            with reader.at(statement):
                raise PymarkError(
                    f"index {indices[stray][0]} of the PIM {title} has no row in the design "
                    f"matrix, whose rows are 1 to {n_reals}. Correct the index, or add the row."
                )
    return np.concatenate([indices for _, indices in rows])

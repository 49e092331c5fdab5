"""The statements of an MSSRVRCV input file."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pymark import limits
from pymark.design.matrix_expressions import as_number
from pymark.errors import PymarkError, listing, unknown
from pymark.io.inp.lexer import Statement, split_statements
from pymark.programs.mssrvrcv.cohort_arrays import Arrays
from pymark.programs.statement_reader import Options, Reader, brief, first_words

UNOBSERVABLE = "U"
FIRST_FIXED = -2  # the PIM code of the first value under FIXED
_MODEL_OPTIONS = ("npar", "addcell", "rcvopt", "nyrs", "nstrat", "nrstrat", "ngrps")
_FIT_OPTIONS = ("novar", "maxfn", "nsig", "name")
_TITLE = re.compile(r"\A\s*proc\s+title\s+'[^'\n]*'", re.IGNORECASE)
_PIM = re.compile(r"(?:(MOV|TAU)-([^\W_]{2})|(PHI|P|F|LAM)-([^\W_]))(\S*)", re.IGNORECASE)


class WrittenPim(NamedTuple):
    header: Statement
    suffix: str  # what follows the standard title, such as a group's name
    codes: np.ndarray  # (cells,) row by row
    rows: list[Statement]

    def row_of(self, faulty: np.ndarray) -> Statement:
        """The row that holds the first faulty cell."""
        ends = np.cumsum(np.arange(len(self.rows), 0, -1))
        return self.rows[np.searchsorted(ends, faulty.argmax(), side="right")]


@dataclass
class Model:
    """One PROC ESTIMATE. `pims` holds, by kind and state codes, a PIM for each group."""

    options: Options
    pims: dict[tuple[str, str], list[WrittenPim]] = field(default_factory=dict)
    design: Options | None = None
    lists: dict[str, list[Statement]] = field(default_factory=dict)  # design, initial and fixed


class MssrvrcvFile(NamedTuple):
    reader: Reader
    options: Options
    arrays: Arrays
    model: Model

    @property
    def seber(self) -> bool:
        return "rcvopt" in self.options


def pim_size(kind: str, n_years: int, seber: bool) -> int:
    """Recoveries, and so Seber's survival, go on after the last release."""
    return n_years - (kind in ("MOV", "P") or (kind == "PHI" and not seber))


def parse(text: str, source: str, name: str | None) -> MssrvrcvFile:
    """Read a whole file, and pick the model of that name or else its only one."""
    statements = split_statements(_TITLE.sub(lambda m: "\n" * m[0].count("\n"), text), source)
    reader = Reader([each for each in statements if first_words(each, 1) != "rem"], source)
    first = next((each for each in reader if first_words(each) != "proc title"), None)
    if first is None or first_words(first) != "proc model":
        raise reader.error(
            first or Statement("", 1),
            "an MSSRVRCV input file begins with 'proc title' and 'proc model'. For a file of "
            "histories, use read_mssrvrcv_histories.",
        )
    options = reader.options(first, 2, _MODEL_OPTIONS)
    arrays, models = _arrays(reader, options), []
    for statement in reader:
        if first_words(statement) == "proc estimate":
            models.append(_model(reader, reader.options(statement, 2, _FIT_OPTIONS), options))
        elif first_words(statement) != "proc stop":
            raise reader.unsupported(statement)
    names = [model.options.get("name", "") for model in models]
    if not models:
        raise PymarkError(f"{source} has no PROC ESTIMATE, so it states no model.")
    if name is not None and name not in names:
        raise unknown(f"model in {source}:", name, names)
    if len(models if name is None else [each for each in names if each == name]) > 1:
        raise PymarkError(f"{source} holds the models {listing(names)}. Name one with `model`.")
    return MssrvrcvFile(reader, options, arrays, models[0 if name is None else names.index(name)])


def _numeric(reader: Reader) -> list[Statement]:
    """The statements from here on that begin with a number."""
    found = []
    while (each := reader.peek()) and as_number(first_words(each, 1)) is not None:
        found += reader.take(1, each)
    return found


def _arrays(reader: Reader, options: Options) -> Arrays:
    n_groups, n_years = options.count("ngrps", 1), options.count("nyrs", least=2)
    n_states, n_strata = options.count("nstrat"), options.count("nrstrat")
    with reader.at(options.statement):
        limits.GROUPS.check(n_groups)
        limits.OCCASIONS.check(n_years)
        limits.STATES.check(max(n_states, n_strata))
        arrays = Arrays.empty(n_groups, n_years, n_states, n_strata)
    for group in range(n_groups):
        left = {}
        for year, state in np.ndindex(n_years - 1, n_states):
            cells = arrays.live[group, year, state, year + 1 :]
            left[year, state] = _cohort(reader, options, cells, "live recaptures", year)
        for year, state in np.ndindex(n_years, n_states):
            cells = arrays.dead[group, year, state, year:]
            header, never = _cohort(reader, options, cells, "dead recoveries", year)
            size = never + cells.sum()
            live_header, expected = left.get((year, state), (header, size))
            if abs(size - expected) > _rounding(size + arrays.live[group, year, state].sum()):
                raise reader.error(
                    header,
                    f"the cohort is {size:g}, but {expected:g} of those released at line "
                    f"{live_header.line} were never recaptured. Make them agree; losses on "
                    "capture come off both.",
                )
            arrays.never[group, year, state] = never
    return arrays


def _rounding(size: float) -> float:
    """How far fractional counts, printed to a few digits, may miss their total."""
    return min(0.02 + 1e-4 * size, 0.5)


def _cohort(
    reader: Reader, options: Options, cells: np.ndarray, what: str, year: int
) -> tuple[Statement, float]:
    """Fill `cells` from the next cohort, and give the number of its animals in none of them."""
    header = next(iter(reader), options.statement)
    keyword, _, text = header.text.partition("=")
    counts = [value for each in _numeric(reader) for value in reader.numbers(each)]
    size = as_number(text.strip())
    if keyword.strip().lower() != "cohort" or size is None or len(counts) != cells.size:
        raise reader.error(
            header,
            f"the {what} of year {year + 1} need 'cohort=size;' and {cells.size} counts for each "
            f"state, but here is {brief(header)} and {len(counts)} counts. Check them, and nyrs, "
            "nstrat, nrstrat and ngrps.",
        )
    if min(counts) < 0 or sum(counts) > size + _rounding(size) or size > 1e15:
        raise reader.error(
            header, f"the counts must be at least 0, and sum to at most the cohort of {size:g}."
        )
    cells[...] = np.reshape(counts, cells.shape)
    return header, max(size - sum(counts), 0.0)


def _model(reader: Reader, options: Options, study: Options) -> Model:
    model = Model(options)
    while (statement := reader.peek()) and (word := first_words(statement, 1)) != "proc":
        reader.take(1, statement)
        if word in model.lists:
            raise reader.error(statement, f"{word.upper()} is given twice. Keep one.")
        if match := _PIM.fullmatch(statement.text):
            key = (match[1] or match[3]).upper(), match[2] or match[4]
            pim = _pim(reader, statement, key[0], match[5].lstrip("-_"), study)
            model.pims.setdefault(key, []).append(pim)
        elif first_words(statement) == "design matrix":
            model.design = reader.options(statement, 2, ("identity", "rows", "cols"))
            model.lists[word] = _numeric(reader)
        elif statement.text.lower() in ("initial", "fixed"):
            model.lists[word] = _numeric(reader)
        elif statement.text.lower() != "pim":
            raise reader.unsupported(statement)
    return model


def _pim(reader: Reader, header: Statement, kind: str, suffix: str, study: Options) -> WrittenPim:
    seber = "rcvopt" in study
    if kind == ("F" if seber else "LAM"):
        raise reader.error(
            header, "recovery PIMs are named LAM with RCVOPT in proc model, and F without it."
        )
    size, rows = pim_size(kind, study.count("nyrs"), seber), _numeric(reader)
    if len(rows) != size:
        raise reader.error(
            header,
            f"the PIM {header.text} has {len(rows)} rows, but needs {size}"
            + (f" {'with' if seber else 'without'} RCVOPT." if kind == "PHI" else "."),
        )
    codes = [reader.pim_row(row, size - place, header.text) for place, row in enumerate(rows)]
    return WrittenPim(header, suffix, np.concatenate(codes), rows)

"""The statements of a MARK input file, sorted out but not yet held against a model type."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from pymark import limits
from pymark.errors import PymarkError
from pymark.io.inp.lexer import Statement
from pymark.programs.statement_reader import Options, Reader, first_words

_DATA_OPTIONS = (
    *("occasions", "groups", "etype", "icovar", "strata", "mixtures", "nodes", "hist", "nohist"),
    *("icmeans", "icfirst", "icuserspecified", "standardize", "events"),
)
_FIT_OPTIONS = ("link", "varest", "noloop", "simanneal", "nostanddm", "useobserved")
_PIM_OPTIONS = ("rows", "cols", "triang", "striang", "square", "constant", "time")
_KEYWORD = re.compile(r"[a-z]+", re.IGNORECASE)
_NUMBERED = re.compile(r"[a-z]+\s*\(\s*(\w+)\s*\)\s*=(.*)", re.IGNORECASE | re.DOTALL)
_PIM = re.compile(r"group ?= ?(\w+) (.+?) (rows ?=.*)", re.IGNORECASE)


class WrittenPim(NamedTuple):
    header: Statement
    group: int
    title: str
    options: Options
    rows: list[Statement]  # none if a shorthand stands for them


@dataclass
class MarkFile:
    """Labels and fixed values are keyed by their number in the file, counted from 1."""

    reader: Reader
    chmatrix: Options
    estimate: Options
    name: str = ""
    settings: dict[str, Statement] = field(default_factory=dict)  # by first word
    records: list[Statement] = field(default_factory=list)
    labels: dict[str, dict[int, str]] = field(default_factory=dict)  # by kind
    pims: list[WrittenPim] = field(default_factory=list)
    fixed: dict[int, Statement] = field(default_factory=dict)
    design: Options | None = None
    design_rows: list[Statement] = field(default_factory=list)
    links: list[Statement] = field(default_factory=list)


def parse(reader: Reader) -> MarkFile:
    """Read a whole file of one model."""
    title = ""
    for statement in reader:
        if first_words(statement) == "proc chmatrix":
            options = reader.options(statement, 2, _DATA_OPTIONS)
            file = MarkFile(reader, options, Options(reader, statement), title)
            _read_data(file)
            _read_model(file)
            return file
        if first_words(statement) != "proc title":
            raise reader.error(
                statement,
                "a MARK input file begins with 'proc title' or 'proc chmatrix'. For a file of "
                "histories alone, use read_histories.",
            )
        title = " ".join(statement.text.split()[2:])
    raise PymarkError(f"{reader.source} has no 'proc chmatrix'. Give a whole MARK input file.")


def after_equals(statement: Statement) -> str:
    return statement.text.partition("=")[2].strip()


def _keyword(statement: Statement) -> str:
    return match[0].lower() if (match := _KEYWORD.match(statement.text)) else ""


def _read_data(file: MarkFile) -> None:
    for statement in file.reader:
        keyword = _keyword(statement)
        if keyword == "proc":
            if first_words(statement) != "proc estimate":
                raise file.reader.unsupported(statement)
            file.estimate = file.reader.options(statement, 2, _FIT_OPTIONS)
            return
        if keyword == "glabel":
            _label(file, statement)
        elif (
            keyword in ("strata", "icovariates", "icvalues")
            or first_words(statement) == "time interval"
        ):
            _setting(file, statement)
        else:
            file.records.append(statement)
    raise PymarkError(f"{file.reader.source} has no 'proc estimate', so it states no model.")


def _read_model(file: MarkFile) -> None:
    reader = file.reader
    for statement in reader:
        keyword = _keyword(statement)
        if keyword == "group":
            file.pims.append(_pim(reader, statement))
        elif keyword in ("blabel", "rlabel", "dlabel"):
            _label(file, statement)
        elif keyword == "model":
            file.name = _name(reader, statement) or file.name
        elif keyword in ("initial", "icvalues") or first_words(statement) == "profile intervals":
            _setting(file, statement)
        elif keyword in ("fixed", "links"):
            _setting(file, statement)
            count = reader.count(statement, keyword, after_equals(statement))
            if keyword == "links":
                file.links = reader.take(count, statement)
            else:
                file.fixed = _fixed(reader, reader.take(count, statement))
        elif first_words(statement) == "design matrix":
            _setting(file, statement)
            _design(file, statement)
        elif first_words(statement) == "proc estimate":
            raise reader.error(statement, "a second model begins. Keep one model in each file.")
        elif first_words(statement) != "proc stop":
            raise reader.unsupported(statement)


def _setting(file: MarkFile, statement: Statement) -> None:
    if (earlier := file.settings.setdefault(_keyword(statement), statement)) is not statement:
        raise file.reader.error(statement, f"this repeats line {earlier.line}. Keep one of them.")


def _numbered(reader: Reader, statement: Statement, least: int = 1) -> tuple[int, str]:
    if not (match := _NUMBERED.fullmatch(statement.text)):
        raise reader.unsupported(statement)
    return reader.count(statement, "the index", match[1], least), " ".join(match[2].split())


def _label(file: MarkFile, statement: Statement) -> None:
    number, text = _numbered(file.reader, statement, least=0)  # RMark labels beta 0 if none is free
    file.labels.setdefault(_keyword(statement), {})[number] = text


def _name(reader: Reader, statement: Statement) -> str:
    parts = [after_equals(statement)]
    while parts[0].startswith("{") and "}" not in parts[-1]:
        parts.append(reader.take(1, statement)[0].text)
    return " ".join("; ".join(parts).removeprefix("{").removesuffix("}").split())


def _fixed(reader: Reader, statements: list[Statement]) -> dict[int, Statement]:
    fixed: dict[int, Statement] = {}
    for statement in statements:
        if _keyword(statement) != "parm":
            raise reader.error(statement, "fixed= announces more parm(i)=value than there are.")
        index, text = _numbered(reader, statement)
        if index in fixed and fixed[index].text != text:
            raise reader.error(statement, f"parm({index}) is fixed twice. Keep one value.")
        fixed[index] = statement._replace(text=text)
    return fixed


def _pim(reader: Reader, header: Statement) -> WrittenPim:
    if not (match := _PIM.fullmatch(" ".join(header.text.split()))):
        raise reader.error(header, "write a PIM's header as 'group=1 Phi rows=6 cols=6 Triang'.")
    options = reader.options(header._replace(text=match[3]), 0, _PIM_OPTIONS)
    n_rows = 0 if {"constant", "time"} & set(options) else options.count("rows", least=0)
    rows = reader.take(n_rows if options.count("cols", least=0) else 0, header)
    for row in rows:
        if _keyword(row):
            raise reader.error(
                row, f"the PIM {match[2]} of line {header.line} has fewer than its {n_rows} rows."
            )
    return WrittenPim(header, reader.count(header, "group", match[1], 1), match[2], options, rows)


def _design(file: MarkFile, header: Statement) -> None:
    reader = file.reader
    file.design = reader.options(header, 2, ("constraints", "covariates", "identity"))
    n_rows, n_columns = file.design.count("constraints"), file.design.count("covariates", least=0)
    with reader.at(header):
        limits.BETAS.check(n_columns)
        limits.DESIGN_ROWS.check(n_rows)
        limits.DESIGN_CELLS.check(n_rows * n_columns)
    if "identity" not in file.design:
        file.design_rows = reader.matrix_rows(header, n_rows, n_columns) if n_columns else []
    elif n_rows != n_columns:
        raise reader.error(header, "an identity matrix needs as many columns as rows.")

"""`read_mark_input`: a whole MARK input file as a model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.data.conventions import DEFAULT, conventions_name
from pymark.data.histories import NOT_SURVEYED
from pymark.design.from_pims import PimStatement
from pymark.errors import listing, warn
from pymark.filesystem import FilePath
from pymark.io.inp.lexer import split_statements
from pymark.io.tables.decoding import file_name, read_text
from pymark.processing import ProcessedData
from pymark.programs.mark.input_covariates import of_first_record, reported_at, standardised
from pymark.programs.mark.input_data import covariate_columns, distinct_labels, mark_data
from pymark.programs.mark.input_links import read_links
from pymark.programs.mark.input_pims import Indexed, read_pims
from pymark.programs.mark.input_syntax import MarkFile, parse
from pymark.programs.pims.pim_arguments import Matrix, identity_matrix, read_matrix
from pymark.programs.pims.pim_model import PimModel, Profiles
from pymark.programs.statement_reader import Reader

_OPTIONS_OF_LATER_VERSIONS = {"nodes", "mixtures", "icmeans"}


@checks_keywords
def read_mark_input(
    path: FilePath,
    *,
    encoding: str | None = None,
    conventions: str = DEFAULT,
    drop_impossible: bool = False,
) -> PimModel:
    """Read the batch input of Program MARK: its data, PIMs, design matrix and links.

    Args:
        path: A file that MARK's interface or RMark wrote, from `proc title` to `proc stop`.
        encoding: The file's text encoding; by default it is detected.
        conventions, drop_impossible: As for `process_data`.

    Returns:
        A `PimModel`. Its `fit()` starts from the file's initial values as well as the usual ones.

    Example:
        >>> fit = read_mark_input("mark001.inp").fit()
    """
    text, source = read_text(path, encoding), file_name(path)
    return model_of_mark_text(
        text, source, conventions=conventions_name(conventions), drop_impossible=drop_impossible
    )


def model_of_mark_text(text: str, source: str, **processing: Any) -> PimModel:
    return model_of_mark_file(parse_text(text, source), **processing)


def parse_text(text: str, source: str) -> MarkFile:
    return parse(Reader(split_statements(text, source), source))


def model_of_mark_file(file: MarkFile, **processing: Any) -> PimModel:
    data = mark_data(file, **processing)
    if not file.pims:
        raise file.reader.error(
            file.estimate.statement,
            "the model has no PIMs. Add one for each parameter, such as 'group=1 Phi rows=6 "
            "cols=6 Triang Constant=1;'.",
        )
    matrix = _design_matrix(file)
    n_reals, n_betas = matrix.matrix.shape
    parts = read_pims(file, data, n_reals)
    fixed = _fixed(file, parts, n_reals)
    reason, held = _why_no_saturated_model(file, data), reported_at(file, data)
    profiles = _profiles(file, parts, n_reals)
    notes = [f"The deviance is -2lnL, as in MARK: {reason}."] * bool(reason)
    if "standardize" in file.chmatrix and matrix.expressions:
        notes.append("The betas are those of standardised covariates. Predict on the data's scale.")
    if profiles.parameters:
        notes.append(
            f"The file asks for profile intervals of {listing(profiles.parameters)}. The tables "
            "hold the usual ones; `profile_intervals` and `pymark run` give the others."
        )
    statement = PimStatement(
        data,
        file.name or file.reader.source,
        {part.parameter.name: part.reals for part in parts},
        *matrix._replace(expressions=standardised(file, matrix.expressions, data)),
        links=read_links(file, parts, fixed, data.study.layout.conventions),
        fixed=fixed,
        beta_names=distinct_labels(file.labels.get("blabel", {}), n_betas, "B"),
        options={part.parameter.name: part.options for part in parts},
        saturated=0.0 if reason else None,
        notes=notes,
        reported_at=held,
    )
    for part in parts:
        if part.parameter.plus_seen:
            statement = _fixed_by_group(statement, part)
    if statement.expressions and data.model.estimates_unseen:
        statement = _with_unseen(file, statement)
    with file.reader.at(None):
        _ = statement.design
    return PimModel._of(statement, _initial(file, n_betas), profiles)


def _design_matrix(file: MarkFile) -> Matrix:
    if file.design is None:
        raise file.reader.error(
            file.estimate.statement,
            "the model has no design matrix. Add one, such as 'design matrix constraints=2 "
            "covariates=2 identity;'.",
        )
    n_reals = file.design.count("constraints")
    if not file.design_rows:
        return identity_matrix(n_reals, np.arange(file.design.count("covariates", least=0)))
    cells = np.array([row.text.split() for row in file.design_rows], dtype=object)
    return read_matrix(
        cells, covariate_columns(file), list(map(file.reader.where, file.design_rows))
    )


def _fixed(file: MarkFile, parts: list[Indexed], n_reals: int) -> np.ndarray:
    reader, fixed = file.reader, np.full(n_reals, np.nan)
    for index, statement in file.fixed.items():
        values = reader.numbers(statement)
        if index > n_reals or len(values) != 1:
            raise reader.error(
                statement, f"parm({index}) needs one value, and an index from 1 to {n_reals}."
            )
        fixed[index - 1] = values[0]
    for parameter, _, reals, _ in parts:
        low, high = parameter.scale.low, parameter.scale.high
        if len(wrong := reals[(fixed[reals] < low) | (fixed[reals] > high)]):
            statement = file.fixed[wrong[0] + 1]
            raise reader.error(
                statement,
                f"parm({wrong[0] + 1})={statement.text} fixes {parameter.name} outside "
                f"[{low:g}, {high:g}]. Give the value on the real scale, not the link's.",
            )
    return fixed


def _fixed_by_group(statement: PimStatement, part: Indexed) -> PimStatement:
    """Groups that share a fixed N differ in the number unseen, so each needs a real of its own."""
    index, rows = part.reals.copy(), np.arange(len(statement.fixed))
    repeated = pd.Index(index).duplicated() & ~np.isnan(statement.fixed[index])
    copied = np.append(rows, index[repeated])
    index[repeated] = len(rows) + np.arange(repeated.sum())
    return replace(
        statement,
        pims=statement.pims | {part.parameter.name: index},
        matrix=statement.matrix[copied],
        source=statement.source[copied],
        links=[statement.links[real] for real in copied],
        fixed=statement.fixed[copied],
    )


def _profiles(file: MarkFile, parts: list[Indexed], n_reals: int) -> Profiles:
    """From a statement like `Profile Intervals chat=1.5 1 2;`, whose last numbers are reals."""
    if (statement := file.settings.get("profile")) is None:
        return Profiles()
    words = statement.text.lower().replace("=", " ").split()[2:]
    has_chat = words[:1] == ["chat"]
    numbers = file.reader.numbers(statement._replace(text=" ".join(words[has_chat:])))
    chat, reals = (numbers[0] if has_chat and numbers else 1.0), np.array(numbers[has_chat:]) - 1
    if chat <= 0 or not np.isin(reals, np.arange(n_reals)).all():
        raise file.reader.error(
            statement, f"give a positive chat, then indices of real parameters from 1 to {n_reals}."
        )
    listed = tuple(map(int, reals if len(reals) else range(n_reals)))
    asked = [part for part in parts if np.isin(part.reals, listed).any()]
    return Profiles(tuple(part.parameter.name for part in asked), chat, listed)


def _initial(file: MarkFile, n_betas: int) -> list[float] | None:
    if (statement := file.settings.get("initial")) is None:
        return None
    if len(values := file.reader.numbers(statement, skip=1)) != n_betas:
        raise file.reader.error(
            statement, f"initial has {len(values)} values for {n_betas} betas. Give one for each."
        )
    return values or None


def _why_no_saturated_model(file: MarkFile, data: ProcessedData) -> str:
    if covariate_columns(file):
        return "the file declares individual covariates"
    early = "hist" in file.chmatrix and not _OPTIONS_OF_LATER_VERSIONS & set(file.chmatrix)
    if early and (data.histories.live == NOT_SURVEYED).any():
        return "histories hold dots, and the file is in the style of version 6"
    return ""


def _with_unseen(file: MarkFile, statement: PimStatement) -> PimStatement:
    frame = statement.data.frame
    note = (
        "As in MARK, the animals never caught are given the covariates of the first record "
        f"(line {frame.index[0]}), so the estimates depend on the order of the records."
    )
    warn(f"{file.reader.source}: {note} A Huggins type, or a formula, avoids that.")
    unseen = of_first_record(file, statement.data)
    return replace(statement, unseen=unseen, notes=[*statement.notes, note])

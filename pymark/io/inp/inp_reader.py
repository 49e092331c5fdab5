"""MARK's .inp files: recognise one, and put names to its groups and covariates."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.history_frame import Reading, as_read
from pymark.io.inp.inp_columns import covariate_column
from pymark.io.inp.inp_counts import COUNT_HEADER, by_group, group_keys
from pymark.io.inp.inp_data import SUMMARY_HEADER, InpData, read_data
from pymark.io.inp.inp_notes import STUDY_NOTES, read_notes
from pymark.io.inp.lexer import COMMENT, Statement, comments_by_line, statements_of, strip_comments
from pymark.io.layouts.nest_columns import NEST_COLUMNS
from pymark.io.layouts.recovery_array import warn_of_fully_recovered
from pymark.io.tables.text_cells import HISTORY, quoted
from pymark.io.tables.written_numbers import is_number
from pymark.limits import GROUPS

_SAMPLE_CHARACTERS = 500_000
_MOST_TITLE_LINES = 20
_PROC = re.compile(r"proc\s+(title|chmatrix)", re.IGNORECASE)
# A title may well begin "Nest survival", but has no `group=` and no last semicolon.
_SUMMARY_LINE = re.compile(
    rf"^[ \t]*{SUMMARY_HEADER.pattern}(?(2)|[ \t]*;\s*\d)", re.IGNORECASE | re.MULTILINE
)
_GROUP_LINE = re.compile(
    rf"^[ \t]*(?:{COUNT_HEADER.pattern}(?(2)|(?!))|areas[ \t=]+[\d.][^;\n]*);?",
    re.IGNORECASE | re.MULTILINE,
)
_COMMA_AFTER_HISTORY = re.compile(r"^[ ,]*[0-9A-Za-z.]{2,} *,", re.MULTILINE)
_END_OF_LINE_COMMENT = re.compile(r"(^[ \t]*(#|```)|//).*", re.MULTILINE)
_RESERVED = ("ch", "freq", *NEST_COLUMNS)


def is_inp(text: str, source: str, has_inp_arguments: bool) -> bool:
    """Whether a text is MARK's records and not a table, whatever the file is called."""
    sample = text[:_SAMPLE_CHARACTERS]
    bare = _plain(COMMENT.sub(" ", sample)).strip()
    if (
        _SUMMARY_LINE.search(bare)
        or _PROC.match(bare)
        or (";" in bare and _GROUP_LINE.search(bare))
    ):
        return True
    commented = sample.lstrip(' \t\n"').startswith("/*")
    lines = [line.strip() for line in bare.split("\n") if line.strip()][:200]
    if not lines:
        return commented
    # A table with a trailing separator also ends its lines so, but has one field between two.
    records = [all(map(_is_record, line.rstrip("; \t").split(";"))) for line in lines]
    ended = any(fits and line.endswith(";") for line, fits in zip(lines, records, strict=True))
    if ended and 2 * sum(records) >= len(lines):
        return True
    named = commented or has_inp_arguments or source.lower().endswith(".inp")
    first = lines[0].removesuffix(";") or ";"
    return named and ";" not in first and _is_history(first.split()[0])


def _is_record(statement: str) -> bool:
    history, *values = statement.split() or [""]
    return bool(values) and _is_history(history) and (is_number(values[0]) or values[0] == ".")


def _is_history(word: str) -> bool:
    spelt = len(word) > 1 and HISTORY.fullmatch(word)
    return bool(spelt and (re.search(r"\d", word) or word.isupper()) and word not in ("CH", "ID"))


def _plain(text: str) -> str:
    """Text without the quotes and commas that R and spreadsheets add when they save records."""
    if "#" in text or "//" in text or "```" in text:
        text = _END_OF_LINE_COMMENT.sub("", text)
    text = text.replace('"', " ")
    if "," in text and (_COMMA_AFTER_HISTORY.search(text) or re.search(r";[ ,]*,", text)):
        return text.replace(",", " ")
    return text


def read_inp(
    text: str,
    source: str,
    group_df: Any,
    covariates: Sequence[str] | str | None,
    *,
    use_comments: bool = False,
    history_length: int | None = None,
    decimal: str | None = None,
    telemetry: bool = False,
) -> pd.DataFrame:
    """The frame of an .inp file's text; the arguments are those of `convert_inp`."""
    statements = statements_of(_plain(strip_comments(text, source)))
    if statements and _PROC.match(statements[0].text):
        raise PymarkError(
            f"{source} holds a whole analysis. Read it with `read_mark_input` or `read_mssrvrcv`; "
            "from the shell, use `pymark run`."
        )
    if statements:
        statements[0] = _without_title(statements[0], source)
    notes = read_notes(text, source)
    groups = _group_table(notes.get("groups") if group_df is None else group_df)
    names = _covariate_names(notes.get("covariates") if covariates is None else covariates)
    group_columns = [] if groups is None else list(groups.columns)
    names = names and _free_names(names, group_columns)
    _refuse_clashes([*group_columns, *(names or [])])
    n_groups = None if groups is None else len(groups)
    data = read_data(
        statements,
        source,
        n_groups,
        names,
        history_length=history_length,
        decimal=decimal,
        telemetry=telemetry or notes.get("telemetry") is True,
    )
    frame = _with_groups(data, groups)
    if use_comments:
        comments = comments_by_line(text)
        frame.index = pd.Index([comments.get(line) for line in data.line.tolist()], name="id")
    if "ch" in frame:
        warn_of_fully_recovered(frame["ch"].to_numpy(object), frame["freq"].to_numpy(), source)
    # Notes on timing no longer hold once someone has changed the number of occasions.
    if "ch" not in frame or notes.get("history_length") == len(frame["ch"].iloc[0]):
        frame.attrs.update({key: notes[key] for key in STUDY_NOTES if key in notes})
    return as_read(frame, Reading(source))


def _without_title(first: Statement, source: str) -> Statement:
    """The first statement without the lines of prose above it that were not made a comment."""
    lines = first.text.split("\n")
    for start, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if _is_record(line) or _SUMMARY_LINE.match(line + ";0") or _GROUP_LINE.match(line):
            title = " ".join(" ".join(lines[:start]).split())
            if not re.search("[a-z]{2}", title) or re.search(r"\b[01]{3,}\b|^\d", title):
                break
            warn(f"{source}, line {first.line}: {quoted(title)} was passed over as a title.")
            return first._replace(text="\n".join(lines[start:]).strip(), line=first.line + start)
    return first


def _with_groups(data: InpData, groups: pd.DataFrame | None) -> pd.DataFrame:
    frame = data.frame
    if groups is None and data.n_groups > 1:
        groups = pd.DataFrame({"group": range(1, data.n_groups + 1)})
        _refuse_clashes(["group", *(name for name in frame if name not in _RESERVED)])
    if groups is not None:
        after_freq = list(frame.columns).index("freq") + 1
        for offset, name in enumerate(groups.columns):
            frame.insert(after_freq + offset, name, groups[name].array.take(data.group))
        frame.attrs["groups"] = list(groups.columns)
    frame.attrs.update(by_group(data.of_groups, group_keys({} if groups is None else groups)))
    return frame


def _group_table(group_df: Any) -> pd.DataFrame | None:
    if group_df is None:
        return None
    if isinstance(group_df, int | np.integer) and not isinstance(group_df, bool):
        GROUPS.check(int(group_df), "`group_df`")
        group_df = range(1, group_df + 1)
    if isinstance(group_df, Sequence | np.ndarray) and not isinstance(group_df, str):
        GROUPS.check(len(group_df), "`group_df`")
        if all(pd.api.types.is_scalar(label) for label in group_df):
            group_df = {"group": list(group_df)}
    elif isinstance(group_df, pd.Series):
        group_df = group_df.to_frame(group_df.name or "group")
    try:
        table = (
            pd.DataFrame(group_df) if isinstance(group_df, pd.DataFrame | Mapping | list) else None
        )
        repeats = table is not None and table.duplicated().any()
    except (TypeError, ValueError):
        table = None
    if table is None or table.empty:
        raise PymarkError(
            "`group_df` needs a row for each frequency column, as in {'sex': ['Male', 'Female']}."
        )
    if repeats:
        raise PymarkError("Two rows of `group_df` are alike. Give each group its own labels.")
    return table.rename(columns=str)


def _covariate_names(covariates: Any) -> list[str] | None:
    if covariates is None:
        return None
    names = [covariates] if isinstance(covariates, str) else covariates
    if not np.iterable(names) or not all(isinstance(name, str) for name in names):
        raise PymarkError(f"`covariates` must be a list of names, not {covariates!r:.60}.")
    return list(names)


def _free_names(covariates: list[str], group_columns: list[str]) -> list[str]:
    columns = [covariate_column(name, group_columns) for name in covariates]
    if renamed := [new for old, new in zip(covariates, columns, strict=True) if new != old]:
        warn(f"The data need some names in `covariates`, so these were used: {listing(renamed)}.")
    return columns


def _refuse_clashes(names: list[str]) -> None:
    if taken := [name for name, count in Counter([*_RESERVED, *names]).items() if count > 1]:
        raise PymarkError(
            f"The name {listing(taken)} is already in use. Choose another in `group_df` or "
            "`covariates`."
        )

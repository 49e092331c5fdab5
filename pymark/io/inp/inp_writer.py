"""Write histories as an .inp file for MARK."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymark.arguments import checks_keywords
from pymark.errors import PymarkError, listing, refuse_unknown, warn
from pymark.filesystem import FilePath, as_path, write_whole
from pymark.io.history_frame import study_of
from pymark.io.inp.inp_counts import FIX_COLUMNS, count_statements, group_keys
from pymark.io.inp.inp_notes import STUDY_NOTES, note
from pymark.io.layouts.history_column import checked_histories
from pymark.io.layouts.nest_columns import NEST_COLUMNS
from pymark.io.tables.column_names import ID_NAMES, is_freq
from pymark.io.tables.text_cells import Cells, Origin, folded, map_distinct
from pymark.limits import GROUPS, HISTORY_CELLS


@checks_keywords
def write_inp(
    data: pd.DataFrame,
    path: FilePath,
    *,
    groups: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    counts: Mapping[str, Any] | None = None,
    areas: Any = None,
    overwrite: bool = False,
) -> None:
    """Write histories or nests as an .inp file that MARK opens.

    Comments at the top name the groups and covariates, in MARK's order, and give the time
    intervals. `read_histories` reads them back, so the file needs no arguments.

    Args:
        data: The frame that `process_data` takes.
        path: The file to write.
        groups: Columns whose combinations each get a frequency column. By default, those in
            `data.attrs["groups"]`.
        covariates: Numeric columns to write. By default, all that are not groups or an id.
        counts, areas: For mark-resight and density, as `process_data` takes them. By default,
            those in `data.attrs`. The columns `TotalIn` and `TotalLocations` follow the history.
        overwrite: Whether to replace a file that exists.
    """
    if not isinstance(data, pd.DataFrame):
        raise PymarkError(
            f"`data` is a {type(data).__name__}. Give the DataFrame that process_data takes."
        )
    data = data.rename(columns=dict.fromkeys(filter(is_freq, data.columns), "freq"))
    if data.empty or data.columns.has_duplicates:
        raise PymarkError("`data` must have records, no column name twice, and at most one `freq`.")
    leading = ["ch"] if "ch" in data else list(NEST_COLUMNS)
    if not set(leading) <= set(data.columns):
        raise PymarkError(f"`data` needs a column `ch` or, for nests, {listing(NEST_COLUMNS)}.")
    origin = Origin("`data`", data.index.to_numpy(), "row")
    group_names = _columns(data, data.attrs.get("groups", []) if groups is None else groups)
    fixes = FIX_COLUMNS if {"ch", *FIX_COLUMNS} <= set(data.columns) else ()
    spare = [name for name in data.columns if name not in {*leading, *fixes, "freq", *group_names}]
    names = _default_covariates(data, spare) if covariates is None else _columns(data, covariates)
    if used := [name for name in names if name not in spare]:
        raise PymarkError(f"{listing(used)} is written already. Leave it out of `covariates`.")
    group, labels = _groups(data, group_names, origin)
    freq = _texts(data, "freq", origin) if "freq" in data else np.full(len(data), "1", object)
    trailing = [_texts(data, name, origin) for name in names]
    ids = _id_comments(data, [name for name in spare if name not in names])
    notes: dict[str, Any] = {"covariates": list(map(str, names))} | (
        {"groups": labels} if labels else {}
    )
    notes |= {key: value for key, value in study_of(data).items() if key in STUDY_NOTES}
    if "ch" in data:
        histories = _histories(data, origin)
        freqs = [np.where(group == g, freq, "0") for g in range(group.max() + 1)]
        tracked = [_fixes(data, name, origin) for name in fixes]
        lines = _records([*ids, histories, *tracked, *freqs, *trailing])
        lines += _of_groups(data, group_names, group_keys(labels), counts, areas)
        notes["history_length"] = len(histories[0])
        notes |= {"telemetry": True} if fixes else {}
    else:
        fields = [*ids, *(_texts(data, name, origin) for name in leading), freq, *trailing]
        lines = []
        for g in range(group.max() + 1):
            lines += [f"Nest Survival Group={g + 1};", *_records([f[group == g] for f in fields])]
    heading = f"/* {group.max() + 1} group(s), {len(names)} individual covariate(s) */"
    lines = [heading, *(note(key, value) for key, value in notes.items()), *lines, ""]
    write_whole("\r\n".join(lines).encode("utf-8", "backslashreplace"), as_path(path), overwrite)


def _of_groups(
    data: pd.DataFrame, names: list[Any], keys: list[Any], counts: Any, areas: Any
) -> list[str]:
    given = {"counts": counts, "areas": areas}
    noted = {name: data.attrs[name] for name in given if given[name] is None and name in data.attrs}
    if noted and names != list(data.attrs.get("groups", [])):
        raise PymarkError(
            f"The {listing(noted)} in data.attrs are for other groups. Give `{min(noted)}`, or "
            "leave `groups` out."
        )
    return count_statements(**given | noted, keys=keys)


def _fixes(data: pd.DataFrame, name: str, origin: Origin) -> Cells:
    cells = data[name].astype(object)
    absent = (cells.isna() | cells.astype(str).str.strip().isin([".", ""])).to_numpy()
    values = pd.to_numeric(cells.mask(absent, 0), errors="coerce")
    return np.where(absent, ".", _texts(values.to_frame(name), name, origin))


def _columns(data: pd.DataFrame, names: Any) -> list[Any]:
    names = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    refuse_unknown("column", names, data.columns)
    return list(dict.fromkeys(names))


def _default_covariates(data: pd.DataFrame, spare: list[Any]) -> list[Any]:
    others = [name for name in spare if folded(name) not in ID_NAMES]
    names = [name for name in others if pd.api.types.is_numeric_dtype(data[name])]
    if text := [name for name in others if name not in names]:
        warn(
            f"An .inp file holds only numbers, so {listing(text)} was left out. "
            "Name it in `groups`, or code it as numbers."
        )
    return names


def _groups(
    data: pd.DataFrame, names: list[Any], origin: Origin
) -> tuple[np.ndarray, dict[str, list[Any]]]:
    """Each record's group, and the groups' labels. The first variable changes fastest."""
    if not names:
        return np.zeros(len(data), int), {}
    if (missing := data[names].isna().any(axis=1).to_numpy()).any():
        raise origin.error(missing, f"the group ({listing(names)}) is missing. Give it a label.")
    keys = data[names[::-1]].reset_index(drop=True)
    group = keys.groupby(list(keys.columns), observed=True).ngroup().to_numpy()
    GROUPS.check(group.max() + 1, listing(names))
    HISTORY_CELLS.check((group.max() + 1) * len(data), listing(names))
    first = np.unique(group, return_index=True)[1]
    return group, {str(name): keys[name].iloc[first].tolist() for name in names}


def _histories(data: pd.DataFrame, origin: Origin) -> Cells:
    cells = data["ch"].to_numpy(object)
    if (bad := ~np.fromiter((isinstance(cell, str) for cell in cells), bool)).any():
        raise origin.error(bad, "`ch` must be text. Read the data with `read_histories`.")
    return checked_histories(cells, origin)


def _texts(data: pd.DataFrame, name: Any, origin: Origin) -> Cells:
    """A numeric column as the shortest decimals that read back exactly."""
    if not pd.api.types.is_numeric_dtype(data[name]):
        raise PymarkError(f"The column {name!r} is not numeric. Name it in `groups`, or recode it.")
    values = data[name].to_numpy(float, na_value=np.nan)
    if (bad := ~np.isfinite(values)).any():
        raise origin.error(
            bad,
            f"{name!r} is missing, which MARK does not allow. Fill it in, or name the columns "
            "to write in `covariates`.",
        )
    return map_distinct(lambda value: repr(float(value) + 0.0).removesuffix(".0"), values)


def _id_comments(data: pd.DataFrame, unwritten: list[Any]) -> list[Cells]:
    candidates = [data[name] for name in unwritten if folded(name) in ID_NAMES]
    candidates += [data.index] if folded(data.index.name) in ID_NAMES else []

    def comment(label: Any) -> str:
        return f"/* {' '.join(str(label).replace('*', ' ').replace(';', ' ').split())} */"

    if not candidates:
        return []
    ids = candidates[0].to_numpy(object)
    comments = map_distinct(comment, ids)
    if len(set(comments)) < len(pd.unique(ids)):
        warn("A comment cannot hold * or ;, and without them some ids are alike. Rename those.")
    return [comments]


def _records(fields: list[Cells]) -> list[str]:
    return [" ".join(record) + ";" for record in zip(*fields, strict=True)]

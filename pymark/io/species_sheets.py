"""One history of several species from a table for each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.history_frame import HistoryFrame, as_read, reading_of
from pymark.io.site_codes import histories_from, noted
from pymark.io.tables.column_names import ID_NAMES, SITE_NAMES
from pymark.io.tables.text_cells import folded
from pymark.io.tables.time_labels import shape_of
from pymark.io.tables.typed_tables import texts
from pymark.io.tables.written_dates import month_number

Sheets = Mapping[str, pd.DataFrame]  # by species, as read


def joined_species(sheets: Sheets) -> HistoryFrame:
    """The sites of the first sheet, with what each sheet found there and says of them."""
    readings = [reading_of(frame) for frame in sheets.values()]
    _refuse_other_visits(sheets)
    study = {key: value for each in sheets.values() for key, value in each.attrs.items()}
    sheets = _spelt_alike(
        sheets, {x for each in readings if each.from_columns for x in each.occasions}
    )
    key = _site_columns(sheets)
    sites = {name: _site_names(frame, key) for name, frame in sheets.items()}
    first = next(iter(sheets))
    for name in sheets:
        if len(odd := sites[first].symmetric_difference(sites[name], sort=False)):
            raise PymarkError(
                f"{first!r} and {name!r} differ in their sites: only one has "
                f"{listing(key) or 'row'} {listing(odd)}. Give every site a row for each species, "
                "with zeros if it was not found."
            )
    aligned = {
        name: frame.iloc[sites[name].get_indexer(sites[first])].reset_index(drop=True)
        for name, frame in sheets.items()
    }
    found = np.stack([_detections(name, frame) for name, frame in aligned.items()], axis=-1)
    if (partly := np.isnan(found).any(axis=2) & ~np.isnan(found).all(axis=2)).any():
        warn(
            f"{partly.sum()} visit(s), at {listing(key) or 'row'} "
            f"{listing(sites[first][partly.any(axis=1)])}, lack a result for some species. They "
            f"count as not surveyed for all, which leaves out {np.nansum(found[partly]):.0f} "
            "detection(s). Write 0 where a species was looked for and not found."
        )
    frame = pd.DataFrame({"ch": histories_from(found, "detections")} | _other_columns(aligned))
    frame.attrs.update(study | noted(None, list(sheets)))
    remarks = [f"Sites matched by: {listing(key) or 'the order of the rows'}"]
    remarks += dict.fromkeys(remark for each in readings for remark in each.remarks)
    source = listing(dict.fromkeys(each.source for each in readings))
    return as_read(frame, readings[0]._replace(source=source, remarks=remarks))


def _spelt_alike(sheets: Sheets, visits: set[str]) -> Sheets:
    """With Site and site as one column, and without those that hold another species' visits."""
    spelling: dict[str, Any] = {}
    renamed = {}
    for species, frame in sheets.items():
        kept = [name for name in frame if name not in visits]
        same = {x: spelling.get(folded(x), x) for x in kept}
        same = {old: new for old, new in same.items() if new not in kept}
        renamed[species] = pd.DataFrame(frame[kept]).rename(columns=same)
        spelling = {folded(name): name for name in kept} | spelling
    return renamed


def _detections(species: str, frame: pd.DataFrame) -> np.ndarray:
    """(sites, visits)"""
    characters = np.array([list(history) for history in frame["ch"]])
    if not np.isin(characters, ["0", "1", "."]).all():
        raise PymarkError(
            f"The histories of {species!r} hold more than 0, 1 and dots. Give its detections "
            "alone, or a column for each visit."
        )
    return np.where(characters == ".", np.nan, characters == "1")


def _refuse_other_visits(sheets: Sheets) -> None:
    (first, model), *_ = sheets.items()
    for name, frame in sheets.items():
        if "ch" not in frame or {"values", "species"} & set(frame.attrs):
            raise PymarkError(f"The data of {name!r} must hold the detections of one species.")
        lengths = [len(each["ch"].iloc[0]) for each in (model, frame)]
        labels = [list(map(str, reading_of(each).occasions)) for each in (model, frame)]
        # fox1 and hare1 may be one visit, but not y1 and y2, or May and June.
        clashing = [
            f"{one} against {other}"
            for one, other in zip(*labels, strict=False)
            if (shape_of(one) == shape_of(other) and folded(one) != folded(other))
            or month_number(one) != month_number(other)
        ]
        if lengths[0] != lengths[1]:
            clashing.insert(0, f"{lengths[0]} against {lengths[1]}")
        for key in model.attrs.keys() & frame.attrs.keys() & {"time_intervals", "begin_time"}:
            clashing += [key] * (not np.array_equal(model.attrs[key], frame.attrs[key]))
        if clashing:
            raise PymarkError(
                f"{first!r} and {name!r} differ in their visits ({clashing[0]}). Give each species "
                "the same columns, with NA where there was no survey."
            )


def _site_names(frame: pd.DataFrame, key: list[Any]) -> pd.Index:
    if not key:
        return pd.RangeIndex(1, len(frame) + 1)
    return pd.Index(map("/".join, zip(*(texts(frame[name].array) for name in key), strict=True)))


def _site_columns(sheets: Sheets) -> list[Any]:
    """The first columns that tell the sites apart in every sheet, those named for it foremost."""
    first, *others = sheets.values()

    def is_of_sites(name: Any) -> bool:
        own = set(texts(first[name].array))
        return len(own) > 1 and all(own & set(texts(each[name].array)) for each in others)

    in_all = [x for x in first if x not in ("ch", "freq") and all(x in each for each in others)]
    named = [name for name in in_all if folded(name) in SITE_NAMES | ID_NAMES]
    shared = list(filter(is_of_sites, in_all))
    ranked = list(dict.fromkeys([*named, *shared]))
    for size in range(1, len(ranked) + 1):
        if all(_site_names(frame, ranked[:size]).is_unique for frame in sheets.values()):
            return ranked[:size]
    if any("freq" in frame and (frame["freq"] != 1).any() for frame in sheets.values()):
        raise PymarkError("Pooled rows do not say which species share a site. Give a row a site.")
    if any(not frame[ranked].equals(first[ranked]) for frame in others if ranked):
        raise PymarkError(
            f"No column tells the sites apart, and the species' rows differ in {listing(ranked)}. "
            "Add a column `site`, with a name of its own for each row."
        )
    warn(
        "No column that the species share names the sites, so their rows were matched in order. "
        "Add a column `site` to be sure."
    )
    return []


def _other_columns(sheets: Sheets) -> dict[Any, pd.Series]:
    """Once if the sheets agree on it, and otherwise for each species."""
    columns = {}
    for name in dict.fromkeys(name for frame in sheets.values() for name in frame if name != "ch"):
        own = {species: frame[name] for species, frame in sheets.items() if name in frame}
        first, *others = own.values()
        if all((texts(first.array) == texts(each.array)).all() for each in others):
            columns[name] = first
            continue
        apart = {f"{name}_{species}": column for species, column in own.items()}
        if name == "freq" or any(new in frame for new in apart for frame in sheets.values()):
            raise PymarkError(f"The species differ in the column {name!r}. Make them agree.")
        if any(column.nunique() > 1 for column in own.values()):
            warn(f"The species differ in the column {name!r}, which is kept as {listing(apart)}.")
        columns |= apart
    return columns

"""Which animal or site each row is of, and the ids that would make one animal of several."""

import re
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.errors import listing, warn
from pymark.io.tables.column_names import NO_ID_WORDS
from pymark.io.tables.text_cells import Origin, folded, quoted

_DIGIT = re.compile(r"\d")
_SCIENTIFIC = re.compile(r"\d(?:[.,](\d+)[eE]\+?|[eE]\+)(\d{1,3})")
_PLACEHOLDER = re.compile(r"0+|-?9{3,}|-1|[1-9][0-9]{5,}0{5}")
_SPREADSHEET_DIGITS = 15


class Animals(NamedTuple):
    """The animals or sites of a log, in the order of their first rows."""

    of_row: np.ndarray  # (rows,)
    ids: dict[Any, Any]  # the columns that identify them
    names: np.ndarray  # for messages

    def named(self, rows: np.ndarray) -> str:
        """The animals of some rows."""
        return listing(self.names[pd.unique(self.of_row[rows])])


def identified_rows(ids: list[pd.Series], origin: Origin) -> np.ndarray:
    """The rows that are not of unmarked animals. Refuses tag numbers that were rounded."""
    # Of several columns, one may well be empty: a bird with a ring on one leg only.
    unmarked = np.ones(len(ids[0]), bool)
    for values in ids:
        texts = [id for id in values.unique().tolist() if isinstance(id, str)]
        _refuse_rounded(values, texts, origin)
        words = list(filter(_is_no_id, filterfalse(_DIGIT.search, texts)))
        unmarked &= values.isin(words).to_numpy(bool)
    if unmarked.any() and not unmarked.all():
        warn(
            f"{origin.at(unmarked)}: {listing(map(quoted, ids[0][unmarked].unique()))} is no id, "
            "so these rows were left out. If it is an animal's name, change it."
        )
    return ~unmarked | unmarked.all()


def _is_no_id(text: str) -> bool:
    # Shorter words, such as NO or ND, could be colour rings.
    return folded(text) in NO_ID_WORDS or text.lower() in ("n/a", "na", "nan")


def _refuse_rounded(ids: pd.Series, texts: list[str], origin: Origin) -> None:
    if ids.dtype.kind == "f":
        rounded = ids.abs() >= 2.0 ** (np.finfo(ids.to_numpy().dtype).nmant + 1)
    else:
        found = filter(None, map(_SCIENTIFIC.fullmatch, texts))
        most = _SPREADSHEET_DIGITS - 1
        rounded = ids.isin([x[0] for x in found if int(x[2]) > min(len(x[1] or ""), most)])
    if rounded.any():
        raise origin.error(
            rounded.to_numpy(bool),
            f"the id {ids[rounded].iloc[0]} was stored as a number and has lost digits, so "
            f"animals may share it. Go back to the original data, and keep {ids.name!r} as text.",
        )


def find_animals(ids: list[pd.Series], occasion: np.ndarray, origin: Origin) -> Animals:
    """The animals that the columns tell apart, with a warning for each doubtful id."""
    ids = list(map(_of_one_type, ids))
    of_row = pd.factorize(ids[0] if len(ids) == 1 else pd.MultiIndex.from_arrays(ids))[0]
    first = np.unique(of_row, return_index=True)[1]
    own = {values.name: values.array[first] for values in ids}
    parts = (map(str, np.asarray(values).tolist()) for values in own.values())
    names = ["/".join(each).removesuffix(".0") for each in zip(*parts, strict=True)]
    _warn_of_similar_ids(names)
    _warn_of_shared_ids(names, of_row, occasion, origin)
    return Animals(of_row, own, np.array(names, dtype=object))


def _of_one_type(ids: pd.Series) -> pd.Series:
    """Stacked tables may hold one ring as a number in some rows, and as text in others."""
    if ids.dtype != object or not pd.api.types.infer_dtype(ids).startswith("mixed"):
        return ids
    return ids.map(lambda id: id.strip() if isinstance(id, str) else str(id).removesuffix(".0"))


def _warn_of_similar_ids(ids: list[str]) -> None:
    plain = pd.Index([id.casefold().lstrip("0") for id in ids], dtype=object)
    if (alike := plain.duplicated(keep=False)).any():
        found = sorted((quoted(ids[i]) for i in np.flatnonzero(alike)), key=str.casefold)
        warn(
            f"The ids {listing(found)} differ only in case or leading zeros, and count as "
            "different animals. If not, spell them alike."
        )


def _warn_of_shared_ids(
    ids: list[str], of_row: np.ndarray, occasion: np.ndarray, origin: Origin
) -> None:
    """Warn of an id on several rows that is unlike the others, in its spelling or its record."""
    rows = np.bincount(of_row)
    again = pd.Series(of_row * (occasion.max() + 1) + occasion).duplicated().to_numpy()
    repeats = np.bincount(of_row, again)
    suspect = (repeats >= 2) & (repeats > 3 * (repeats.sum() - repeats)) & (len(ids) > 3)
    numbered = np.fromiter(map(bool, map(_DIGIT.search, ids)), bool)
    if numbered.mean() >= 0.6:
        suspect |= ~numbered
    # 0, 999 and round numbers are ordinary ids where their neighbours are ids too.
    whole = {int(id) for id in ids if id.isdecimal() and len(id) < 40}
    for i in np.flatnonzero(rows > 1):
        if len(ids[i]) < 40 and _PLACEHOLDER.fullmatch(ids[i]):
            suspect[i] |= whole.isdisjoint(int(ids[i]) + step for step in (-2, -1, 1, 2))
    if all(len(id) > _SPREADSHEET_DIGITS and id[-1] == "0" for id in ids if id.isdecimal()):
        suspect |= np.array([id.isdecimal() for id in ids]) & (len(whole) > 1)
    if (suspect := suspect & (rows > 1)).any():
        names = listing(quoted(ids[i]) for i in np.flatnonzero(suspect))
        warn(
            f"{origin.at(suspect[of_row])}: the id {names} is unlike the others, and each such id "
            "was read as one animal. If it stands for no tag, or is a rounded tag number, correct "
            "or drop these rows."
        )

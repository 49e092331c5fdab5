"""History strings to codes and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.data.histories import NOT_SURVEYED
from pymark.data.refusals import name_rows, refuse_rows
from pymark.errors import PymarkError, listing

_UNKNOWN = -2


def read_characters(frame: pd.DataFrame, width: int = 1) -> np.ndarray:
    """(records, length) code points of the column `ch`, which has `width` for an occasion."""
    if "ch" not in frame and "FirstFound" in frame:
        raise PymarkError("These are nest data, which this model cannot use. Use 'Nest'.")
    if "ch" not in frame:
        raise PymarkError(
            f"The data have no column 'ch', only {listing(frame.columns)}. Name the column of "
            "histories 'ch', or make it with read_histories or build_histories."
        )
    ch = frame["ch"]
    try:
        texts = list(map(str.strip, np.asarray(ch, dtype=object).tolist()))
    except TypeError:
        refuse_rows(ch.isna().to_numpy(), ch, "is a missing history", "Fill in or drop the row.")
        raise _not_text(ch) from None
    lengths = np.fromiter(map(len, texts), dtype=np.int64, count=len(texts))
    limits.OCCASIONS.check(lengths.max() // width, "Column 'ch'")
    counts = np.bincount(lengths)
    usual = int(len(counts) - 1 - counts[::-1].argmax())
    if (odd := lengths != usual).any():
        refuse_rows(
            odd,
            ch,
            f"has length {lengths[odd][0]}, where most histories have {usual}",
            "Histories must be equally long; if leading zeros were lost, read 'ch' as text.",
        )
    if usual == 0:
        raise PymarkError("The histories in column 'ch' are empty. Give one code an occasion.")
    limits.HISTORY_CELLS.check(usual * len(texts))
    return np.array(texts, dtype=f"U{usual}").view(np.uint32).reshape(len(texts), usual)


def _not_text(ch: pd.Series) -> PymarkError:
    row = next(place for place, value in enumerate(ch) if not isinstance(value, str))
    where = f"{name_rows(ch.index[[row]])} is {ch.iloc[row]}"
    if pd.api.types.is_number(ch.iloc[row]):
        return PymarkError(
            f"Column 'ch' holds numbers, not text ({where}), so any leading zeros are gone. Read "
            "the file with read_histories, or with pandas.read_csv(path, dtype={'ch': str})."
        )
    return PymarkError(f"Column 'ch' is not text ({where}). Write each history like '0110'.")


def read_codes(
    ch: pd.Series, characters: np.ndarray, argument: str | None = None, given: Any = None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The codes of some characters, and the labels that they count.

    Labels are `given` in the `argument` of that name, or else found. With no argument, there is
    only the label 1.
    """
    labels: tuple[str, ...] = ("1",)
    if argument:
        labels = check_labels(argument, _found(characters) if given is None else given)
    return _codes(ch, characters, labels, argument), labels


def write_codes(*parts: tuple[np.ndarray, Sequence[str]]) -> pd.DataFrame:
    """The column `ch`, in which each occasion has a character from each (codes, labels)."""
    characters = np.stack([np.array(["0", *labels, "."])[codes] for codes, labels in parts], -1)
    length = characters.shape[1] * len(parts)
    texts = np.ascontiguousarray(characters).reshape(-1, length).view(f"U{length}")
    return pd.DataFrame({"ch": texts.ravel()})


def _found(characters: np.ndarray) -> list[str]:
    found = [chr(point) for point in np.sort(pd.unique(characters.ravel()))]
    return [label for label in found if label.isalnum() and label != "0"] or ["1"]


def check_labels(argument: str, given: Any) -> tuple[str, ...]:
    """The state codes in an argument."""
    labels = [str(label) for label in (given if np.iterable(given) else [given])]
    labels = sorted(labels) if isinstance(given, set | frozenset) else labels
    valid = all(len(label) == 1 and label.isalnum() and label != "0" for label in labels)
    if not (labels and valid and len(set(labels)) == len(labels)):
        raise PymarkError(
            f"{argument} is {given!r}. Give distinct codes of one letter or digit each, other "
            "than 0; letters serve for more than nine states."
        )
    limits.STATES.check(len(labels), argument)
    return tuple(labels)


def _codes(
    ch: pd.Series, characters: np.ndarray, labels: Sequence[str], argument: str | None
) -> np.ndarray:
    codes = np.full(characters.shape, _UNKNOWN, dtype=np.int8)
    for code, label in [(NOT_SURVEYED, "."), *enumerate(["0", *labels])]:
        codes[characters == ord(label)] = code
    strange = codes == _UNKNOWN
    if strange.any():
        remedy = f"add it to {argument}" if argument else "choose a model with states"
        refuse_rows(
            strange.any(axis=1),
            ch,
            f"holds the unknown {'state' if argument else 'character'} "
            f"{chr(characters[strange][0])!r}",
            f"Here a history holds {', '.join(['0', *labels])} or a dot: correct it, or {remedy}.",
        )
    return codes

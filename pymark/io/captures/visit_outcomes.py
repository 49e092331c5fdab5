"""What each row of a log found: a detection or nothing, a state, a loss on capture."""

import string
from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import listing, warn
from pymark.io.captures.animal_ids import Animals
from pymark.io.captures.capture_occasions import Occasions
from pymark.io.captures.capture_table import Captures
from pymark.io.site_codes import amounts
from pymark.io.tables.column_names import DETECTION_NAMES, SESSION_NAMES, TRAIT_NAMES
from pymark.io.tables.text_cells import Origin, folded, map_distinct
from pymark.io.tables.typed_tables import texts
from pymark.io.tables.yes_or_no import ANSWERS, DEATH, DETECTION, answers, required_answers
from pymark.limits import STATES

_STATE_CODES = string.ascii_uppercase + string.ascii_lowercase + "123456789"


def detections(table: Captures, names: list[Any]) -> np.ndarray:
    """(rows, columns) 1 where something was found, 0 where not, and NaN where nobody looked."""
    found = np.column_stack([amounts(table.raw(x), "detections", x, table.origin) for x in names])
    if (empty := np.isnan(found).any(axis=1)).any() and not (found == 0).any():
        warn(
            f"{table.origin.at(empty)}: {' or '.join(map(repr, names))} is empty, which was read "
            "as nothing found, since no row says so in another way. Write 0 for that, to be sure."
        )
        return np.nan_to_num(found)
    return found


def blank_histories(
    found: np.ndarray, animals: Animals, when: Occasions
) -> tuple[np.ndarray, list[str]]:
    """The (animals, occasions) codes before any detection is entered, and remarks on them.

    A log that lists visits which found nothing has no row only where nobody looked.
    """
    shape = len(animals.names), len(when.labels)
    if (found == 1).all():
        return np.full(shape, ord("0"), np.uint8), []
    grid = np.full(shape, ord("."), np.uint8)
    looked = ~np.isnan(found)
    grid[animals.of_row[looked], when.position[looked]] = ord("0")
    first = pd.Series(when.position).groupby(animals.of_row).min().to_numpy()
    marked = np.bincount(animals.of_row, (found == 1) & (when.position == first[animals.of_row]))
    if marked.all():  # every log begins with a capture, so these are animals and not sites
        grid[np.arange(shape[1]) < first[:, None]] = ord("0")
    dots = np.count_nonzero(grid == ord("."))
    return grid, [f"Not surveyed: {dots} of {grid.size} cells, for want of a result"] * bool(dots)


def warn_of_unused_outcomes(
    table: Captures, spare: list[Any], animals: Animals, when: Occasions
) -> None:
    """Warn if the rows, which were all read as detections, look like visits."""
    rows = np.bincount(animals.of_row)
    named = [name for name in spare if folded(name) in DETECTION_NAMES]
    doubtful = [name for name in named if _outcomes(table.raw(name), named=True) is not None]
    # Of marked animals, many are caught once. Sites are nearly all visited again.
    if not doubtful and len(rows) > 2 and (rows > 1).mean() >= 0.7:
        cells = len(np.unique(animals.of_row * len(when.labels) + when.position))
        never_missed = cells >= max(12, 0.95 * len(rows) * len(when.labels))
        varying = [name for name in spare if _varies(table.raw(name), animals)]
        doubtful = [name for name in varying if _may_be_outcome(table.raw(name), name, animals)]
        if never_missed and not doubtful:
            doubtful = [name for name in varying if len(set(texts(table.raw(name)))) == 2]
    if doubtful:
        warn(
            f"{table.origin.source}: every row was read as a detection, but "
            f"{listing(map(repr, doubtful))} may say that some found nothing. If so, give "
            f"detected={doubtful[0]!r} (or `dead`, for known fates); if not, detected=False."
        )


def _outcomes(cells: Any, named: bool) -> np.ndarray | None:
    """A column's answers, if it has nothing but answers, and both of them."""
    found = answers(cells, DETECTION)
    if named and -1 in found:
        found = 1 - answers(cells, DEATH)
    elif 0 not in found and (named or len(set(texts(cells))) == 2):  # ticks and blanks
        found = np.nan_to_num(found)
    return found if set(found[~np.isnan(found)]) == {0, 1} else None


def _varies(cells: Any, animals: Animals) -> bool:
    codes = pd.factorize(texts(cells))[0]
    return len(np.unique(animals.of_row * len(codes) + codes)) > len(animals.names)


def _may_be_outcome(cells: Any, name: Any, animals: Animals) -> bool:
    found = _outcomes(cells, named=False)
    if found is None or folded(name) in TRAIT_NAMES:
        return False
    is_first = ~pd.Series(animals.of_row).duplicated().to_numpy()
    marks_recaptures = any(((found == answer) == is_first).all() for answer in (0, 1))
    # Unlike wind or cloud, counts of a species are often zero.
    return not marks_recaptures and bool(np.mean(found == 0) > 0.1)


def warn_of_pooled_sessions(table: Captures, spare: list[Any], when: Occasions) -> None:
    """Warn if the same occasions come again in each year or session, which were then merged."""
    for name in (name for name in spare if folded(name) in SESSION_NAMES):
        pairs = pd.DataFrame({"session": table.raw(name), "occasion": when.position})
        pairs = pairs.dropna().drop_duplicates()
        shared = pairs[pairs.duplicated("occasion", keep=False)]
        # A winter has two years, but no two winters have the same two.
        if shared.groupby("occasion")["session"].agg(frozenset).duplicated().any():
            warn(
                f"{table.origin.source}: the same occasions come in each {name!r}, and were "
                f"merged. Give primary={name!r} to keep them apart, or add it to `id`."
            )


def state_codes(values: pd.Series) -> tuple[np.ndarray, dict[str, str]]:
    """Each capture's code, and the label of each code."""
    texts = map_distinct(lambda value: str(value).removesuffix(".0"), values.to_numpy(object))
    names = sorted(set(texts), key=lambda name: (len(name) if name.isdigit() else 0, name))
    STATES.check(len(names), f"Column {values.name!r}")
    if len({name.casefold() for name in names}) < len(names):
        warn(
            f"Some of the states {listing(names, 20)} differ only in case. Each counts as a state."
        )
    states = dict(zip(names, names, strict=True))
    if not set(names) <= set(_STATE_CODES):
        states = dict(zip(_STATE_CODES, names, strict=False))
        legend = listing((f"{code} = {name}" for code, name in states.items()), 20)
        hint = f" If 0 means that nothing was found, give detected={values.name!r} and "
        hint = f"{hint}values='states' in place of `state`." if "0" in names else ""
        warn(f"A history has one character for a state, so the states are coded {legend}.{hint}")
    byte = {name: ord(code) for code, name in states.items()}
    return map_distinct(byte.get, texts, np.uint8), states


def report_state_conflicts(
    codes: np.ndarray, animals: Animals, when: Occasions, origin: Origin, on_conflict: str
) -> None:
    """Refuse two states on one occasion, and warn of two in one primary period."""

    def differing(within: np.ndarray) -> np.ndarray:
        states = pd.Series(codes).groupby(animals.of_row * len(when.labels) + within)
        return (states.transform("min") != states.transform("max")).to_numpy()

    if on_conflict == "error" and (rows := differing(when.position)).any():
        raise origin.error(
            rows,
            f"animal {animals.named(rows)} has two states on one occasion. Correct that, "
            "or give on_conflict='first' or 'last'.",
        )
    if when.primary is not None and (rows := differing(when.primary)).any():
        warn(
            f"{origin.at(rows)}: animal {animals.named(rows)} changes state within a "
            "primary period, which robust-design models do not allow."
        )


def signed_frequencies(table: Captures, name: Any, animals: Animals, when: Occasions) -> np.ndarray:
    """(animals,) -1 for those that a column marks as lost on capture, and 1 for the others."""
    words = ANSWERS | {"none": 0}
    lost = required_answers(table.raw(name), words, name, table.origin, "true or false") == 1
    last = pd.Series(when.position).groupby(animals.of_row).transform("max").to_numpy()
    if (early := lost & (when.position < last)).any():
        raise table.origin.error(
            early,
            f"animal {animals.named(early)} is lost here but captured later. "
            "Check its id and dates.",
        )
    return np.where(np.bincount(animals.of_row, lost, len(animals.names)) > 0, -1, 1)

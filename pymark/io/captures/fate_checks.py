"""Known fates and nests, from a log of checks that each found the animal or nest alive or dead."""

from typing import Any

import numpy as np
import pandas as pd

from pymark.errors import PymarkError, listing, warn
from pymark.io.captures.animal_ids import Animals
from pymark.io.captures.capture_occasions import Occasions
from pymark.io.captures.capture_table import Captures
from pymark.io.layouts.history_column import joined
from pymark.io.layouts.nest_columns import NEST_COLUMNS, days_of_season
from pymark.io.tables.text_cells import Cells
from pymark.io.tables.yes_or_no import DEATH, required_answers

_MOST_SKIPPED = 0.2  # of the intervals survived, without a warning


def deaths(table: Captures, name: Any, animals: Animals, when: Occasions) -> np.ndarray:
    """(rows,) 1 where a check found death or failure, 0 for life, and NaN if it could not tell."""
    meaning = "true or 1 for dead, false or 0 for alive, or a word such as alive, hatched or failed"
    dead = required_answers(table.raw(name), DEATH, name, table.origin, meaning)
    death = _per_animal(when.position, dead == 1, animals, "min")[animals.of_row]
    if (revived := (dead == 0) & (when.position > death)).any():
        raise table.origin.error(
            revived,
            f"{animals.named(revived)} is alive after it was found dead. Check its id and dates, "
            f"and that {name!r} is true for dead, not for alive.",
        )
    return dead


def _per_animal(values: np.ndarray, rows: np.ndarray, animals: Animals, how: str) -> np.ndarray:
    """(animals,) the "min" or "max" of the values on some rows; NaN for an animal with none."""
    return pd.Series(np.where(rows, values, np.nan)).groupby(animals.of_row).agg(how).to_numpy()


def known_fates(dead: np.ndarray, animals: Animals, when: Occasions) -> tuple[Cells, np.ndarray]:
    """A live-dead pair for each interval between two occasions, and who was ever at risk.

    An interval counts only if both of its ends were checked. Counting the gaps that an animal is
    later known to have survived would favour survivors, who are more easily found again.
    """
    if len(when.labels) < 2:
        raise PymarkError("Known fates need checks on at least two occasions.")
    alive, died = np.zeros((2, len(animals.names), len(when.labels)), bool)
    alive[animals.of_row[dead == 0], when.position[dead == 0]] = True
    died[animals.of_row[dead == 1], when.position[dead == 1]] = True
    # Checks pooled into one occasion: a death outweighs them, unless the animal entered then.
    entered = alive & (alive.cumsum(axis=1) == 1)
    died[:, 1:] |= (died & entered)[:, :-1]
    alive &= ~died | entered
    ends_dead = alive[:, :-1] & died[:, 1:]
    at_risk = alive[:, :-1] & alive[:, 1:] | ends_dead
    unplaced = died.any(axis=1) & alive.any(axis=1) & ~ends_dead.any(axis=1)
    lived = (alive.cumsum(axis=1) > 0)[:, :-1] & (alive[:, ::-1].cumsum(axis=1) > 0)[:, -2::-1]
    skipped = np.count_nonzero(lived & ~at_risk)
    if unplaced.any() or skipped > _MOST_SKIPPED * lived.sum():
        lost = f" and the death of {listing(animals.names[unplaced])}" if unplaced.any() else ""
        warn(
            f"Only an interval with a check at both ends counts, which leaves out {skipped} that "
            f"were survived{lost}. To use checks at uneven times, pool the dates with `period`, "
            "or give nests=True and fit the model Nest. For animals that are only found by chance, "
            "give `recovered` in place of `dead`."
        )
    pairs = np.stack([at_risk, ends_dead], axis=-1).reshape(len(alive), -1)
    return joined(pairs + ord("0")), at_risk.sum(axis=1) > 0


def nest_records(
    dead: np.ndarray, animals: Animals, days: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray, list[str]]:
    """The nest columns from dates or day numbers, the nests that were at risk, and remarks."""
    numbers = days.astype(int) if days.dtype.kind == "M" else days
    found, present = (_per_animal(numbers, dead == 0, animals, how) for how in ("min", "max"))
    failed = _per_animal(numbers, dead == 1, animals, "min")
    checked = np.where(np.isnan(failed), present, failed)
    at_risk = checked > found
    visits, remarks = np.nan_to_num([found, present, checked]), []
    if days.dtype.kind == "M" and at_risk.any():
        visits[:, at_risk], remark = days_of_season(visits[:, at_risk].astype("datetime64[D]"))
        remarks.append(remark)
    columns = [*visits.astype(int), (~np.isnan(failed)).astype(int)]
    return dict(zip(NEST_COLUMNS, columns, strict=True)), at_risk, remarks

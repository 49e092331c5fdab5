"""Marked animals that are sighted among unmarked ones, which are only counted.

The counts are a group's, but each of its records carries them, as its `extra`. So they stay with
their histories wherever those are pooled, compared or simulated.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pymark.data.histories import NOT_SURVEYED, Encounters, Histories, by_period
from pymark.data.observations.observation import Decoded, Observation
from pymark.data.refusals import Fault, refuse_rows
from pymark.data.strings import read_characters, read_codes, write_codes
from pymark.data.study import Layout, Study
from pymark.errors import PymarkError, listing, warn
from pymark.io.inp.inp_counts import KNOWN_MARKS, SUPERPOPULATION, UNIDENTIFIED, UNMARKED_SEEN

# The rows of the encounters' `extra`, each (Q, J, n). The first three are the user's counts.
UNMARKED, UNREAD, MARKS, LISTED, SIGHTED, CODE = range(6)
MOST_SIGHTINGS = 99
PRESENT = 100  # the code of +0
_PAIRS = np.array(["-0", *(f"{count:02}" for count in range(1, PRESENT)), "+0", ".."])


@dataclass(frozen=True)
class Resightings(Observation):
    """1 if a mark was sighted on an occasion, 0 if not, and a dot where it was not there to be.

    Attributes:
        keys: The `counts` that it takes. A third says how many marks there were.
    """

    keys: ClassVar[tuple[str, ...]]
    keeps_unseen = True
    repeats = False
    one_period = True

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("counts",)

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        live, _ = read_codes(frame["ch"], read_characters(frame))
        return Decoded(live, np.zeros_like(live))

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_codes((decoded.live, ("1",)))

    def listed(self, live: np.ndarray) -> np.ndarray:
        """Whether each code says that the mark was there."""
        return live != NOT_SURVEYED

    def occasions(self, key: str, layout: Layout) -> np.ndarray:
        """Those that a key has a count for."""
        return np.arange(sum(layout.sessions))

    def extra(
        self, frame: pd.DataFrame, histories: Histories, study: Study, arguments: Mapping[str, Any]
    ) -> np.ndarray:
        given, n_groups = (
            {UNIDENTIFIED: [[0]]} | (arguments["counts"] or {}),
            len(study.begin_times),
        )
        if missing := [key for key in self.keys if key not in given]:
            raise PymarkError(
                f"This model needs {listing(map(repr, missing))} among its `counts`, as in "
                f"counts={{{missing[0]!r}: [...]}}."
            )
        if idle := [key for key in given if key not in self.keys and np.any(given[key])]:
            raise PymarkError(
                f"This model takes no {idle[0]!r} among its `counts`, only {listing(self.keys)}. "
                "Leave it out, or choose another mark-resight model."
            )
        listed = _by_group(histories, self.listed(histories.live), n_groups)
        table = np.zeros((n_groups, MARKS + 1, listed.shape[1]))
        for row, key in enumerate(self.keys):
            values, occasions = np.array(given[key]), self.occasions(key, study.layout)
            if values.dtype == bool and row != MARKS:
                raise PymarkError(f"counts[{key!r}] holds True or False. Give numbers of animals.")
            everywhere = values.shape[1] == 1 and (values.dtype == bool or not values.any())
            if values.shape[1] != len(occasions) and not everywhere:
                unit = "occasion" if len(occasions) == listed.shape[1] else "primary period"
                raise PymarkError(
                    f"counts[{key!r}] has {values.shape[1]} values in a row. Give "
                    f"{len(occasions)}: one for each {unit}."
                )
            table[:, row, occasions] = values * listed if values.dtype == bool else values
        no_marks = np.bincount(histories.group, minlength=n_groups) == 0
        problem = "there are counts, but the group has no histories. Add them, or drop the group"
        _refuse(table.any(axis=1) & no_marks[:, None], study, problem)
        self.check(table.swapaxes(0, 1), listed, study)
        return table.reshape(n_groups, -1)[histories.group]

    def check(self, counts: np.ndarray, listed: np.ndarray, study: Study) -> None:
        """Refuse (3, groups, occasions) counts that contradict the marks that are `listed`."""
        problem = f"{UNIDENTIFIED!r} is not 0, but every history has a dot. Correct one of them"
        _refuse((counts[UNREAD] > 0) & (listed == 0), study, problem)

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        yield Fault(histories.lost, "has a negative freq", "Write dots once a mark is removed.")

    def encounters(self, histories: Histories, layout: Layout) -> Encounters:
        live, size = histories.live, int(histories.group.max()) + 1
        totals = (self.listed(live), (live > 0) & (live != PRESENT))
        rows = [_by_group(histories, each, size)[histories.group] for each in totals]
        rows = [*_counts(histories), *rows, live]
        extra = np.zeros((len(rows), *layout.visited.shape, len(live)))
        extra[:, layout.visited] = np.swapaxes(rows, 1, 2)
        return by_period(replace(histories, live=self.as_captures(live)), layout)._replace(
            extra=extra
        )

    def as_captures(self, live: np.ndarray) -> np.ndarray:
        return live

    def counts_of(self, histories: Histories, study: Study) -> dict[str, np.ndarray]:
        """The argument that gives these histories their counts."""
        table = np.zeros((MARKS + 1, len(study.group_labels), histories.live.shape[1]))
        table[:, histories.group] = _counts(histories)
        return {
            key: table[row][:, self.occasions(key, study.layout)]
            for row, key in enumerate(self.keys)
        }

    def planned_surveys(
        self, surveyed: np.ndarray, entry: np.ndarray, last: np.ndarray, exits: pd.Series
    ) -> np.ndarray:
        return surveyed & (np.arange(len(surveyed))[:, None, None] >= entry)

    def placeholders(
        self, records: pd.DataFrame, surveyed: np.ndarray, processing: dict[str, Any]
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        live = np.where(surveyed, 1, NOT_SURVEYED)
        given = processing.get("counts") or {}
        if isinstance(given, Mapping):
            given = dict(zip(self.keys, (0, 0, True), strict=False)) | dict(given)
        histories = self.encode(Decoded(live, live))["ch"]
        return records.assign(ch=histories), processing | {"counts": given}


@dataclass(frozen=True)
class ClosedResightings(Resightings):
    """Marks stay in the area for a primary period, which has one count of the unmarked."""

    keys = (UNMARKED_SEEN, UNIDENTIFIED)

    def occasions(self, key: str, layout: Layout) -> np.ndarray:
        return _starts(layout) if key == UNMARKED_SEEN else super().occasions(key, layout)

    def check(self, counts: np.ndarray, listed: np.ndarray, study: Study) -> None:
        super().check(counts, listed, study)
        problem = (
            "a primary period begins that has unmarked sightings but no marks, so nothing says how "
            "often an animal is sighted. Drop the period, or set its count to 0"
        )
        _refuse((counts[UNMARKED] > 0) & ~_in_period(listed > 0, study.layout), study, problem)
        starts, has_marks = _starts(study.layout), _in_period(listed > 0, study.layout)
        _warn_of_zeros(counts[UNMARKED][:, starts], has_marks[:, starts], "primary period")

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        yield from super().faults(frame, histories, study)
        listed = self.listed(histories.live)
        surveyed = _by_group(histories, listed, len(study.group_labels))[histories.group] > 0
        yield Fault(
            (_in_period(listed, study.layout) & surveyed & ~listed).any(axis=1),
            "has dots in only a part of a primary period",
            "Here a mark is present for all of a period or none. If marks come and go, choose "
            "'IELogitNormalMR'.",
        )


@dataclass(frozen=True)
class OpenResightings(Resightings):
    """A dot is a mark that is outside the area, or not yet marked."""

    keys = (UNMARKED_SEEN, UNIDENTIFIED, SUPERPOPULATION)

    def check(self, counts: np.ndarray, listed: np.ndarray, study: Study) -> None:
        super().check(counts, listed, study)
        problem = (
            f"more histories are without a dot than {SUPERPOPULATION!r} has marks. It counts all "
            "marks, inside the area or not: correct it"
        )
        _refuse(counts[MARKS] < listed, study, problem)
        _warn_of_zeros(counts[UNMARKED], counts[MARKS] > 0, "occasion")


@dataclass(frozen=True)
class SightingCounts(Resightings):
    """Two characters an occasion: how often a mark was sighted; or, if never, +0 where it is known
    to have been there, -0 where it is not, and dots before its marking or after its removal.

    A sheet of counts gives 00 for either kind of zero.
    """

    keys = (UNMARKED_SEEN, UNIDENTIFIED, KNOWN_MARKS)
    width = 2
    coding = "counts"

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        characters = read_characters(frame, self.width)
        forms = (
            "An occasion has two characters: a count from 01 to 99, +0 (there but not sighted), -0 "
            "(not sighted, fate unknown) or two dots."
        )
        if characters.shape[1] % 2:
            raise PymarkError(f"The histories have {characters.shape[1]} characters. {forms}")
        pairs = characters.view("U2")
        place = pd.Index(_PAIRS).get_indexer(pairs.ravel()).reshape(pairs.shape)
        if (plain := pairs == "00").any():
            place = np.where(plain, _plain_zero(plain, arguments["counts"] or {}), place)
        if (strange := place < 0).any():
            refuse_rows(strange.any(axis=1), frame["ch"], f"holds '{pairs[strange][0]}'", forms)
        live = np.where(place > PRESENT, NOT_SURVEYED, place).astype(np.int8)
        return Decoded(live, np.zeros_like(live))

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        pairs = np.ascontiguousarray(_PAIRS[decoded.live])
        return pd.DataFrame({"ch": pairs.view(f"U{2 * pairs.shape[1]}").ravel()})

    def listed(self, live: np.ndarray) -> np.ndarray:
        return live > 0

    def check(self, counts: np.ndarray, listed: np.ndarray, study: Study) -> None:
        """Marks may be sighted, and none of them identified."""

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        yield from super().faults(frame, histories, study)
        yield Fault(
            ((histories.live == 0) & (self._unlisted(histories) > 0)).any(axis=1),
            f"has -0 where {KNOWN_MARKS!r} counts more marks than have a count or +0",
            "Write +0 for a mark that was there, or give 0 known marks for that occasion.",
        )

    def doubts(self, frame: pd.DataFrame, histories: Histories) -> Iterator[str]:
        if len(occasions := np.flatnonzero(self._unlisted(histories).any(axis=0))):
            yield (
                f"On occasion {listing(occasions + 1)}, {KNOWN_MARKS!r} is not the number of "
                "histories with a count or +0. Every known mark needs one of those, or the "
                "sighting rate is biased; give 0 where the number of marks is not known."
            )

    def _unlisted(self, histories: Histories) -> np.ndarray:
        """(records, occasions) the known marks of its group that no history accounts for."""
        known, size = _counts(histories)[MARKS], int(histories.group.max()) + 1
        listed = _by_group(histories, self.listed(histories.live), size)[histories.group]
        return np.where(known > 0, known - listed, 0).round(6)

    def as_captures(self, live: np.ndarray) -> np.ndarray:
        """An animal is released at its first entry, whatever that is."""
        captures = np.minimum(live, 1)
        captures[np.arange(len(live)), (live != NOT_SURVEYED).argmax(axis=1)] = 1
        return captures


def _plain_zero(plain: np.ndarray, counts: Mapping[str, Any]) -> np.ndarray:
    """(occasions,) the code of a count of 00: +0 where the marks are known, and otherwise -0."""
    known = np.array(counts.get(KNOWN_MARKS, [[0]])) > 0
    if known.shape[1] not in (1, plain.shape[1]):
        return np.zeros(1, dtype=int)  # these counts are refused later
    if (plain.any(axis=0) & known.any(axis=0) & ~known.all(axis=0)).any():
        raise PymarkError(
            "A count of 0 is ambiguous where only some groups have known marks. Write +0 for a "
            "mark that was there, and -0 for one of unknown fate."
        )
    return np.where(known.all(axis=0), PRESENT, 0)


def _counts(histories: Histories) -> np.ndarray:
    """(3, records, occasions)"""
    return histories.extra.reshape(len(histories), MARKS + 1, -1).swapaxes(0, 1)


def _by_group(histories: Histories, values: np.ndarray, n_groups: int) -> np.ndarray:
    """(groups, occasions) the sums over animals of (records, occasions) values."""
    sums = [np.bincount(histories.group, each * histories.freq, n_groups) for each in values.T]
    return np.transpose(sums)


def _starts(layout: Layout) -> np.ndarray:
    return np.cumsum([0, *layout.sessions[:-1]])


def _in_period(flags: np.ndarray, layout: Layout) -> np.ndarray:
    """(rows, occasions) whether any occasion of the same period is flagged."""
    return np.logical_or.reduceat(flags, _starts(layout), axis=1).repeat(layout.sessions, axis=1)


def _warn_of_zeros(unmarked: np.ndarray, used: np.ndarray, unit: str) -> None:
    """A planned study has nothing but zeros."""
    if unmarked.any() and len(zeros := np.flatnonzero((used & (unmarked == 0)).any(axis=0))):
        warn(
            f"No unmarked animal was seen in {unit} {listing(zeros + 1)}. The model takes that "
            "count as normal, and at 0 its likelihood grows without limit as abundance falls to "
            "the number of marks. Do not rely on an abundance that rests on it, nor on AICc."
        )


def _refuse(wrong: np.ndarray, study: Study, problem: str) -> None:
    """Name the first of the (groups, occasions) that are wrong."""
    if wrong.any():
        group, occasion = np.argwhere(wrong)[0]
        where = f" of group {study.group_labels[group]}" * (len(wrong) > 1)
        raise PymarkError(f"On occasion {occasion + 1}{where}, {problem}.")

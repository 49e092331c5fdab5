"""Sites, and what each visit finds there: a species, its state, its numbers, or several species."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymark import limits
from pymark.arguments import numbers, whole_number
from pymark.data.histories import NOT_SURVEYED, Encounters, Histories
from pymark.data.observations.observation import Decoded, Given, Observation
from pymark.data.refusals import Fault, refuse_rows
from pymark.data.strings import check_labels, read_characters, read_codes, write_codes
from pymark.data.study import Periods, Study, split_periods
from pymark.errors import PymarkError, listing

TWO_DIGITS = tuple(f"{number:02d}" for number in range(100))
# A set of species is the sum of their bits, whether it is present or detected.
A, B, BOTH = 1, 2, 3
_PAIRS = ("00", "10", "01", "11")


class SiteDetections(Observation):
    """A character a visit: 1, 0 or a dot."""

    keeps_unseen = True
    unit = "site"

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        characters = read_characters(frame)
        detected, _ = read_codes(frame["ch"], characters)
        return Decoded(detected, np.zeros_like(detected))

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_codes((decoded.live, decoded.states))

    def faults(self, frame: pd.DataFrame, histories: Histories, study: Study) -> Iterator[Fault]:
        yield Fault(histories.lost, "has a negative freq", "Sites are not lost on capture.")

    def count_histories(self, encounters: Encounters, study: Study, given: Given) -> np.ndarray:
        return float(self.n_codes(study)) ** encounters.surveyed.sum(axis=(0, 1))

    def n_codes(self, study: Study) -> int:
        """How many things a visit can find, nothing included."""
        return 1 + len(study.states)


@dataclass(frozen=True)
class SiteStates(SiteDetections):
    """A character a visit: 0, a dot, or the highest state that the visit proved."""

    only_two: bool = field(default=True, compare=False)
    usual_states = ("1", "2")

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("strata_labels",) if self.periods == "robust" else ()

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        states: tuple[str, ...] = self.usual_states
        if (given := arguments["strata_labels"]) is not None:
            states = check_labels("strata_labels", given)
        elif not self.only_two:  # the states are ranked, so none below the highest is left out
            digits = read_characters(frame).astype(int) - ord("0")
            states = tuple(map(str, range(1, digits[digits < 10].max(initial=2) + 1)))
        if self.only_two and len(states) != 2:
            raise PymarkError(
                f"strata_labels is {given!r}, but this model has two occupied states. Give two, "
                "the lower first, or choose RDMSOccupancy, which takes any number."
            )
        meaning = f"0, a dot, or an occupied state ({listing(states)})"
        meaning += "; strata_labels names them, lowest first" * bool(self.arguments)
        found = read_visits(frame, ("0", *states), meaning)
        return Decoded(found, np.zeros_like(found), states)

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_visits(decoded.live, ("0", *decoded.states))


class SpeciesPairs(SiteDetections):
    """Two characters a visit: whether species A was detected, and whether B was."""

    width = 2
    coding = "species pair"

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        meaning = "10 (species A), 01 (species B), 11 (both), 00 (neither) or two dots"
        found = read_visits(frame, _PAIRS, meaning)
        return Decoded(found, np.zeros_like(found))

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_visits(decoded.live, _PAIRS)

    def n_codes(self, study: Study) -> int:
        return len(_PAIRS)


class SpeciesSets(SiteDetections):
    """Two digits a visit: the sum of 1, 2, 4, ... over the species that were detected."""

    width = 2
    coding = "species set"

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("mixtures",)

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        given = arguments["mixtures"]
        most = limits.SPECIES.most if given is None else whole_number("mixtures", given, least=2)
        limits.SPECIES.check(most, "mixtures")
        meaning = (
            f"two dots, or the sum of 1, 2, 4, ... over the species detected: 00 to "
            f"{2**most - 1:02d} for {most} species (the argument mixtures)"
        )
        found = read_visits(frame, TWO_DIGITS[: 2**most], meaning)
        n_species = max(int(found.max()).bit_length(), 2) if given is None else most
        return Decoded(found, np.zeros_like(found), own_labels={"species": _numbered(n_species)})

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_visits(decoded.live, TWO_DIGITS)

    def n_codes(self, study: Study) -> int:
        return 2 ** study.layout.size("species")


@dataclass(frozen=True)
class SiteSamples(SiteDetections):
    """Detections in samples that each have `mixtures` replicates, one sample after another.

    In a study of one season the samples are the periods; otherwise the seasons are.
    """

    one_season: bool = False

    @property
    def arguments(self) -> tuple[str, ...]:
        return ("mixtures",)

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        replicates = _numbered(self._replicates(arguments))
        return super().decode(frame, arguments)._replace(own_labels={"replicates": replicates})

    def split(self, arguments: Mapping[str, Any], n_occasions: int) -> Periods:
        size, gaps = self._replicates(arguments), arguments.get("time_intervals")
        if self.one_season:
            if n_occasions % size or n_occasions == size:
                raise PymarkError(
                    f"The histories have {n_occasions} occasions, which are not two or more "
                    f"samples of {size} replicates (mixtures). Fill out a short sample with dots."
                )
            gaps = np.ones(n_occasions - 1) if gaps is None else numbers("time_intervals", gaps)
            if gaps.all():  # as MARK has them
                gaps = gaps * (np.arange(1, len(gaps) + 1) % size == 0)
        periods = split_periods(gaps, n_occasions, self)
        if any(each != size if self.one_season else each % size for each in periods[0]):
            raise PymarkError(
                f"time_intervals makes periods of {listing(periods[0])} occasions, but each must "
                f"be {'one sample' if self.one_season else 'whole samples'} of {size} replicates "
                "(mixtures). Fill out a short sample with dots."
            )
        return periods

    def _replicates(self, arguments: Mapping[str, Any]) -> int:
        if (given := arguments.get("mixtures")) is not None:
            limits.OCCASIONS.check(size := whole_number("mixtures", given, least=2), "mixtures")
            return size
        if self.one_season and (given := arguments.get("time_intervals")) is not None:
            gaps = np.append(numbers("time_intervals", given), 1)
            if gaps[0] == 0:
                return int(np.argmax(gaps != 0)) + 1
        raise PymarkError(
            "This model needs the number of replicates in each sample. Give it as mixtures, as in "
            "mixtures=3 for a history whose first three characters are the first sample."
        )


def read_visits(frame: pd.DataFrame, symbols: Sequence[str], meaning: str) -> np.ndarray:
    """(records, visits) the place of each visit's characters among the symbols."""
    width = len(symbols[0])
    characters = read_characters(frame, width)
    if (length := characters.shape[1]) % width:
        raise PymarkError(
            f"The histories have {length} characters, but this model needs two a visit: {meaning}."
        )
    visits, known = characters.view(f"U{width}"), np.array(["." * width, *symbols])
    order = np.argsort(known)
    place = order[np.searchsorted(known[order], visits).clip(max=len(known) - 1)]
    if (strange := known[place] != visits).any():
        refuse_rows(
            strange.any(axis=1),
            frame["ch"],
            f"holds the unknown code {str(visits[strange][0])!r}",
            f"In this model a visit is {meaning}.",
        )
    return (place + NOT_SURVEYED).astype(np.int8)


def write_visits(codes: np.ndarray, symbols: Sequence[str]) -> pd.DataFrame:
    """The column `ch` that `read_visits` reads as these codes."""
    width = len(symbols[0])
    visits = np.ascontiguousarray(np.array([*symbols, "." * width])[codes])
    return pd.DataFrame({"ch": visits.view(f"U{width * codes.shape[1]}").ravel()})


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, count + 1)))

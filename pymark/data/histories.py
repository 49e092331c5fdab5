"""Encounter histories as arrays, by occasion and by period."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pandas import factorize

from pymark.data.study import Layout

NOT_SURVEYED = -1


@dataclass(frozen=True)
class Histories:
    """One row per record. Codes are 0 (nothing), `NOT_SURVEYED`, or k for the kth state."""

    live: np.ndarray  # (records, occasions)
    dead: np.ndarray  # (records, occasions): reported dead in the interval that follows
    freq: np.ndarray  # (records,) positive
    lost: np.ndarray  # (records,) not released after the last capture
    group: np.ndarray  # (records,)
    extra: Any = None  # (records, k) further numbers, whose meaning is their kind's

    def __len__(self) -> int:
        return len(self.freq)

    def take(self, rows: np.ndarray, freq: np.ndarray | None = None) -> "Histories":
        """The given records, with new frequencies if any."""
        freq = self.freq[rows] if freq is None else freq
        extra = None if self.extra is None else self.extra[rows]
        return Histories(
            self.live[rows], self.dead[rows], freq, self.lost[rows], self.group[rows], extra
        )

    def kinds(self) -> np.ndarray:
        """(records,) a number shared by the records with the same history, fate and group."""
        columns = [*_words(self.live), *_words(self.dead), self.lost, self.group]
        return row_numbers([*columns, *(() if self.extra is None else self.extra.T)], len(self))


class Encounters(NamedTuple):
    """Histories as likelihoods read them: by period, with the records on the last axis.

    Q is the number of periods, J the occasions of the longest, and n the records.
    """

    state: Any  # (Q, n) code of the state seen in, or 0
    dead: Any  # (Q, n) code of the stratum recovered in, or 0
    watched: Any  # (Q, n) a death could have been reported
    caught: Any  # (Q, J, n)
    marked: Any  # (Q, J, n) caught earlier in the same period
    surveyed: Any  # (Q, J, n) the occasion exists and is no dot
    followed: Any  # (Q, J, n) surveyed, and the animal has not been lost on capture
    first: Any  # (n,) period of the first encounter
    last: Any  # (n,) period of the last live encounter
    lost: Any  # (n,)
    code: Any  # (Q, J, n) of each occasion by itself, or 0
    extra: Any = None  # (..., n) whatever else their kind hands to its likelihoods

    def take(self, records: np.ndarray) -> "Encounters":
        return type(self)(*(None if x is None else x.take(records, axis=-1) for x in self))


def by_period(histories: Histories, layout: Layout) -> Encounters:
    """Arrange histories for the likelihoods."""
    n_periods, longest = layout.visited.shape
    codes = np.full((n_periods, longest, len(histories)), NOT_SURVEYED, dtype=np.int8)
    codes[layout.visited] = histories.live.T
    caught, surveyed = codes > 0, codes != NOT_SURVEYED
    state = np.maximum(codes.max(axis=1), 0)
    dead = np.ascontiguousarray(histories.dead.T[:n_periods])

    marked = np.zeros_like(caught)
    marked[:, 1:] = np.logical_or.accumulate(caught[:, :-1], axis=1)
    in_order = caught.reshape(-1, len(histories))
    to_be_caught = np.logical_or.accumulate(in_order[::-1])[::-1].reshape(caught.shape)
    seen = state > 0
    return Encounters(
        state=state,
        dead=np.maximum(dead, 0),
        watched=dead != NOT_SURVEYED,
        caught=caught,
        marked=marked,
        surveyed=surveyed,
        followed=surveyed & (to_be_caught | ~histories.lost),
        first=seen.argmax(axis=0).astype(np.int32),
        last=(n_periods - 1 - seen[::-1].argmax(axis=0)).astype(np.int32),
        lost=histories.lost,
        code=codes * caught,
    )


def row_numbers(columns: Any, n_rows: int) -> np.ndarray:
    """Number the distinct rows of some columns 0, 1, ... in order of first appearance."""
    numbers, count = np.zeros(n_rows, dtype=np.int64), 1
    for column in columns:
        if count == n_rows:
            break
        if isinstance(column, np.ndarray) and (column == column[:1]).all():
            continue
        codes, levels = factorize(column, use_na_sentinel=False)
        if count > 1:
            codes, levels = factorize(numbers * len(levels) + codes)
        numbers, count = codes, len(levels)
    return numbers


def first_rows(numbers: np.ndarray) -> np.ndarray:
    """Where each of the `row_numbers` first stands."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def _words(codes: np.ndarray) -> np.ndarray:
    """(words, records): the codes eight to a word, which compare faster."""
    padded = np.zeros((len(codes), -(-codes.shape[1] // 8) * 8), dtype=np.int8)
    padded[:, : codes.shape[1]] = codes
    return padded.view(np.int64).T

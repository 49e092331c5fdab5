"""What the labels of occasions tell of their order and spacing: 2017-18, 200112, wk52, S2_V10."""

import re
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from pymark.errors import listing, warn
from pymark.io.tables.written_dates import full_year, month_number

Key = tuple[int, ...]

_DIGITS = re.compile(r"\d{1,18}", re.ASCII)
_LETTERS = re.compile(r"[^\W\d_]+")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)(?![a-z])")
_YEAR_AND_MORE = re.compile(r"((?:19|20)\d\d)(\d{1,3})")
_TIME_UNIT = re.compile("year|yr|season|winter|summer|month|week|wk|day|night|doy|jour|jahr")
# After these, a count begins again: months, days of a month, weeks, years, days of a year.
_CYCLES = (12, 30, 31, 52, 53, 100, 365, 366)


class Timeline(NamedTuple):
    """A key for each label, which sorts them in time.

    The first part of a key is a time for "days", "years" and "periods" (seasons or months). It
    is the session for "visits". "numbers" tell the order alone.
    """

    kind: Literal["days", "years", "periods", "visits", "numbers"]
    keys: list[Key]
    order_doubt: str = ""
    spacing_doubt: str = ""
    wraps: bool = False  # the file's order shows that the numbers begin again

    @property
    def order(self) -> list[int]:
        """The positions of the labels, from the earliest to the latest."""
        return sorted(range(len(self.keys)), key=self.keys.__getitem__)

    @property
    def times(self) -> np.ndarray:
        """The first parts of the keys, in order."""
        return np.array(sorted(key[0] for key in self.keys), float)

    @property
    def is_even(self) -> bool:
        """Whether the labels are equally far apart, so that an interval of 1 serves."""
        return len(set(np.diff(self.times))) < 2


def shape_of(label: str) -> str:
    """What the labels of one series share: `Visit_12` and `visit 3` are both `visit#`."""
    return re.sub(r"[^\w#]|_", "", _DIGITS.sub("#", _ORDINAL.sub("", label.lower())))


def are_dotted_codes(labels: Sequence[Any]) -> bool:
    """Whether labels such as 2019.1 and 2019.10 differ, and so are not the numbers they seem."""
    dotted = all(isinstance(x, str) and re.fullmatch(r"[0-9]+\.[0-9]+", x) for x in labels)
    return dotted and len(set(map(float, labels))) < len(set(labels))


def read_timeline(labels: Sequence[str]) -> Timeline | None:
    """The timeline of labels that are not dates, given in the order in which a file has them."""
    line = _by_month_names(labels)
    if line is None and len(set(map(shape_of, labels))) == 1 and "#" in shape_of(labels[0]):
        parts = [_DIGITS.findall(label) for label in labels]
        parts = _unglued([each[0] for each in parts]) if len(parts[0]) == 1 else parts
        if len(set(map(len, parts))) == 1:
            line = _by_pairs(labels, parts) if len(parts[0]) == 2 else _by_numbers(labels, parts)
    return line if line and len(set(line.keys)) == len(labels) else None


def _by_month_names(labels: Sequence[str]) -> Timeline | None:
    named = [[n for word in _LETTERS.findall(x) if (n := month_number(word))] for x in labels]
    if any(len(found) != 1 for found in named):
        return None
    months = [found[0] for found in named]
    numbers = [_DIGITS.findall(label) for label in labels]
    if not any(numbers):
        return _unwound("periods", labels, [(month,) for month in months], 12)
    if all(len(found) == 1 and len(found[0]) == 4 for found in numbers):
        return _months([int(found[0]) for found in numbers], months)
    return None


def _months(years: Sequence[int], months: Sequence[int], doubt: str = "") -> Timeline:
    """In months, or in years if there is one survey a year and always in the same month."""
    pairs = zip(years, months, strict=True)
    keys: list[Key] = [(y if len(set(months)) == 1 else 12 * y + m,) for y, m in pairs]
    return Timeline("periods", keys, spacing_doubt=doubt)


def _unglued(numbers: list[str]) -> list[list[str]]:
    """Numbers such as 200112, 20211, 1819 (a winter) or S210 (a tenth visit) in their parts."""
    halves = [[number[:2], number[2:]] for number in numbers]
    if all(len(number) == 4 for number in numbers) and _are_seasons(halves):
        return halves
    if all(found := [_YEAR_AND_MORE.fullmatch(number) for number in numbers]):
        return [list(match.groups()) for match in found if match]
    split = [[number[0], number[1:]] for number in numbers]
    sessions = len({number[0] for number in numbers})
    short = {len(number) for number in numbers} <= {2, 3}
    if short and 1 < sessions <= len(numbers) / 2 and _count_visits(_keys(split)):
        return split
    return [[number] for number in numbers]


def _keys(parts: list[list[str]]) -> list[Key]:
    return [tuple(map(int, each)) for each in parts]


def _are_seasons(parts: list[list[str]]) -> bool:
    return len(parts) > 1 and all(
        min(len(first), len(second)) > 1 and (int(second) - int(first)) % 100 == 1
        for first, second in parts
    )


def _count_visits(keys: list[Key]) -> bool:
    """Whether the second numbers run 1, 2, ... within each of the first."""
    runs = ([key[1] for key in run] for _, run in groupby(sorted(keys), lambda key: key[0]))
    return all(run == list(range(1, len(run) + 1)) for run in runs)


def _are_years(numbers: Sequence[int]) -> bool:
    return all(1800 <= number <= 2200 for number in numbers)


def _by_pairs(labels: Sequence[str], parts: list[list[str]]) -> Timeline:
    if _are_seasons(parts):
        return Timeline("periods", [(full_year(int(first)),) for first, _ in parts])
    if _are_years([int(second) for _, second in parts]):
        parts = [each[::-1] for each in parts]
    keys = _keys(parts)
    years, within = zip(*keys, strict=True)
    visits = _count_visits(keys) and 1 < len(set(years)) < len(keys)
    if not _are_years(years):
        # Without a year, only the file's own order shows which number is the session.
        in_order = keys == sorted(keys) or list(labels) == sorted(labels)
        return _unwound("visits" if visits and in_order else "numbers", labels, keys)
    unworded = shape_of(labels[0]).replace("#", "") in ("", "x", "m", "ym", "month")
    if unworded and all(len(month) == 2 and 0 < int(month) <= 12 for _, month in parts):
        doubt = (
            f"labels such as {labels[0]!r} were read as a year and a month, for intervals in "
            "months. If they number the visits of each year, give `time_intervals`."
        )
        return _months(years, within, doubt if visits and max(within) < 12 else "")
    if visits:
        return Timeline("visits", keys)
    steps = {(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(sorted(keys))}
    return Timeline("numbers", keys, spacing_doubt=_unspaced(labels) * (len(steps) > 1))


def _by_numbers(labels: Sequence[str], parts: list[list[str]]) -> Timeline:
    keys = _keys(parts)
    if len(keys[0]) > 1:
        year_last = _are_years([key[-1] for key in keys]) or len(parts[0][-1]) == 4
        return Timeline("numbers", [] if year_last else keys)
    if _are_years([key[0] for key in keys]):
        return Timeline("years", keys)
    line = _unwound("numbers", labels, keys)
    # A gap in mere numbering says little. One in weeks, or years of two digits, is a longer time.
    are_times = _TIME_UNIT.search(labels[0].lower()) or all(len(part[0]) > 1 for part in parts)
    if line.is_even or not (are_times or line.keys != keys):
        return line
    gaps = np.diff(line.times).astype(int).tolist()
    doubt = (
        f"the labels {listing(labels)} are unevenly spaced, but the intervals were taken as equal. "
        f"If the numbers are times, give time_intervals={gaps} to `process_data`."
    )
    return line._replace(spacing_doubt=doubt)


def _unwound(
    kind: Literal["periods", "visits", "numbers"],
    labels: Sequence[str],
    keys: list[Key],
    cycle: int | None = None,
) -> Timeline:
    """The timeline of numbers that may pass New Year or a century, and begin again."""
    numbers = [key[0] for key in keys]
    distinct = sorted(set(numbers))
    known = cycle is not None
    cycle = cycle or next((n for n in _CYCLES if distinct[-1] <= n - (n == 100)), 0)
    seam = distinct[0] + cycle - distinct[-1]
    if len(distinct) < 2 or seam <= 0 or not cycle:
        return Timeline(kind, keys)

    def beginning_at(first: int) -> list[Key]:
        return [(key[0] + cycle * (key[0] < first), *key[1:]) for key in keys]

    falls_once = sum(b < a for a, b in pairwise(numbers)) == 1 and numbers[-1] < numbers[0]
    closes = known or seam <= max(cycle / 6, numbers[0] - numbers[-1])
    if falls_once and closes and (known or list(labels) != sorted(labels)):
        return Timeline(kind, beginning_at(numbers[0]), wraps=True)
    *others, widest = sorted(gaps := np.diff(distinct))
    if widest <= max(3 * seam, 2 * max(others, default=0)):
        return Timeline(kind, keys)
    first = distinct[gaps.argmax() + 1]
    doubt = (
        f"the labels may begin at {labels[numbers.index(first)]!r} and run on past New Year or a "
        "century, so their order is in doubt. List them in order in `occasions`."
    )
    return Timeline(kind, beginning_at(first) if cycle == 100 else keys, doubt)


def _unspaced(labels: Sequence[str]) -> str:
    return (
        f"the labels {listing(labels)} seem unevenly spaced, but do not tell the intervals, which "
        "were taken as equal. Give `time_intervals` to `process_data`."
    )


def warn_of_missed_seasons(labels: Sequence[str], source: str) -> None:
    """For labels with no timeline, such as `spring 2019`: warn unless every year has the same."""
    found = [re.search(r"(?<!\d)(19|20)\d\d(?!\d)", label) for label in labels]
    if not all(found):
        return
    years = [int(match.group()) for match in found if match]
    words = [shape_of(label) for label in labels]
    each_year = len(set(words))
    later = zip(words, words[each_year:], years, years[each_year:], strict=False)
    skips = any(b - a > 1 for a, b in pairwise(years))
    if skips or any(word != again or year + 1 != then for word, again, year, then in later):
        warn(f"{source}: {_unspaced(labels)}")

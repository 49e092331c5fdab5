"""The frame that the readers return: it prints what was understood, and keeps it through pandas."""

import copy
import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymark.errors import listing, warn

_CARRIED = ("time_intervals", "begin_time", "values", "species")
_MOST_SHOWN = 12


class Reading(NamedTuple):
    """How a file was understood, beyond what the frame and its `attrs` hold."""

    source: str = ""
    occasions: Sequence[Any] = ()  # their labels
    remarks: Sequence[str] = ()  # on what was set aside, or filled in
    all_surveyed: bool = False  # the user listed the occasions, empty ones too
    sessions_guessed: bool = False  # the zeros among the intervals come from labels alone
    from_columns: bool = False  # each of `occasions` was a column of a table


class _TimedHistory(str):
    """A history that knows its study's timing, and what its codes mean.

    In `other.merge(frame)` and the like, pandas keeps nothing of `frame` but its cells.
    """

    timing: dict[str, Any]
    reading: Reading


class HistoryFrame(pd.DataFrame):
    """A DataFrame of histories that prints what was understood of the study beneath its rows."""

    _metadata = ["_reading"]  # noqa: RUF012
    _reading = Reading()

    @property
    def _constructor(self) -> type["HistoryFrame"]:
        return HistoryFrame

    def __finalize__(self, other: Any, method: str | None = None, **kwargs: Any) -> "HistoryFrame":
        super().__finalize__(other, method, **kwargs)
        if method in ("merge", "concat") and ("ch" in self or "Fate" in self):
            parts = getattr(other, "input_objs", None) or getattr(other, "objs", None)
            frames = [x for x in parts or (other.left, other.right) if isinstance(x, pd.DataFrame)]
            studies = [x for x in frames if "ch" in x or "Fate" in x]
            self.attrs = copy.deepcopy(_agreed([study_of(x, quiet=True) for x in studies])[0])
            self._reading = _joint_reading([reading_of(x) for x in studies])
        return self

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._account()])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "<br>".join(map(html.escape, self._account()))

    def _account(self) -> list[str]:
        if not ("ch" in self or "FirstFound" in self) or self.columns.has_duplicates:
            return []
        if self.empty or self.columns.nlevels > 1:
            return []
        counts = pd.to_numeric(self.get("freq", np.ones(len(self))), errors="coerce")
        units = "animals or sites" if "ch" in self else "nests"
        size = f"{np.abs(counts).sum():.10g} {units} in {len(self)} records"
        lines = ["", f"{self._reading.source}: {size}" if self._reading.source else size]
        if "ch" in self:
            length, labels = len(str(self["ch"].iloc[0])), self._reading.occasions
            if len(labels) in (length, length / 2):
                lines.append(f"Occasions ({len(labels)}): {in_brief(labels)}")
            else:
                lines.append(f"Occasions: {length} characters in a history")
            intervals = self.attrs.get("time_intervals")
            unknown = "not known, so 1 each unless process_data is given time_intervals"
            lines.append(f"Intervals: {unknown if intervals is None else in_brief(intervals)}")
        if species := self.attrs.get("species"):
            lines.append(f"Species, in order: {listing(species)}")
        groups = [name for name in self.attrs.get("groups", ()) if name in self]
        lines += [f"Groups by {name}: {in_brief(self[name].unique())}" for name in groups]
        own = ("ch", "freq", "FirstFound", "LastPresent", "LastChecked", "Fate", *groups)
        if others := [name for name in self.columns if name not in own]:
            lines.append(f"Other columns: {listing(others, 30)}")
        return [*lines, *self._reading.remarks]


def as_read(frame: pd.DataFrame, reading: Reading) -> HistoryFrame:
    """The frame with its `attrs`, as a reader returns it."""
    result = HistoryFrame(frame)
    result.attrs, result._reading = frame.attrs, reading
    timing = {key: frame.attrs[key] for key in _CARRIED if key in frame.attrs}
    if timing and "ch" in frame:
        codes, distinct = pd.factorize(frame["ch"].to_numpy(object))
        histories = np.array([_TimedHistory(history) for history in distinct], dtype=object)
        for history in histories:
            history.timing, history.reading = timing, reading
        # Arrow's storage would keep the characters alone.
        kind = frame["ch"].dtype
        kind = type(kind)("python", kind.na_value) if isinstance(kind, pd.StringDtype) else object
        result["ch"] = pd.Series(histories[codes], frame.index, kind)
    return result


def reading_of(frame: pd.DataFrame) -> Reading:
    """How the frame was read, if a reader made it."""
    if isinstance(frame, HistoryFrame):
        return frame._reading
    return next((history.reading for history in _timed_histories(frame)), Reading())


def _timed_histories(frame: pd.DataFrame) -> Iterator[_TimedHistory]:
    histories: Any = np.asarray(frame["ch"]) if "ch" in frame else []
    if _TimedHistory in map(type, histories[:: len(frame) // 20 + 1]):
        yield from (history for history in histories if type(history) is _TimedHistory)


def plain_copy(frame: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame of the same cells, without `attrs`. Timing that the user removed stays away."""
    plain = pd.DataFrame(frame, copy=True)
    carried = next((history.timing for history in _timed_histories(frame)), {})
    if isinstance(frame, HistoryFrame) and carried.keys() - frame.attrs.keys():
        plain["ch"] = plain["ch"].map(str, na_action="ignore")
    return plain


def study_of(frame: pd.DataFrame, given: Iterable[str] = (), quiet: bool = False) -> dict[str, Any]:
    """The frame's `attrs`, with the timing that pandas dropped from them.

    Warns if its rows come from studies that differ in anything but what is `given`.
    """
    if "time_intervals" in frame.attrs:
        return frame.attrs
    timings = {id(history.timing): history.timing for history in _timed_histories(frame)}
    agreed, disputed = _agreed(timings.values())
    if not quiet and (disputed := [key for key in disputed if key not in given]):
        warn(
            f"These records were joined from files that differ in {listing(disputed)}, so no "
            f"file's were used. Give `{disputed[0]}`, or analyse the studies apart."
        )
    # A HistoryFrame keeps its attrs, unless the user removes them.
    return frame.attrs if isinstance(frame, HistoryFrame) else agreed | frame.attrs


def _agreed(studies: Iterable[Mapping[str, Any]]) -> tuple[dict[str, Any], list[str]]:
    """What the studies that state it agree on, and the keys on which they differ."""
    first: dict[str, Any] = {}
    disputed = {}
    for study in studies:
        for key, value in study.items():
            if repr(first.setdefault(key, value)) != repr(value):
                disputed[key] = True
    return {key: value for key, value in first.items() if key not in disputed}, list(disputed)


def _joint_reading(readings: list[Reading]) -> Reading:
    known = [reading for reading in readings if reading.source] or [Reading()]
    labels = known[0].occasions
    return known[0]._replace(
        source=listing(dict.fromkeys(reading.source for reading in known)),
        occasions=labels if all(reading.occasions == labels for reading in known) else (),
        remarks=list(dict.fromkeys(remark for reading in known for remark in reading.remarks)),
    )


def in_brief(values: Iterable[Any]) -> str:
    """Labels or numbers on one line. A long list keeps its end, and a constant one says so."""
    texts = [
        "/".join(map(str, x)) if isinstance(x, list) else f"{x:.6g}" if type(x) is float else str(x)
        for x in np.asarray(list(values), dtype=object).tolist()
    ]
    if len(texts) > 3 and len(set(texts)) == 1:
        return f"{texts[0]} each"
    cut = len(texts) > 2 * _MOST_SHOWN
    return ", ".join([*texts[:_MOST_SHOWN], "...", *texts[-3:]] if cut else texts)

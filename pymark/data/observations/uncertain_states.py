"""Live captures at which the animal's state cannot always be told."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymark.data.histories import Encounters, Histories, by_period
from pymark.data.observations.live_captures import LiveCaptures
from pymark.data.observations.observation import Decoded
from pymark.data.strings import check_labels, read_characters, read_codes, write_codes
from pymark.data.study import EVENTS, Layout
from pymark.errors import PymarkError, listing

UNKNOWN = "u"


@dataclass(frozen=True)
class Events(LiveCaptures):
    """Besides the codes of states there are those of events, which are counted after them."""

    states: bool = True

    @property
    def arguments(self) -> tuple[str, ...]:
        return (*super().arguments, "events")

    def decode(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> Decoded:
        characters, events = read_characters(frame), self._events(arguments)
        hidden = arguments["unobservable"]
        hidden = () if hidden is None else check_labels("unobservable", hidden)
        if both := [each for each in hidden if each in events]:
            raise PymarkError(
                f"{both[0]!r} is both an unobservable state and the code of an uncertain "
                "sighting. Give the state another label."
            )
        if (listed := arguments["strata_labels"]) is None:
            listed = self._read_live(characters, frame, arguments)[1]
        # A reader lists every code that it meets as a state.
        seen = [each for each in check_labels("strata_labels", listed) if each not in events]
        if not seen:
            raise PymarkError(
                f"There is no state besides the uncertain {listing(events)}. Give strata_labels."
            )
        states = tuple(dict.fromkeys([*seen, *hidden]))
        live, _ = read_codes(frame["ch"], characters, "strata_labels", states + events)
        return Decoded(live, np.zeros_like(live), states, own_labels={EVENTS: events})

    def encode(self, decoded: Decoded) -> pd.DataFrame:
        return write_codes((decoded.live, decoded.states + decoded.own_labels.get(EVENTS, ())))

    def _events(self, arguments: Mapping[str, Any]) -> tuple[str, ...]:
        if arguments["events"] is None:
            raise PymarkError(
                "This model needs events: the codes of sightings that leave the state in doubt, "
                "such as events=['u']. If there are none, use 'Multistrata'."
            )
        return check_labels("events", arguments["events"])


@dataclass(frozen=True)
class UnknownStates(Events):
    """A robust design whose one event is `UNKNOWN`."""

    @property
    def arguments(self) -> tuple[str, ...]:
        return tuple(name for name in super().arguments if name != "events")

    def doubts(self, frame: pd.DataFrame, histories: Histories) -> Iterator[str]:
        yield from super().doubts(frame, histories)
        ch = frame["ch"].astype(str)
        if ch.str.contains(UNKNOWN.upper()).any() and not ch.str.contains(UNKNOWN).any():
            yield (
                f"{UNKNOWN.upper()} is read as a state. If it stands for a sighting of unknown "
                f"state, write it as {UNKNOWN}."
            )

    def encounters(self, histories: Histories, layout: Layout) -> Encounters:
        """A period's `state` is the code of `UNKNOWN` only if none of its sightings told it."""
        plain = by_period(histories, layout)
        told = np.where(plain.code > layout.n_states, 0, plain.code).max(axis=1)
        return plain._replace(state=np.where(told > 0, told, plain.state))

    def _events(self, arguments: Mapping[str, Any]) -> tuple[str, ...]:
        return (UNKNOWN,)

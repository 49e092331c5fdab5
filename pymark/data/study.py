"""The frame of a study: its periods, times, states and groups."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pymark import limits
from pymark.arguments import checks_keywords, numbers, whole_number
from pymark.data.conventions import Conventions
from pymark.errors import PymarkError

if TYPE_CHECKING:
    from pymark.data.observations.observation import Observation

EVENTS = "events"  # the dimension of sightings that leave the state in doubt
NODES = 101  # MARK's default
_LONGEST_INTERVAL = 1e9

# The occasions in each period, the interval after each, and the elapsed times.
Periods = tuple[tuple[int, ...], tuple[float, ...], tuple[float, ...]]


class Layout(NamedTuple):
    """All that a likelihood knows of a study. Kernels are compiled per layout."""

    sessions: tuple[int, ...]  # occasions in each period
    intervals: tuple[float, ...]  # time from each period to the next, or to the study's end
    n_states: int = 1
    n_recovery_strata: int = 1
    mixtures: int = 1
    conventions: Conventions = Conventions()
    nodes: int = NODES  # of the quadrature over a normal effect
    own_sizes: tuple[tuple[str, int], ...] = ()  # of the dimensions that an observation adds
    zeros: tuple[str, ...] = ()  # parameters fixed at 0, so that effects can be left out
    use_observed: bool = False  # in a density, a tracked animal counts for its own share of fixes

    def size(self, dimension: str) -> int:
        usual = {"states": self.n_states, "recovery_strata": self.n_recovery_strata}
        return (usual | {"mixtures": self.mixtures} | dict(self.own_sizes))[dimension]

    @property
    def n_periods(self) -> int:
        return len(self.sessions)

    @property
    def visited(self) -> np.ndarray:
        """(periods, longest session): which slots of the padded grid are real occasions."""
        return np.arange(max(self.sessions)) < np.array(self.sessions)[:, None]


@dataclass(frozen=True)
class Study:
    """The layout of a study, and the labels that people know its parts by."""

    layout: Layout
    elapsed: tuple[float, ...]  # from the start to each period; to each occasion if closed
    begin_times: tuple[float, ...]  # one per group
    initial_ages: tuple[float, ...]  # one per group
    age_unit: float
    group_labels: tuple[str, ...]
    states: tuple[str, ...]
    recovery_strata: tuple[str, ...]
    unobservable: tuple[str, ...]
    observation: "Observation"
    own_labels: dict[str, tuple[str, ...]] = field(default_factory=dict, hash=False)

    def labels(self, dimension: str) -> tuple[Any, ...]:
        """The labels along a dimension of the layout. One that has none is numbered."""
        named = {"states": self.states, "recovery_strata": self.recovery_strata} | self.own_labels
        return named.get(dimension) or tuple(range(1, self.layout.size(dimension) + 1))

    @property
    def codes(self) -> tuple[str, ...]:
        """What a sighting can be written as: the states, and then any events."""
        return self.states + self.own_labels.get(EVENTS, ())

    @property
    def sessions(self) -> tuple[int, ...]:
        return self.layout.sessions

    @property
    def times(self) -> tuple[float, ...]:
        """The label of each period, on the first group's calendar."""
        labels = tidy(self.begin_times[0] + np.array(self.elapsed[: len(self.sessions)]))
        return tuple(labels.tolist())


def tidy(values: np.ndarray) -> np.ndarray:
    """Times as labels: to the 15 digits that R prints, and integers where all are whole."""
    distinct, place = np.unique(values, return_inverse=True)
    rounded = np.array([float(f"{value:.15g}") for value in distinct])[place]
    whole = np.all(rounded == np.floor(rounded)) and np.all(np.abs(rounded) < 2**53)
    return rounded.astype(np.int64) if whole else rounded


@checks_keywords
def build_time_intervals(n_primary: int, n_secondary: int | Sequence[int]) -> list[int]:
    """The `time_intervals` of a robust design: 0 within a primary period, 1 between two.

    Args:
        n_primary: The number of primary periods.
        n_secondary: The secondary occasions in each: one count, or one per primary period.

    Example:
        >>> build_time_intervals(3, 2)
        [0, 1, 0, 1, 0]
    """
    n_primary = whole_number("n_primary", n_primary, least=1)
    limits.OCCASIONS.check(n_primary, "n_primary")
    given: Any = n_secondary
    counts = [given] * n_primary if not np.iterable(given) else list(given)
    if len(counts) != n_primary:
        raise PymarkError(
            f"n_secondary has {len(counts)} counts for {n_primary} primary periods. "
            "Give one count, or one per primary period."
        )
    counts = [whole_number("n_secondary", count, least=1) for count in counts]
    limits.OCCASIONS.check(sum(counts), "n_secondary")
    return [gap for count in counts for gap in [0] * (count - 1) + [1]][:-1]


def split_periods(time_intervals: Any, n_occasions: int, history: "Observation") -> Periods:
    gaps = _checked_gaps(time_intervals, n_occasions, history)
    if history.periods == "closed":
        steps = gaps if np.all(gaps > 0) else np.ones_like(gaps)
        return (n_occasions,), (1.0,), _running_totals(steps)
    between = gaps[: n_occasions - 1]
    ends = np.append(np.flatnonzero(between > 0) + 1, n_occasions)
    intervals = np.append(between[between > 0], gaps[-1] if history.last_interval else 1.0)
    sessions = np.diff(ends, prepend=0)
    return (
        tuple(sessions.tolist()),
        tuple(intervals.tolist()),
        _running_totals(intervals),
    )


def _running_totals(steps: np.ndarray) -> tuple[float, ...]:
    """Each rounded once, so that ten steps of 0.1 end at 1."""
    return tuple(map(float, itertools.accumulate(map(Fraction, steps), initial=Fraction(0))))


def _checked_gaps(time_intervals: Any, n_occasions: int, history: "Observation") -> np.ndarray:
    needed = history.n_intervals(n_occasions)
    robust = history.periods == "robust"
    then = " Add the interval after the last occasion." * history.last_interval
    if time_intervals is None:
        if robust and history.one_period:
            return np.zeros(needed)
        if robust:
            raise PymarkError(
                "A robust design needs time_intervals, with 0 between the occasions of one "
                "primary period. Make them with build_time_intervals(n_primary, n_secondary)."
                + then
            )
        return np.ones(needed)
    gaps = numbers("time_intervals", time_intervals)
    if len(gaps) != needed:
        where = "after each occasion, the last too" if history.last_interval else "between each two"
        raise PymarkError(
            f"time_intervals has {len(gaps)} values, but histories of {n_occasions} occasions "
            f"need {needed}: one {where}." + f" build_time_intervals makes them.{then}" * robust
        )
    if np.any(gaps < 0):
        raise PymarkError(f"time_intervals holds {gaps.min():g}. Intervals cannot be negative.")
    if np.any(gaps > _LONGEST_INTERVAL):
        raise PymarkError(f"time_intervals holds {gaps.max():g}. Give them in a larger unit.")
    if history.periods == "open" and np.any(gaps == 0):
        raise PymarkError(
            "time_intervals holds a 0, which only a robust design can have. Give positive "
            "intervals, or choose a robust-design model."
        )
    if history.last_interval and gaps[-1] == 0:
        raise PymarkError(
            "time_intervals ends in 0. Give the time watched after the last occasion."
        )
    if (
        robust
        and not history.one_period
        and (np.all(gaps[: n_occasions - 1] == 0) or np.all(gaps > 0))
    ):
        raise PymarkError(
            "time_intervals of a robust design need both zeros (within a primary period) and "
            "positive values (between two). Make them with build_time_intervals."
        )
    return gaps

"""The terms in which a model type is declared.

Arrays keep the records on their last axis, n. Q counts periods, J the occasions of the longest
period, S states, R recovery strata and M mixture classes.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from pymark.data.histories import Encounters
from pymark.data.observations.observation import Observation
from pymark.data.sample import Sample
from pymark.data.study import Layout, Study

Array = Any  # of NumPy when simulating, of JAX in a likelihood
Reals = dict[str, Array]  # by parameter, each (*grid.whole_shape, n)
Interval = Literal["logit", "lognormal", "log", "above_seen", "normal"]


@dataclass(frozen=True)
class Axis:
    """A way in which a parameter varies besides time. A family may declare its own.

    Attributes:
        column: Its name in the design data.
        dimension: The dimension of the layout that it runs over. One whose size follows from
            others is a subclass with its own `size` and `labels`.
        own_pims: Each value has a PIM of its own, not a row in one.
        unlisted: Its first so many values are only found by subtraction, so they are no levels
            of the design data.
    """

    column: str
    dimension: str
    own_pims: bool = True
    unlisted: int = 0

    STATE: ClassVar["Axis"]
    TO_STATE: ClassVar["Axis"]
    RECOVERY: ClassVar["Axis"]
    TO_RECOVERY: ClassVar["Axis"]
    MIXTURE: ClassVar["Axis"]

    def size(self, layout: Layout) -> int:
        return layout.size(self.dimension)

    def labels(self, study: Study) -> tuple[Any, ...]:
        return study.labels(self.dimension)


Axis.STATE, Axis.TO_STATE = Axis("stratum", "states"), Axis("tostratum", "states")
Axis.RECOVERY = Axis("stratum", "recovery_strata")
Axis.TO_RECOVERY = Axis("tostratum", "recovery_strata")
Axis.MIXTURE = Axis("mixture", "mixtures", own_pims=False)


class Scale(str):
    """The name of a kind of value, with its range. A family may declare its own."""

    low: float
    high: float

    def __new__(cls, name: str, low: float = 0.0, high: float = np.inf) -> "Scale":
        scale = super().__new__(cls, name)
        scale.low, scale.high = low, high
        return scale


PROBABILITY = Scale("probability", high=1.0)
COUNT = Scale("count")  # of unseen animals, so it cannot depend on individual covariates
RATE = Scale("rate")
DEVIATION = Scale("standard deviation")  # of which a likelihood knows only the square
UNBOUNDED = Scale("unbounded", low=-np.inf)


@dataclass(frozen=True)
class Grid:
    """The cells over which a quantity varies for one animal.

    Attributes:
        over: Its leading axes: "periods" (Q,), "sessions" (Q,), "visits" (Q, J) or "once" ().
            Periods are labelled `time`; sessions are the same periods labelled `session`.
        skip_first, skip_last: Periods (or visits of each period) that have no cell.
        axes: Its further axes.
        cohorts: It also differs by period of first capture: MARK's triangular PIM.
        by_arrival: Its cohorts are by arrival instead, in the period or on a grid of visits at the
            visit. That is hidden, so a likelihood is given the rates of every cohort.
        label_at_end: A period's cell carries the time at which its interval ends.
        label_early: It carries that of the period before, as RMark has it for Barker's F′.
        ages: The design data have age columns.
    """

    over: Literal["periods", "sessions", "visits", "once"]
    skip_first: int = 0
    skip_last: int = 0
    axes: tuple[Axis, ...] = ()
    cohorts: bool = False
    label_at_end: bool = False
    ages: bool = True
    label_early: bool = False
    by_arrival: bool = False

    @property
    def label_shift(self) -> int:
        return self.label_at_end - self.label_early

    def time_shape(self, layout: Layout) -> tuple[int, ...]:
        skipped = self.skip_first + self.skip_last
        return {
            "periods": (max(layout.n_periods - skipped, 0),),
            "sessions": (layout.n_periods - skipped,),
            "visits": (layout.n_periods, max(self.visits(layout)) - skipped),
            "once": (),
        }[self.over]

    def shape(self, layout: Layout) -> tuple[int, ...]:
        return self.time_shape(layout) + tuple(axis.size(layout) for axis in self.axes)

    # A family's own subclass may change the rest. `place` holds the index along each axis.

    def visits(self, layout: Layout) -> tuple[int, ...]:
        """How many each period has on a grid of visits, before any are skipped."""
        return layout.sessions

    def has_cell(self, place: Mapping[str, np.ndarray]) -> Array:
        """Whether there is a cell at each place. Where there is none, the value is zero."""
        return True

    def samples(self, place: Mapping[str, np.ndarray], layout: Layout) -> np.ndarray | None:
        """The sample of each cell, if each has a PIM of its own: `primary` in the design data."""
        return None

    def n_cohorts(self, layout: Layout) -> int:
        return self.time_shape(layout)[1] if self.over == "visits" else layout.n_periods

    def whole_shape(self, layout: Layout) -> tuple[int, ...]:
        """Of one animal's reals."""
        return (self.n_cohorts(layout),) * self.by_arrival + self.shape(layout)


@dataclass(frozen=True)
class Parameter:
    """A real parameter of a model type.

    Attributes:
        name, link, formula: RMark's name and defaults.
        scale: The kind of value, and so its range.
        start: A plausible value to start from, or a function of the data that gives one: for a
            count, as a share of the animals seen; for cells that sum to one, the total of all but
            the one found by subtraction.
        per_time: The value is raised to the length of its interval.
        complement_per_time: One minus the value is, as for a chance of leaving.
        sums_over: The grid axis whose cells sum to one.
        remainder: Which of them is found by subtraction. Where they are the states of its last
            axis, the user may choose another than "staying", or than "chosen", which is the last
            (that can be seen, with `detection`).
        shares: The parameter that `share` stacks under this one's formula.
        detection: It is fixed at zero in an unobservable state.
        plus_seen: It is reported with the number of animals seen in its group added: the first
            of the counts that the group term has for its population.
        above: A parameter whose value is added too. The animals seen are then the second count.
        of_population: Like a count, it is no animal's own, and takes no individual covariates.
        interval: The kind of confidence interval.
        keeps_link: Its link holds whichever single link a MARK input file names.
        also_called: Its names in the input files of older versions of MARK.
    """

    name: str
    grid: Grid
    link: str = "logit"
    formula: str = "~1"
    scale: Scale = PROBABILITY
    start: float | Callable[[Sample], float] = 0.5
    per_time: bool = False
    complement_per_time: bool = False
    sums_over: int | None = None
    remainder: Literal["first", "last", "staying", "chosen"] = "last"
    shares: str | None = None
    detection: bool = False
    plus_seen: bool = False
    above: str | None = None
    of_population: bool = False
    interval: Interval = "logit"
    keeps_link: bool = False
    also_called: tuple[str, ...] = ()

    @property
    def subtracts_a_state(self) -> bool:
        return self.remainder in ("staying", "chosen")

    @property
    def set_axis(self) -> int | None:
        """`sums_over`, among the axes of one animal's reals."""
        return None if self.sums_over is None else self.sums_over + self.grid.by_arrival


class Terms(NamedTuple):
    """What a likelihood says of each record."""

    log_prob: Array  # (n,) of the history, given that it is in the data
    log_missed: Array = None  # (populations..., n) ln(1 - p*), where animals can go unseen
    unseen: Array = None  # (populations..., n) f0, where it is a parameter
    excess: Array = None  # (..., n) how far implied probabilities lie outside [0, 1]
    log_selected: Array = None  # (n,) ln Pr(being in the data), in place of the group term's
    own: Array = None  # (..., n) whatever else the group term reads; a mean, where animals differ


Likelihood = Callable[[Reals, Any, Layout], Terms]


@dataclass(frozen=True, eq=False)
class Members:
    """n records, each of which belongs to one of `size` groups or tallies."""

    encounters: Encounters
    freq: np.ndarray
    of: np.ndarray
    size: int

    @cached_property
    def first(self) -> np.ndarray:
        """(size,) the first record of each."""
        first = np.zeros(self.size, dtype=int)
        first[self.of[::-1]] = np.arange(len(self.of))[::-1]
        return first

    def add_up(self, counts: np.ndarray) -> np.ndarray:
        """(..., size): the sum over each one's animals of (..., n) counts."""
        *leading, n = counts.shape
        rows = counts.reshape(math.prod(leading), n)
        sums = [np.bincount(self.of, row * self.freq, self.size) for row in rows]
        return np.reshape(sums, (*leading, self.size))


@dataclass(frozen=True)
class Tallied:
    """A likelihood that can also take the summed counts of animals that share their reals.

    Attributes:
        of_tallies: Takes what `count` gives, and sums the log probabilities of each tally.
        effort: (..., n) arrays in which the records of one tally must agree.
        cost: The extra work for a tally, where a record costs one for each of its cells.
    """

    of_records: Likelihood
    of_tallies: Likelihood
    count: Callable[[Members, Layout], Any]
    effort: Callable[[Encounters], list[np.ndarray]]
    cost: Callable[[Encounters, Layout], float]

    def __call__(self, reals: Reals, encounters: Encounters, layout: Layout) -> Terms:
        return self.of_records(reals, encounters, layout)


class GroupTerm(Protocol):
    """What a likelihood says of each of the m populations of a group as a whole.

    It is a function of k weighted totals over the group's records, and of c counts that are data.
    Each group also has a stand-in, a record of no frequency, for what belongs to no animal.
    """

    @property
    def in_likelihood(self) -> bool:
        """If not, the totals serve only for derived values."""

    @property
    def estimand(self) -> str:
        """The name of the value that is a population's first count plus its `unseen`."""

    @property
    def counted(self) -> Callable[[Encounters, Layout], np.ndarray]:
        """(populations..., n) the populations that each record was seen in."""

    def statistics(self, terms: Terms) -> Array:
        """(populations..., k, n) what each record adds to the totals."""

    def log_selected(self, terms: Terms, encounters: Encounters, layout: Layout) -> Array:
        """(n,) the log chance of entering the data, on which `log_prob` is conditional."""

    def weights(self, members: Members, layout: Layout, stated: bool) -> Array:
        """(m, k, n) of the statistics."""

    def counts(self, members: Members, layout: Layout) -> Array:
        """(groups, m, c) of which the first is the animals seen."""

    def log_likelihood(self, totals: Array, counts: Array) -> Array:
        """Of one population, in JAX."""

    def scores(self, totals: Array, slopes: Array, counts: Array) -> Array:
        """(rows, betas) the gradients of whatever the counts measure, in standard errors."""

    def variances(self, totals: Array, counts: Array) -> Array:
        """(..., k) the sampling variances of the totals that the likelihood leaves out."""

    def has_run_away(self, totals: Array, counts: Array) -> bool:
        """Whether an estimate is on its way to infinity."""

    def unseen(self, totals: Array, counts: Array) -> tuple[Array, Array]:
        """The estimate of the animals not seen, and its variance given the betas. The totals may
        be complex, to give a derivative."""

    def draw_unseen(self, totals: Array, counts: Array, rng: np.random.Generator) -> Array:
        """The same in a posterior, at the totals of each draw."""


class Population(NamedTuple):
    """What derived values may use besides the reals. Here the last axis counts groups."""

    encounters: Encounters  # of an animal present at every survey
    seen: Array  # (populations..., groups)
    unseen: Array  # (populations..., groups)
    lost: Array  # (Q, groups) on capture
    caught: Array  # (Q, S, groups) known to be in each state

    counts: Array  # (populations..., c, groups) of the group term


@dataclass(frozen=True)
class Derived:
    """A function of the estimates that is reported with them. NaN marks cells with no value.

    Attributes:
        floor: For an interval "above_seen" that is not above the number seen in each population:
            what it is above, from the (..., Q, S) animals caught.
        delta_only: As in MARK, its error leaves out the chance variation in who was caught.
    """

    name: str
    grid: Grid
    value: Callable[[Reals, Population, Layout], Array]
    interval: Interval
    floor: Callable[[np.ndarray], np.ndarray] | None = None
    delta_only: bool = False


class Plan(NamedTuple):
    """The animals of a simulated study."""

    entry: np.ndarray  # (n,) period of release, or of joining the population
    state: np.ndarray  # (n,) index of the state at entry
    surveyed: np.ndarray  # (Q, J, n)
    group: Any = None  # (n,) shared by the animals of one group and replicate, once drawing starts
    extra: Any = None  # and their encounters', in the data that the study repeats

    def take(self, animals: np.ndarray) -> "Plan":
        return Plan(*(each.take(animals, axis=-1) for each in self[:3]))


class Draw(NamedTuple):
    """What became of them."""

    live: np.ndarray  # (Q, J, n) code of the state seen in, or 0
    dead: np.ndarray | None = None  # (Q, n) code of the stratum recovered in, or 0
    present: np.ndarray | None = None  # (Q, S, n) part of the population that N counts
    extra: np.ndarray | None = None  # (..., n) in the order of that of `Histories`


def any_reals(parameters: tuple[Parameter, ...], layout: Layout) -> Reals:
    """One animal's reals, for when only their shapes matter."""
    return {each.name: np.full((*each.grid.whole_shape(layout), 1), 0.5) for each in parameters}


def no_constant(sample: Sample) -> float:
    return 0.0


def as_surveyed(sample: Sample, rng: np.random.Generator) -> Plan:
    """The plan that the data followed: each record from its first encounter on."""
    encounters = sample.encounters
    state = np.take_along_axis(encounters.state, encounters.first[None], axis=0)[0]
    return Plan(encounters.first, np.maximum(state - 1, 0), encounters.surveyed)


@dataclass(frozen=True, eq=False)
class ModelType:
    """Everything that sets one model type apart from the others.

    Attributes:
        likelihood: A pure JAX function of each record's reals and encounters.
        simulate: Draws encounters in NumPy.
        sample_size, saturated: MARK's effective sample size, and its saturated -2lnL.
        group_term: What belongs to no one record, such as the animals never seen.
        constant: The part of ln L that no parameter touches.
        plan: The field effort to repeat when simulating from a fit.
        switches: The `Conventions` that its likelihood reads, each with any parameters that
            it bears on alone.
        has_effects: Its likelihood integrates over normal effects, at the layout's `nodes`.
        backwards: Histories are read back from the last capture, not on from the first.
        counts_states_twice: Its likelihood also has a term for the states seen in each period, so
            that it is not the probability of the history.
        recruits: Though it counts animals by session, it also explains the session of first
            capture, and its terms have `log_selected`.
        starts: How many starting points to try; more than one where local optima are common.
        extra_work: What a sum within a record's likelihood costs, where a cell costs one.
        etype: MARK's name for the type in an input file, where it differs from `name`.
        mark_derived: MARK's blocks of derived values, which RMark names by their order. Each is
            the name of a derived value, with "log " before it for the logarithm.
        form: Tells apart the forms of a type that has several.
    """

    name: str
    history: Observation
    parameters: tuple[Parameter, ...]
    likelihood: Likelihood
    simulate: Callable[[Reals, Plan, Layout, np.random.Generator], Draw]
    sample_size: Callable[[Sample], float]
    saturated: Callable[[Sample], float]
    derived: tuple[Derived, ...] = ()
    group_term: GroupTerm | None = None
    constant: Callable[[Sample], float] = field(default=no_constant)
    plan: Callable[[Sample, np.random.Generator], Plan] = field(default=as_surveyed)
    switches: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    has_effects: bool = False
    backwards: bool = False
    counts_states_twice: bool = False
    recruits: bool = False
    starts: int = 1
    extra_work: int = 0
    etype: str | None = None
    mark_derived: tuple[str, ...] = ()
    form: str | None = None

    @property
    def counted(self) -> Callable[[Encounters, Layout], np.ndarray] | None:
        return None if self.group_term is None else self.group_term.counted

    @property
    def given_first_session(self) -> bool:
        """Whether animals are counted in each session, and followed from their first."""
        from_capture = not (self.recruits or self.history.keeps_unseen)
        return self.history.periods == "robust" and self.counted is not None and from_capture

    def log_selected(self, terms: Terms, encounters: Encounters, layout: Layout) -> Array:
        """(n,) the log chance of entering the data, on which `log_prob` is conditional."""
        if terms.log_selected is not None:
            return terms.log_selected
        if self.group_term is None:
            return 0 * terms.log_prob
        return self.group_term.log_selected(terms, encounters, layout)

    @property
    def has_mixtures(self) -> bool:
        return any(Axis.MIXTURE in parameter.grid.axes for parameter in self.parameters)

    @property
    def takes_mixtures(self) -> bool:
        """Whether the argument `mixtures` counts something: classes, or a part of its records."""
        return self.has_mixtures or "mixtures" in self.history.arguments

    @property
    def estimates_unseen(self) -> bool:
        """Whether the number never seen is a parameter: a full, not a conditional, likelihood."""
        return any(parameter.scale == COUNT for parameter in self.parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        # By name, so that another process finds its own copy and that copy's kernels.
        return _registered, (self.name, self.form)


REGISTRY: dict[tuple[str, str | None], ModelType] = {}


def _registered(name: str, form: str | None) -> ModelType:
    return REGISTRY[name, form]

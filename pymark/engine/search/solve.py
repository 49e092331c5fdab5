"""Maximising the likelihood of one design, or of several on the same data."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pymark.design.design import Design
from pymark.engine.likelihood.objective import Likelihood, Objective
from pymark.engine.likelihood.records import gather_records
from pymark.engine.random.marginal import FIRST_SPREAD, MarginalObjective, typical_level
from pymark.engine.random.random_part import RandomPart, read_random_part
from pymark.engine.reading.covariance import Covariance
from pymark.engine.reading.diagnose import plain_covariance
from pymark.engine.runtime.devices import computing, device_name, find_devices
from pymark.engine.search.conclusion import conclude
from pymark.engine.search.feasible import find_possible_start, refuse_missing_covariates
from pymark.engine.search.moves import Search
from pymark.engine.search.optimise import Points, newton
from pymark.engine.starts import borrowed_point, starting_points
from pymark.errors import PymarkError

_SAME_OPTIMUM = 5e-4  # in ln L

Watch = Callable[[float], None]  # is told the best -2 ln L so far, and may raise `OutOfTimeError`


class OutOfTimeError(Exception):
    """Ends a search at the best point that it has found."""


@dataclass(frozen=True)
class Solution:
    """What the optimiser found, in plain numbers.

    Attributes:
        covariance: Of the `parameters`.
        stationary: The gradient vanishes there, and it is no saddle.
        unbounded: The likelihood keeps rising as a count or a rate grows without limit.
        start_neg2lnl: Where each start ended, of those that reached an optimum.
        out_of_time: The search was stopped by its time limit.
        device: Where it was found, and so where its results are worked out.
    """

    beta: np.ndarray
    neg2lnl: float
    covariance: Covariance
    stationary: bool
    unbounded: bool
    start_neg2lnl: tuple[float, ...]
    out_of_time: bool = False
    device: str | None = field(default=None, metadata={"saved": False})
    random: RandomPart | None = None

    @property
    def parameters(self) -> np.ndarray:
        """The betas, and then the standard deviations of any random terms."""
        return self.beta if self.random is None else np.append(self.beta, self.random.spread)

    @property
    def troubles(self) -> list[str]:
        own = [] if self.random is None else self.random.troubles
        return list(dict.fromkeys(self.covariance.troubles + own))

    @property
    def theta(self) -> np.ndarray:
        """The betas, and then any predicted effects."""
        return self.beta if self.random is None else self.random.theta


def solve(
    design: Design,
    initial: np.ndarray | None = None,
    starts: int | None = None,
    device: Any = None,
    watch: Watch | None = None,
) -> Solution:
    """Fit a design from `starts` points. The first takes the `initial` betas that are not NaN."""
    (outcome,) = solve_together([design], [initial], starts, device, watch)
    if isinstance(outcome, PymarkError):
        raise outcome
    return outcome


def solve_together(
    designs: Sequence[Design],
    initials: Sequence[np.ndarray | None],
    starts: int | None = None,
    device: Any = None,
    watch: Watch | None = None,
) -> list[Solution | PymarkError]:
    """Fit some designs on the same data. Each gets its solution, or the reason that it has none."""
    outcomes: dict[int, Solution | PymarkError] = {}
    alike: dict[Any, dict[int, Likelihood]] = {}
    with computing():
        place, records = find_devices(device)[0], gather_records(designs[0])
        for number, design in enumerate(designs):
            try:
                likelihood = Likelihood.of(design, records)
                refuse_missing_covariates(likelihood, device_name(place))
                if design.random:
                    outcomes[number] = solve_marginal(
                        likelihood, initials[number], starts, place, watch
                    )
                else:
                    alike.setdefault(likelihood.blocks.form, {})[number] = likelihood
            except PymarkError as error:
                outcomes[number] = error
        for batch in alike.values():
            points = [_starts(each, initials[number], starts) for number, each in batch.items()]
            objective = Objective(list(batch.values()), [len(each) for each in points], place)
            found = _outcomes(_search_from(objective, points), watch)
            outcomes.update(zip(batch, found, strict=True))
    return [outcomes[number] for number in range(len(designs))]


def solve_marginal(
    likelihood: Likelihood,
    initial: np.ndarray | None,
    starts: int | None,
    device: Any,
    watch: Watch | None = None,
) -> Solution | PymarkError:
    """For a design with random terms, whose spreads may follow the `initial` betas."""
    n_betas, n_terms = len(likelihood.design.beta_names), len(likelihood.design.random)
    points = _starts(likelihood, None if initial is None else initial[:n_betas], starts)
    objective = MarginalObjective(likelihood, len(points), device)
    spreads = np.full((len(points), n_terms), FIRST_SPREAD)
    if initial is not None and len(initial) > n_betas:
        given = initial[n_betas:] * objective.basis.lengths[n_betas:]
        spreads[0] = np.where(given > 0, given, FIRST_SPREAD)
    search = _search_from(objective, [np.hstack([points, spreads])])
    (found,) = _outcomes(search, watch)
    if isinstance(found, PymarkError):
        return found
    (best,), at = search.chosen, search.points
    part, covariance = read_random_part(
        objective, best, at.z[best], at.hessian[best], found.covariance
    )
    return replace(found, beta=found.beta[:n_betas], covariance=covariance, random=part)


def rough_work(design: Design, starts: int | None) -> float:
    """Of one Hessian for each start, in cells, at most."""
    data, n_betas = design.data, len(design.beta_names)
    n_units = (
        len(data.histories)
        if design.source.any()
        else min(len(data.histories), 100 * data.n_groups)
    )
    dense = 20 * design.matrix.size + n_betas**3
    work = float((starts or data.model.starts) * (n_units * design.n_cells * n_betas + dense))
    return np.inf if design.random else work  # those are solved alone


def require_possible(design: Design) -> None:
    """Refuse, as a fit would, the records that the fixed values rule out."""
    with computing():
        likelihood = Likelihood.of(design)
        likelihood = typical_level(likelihood) if design.random else likelihood
        objective = Objective([likelihood], [1], find_devices(None)[0])
        points = Points.at(objective, _starts(likelihood, None, 1))
        if not points.usable[0]:
            find_possible_start(objective, points, 0)


def _starts(likelihood: Likelihood, initial: np.ndarray | None, starts: int | None) -> np.ndarray:
    design, basis = likelihood.design, likelihood.basis
    points = starting_points(design, basis, starts or design.data.model.starts)
    if initial is not None:
        given = np.where(np.isnan(initial), basis.to_beta @ points[0], initial)
        # The plausible start stays as a safeguard, unless exactly one start is asked for.
        points = np.vstack([basis.from_beta @ given, points])[: starts or None]
    return points if basis.rank else points[:1]


def _search_from(objective: Objective, starts: list[np.ndarray]) -> Search:
    z = np.zeros((len(objective.owner), objective.rank))
    for owner, own in enumerate(starts):
        z[objective.owner == owner, : own.shape[1]] = own
    return Search(objective, z)


def _outcomes(search: Search, watch: Watch | None) -> list[Solution | PymarkError]:
    """For each model of the search."""
    objective, points, outcomes = search.objective, search.points, {}
    for owner in np.setdiff1d(objective.owner, objective.owner[points.usable]):
        try:
            find_possible_start(objective, points, int((objective.owner == owner).argmax()))
        except PymarkError as error:
            outcomes[owner] = error
    if points.usable.any():
        data, pages = search.likelihood(0).design.data, objective.batch.pages
        constant = data.model.constant(data)
        if watch is not None:
            pages.watch = lambda: watch(2 * (points.lowest - constant))
        solutions = None
        with contextlib.suppress(OutOfTimeError):
            solutions = _finish(search, constant)
        pages.watch = lambda: None
        outcomes |= solutions or _best_so_far(search, constant)
    return [outcomes[owner] for owner in range(len(outcomes))]


def _finish(search: Search, constant: float) -> dict[int, Any]:
    objective, points, solutions = search.objective, search.points, {}
    leader = _race(search)
    ends = points.value[leader]
    best = search.chosen = search.best_of_each()
    reached = points.usable[leader] & points.stationary[leader]
    first_value = points.value[best]
    search.rescue(best)
    _borrow(search, best)
    search.use_standard_labels(best)
    optima = conclude(search, best)
    for place, each in enumerate(best):
        basis, owner = search.likelihood(each).basis, objective.owner[each]
        own = ends[reached & (objective.owner[leader] == owner)]
        own = np.sort(np.where(own <= first_value[place], optima.value[place], own))
        solutions[owner] = Solution(
            basis.to_beta @ search.z(each),
            float(2 * (optima.value[place] - constant)),
            optima.covariance(place, basis),
            bool(points.stationary[each]),
            bool(optima.unbounded[place]),
            tuple((2 * (own - constant)).tolist()),
            device=device_name(objective.device),
        )
    return solutions


def _best_so_far(search: Search, constant: float) -> dict[int, Any]:
    objective, points, solutions = search.objective, search.points, {}
    points.move(objective, np.arange(len(points.z)), points.z)  # the values may count a tether
    search.chosen = search.best_of_each()
    for each in search.chosen:
        basis = search.likelihood(each).basis
        solutions[objective.owner[each]] = Solution(
            basis.to_beta @ search.z(each),
            float(2 * (points.value[each] - constant)),
            plain_covariance(basis, 0 * basis.to_beta),
            stationary=False,
            unbounded=False,
            start_neg2lnl=(),
            out_of_time=True,
            device=device_name(objective.device),
        )
    return solutions


def _race(search: Search) -> np.ndarray:
    """Run every usable start to its optimum. Gives, for each, the one that finished for it."""
    objective, points = search.objective, search.points
    usable, owner = np.flatnonzero(points.usable), objective.owner
    if objective.rank:
        search.approach(usable)

    # Starts that ended together are one optimum, which only the best of them need finish.
    order = usable[np.lexsort((points.value[usable], owner[usable]))]
    leads = np.diff(points.value[order], prepend=-np.inf) > _SAME_OPTIMUM
    leads |= np.diff(owner[order], prepend=-1) > 0
    newton(objective, points, order[leads])
    search.retry_from_inside(order[leads])
    return order[leads][np.cumsum(leads) - 1]


def _borrow(search: Search, best: np.ndarray) -> None:
    """A model that does worse than a smaller one may have missed its optimum. If it does better
    at the smaller one's real values, it starts again from them."""
    objective, points, steps = search.objective, search.points, {}
    ranks = np.array([len(search.z(each)) for each in best])
    prone = search.likelihood(0).design.data.model.starts > 1
    for each, rank in zip(best, ranks, strict=True):
        smaller = best[(ranks < rank) & (points.value[best] < points.value[each] - _SAME_OPTIMUM)]
        if len(smaller) and (prone or not points.stationary[each]):
            lender = smaller[points.value[smaller].argmin()]
            own, other = search.likelihood(each), search.likelihood(lender)
            beta = other.basis.to_beta @ search.z(lender)
            steps[each] = borrowed_point(own.design, own.basis, other.design, beta) - search.z(each)
    which, z = search.stepped(steps)
    with points.trial(objective, which, z) as before:
        newton(objective, points, which[points.value[which] < before + 1])

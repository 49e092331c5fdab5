"""Drawing and fitting replicates in chunks, over devices, threads or a cluster."""

import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from pymark import limits
from pymark.arguments import whole_number
from pymark.design.design import Design
from pymark.engine.draw import Replicates
from pymark.engine.runtime.devices import computing, device_name, find_devices, usable_cores
from pymark.engine.search.marginal_replicates import MarginalSolver
from pymark.engine.search.replicate_fits import (
    PILOT_REPLICATES,
    BatchSolution,
    BatchSolver,
    Pooled,
    pool_replicates,
)
from pymark.errors import PymarkError
from pymark.parallel import map_tasks
from pymark.simulation import streams

Report = TypeVar("Report")
_SIMULATED_CELLS = 4_000_000  # in memory at once, in each thread


class Source(Protocol):
    """Where replicates come from: a true model, or the resampling of data."""

    @property
    def cells(self) -> int:
        """The memory that drawing one takes."""

    def draw(self, replicates: int, rng: np.random.Generator, /) -> Replicates: ...


class Fitted(NamedTuple):
    """One model's fits to a chunk of replicates."""

    model: int
    drawn: Replicates
    pooled: Pooled
    solution: BatchSolution
    device: Any


@dataclass(frozen=True)
class _Job(Generic[Report]):
    """What every worker is sent, once."""

    source: Source
    solvers: list[BatchSolver | MarginalSolver]
    report: Callable[[Fitted], Report]
    seed: int
    devices: Any  # by name, since a device cannot be sent


def fit_replicates(
    source: Source,
    models: list[tuple[Design, np.ndarray]],
    report: Callable[[Fitted], Report],
    *,
    replicates: int,
    seed: int,
    chunk_size: int | None,
    device: Any,
    executor: Any,
    progress: bool,
) -> list[list[Report]]:
    """By model, the report on each chunk in order. Each model is a design and betas to start at."""
    replicates = whole_number("replicates", replicates, least=1)
    limits.REPLICATE_ESTIMATES.check(replicates)
    try:
        devices = find_devices(device)
        names: Any = [device_name(each) for each in devices]
    except PymarkError:
        if executor is None:
            raise
        devices, names = find_devices(None), device  # which only the workers need have
    cells = source.cells
    at_once = max(_SIMULATED_CELLS // max(cells, 1), 1)

    n_pilot = min(PILOT_REPLICATES, at_once)
    pilot = source.draw(n_pilot, streams.streams(seed, streams.PILOT, range(n_pilot)))
    with computing():
        solvers = [
            MarginalSolver(design, start)
            if design.random
            else BatchSolver(design, start, pool_replicates(design, pilot, n_pilot), devices[0])
            for design, start in models
        ]
    lanes = len(devices) if len(devices) > 1 else usable_cores()
    if chunk_size is None:
        chunk_size = min(at_once, *(each.capacity for each in solvers), -(-replicates // lanes))
    size = whole_number("chunk_size", chunk_size, least=1)
    limits.SIMULATED_CELLS.check(size * cells, "chunk_size")
    chunks = [range(start, min(start + size, replicates)) for start in range(0, replicates, size)]

    names = None if device is None and executor is not None else names
    job = _Job(source, solvers, report, seed, names)
    own = ThreadPoolExecutor(lanes) if executor is None else contextlib.nullcontext(executor)
    with own as pool:
        done = dict(map_tasks(_run_chunk, job, list(enumerate(chunks)), pool, progress))
    return [[done[chunk][model] for chunk in range(len(chunks))] for model in range(len(models))]


def _run_chunk(job: _Job[Report], task: tuple[int, range]) -> list[Report]:
    number, replicates = task
    devices = find_devices(job.devices)
    device = devices[number % len(devices)]
    drawn = job.source.draw(
        len(replicates), streams.streams(job.seed, streams.REPLICATES, replicates)
    )
    reports = []
    with computing():
        for model, solver in enumerate(job.solvers):
            pooled = pool_replicates(solver.design, drawn, len(replicates))
            solution = solver.solve(pooled, device)
            reports.append(job.report(Fitted(model, drawn, pooled, solution, device)))
    return reports

"""The robust design, which marked does not have."""

from collections.abc import Iterator

import pandas as pd

import pymark as pm
from benchmarks import workloads
from benchmarks.cells import seconds, timed

HEADINGS = ["workload", "import", "first fit, no cache", "later fit", "peak memory"]
STUDY_HEADINGS = ["1,000 simulated studies", "time", "times faster than the loop"]
_LOOPED = 100


def rows() -> Iterator[list[str]]:
    """The tutorial's fit, then at ten times each of its sizes."""
    for name, sizes in (
        ("The tutorial: 400 animals, 18 occasions, 12 betas", {}),
        ("4,000 animals", {"n_animals": 4_000}),
        ("180 occasions", {"n_primary": 60}),
        ("120 betas", {"n_betas": 120}),
    ):
        times = workloads.tutorial(**sizes).measure()
        yield [name, *map(seconds, times[:3]), f"{times.memory:.0f} MB"]


def study_rows() -> Iterator[list[str]]:
    """A batch against a loop. The loop is spared the simulation, and reads only the betas."""
    design, truth = workloads.tutorial_design(), workloads.TUTORIAL_TRUTH

    def loop(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
        return [
            pm.mark(each, None, workloads.TUTORIAL_MODEL, model="Robust").beta for each in frames
        ]

    frames = [pm.simulate(design, truth, seed=seed) for seed in range(_LOOPED)]
    loop(frames)
    looped = timed(lambda: loop(frames))[0] * 1000 / _LOOPED
    yield [f"A loop over `mark`, compiled (from {_LOOPED} of them)", seconds(looped), ""]
    for name in ("with compilation", "compiled"):
        batch, _ = timed(
            lambda: pm.simulation_study(design, truth, models=workloads.TUTORIAL_MODEL, seed=1)
        )
        yield [f"`simulation_study`, {name}", seconds(batch), f"{looped / batch:.3g}"]

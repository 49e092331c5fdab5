"""The workloads that the R package marked can fit too."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymark as pm
from benchmarks import marked, workloads
from benchmarks.cells import compared, timed
from benchmarks.fresh import measure

HEADINGS = ["workload", "marked", "pymark", "times faster", "pymark's −2lnL less marked's"]
_PEER_REPLICATES = 100


def rows(folder: Path | None) -> Iterator[list[str]]:
    """`folder` is where marked works; None if it is absent."""

    def theirs(frame: pd.DataFrame, models: Any, **options: Any) -> marked.Timed:
        models = [models] if isinstance(models, dict) else models
        absent = marked.Timed(np.nan, np.array([np.nan]))
        return absent if folder is None else marked.run(folder, frame, models, **options)

    def both(name: str, work: workloads.Workload, first: bool, **options: Any) -> Any:
        peer, ours = theirs(work.frame, work.formulas, **options), work.measure(repeats=5)
        name += work.note
        yield compared(f"{name}, compiled", peer.seconds, ours.later, ours.answer - peer.neg2lnl)
        if first:
            yield compared(f"{name}, first fit, no cache", peer.seconds, ours.first)

    dipper, geese = workloads.dipper(), workloads.geese()
    theirs(dipper.frame, dipper.formulas, repeats=1)  # it compiles its templates on first use
    theirs(geese.frame, geese.formulas, model="MSCJS", repeats=1)

    yield from both("CJS, 2,000 animals", workloads.large_cjs(2_000), True)
    yield from both("CJS, 20,000 animals", workloads.large_cjs(20_000), True, repeats=1)
    largest = workloads.large_cjs(200_000).measure(repeats=1)
    name = f"CJS, 200,000 animals, compiled, in {largest.memory:.0f} MB"
    yield compared(name, np.nan, largest.later)
    yield from both("Multistrata, geese, default starts", geese, False, model="MSCJS", repeats=2)
    yield from both("CJS, random years on both parameters", workloads.random_years(), False)

    models = [{"Phi": a, "p": b} for a, b in itertools.product(workloads.SET_FORMULAS, repeat=2)]
    peer = theirs(dipper.frame, models)
    ours = measure("set", dipper.frame, {"model_parameters": models, "groups": "sex"}, repeats=8)
    name, difference = f"64 dipper models{dipper.note}", ours.answer - np.sort(peer.neg2lnl)
    yield compared(f"{name}, compiled", peer.seconds, ours.later, difference)
    yield compared(f"{name}, with compilation", peer.seconds, ours.first)

    design, truth = pm.study_design("CJS", 294, occasions=7), workloads.DIPPER_TRUTH
    (first, study), *later = (
        timed(lambda: pm.simulation_study(design, truth, replicates=10_000, seed=1))
        for _ in range(4)
    )
    some = pd.concat(study.data(k).assign(replicate=k) for k in range(_PEER_REPLICATES))
    peer = theirs(some, dipper.formulas, repeats=1)
    difference = study.fits["neg2lnl"].to_numpy()[:_PEER_REPLICATES] - peer.neg2lnl
    name, each = "10,000 simulated studies, per fit", peer.seconds / _PEER_REPLICATES
    yield compared(f"{name}, compiled", each, min(x for x, _ in later) / 1e4, difference)
    yield compared(f"{name}, with compilation", each, first / 1e4)

    with tempfile.TemporaryDirectory() as cache:
        processes = [dipper.measure(repeats=0, cache=cache).process for _ in range(4)]
    whole = min(theirs(dipper.frame, dipper.formulas, repeats=1).process_seconds for _ in range(3))
    yield compared("One dipper fit as a whole process, kernels on disk", whole, min(processes[1:]))

"""What a fit costs a user of RMark, beside RMark's own work and the same fit in Python."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.cells import seconds
from validation.rmark_examples import has_rmark, standing_in

HEADINGS = [
    "through RMark",
    "RMark's own work",
    "`mark`",
    "the fit in Python",
    "`mark` on first use",
    "−2lnL less Python's",
]


def rows() -> Iterator[list[str]]:
    """Medians, after the first call has started the resident process and compiled."""
    if not has_rmark():
        yield ["R or RMark is absent", *[""] * 5]
        return
    small, large = workloads.dipper(), workloads.large_cjs(20_000)
    for name, work, repeats in (("Dipper", small, 21), ("CJS, 20,000 animals", large, 3)):
        whole, in_mark, neg2lnl = _through_rmark(work, repeats)
        python = work.measure(repeats=3)
        times = (np.median((whole - in_mark)[1:]), np.median(in_mark[1:]), python.later, in_mark[0])
        yield [name + work.note, *map(seconds, times), f"{neg2lnl[-1] - python.answer[0]:.1g}"]


def _through_rmark(work: workloads.Workload, repeats: int) -> np.ndarray:
    script, formulas = Path(__file__).with_suffix(".R"), work.formulas
    with tempfile.TemporaryDirectory() as folder, standing_in() as environment:
        work.frame.to_csv(Path(folder, "birds.csv"), index=False)
        printed = subprocess.check_output(
            ["Rscript", script, "birds.csv", formulas["Phi"], formulas["p"], str(repeats)],
            cwd=folder,
            env=environment,
            text=True,
        )
    lines = [line.split()[1:] for line in printed.splitlines() if line.startswith("timed")]
    return np.array(lines, dtype=float).T

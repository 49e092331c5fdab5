"""Studies at their real size, and growing ones, beside an earlier release taken from git."""

import io
import subprocess
import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import published, workloads
from benchmarks.cells import compared, seconds
from benchmarks.fresh import ROOT, Measured, measure

RELEASE = "dffd3de"
HEADINGS = ["workload", RELEASE, "now", "times faster", "−2lnL less the release's", "peak memory"]
GROWTH_HEADINGS = ["one fit and its summary, compiled", RELEASE, "now", "growth now", "peak memory"]
_PATIENCE = 60  # seconds, for a job that the release is not known to finish
_UNFINISHED = f"over {_PATIENCE} s"


def unpack(folder: Path) -> Path | None:
    """The folder, holding the release's package; None where git or its history is absent."""
    command = ["git", "-C", str(ROOT), "archive", RELEASE, "pymark"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def _theirs(release: Path | None, *job: Any, **options: Any) -> Measured:
    return Measured() if release is None else measure(*job, package=release, **options)


def rows(release: Path | None) -> Iterator[list[str]]:
    """Each is timed once, with its compilation."""
    for name, job, limit in (
        (*published.right_whales(), _PATIENCE),
        (*published.killifish(), None),
        (*published.plover_chicks(), None),
    ):
        theirs, ours = _theirs(release, *job, repeats=0, limit=limit), measure(*job, repeats=0)
        name += f", −2lnL {ours.answer[0]:.3f}" if limit else ""
        missing, difference = (
            _UNFINISHED if release else "not run",
            np.subtract(ours.answer, theirs.answer),
        )
        row = compared(name, theirs.first, ours.first, difference, missing)
        yield [*row, f"{ours.memory:.0f} MB"]


def growth_rows(release: Path | None) -> Iterator[list[str]]:
    for what, sizes in (("groups", (40, 400)), ("occasions", (20, 200)), ("states", (3, 30))):
        smallest = np.nan
        for size in sizes:
            work = workloads.growing(what, size)
            job = ("fit", work.frame, work.arguments, True)
            theirs, ours = _theirs(release, *job, repeats=1, limit=_PATIENCE), measure(*job)
            smallest = np.fmin(smallest, ours.later)
            missing = f"{_UNFINISHED} for two" if release else "not run"
            growth = f"{ours.later / smallest:.3g}×" if size != sizes[0] else ""
            times = seconds(theirs.later, missing), seconds(ours.later)
            yield [f"{size} {what}", *times, growth, f"{ours.memory:.0f} MB"]

"""MARK's own input files, beside Program MARK where it is on the PATH."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.cells import compared, seconds, timed
from benchmarks.fresh import measure

HEADINGS = ["input file", "MARK, whole process", "pymark, compiled", "times faster", "first fit"]
_PATIENCE = 300  # seconds


def program() -> str | None:
    return shutil.which("mark") or shutil.which("mark64")


def _mark_seconds(path: Path) -> float:
    if (mark := program()) is None:
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(path, Path(folder, "m.inp"))
        command = [mark, "i=m.inp", "o=m.out", "v=m.vcv", "r=m.res", "batch", "threads=-1"]
        options = {"cwd": folder, "capture_output": True, "check": True, "timeout": _PATIENCE}
        try:
            return timed(lambda: subprocess.run(command, **options))[0]
        except subprocess.TimeoutExpired:
            return np.nan


def rows() -> Iterator[list[str]]:
    """There are none without the reference material, as RMark wrote its input files."""
    for path in sorted((workloads.SHARED / "workloads" / "mark-inputs").glob("*.inp")):
        ours = measure("input", str(path))
        missing = f"over {_PATIENCE} s" if program() else "not run"
        row = compared(path.stem, _mark_seconds(path), ours.later, missing=missing)
        yield [*row[:-1], seconds(ours.first)]

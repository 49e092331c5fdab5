"""Print the benchmark tables as Markdown."""

import argparse
import os
import platform
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path

import jax

import pymark as pm
from benchmarks import (
    against_marked,
    against_program_mark,
    against_release,
    hierarchical,
    marked,
    resampling,
    robust_design,
    through_rmark,
)

PARTS = ("marked", "release", "growth", "MARK", "RMark", "random", "bootstrap", "tutorial", "study")


def print_table(headings: list[str], rows: Iterable[list[str]]) -> None:
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="run just this part")
    parser.add_argument("--r-folder", type=Path, help="where marked keeps its files between runs")
    options = parser.parse_args()
    parts = options.only or PARTS
    os.environ["PYMARK_CACHE_DIR"] = "off"
    warnings.simplefilter("ignore", pm.PymarkWarning)

    version = marked.version()
    print(
        f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}, "
        f"JAX {jax.__version__} on {jax.default_backend()}; marked {version or 'is absent'}; "
        f"Program MARK is {'present' if against_program_mark.program() else 'absent'}."
    )
    with tempfile.TemporaryDirectory() as for_r, tempfile.TemporaryDirectory() as for_release:
        folder = (options.r_folder or Path(for_r)) if version else None
        release = against_release.unpack(Path(for_release))
        tables = {
            "marked": (against_marked.HEADINGS, against_marked.rows(folder)),
            "release": (against_release.HEADINGS, against_release.rows(release)),
            "growth": (against_release.GROWTH_HEADINGS, against_release.growth_rows(release)),
            "MARK": (against_program_mark.HEADINGS, against_program_mark.rows()),
            "RMark": (through_rmark.HEADINGS, through_rmark.rows()),
            "random": (hierarchical.HEADINGS, hierarchical.rows()),
            "bootstrap": (resampling.HEADINGS, resampling.rows()),
            "tutorial": (robust_design.HEADINGS, robust_design.rows()),
            "study": (robust_design.STUDY_HEADINGS, robust_design.study_rows()),
        }
        for part in parts:
            print_table(*tables[part])


if __name__ == "__main__":
    main()

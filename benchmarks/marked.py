"""The R package marked, where R has it."""

import shutil
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

SCRIPT = Path(__file__).with_name("marked.R")


class Timed(NamedTuple):
    seconds: float
    neg2lnl: np.ndarray
    process_seconds: float = float("nan")


def version() -> str | None:
    """marked's version, or None if it cannot be had."""
    if shutil.which("Rscript") is None:
        return None
    query = ["Rscript", "-e", "cat(as.character(packageVersion('marked')))"]
    answer = subprocess.run(query, capture_output=True, text=True, check=False)
    return answer.stdout if answer.returncode == 0 else None


def run(
    folder: Path,
    frame: pd.DataFrame,
    models: list[dict[str, str]],
    model: str = "CJS",
    repeats: int = 3,
) -> Timed:
    """The best of some rounds of fitting the models. marked keeps its templates in `folder`."""
    frame.to_csv(folder / "data.csv", index=False)
    formulas = [";".join(f"{name}={text}" for name, text in each.items()) for each in models]
    command = ["Rscript", str(SCRIPT), "data.csv", model, str(repeats), *formulas]
    start = time.perf_counter()
    answer = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    elapsed = time.perf_counter() - start
    if answer.returncode:
        raise RuntimeError(f"marked failed:\n{answer.stderr[-2000:]}")
    seconds, *values = map(float, answer.stdout.strip().splitlines()[-1].split())
    return Timed(seconds, np.array(values), elapsed)

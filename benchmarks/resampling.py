"""The plover study's bootstrap: ten models of chick survival, refitted to each resample."""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import pymark as pm
from benchmarks.cells import seconds, timed
from benchmarks.workloads import SHARED

HEADINGS = ["bootstrap", "time, with compilation", "CPU time", "failed fits", "fledging (se)"]
RESAMPLES = 1000
_DETECTION = ["1", "day2", "year", "sex", "year*day2", "sex*day2", "sex + day2", "year + day2"]
_DETECTION += ["sex + year + day2", "sex*day2 + year"]


def _chicks() -> tuple[pd.DataFrame, str]:
    if (path := SHARED / "workloads" / "plover_chicks.csv").exists():
        return pm.read_histories(path), ""
    number = np.arange(788)
    brood, sex = number // 3, np.array(["F", "M"])[number % 2]
    chicks = pd.DataFrame({"sex": sex, "year": brood // 40, "brood": brood})
    design = pm.study_design("CJS", chicks, occasions=27)
    return pm.simulate(design, {"Phi": 0.96, "p": 0.5}, seed=1), " (a simulated stand-in)"


def rows(resamples: int = RESAMPLES) -> Iterator[list[str]]:
    frame, note = _chicks()
    data = pm.process_data(frame, "CJS", groups=["sex", "year", "brood"])
    ddl = pm.make_design_data(data)
    for table in ddl.values():
        table["day2"] = table["time"].astype(int) ** 2
    formulas = {"Phi": ["~sex*day2"], "p": [f"~{each}" for each in _DETECTION]}
    models, start = pm.mark_wrapper(data, ddl, formulas), time.process_time()
    elapsed, found = timed(
        lambda: pm.bootstrap(
            models,
            lambda e: {x: e.real("Phi", sex=x, time=range(1, 27)).prod() for x in "FM"},
            replicates=resamples,
            average=False,
            seed=1,
        )
    )
    means = [f"{sex} {row['mean']:.3f} ({row['se']:.3f})" for sex, row in found.table.iterrows()]
    yield [
        f"Plover chicks, 10 models on {resamples:,} resamples{note}",
        seconds(elapsed),
        seconds(time.process_time() - start),
        str(found.models[["not_converged", "no_finite_optimum"]].to_numpy().sum()),
        ", ".join(means),
    ]

"""Published analyses: the scripts in the reference material, or simulated ones of their size."""

from typing import Any

import numpy as np
import pandas as pd

import pymark as pm
from benchmarks.workloads import SHARED, Workload

Job = tuple[str, tuple[Any, ...]]  # a name, and the arguments of `fresh.measure`
RESAMPLES = 50
_STAND_IN = " (a simulated stand-in)"


def _script(name: str, answer: str, *words: str) -> tuple[Any, ...] | None:
    path = SHARED / "workloads" / f"{name}.py"
    return ("script", str(path), list(words), answer) if path.exists() else None


def right_whales() -> Job:
    name = "Right whales, from one start"
    if job := _script("right_whales", "[large.neg2lnl if large.converged else 'nan']"):
        return name, job
    layout = {"time_intervals": pm.build_time_intervals(22, 2), "strata_labels": "AB"}
    layout |= {"model": "HCRDMS", "unobservable": ["X"], "groups": "sex"}
    whales = pd.DataFrame({"sex": np.arange(700) % 3, "entry": 1 + np.arange(700) % 22})
    moves = [[0.4, 0.1, 0.5], [0.2, 0.1, 0.7], [0.3, 0.1, 0.6]]
    truth = {"S": 0.97, "p": 0.6, "Psi": moves}
    frame = pm.simulate(pm.study_design(animals=whales, **layout), truth, seed=1)
    frame = pd.DataFrame(frame.assign(ch=frame["ch"].map(str)))  # which the release can unpickle
    formulas = {"p": {"share": True}, "Psi": "~-1 + stratum:tostratum:(time + sex)"}
    return name + _STAND_IN, ("fit", frame, {**layout, "model_parameters": formulas, "starts": 1})


def killifish() -> Job:
    name = "Killifish, 18 models with default starts"
    if job := _script("killifish", "sorted(models.table['neg2lnl'])"):
        return name, job
    layout = {"model": "Multistrata", "strata_labels": "ABC", "groups": "habitat"}
    fish = pd.DataFrame({"habitat": ["up", "down"], "freq": 985})
    moves = [[0.7, 0.2, 0.1], [0.1, 0.7, 0.2], [0.1, 0.1, 0.8]]
    design = pm.study_design(animals=fish, occasions=21, **layout)
    frame = pm.simulate(design, {"S": 0.75, "p": 0.5, "Psi": moves}, seed=1)
    rates = ["~habitat*Time", "~habitat*Time + stratum", "~habitat*Time*stratum"]
    growth = ["~-1 + stratum:tostratum + Time", "~-1 + stratum:tostratum:habitat"]
    formulas = {"S": rates, "p": rates, "Psi": growth}
    return name + _STAND_IN, ("set", frame, {**layout, "model_parameters": formulas})


def plover_chicks() -> Job:
    name = f"Plover chicks, 10 models on {RESAMPLES} resamples"
    if job := _script("plover_chicks", "result[:1]", str(RESAMPLES)):
        return name, job
    number = np.arange(788)
    chicks = pd.DataFrame({"sex": number % 2, "year": number // 120, "brood": number // 3})
    design = pm.study_design("CJS", chicks, occasions=27)
    frame = pm.simulate(design, {"Phi": 0.96, "p": 0.5}, seed=1)
    terms = ["1", "Time", "year", "sex", "year*Time", "sex*Time", "sex + Time", "year + Time"]
    terms += ["sex + year + Time", "sex*Time + year"]
    formulas = {"Phi": ["~sex*Time"], "p": [f"~{each}" for each in terms]}
    arguments = {"groups": list(chicks), "model_parameters": formulas}
    return name + _STAND_IN, ("resampled sets", frame, arguments, RESAMPLES)


def warblers() -> Workload:
    """Crossed effects of 193 sites and 10 years on survival and recapture."""
    arguments = {"model_parameters": dict.fromkeys(("Phi", "p"), "~1 + (1|site) + (1|time)")}
    if (path := SHARED / "reference" / "hierarchical" / "willow_warbler.csv").exists():
        return Workload(pd.read_csv(path, dtype={"ch": str})[["ch", "freq", "site"]], arguments)
    rng = np.random.default_rng(1)
    birds = pd.DataFrame({"site": range(193), "freq": 55, "effect": rng.normal(size=193)})
    truth = {
        "Phi": {"formula": "~time + effect", "beta": [-0.9, *rng.normal(0, 0.25, 9), 0.15]},
        "p": {"formula": "~effect", "beta": [-0.5, 1.1]},
    }
    frame = pm.simulate(pm.study_design("CJS", birds, occasions=11), truth, seed=1)
    return Workload(frame[["ch", "site"]], arguments, _STAND_IN)

"""The data and models that are timed."""

import string
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import pymark as pm
from benchmarks import fresh

SHARED = fresh.ROOT.parent / "shared"
DIPPER_TRUTH = {"Phi": 0.56, "p": 0.9}
SET_FORMULAS = ["~1", "~sex", "~time", "~Time", "~sex+time", "~sex+Time", "~sex*time", "~sex*Time"]
TUTORIAL_MODEL = {"S": "~body_cond", "p": {"formula": "~temp", "share": True}}
TUTORIAL_TRUTH = {
    "S": {"formula": "~body_cond", "beta": [0.75, 0.5]},
    "p": {"formula": "~temp", "beta": [-0.4, 0.6]},
    "GammaDoublePrime": 0.2,
    "GammaPrime": 0.4,
}


@dataclass
class Workload:
    """One fit, from a data frame to standard errors."""

    frame: pd.DataFrame
    arguments: dict[str, Any]
    note: str = field(default="")

    @property
    def formulas(self) -> dict[str, Any]:
        return self.arguments["model_parameters"]

    def measure(self, **options: Any) -> fresh.Measured:
        return fresh.measure("fit", self.frame, self.arguments, **options)


def large_cjs(n_animals: int) -> Workload:
    rng = np.random.default_rng(1)
    animals = pd.DataFrame(
        {"sex": rng.choice(["F", "M"], n_animals), "x": rng.normal(size=n_animals)}
    )
    truth = {
        "Phi": {"formula": "~time+sex+x", "beta": [1.0, *rng.normal(0, 0.3, 13), 0.3, 0.5]},
        "p": {"formula": "~time+sex", "beta": [0.0, *rng.normal(0, 0.3, 13), -0.3]},
    }
    frame = pm.simulate(pm.study_design("CJS", animals, occasions=15, groups="sex"), truth, seed=1)
    formulas = {name: entry["formula"] for name, entry in truth.items()}
    return Workload(frame, {"groups": ["sex"], "model_parameters": formulas})


def geese() -> Workload:
    formulas = {"S": "~stratum*time", "p": "~stratum", "Psi": "~-1+stratum:tostratum"}
    design = pm.study_design("Multistrata", 21_435, occasions=6, strata_labels="123")
    moves = [[0.75, 0.24, 0.01], [0.12, 0.86, 0.02], [0.06, 0.28, 0.66]]
    frame, note = _real_or_simulated("data/geese.csv", design, {"S": 0.67, "p": 0.42, "Psi": moves})
    return Workload(frame, {"model": "Multistrata", "model_parameters": formulas}, note)


def dipper() -> Workload:
    animals = pd.DataFrame({"sex": ["Female", "Male"], "freq": [153, 141]})
    design = pm.study_design("CJS", animals, occasions=7, groups="sex")
    frame, note = _real_or_simulated("data/dipper.csv", design, DIPPER_TRUTH)
    return Workload(frame, {"groups": ["sex"], "model_parameters": {"Phi": "~1", "p": "~1"}}, note)


def random_years() -> Workload:
    rng, animals = np.random.default_rng(1), pd.DataFrame({"sex": ["F", "M"], "freq": 600})
    design = pm.study_design("CJS", animals, occasions=12, groups="sex")
    truth = {name: rng.uniform(0.4, 0.8, 11).tolist() for name in ("Phi", "p")}
    frame, note = _real_or_simulated("hierarchical/cjs_years.csv", design, truth)
    formulas = {"Phi": "~sex + (1|time)", "p": "~1 + (1|time)"}
    return Workload(frame, {"groups": ["sex"], "model_parameters": formulas}, note)


def growing(what: str, size: int) -> Workload:
    """A study with a given number of "groups", "occasions" or "states"."""
    truth: dict[str, Any] = {"Phi": 0.8, "p": 0.5}
    if what == "groups":
        sites = pd.DataFrame({"site": range(size), "freq": 100})
        design = pm.study_design("CJS", sites, occasions=10)
        arguments = {"groups": "site", "model_parameters": {"Phi": "~site + time", "p": "~time"}}
    elif what == "occasions":
        design = pm.study_design("CJS", 20 * size, occasions=size)
        arguments = {"model_parameters": dict.fromkeys(truth, "~time")}
    else:
        states = list(string.ascii_letters[:size])
        design = pm.study_design("Multistrata", 2000, occasions=8, strata_labels=states)
        moves = np.where(np.eye(size), 0.7, 0.3 / (size - 1))
        truth = {"S": 0.8, "p": 0.6, "Psi": moves.tolist()}
        formulas = {"S": "~stratum", "p": "~1", "Psi": "~1"}
        arguments = {"model": "Multistrata", "model_parameters": formulas, "starts": 1}
    return Workload(pm.simulate(design, truth, seed=1), arguments)


def tutorial_design(n_animals: int = 400, n_primary: int = 6, n_spare: int = 0) -> Any:
    """The robust-design tutorial's study. In a longer one, animals keep arriving."""
    rng = np.random.default_rng(1988)
    names = ["body_cond", *(f"temp{k + 1}" for k in range(3 * n_primary))]
    names += [f"spare_{k}_" for k in range(n_spare)]
    animals = pd.DataFrame(rng.normal(size=(n_animals, len(names))), columns=names)
    if n_primary > 6:
        animals["entry"] = 1 + np.arange(n_animals) % n_primary
    return pm.study_design("Robust", animals, time_intervals=pm.build_time_intervals(n_primary, 3))


def tutorial(n_animals: int = 400, n_primary: int = 6, n_betas: int = 12) -> Workload:
    """The tutorial's fit. Betas beyond its 12 are covariates of detection that have no effect."""
    n_spare = n_betas - 12
    frame = pm.simulate(tutorial_design(n_animals, n_primary, n_spare), TUTORIAL_TRUTH, seed=1)
    detection = "~temp" + "".join(f"+spare_{k}_" for k in range(n_spare))
    formulas = {**TUTORIAL_MODEL, "p": {"formula": detection, "share": True}}
    if n_primary > 6:  # so that the count of betas stays as it is
        formulas["f0"] = "~cut"
        ddl = pm.make_design_data(data := pm.process_data(frame, "Robust"))
        ddl["f0"]["cut"] = pd.Categorical(np.arange(n_primary) % 6)
        return Workload(frame, {"model": data.model.name, "ddl": ddl, "model_parameters": formulas})
    return Workload(frame, {"model": "Robust", "model_parameters": formulas})


def _real_or_simulated(name: str, design: Any, truth: dict[str, Any]) -> tuple[pd.DataFrame, str]:
    if (path := SHARED / "reference" / name).exists():
        return pd.read_csv(path, dtype={"ch": str}), ""
    pooled = pm.simulate(design, truth, seed=1).value_counts().rename("freq").reset_index()
    return pooled, " (a simulated stand-in)"

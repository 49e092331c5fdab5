"""How often 95% credible intervals, under the default priors, hold the value that was simulated.

python -m validation.credible_coverage [replicates]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import binomtest

import pymark as pm

REPLICATES = 200
SETTINGS = {"chains": 1, "warmup": 150, "draws": 500, "progress": False}
UNLIKELY = 1e-3  # the chance of so few intervals that cover, if 95% should


def survival(seed: int) -> list[tuple[str, float, pd.Series]]:
    birds = pd.DataFrame({"sex": ["F", "M"], "freq": 100})
    truth = {"Phi": {"formula": "~sex", "beta": [0.8, -0.5]}, "p": 0.5}
    frame = pm.simulate(pm.study_design("CJS", birds, occasions=6, groups="sex"), truth, seed=seed)
    found = pm.sample(frame, None, {"Phi": "~sex"}, groups="sex", seed=seed, **SETTINGS)
    return [
        ("Phi:sexM", -0.5, found.beta.loc["Phi:sexM"]),
        ("Phi of females", expit(0.8), found.real.iloc[0]),
        ("p", 0.5, found.real.iloc[2]),
    ]


def abundance(seed: int) -> list[tuple[str, float, pd.Series]]:
    frame = pm.simulate(pm.study_design("Huggins", 150, occasions=5), {"p": 0.25}, seed=seed)
    formulas = {"p": {"formula": "~1", "share": True}}
    found = pm.sample(frame, None, formulas, model="Huggins", seed=seed, **SETTINGS)
    return [("N", 150, found.derived["N"].iloc[0])]


def variation(seed: int) -> list[tuple[str, float, pd.Series]]:
    effects = np.random.default_rng([seed, 1]).normal(0, 0.6, 12)
    animals = pd.DataFrame({"entry": range(1, 13), "exit": range(1, 13), "freq": 40})
    design = pm.study_design("Known", animals, occasions=12)
    frame = pm.simulate(design, {"S": expit(0.7 + effects)}, seed=seed)
    found = pm.sample(frame, None, {"S": "~(1|time)"}, model="Known", seed=seed, **SETTINGS)
    return [
        ("S:(Intercept)", 0.7, found.beta.iloc[0]),
        ("S:1|time", 0.6, found.random.iloc[0]),
        ("the first year's effect", effects[0], found.random_effects["S:1|time"].iloc[0]),
    ]


def main(replicates: int = REPLICATES) -> int:
    warnings.simplefilter("ignore", pm.PymarkWarning)  # every replicate counts, however it ran
    too_low = False
    for study in (survival, abundance, variation):
        covered: dict[str, int] = {}
        for seed in range(replicates):
            for name, truth, row in study(seed):
                covered[name] = covered.get(name, 0) + int(row.lcl <= truth <= row.ucl)
        for name, count in covered.items():
            too_low |= binomtest(count, replicates, 0.95, "less").pvalue < UNLIKELY
            print(f"{study.__name__:10} {name:24} {count / replicates:.1%}", flush=True)
    return too_low


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

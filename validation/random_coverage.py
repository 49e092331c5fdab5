"""How often the 95% intervals of fits with random terms hold the value that was simulated.

python -m validation.random_coverage [replicates [study ...]]
"""

import sys
from typing import Any

import pandas as pd
from scipy.stats import binomtest

import pymark as pm

REPLICATES = 200
UNLIKELY = 1e-3  # the chance of so few intervals that cover, if the expected share should
# With ten levels a normal interval of their mean is one of t with 9 df, cut off at 1.86.
EXPECTED = {"random": 0.95, "beta": 0.90, "real": 0.90, "derived": 0.90}


def years() -> tuple[Any, dict[str, Any]]:
    birds = pd.DataFrame({"sex": ["F", "M"], "freq": 500})
    survival = {"formula": "~sex + (1|time)", "beta": [0.8, -0.4], "sd": [0.5]}
    return pm.study_design("CJS", birds, occasions=11, groups="sex"), {"Phi": survival, "p": 0.6}


def sites(spread: float = 0.8) -> tuple[Any, dict[str, Any]]:
    design = pm.study_design("Known", pd.DataFrame({"site": range(10), "freq": 40}), occasions=3)
    return design, {"S": {"formula": "~(1|site)", "beta": [1.0], "sd": [spread]}}


def similar_sites() -> tuple[Any, dict[str, Any]]:
    """About a quarter of the estimates are zero."""
    return sites(0.2)


def animals() -> tuple[Any, dict[str, Any]]:
    capture = {"formula": "~(1|animal)", "share": True, "beta": [-0.3], "sd": [1.0]}
    return pm.study_design("Huggins", 300, occasions=6), {"p": capture}


STUDIES = {each.__name__: each for each in (years, sites, similar_sites, animals)}


def main(replicates: int | str = REPLICATES, *names: str) -> int:
    too_low, count = False, int(replicates)
    for name in names or STUDIES:
        study = pm.simulation_study(*STUDIES[name](), replicates=count, seed=1)
        rows = study.summary.assign(quantity=study.summary["quantity"].str.partition("[")[0])
        found = rows.groupby(["kind", "quantity"], sort=False)[["coverage", "with_se"]].mean()
        print(
            f"{name}: {study.fits['flag'].value_counts().to_dict()}\n{found.round(3)}\n", flush=True
        )
        for (kind, _), coverage in found["coverage"].dropna().items():
            covered = round(coverage * count)
            too_low |= binomtest(covered, count, EXPECTED[kind], "less").pvalue < UNLIKELY
    return int(too_low)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

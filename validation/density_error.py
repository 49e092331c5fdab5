"""The two errors of density, held against the spread of its estimates.

python -m validation.density_error [replicates]
"""

import sys
import warnings
from typing import Any

import pandas as pd

import pymark as pm

_UNEVEN = {"formula": "~(1|animal)", "beta": [0.0], "sd": [1.5]}
# By name: p, the true ptilde, and whether animals count by their own fixes.
_STUDIES: dict[str, tuple[float, Any, bool]] = {
    "ptilde 0.3": (0.25, 0.3, False),
    "ptilde 0.6": (0.25, 0.6, False),
    "ptilde 0.9": (0.25, 0.9, False),
    "ptilde 0.3, p 0.4": (0.4, 0.3, False),
    "ptilde 0.6, observed": (0.25, 0.6, True),
    "uneven": (0.25, _UNEVEN, False),
    "uneven, observed": (0.25, _UNEVEN, True),
}
_MODEL = {"p": {"formula": "~1", "share": True}, "ptilde": "~1"}


def measure(name: str, conventions: str, replicates: int) -> dict[str, float]:
    """150 animals, five occasions, and ten fixes of each animal that is caught."""
    p, ptilde, observed = _STUDIES[name]
    design = pm.study_design(
        "Densitypc", 150, occasions=5, areas=1, use_observed=observed, conventions=conventions
    )
    study = pm.simulation_study(
        design, {"p": p, "ptilde": ptilde}, models=[_MODEL], replicates=replicates, seed=1,
        progress=False,
    )  # fmt: skip
    return study.summary.set_index("quantity").loc["D", ["truth", "rmse", "mean_se", "coverage"]]


def main() -> None:
    replicates = int(sys.argv[1]) if sys.argv[1:] else 2000
    warnings.simplefilter("ignore", pm.PymarkWarning)
    rows = {
        (name, conventions): measure(name, conventions, replicates)
        for name in _STUDIES
        for conventions in ("pymark", "MARK")
    }
    print(pd.DataFrame(rows).T.astype(float).round(3).to_string())


if __name__ == "__main__":
    main()

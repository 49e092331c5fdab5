"""Counting how intervals fared, and the rule by which the counts pass or fail."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import binom

from pymark.models.declaration import REGISTRY
from validation.coverage import theory

LOW, HIGH = 0.92, 0.98
POOR, CHANCE = 0.90, 0.05  # to pass, a count must be this unlikely at so poor a coverage
PLAIN = 1e-4  # a count this unlikely at the nearest limit fails with no more replicates
LEAST_WITH_INTERVAL = 0.90
MOST_FALSE_PRECISION = 0.01

COVERS, NO_INTERVAL, KEPT, SUSPECT = "covers", "confounded", "kept", "suspect"
OUTSIDE, FALSE_PRECISION, WITHHELD = "outside", "false precision", "too few intervals"
UNLIKE_MARK = "unlike mark"
PASSES = (COVERS, NO_INTERVAL, KEPT)

_ROBUST = [
    each.name for each in REGISTRY.values() if each.history.periods == "robust" and each.counted
]
# Where MARK's own interval misses the range, as docs/validation.md explains: the coverages that
# pass, by type, scenario and name.
MARKS_OWN = {
    ("CJS", "average", "Phi"): (0.85, HIGH),
    **{(name, "average", "p"): (0.85, HIGH) for name in ("Closed", "Huggins")},
    **{("RDOccupEG", "average", name): (0.75, HIGH) for name in ("lambda", "lambda_odds")},
    ("Closed", "unshared", "p"): (0.0, HIGH),
    ("CRDMSOHug", "constant", "Omega"): (0.85, HIGH),
    **{("MSJollySeber", "constant", name): (0.85, HIGH) for name in ("N_star", "N_total")},
    **dict.fromkeys(product(_ROBUST, ("time", "unshared"), ("N", "lambda")), (LOW, 1.0)),
}


def count(estimates: pd.DataFrame) -> pd.DataFrame:
    """By real and derived quantity: its replicates, and how many of them had each outcome."""
    # A model may imply a value exactly, as constant occupancy does a growth of one.
    exact = (estimates["se"] < 1e-12) & np.isclose(estimates["estimate"], estimates["truth"])
    table = estimates[(estimates["kind"] != "beta") & ~exact]
    given = table["converged"] & table["lcl"].notna()
    outcomes = {
        "replicates": 1,
        "intervals": given,
        "covered": given & (table["lcl"] <= table["truth"]) & (table["truth"] <= table["ucl"]),
        "too_low": given & (table["ucl"] < table["truth"]),
        "boundary": table["converged"] & (table["note"] == "boundary"),
        "confounded": table["converged"] & (table["note"] == "confounded"),
        "failed": ~table["converged"],
    }
    keys = ["kind", "quantity"]
    return table[keys].assign(**outcomes).groupby(keys, sort=False).sum()


def judge(counts: pd.DataFrame, type_name: str, scenario: str) -> pd.Series:
    """The verdict on each row of `count`. A suspect needs more replicates, and does not pass."""
    n, given, covered = (counts[each].to_numpy() for each in ("replicates", "intervals", "covered"))
    names = list(counts.index.get_level_values("quantity"))
    stated = theory.confounded(type_name, scenario, names)
    confounded = (counts["confounded"] > n / 2).to_numpy() if stated is None else np.array(stated)
    keys = [(type_name, scenario, name.partition("[")[0]) for name in names]
    low, high = np.array([MARKS_OWN.get(key, (LOW, HIGH)) for key in keys]).T

    share = covered / np.maximum(given, 1)
    inside = (share >= LOW) & (share <= HIGH) & (binom.sf(covered - 1, given, POOR) < CHANCE)
    excused = (((low < LOW) & ~inside) | (share > HIGH)) & (share >= low) & (share <= high)
    rules = {
        KEPT: excused & (given >= LEAST_WITH_INTERVAL * n),
        NO_INTERVAL: confounded & (given <= MOST_FALSE_PRECISION * n),
        FALSE_PRECISION: confounded & (binom.sf(given - 1, n, MOST_FALSE_PRECISION) < PLAIN),
        SUSPECT: confounded,
        WITHHELD: binom.cdf(given, n, LEAST_WITH_INTERVAL) < PLAIN,
        COVERS: inside & (given >= LEAST_WITH_INTERVAL * n),
        OUTSIDE: (binom.cdf(covered, given, low) < PLAIN)
        | (binom.sf(covered - 1, given, high) < PLAIN),
    }
    return pd.Series(np.select(list(rules.values()), list(rules), SUSPECT), counts.index)

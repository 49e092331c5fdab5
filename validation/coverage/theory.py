"""What theory says of the fully time-dependent models, written down apart from any fit."""

import re

import pandas as pd

FIRST, LAST, ENDS, ALL = (0,), (-1,), (0, -1), None
Times = dict[str, tuple[int, ...] | None]  # by real or derived value, its places in time

_GROWTH: Times = {"Phi": LAST, "p": ENDS, "Gamma": FIRST, "Lambda": ENDS, "lambda": ENDS, "f": ENDS}
_POPAN: Times = {"Phi": LAST, "p": ENDS, "pent": ALL, "N": ENDS, "B": ENDS, "B_star": ENDS}
_EMIGRATION = "Robust RDHuggins RDHet RDFullHet RDHHet RDHFHet"
_NOTHING = (
    "CJSMixture CJSRandom Closed Huggins FullHet HugFullHet CRDMS HCRDMS HetRDMS FHetRDMS HHetRDMS "
    "HFHetRDMS Brownie Known Nest Occupancy RDOccupEG RDOccupPE RDOccupPG"
)
_STATED: list[tuple[str, list[str], Times]] = [
    ("time", [*_NOTHING.split(), "MSRecovery Brownie"], {}),
    ("time", ["CJS"], {"Phi": LAST, "p": LAST}),
    ("time", ["Multistrata"], {"S": LAST, "p": LAST, "Psi": LAST}),
    ("time", ["Recovery", "MSLiveDead"], {"S": LAST, "r": LAST}),
    ("time", ["MSRecovery Seber"], {"S": LAST, "r": LAST, "Tau": LAST}),
    ("time", ["Burnham"], {"S": LAST, "r": LAST, "F": LAST, "p": LAST}),
    ("time", ["Pradel"], {"Gamma": FIRST, "p": FIRST}),
    ("time", ["Pradsen", "Pradlambda", "Pradrec"], _GROWTH),
    ("time", ["POPAN"], _POPAN | {"N_star": ALL}),
    ("time", _EMIGRATION.split(), {"S": LAST, "GammaDoublePrime": LAST, "GammaPrime": LAST}),
    # The number away before the last interval is unknown, and each earlier one follows from it.
    ("unshared", ["Robust", "RDHuggins"], {"S": ALL, "GammaDoublePrime": ALL, "GammaPrime": ALL}),
    # First captures alone cannot say how many animals are left.
    ("unshared", ["Closed", "Huggins"], {"p": ALL, "p_star": ALL, "N": ALL}),
]
CONFOUNDED = {(name, scenario): times for scenario, names, times in _STATED for name in names}


def confounded(type_name: str, scenario: str, quantities: list[str]) -> list[bool] | None:
    """Whether each quantity is confounded; None for a model of which nothing is written here."""
    if (stated := CONFOUNDED.get((type_name, scenario))) is None:
        return None if scenario in ("time", "unshared") else [False] * len(quantities)
    table = pd.DataFrame({"stem": [each.partition("[")[0] for each in quantities]})
    table["time"] = [float(next(iter(re.findall(r"time=([\d.]+)", x)), "nan")) for x in quantities]

    def is_confounded(stem: str, time: float) -> bool:
        if stem not in stated:
            return False
        if (places := stated[stem]) is None or pd.isna(time):
            return True
        times = sorted(table["time"][table["stem"] == stem].dropna())
        return time in [times[place] for place in places]

    return list(map(is_confounded, table["stem"], table["time"]))

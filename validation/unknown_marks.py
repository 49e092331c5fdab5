"""The bias of `PoissonMR` where the number of marks is unknown, beside that where it is known.

python -m validation.unknown_marks [replicates]
"""

import sys

import pymark as pm

TRUTH = {"alpha": 3, "sigma": 0.5, "U": 300, "Phi": 0.85, "GammaDoublePrime": 0.15}


def main(replicates: int = 300) -> None:
    for known in (True, False):
        counts = {"Known Marks": known}
        design = pm.study_design("PoissonMR", 80, occasions=4, nodes=9, counts=counts)
        study = pm.simulation_study(design, TRUTH, replicates=replicates, seed=1, progress=False)
        reals = study.summary.query("kind == 'real'").set_index("quantity")
        print(counts, reals[["truth", "mean", "coverage"]].round(3), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Measure the coverage of every type's intervals, and fail if any falls short.

python -m validation.coverage [TYPE ...] [--results coverage.csv]
"""

import argparse
import sys
import time
import warnings
import zlib
from pathlib import Path

import pandas as pd

import pymark as pm
from validation.coverage.averages import averaged
from validation.coverage.refits import unlike_mark
from validation.coverage.report import failures, summary
from validation.coverage.scenarios import AVERAGE, Scenario, all_scenarios
from validation.coverage.verdicts import SUSPECT, count, judge

_KEYS = ["type", "scenario"]


def measure(
    scenario: Scenario, counts: pd.DataFrame | None, batch: int, most: int, refits: int
) -> pd.DataFrame:
    """Add batches of replicates to any earlier counts, until no quantity is suspect."""

    def done() -> int:
        return 0 if counts is None else int(counts["replicates"].max())

    while counts is None or (
        done() < most and (judge(counts, scenario.type_name, scenario.name) == SUSPECT).any()
    ):
        seed = zlib.crc32(f"{scenario.type_name} {scenario.name} {done()}".encode())
        study = scenario.study(batch, seed)
        is_average = scenario.name == AVERAGE
        more = count(averaged(study, scenario.model) if is_average else study.estimates)
        checked = range(0 if done() or is_average else refits)
        unlike = [name for k in checked for name in unlike_mark(scenario, study, k)]
        more["refits"] = len(checked)
        # A beta that differs counts against every value.
        betas = sum(name not in more.index.get_level_values("quantity") for name in unlike)
        more["unlike_mark"] = [unlike.count(name) + betas for _, name in more.index]
        counts = more if counts is None else counts + more
    return counts


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.coverage", description=__doc__)
    parser.add_argument("types", nargs="*", help="by default, all")
    parser.add_argument("--scenarios", nargs="+", help="by default, all")
    parser.add_argument("--batch", type=int, default=384, help="replicates at a time")
    parser.add_argument("--most", type=int, default=3840, help="replicates for a suspect")
    parser.add_argument("--refits", type=int, default=2, help="replicates to fit with mark too")
    parser.add_argument("--results", type=Path, help="a CSV file of counts, to keep and go on from")
    asked = parser.parse_args(arguments)
    scenarios = list(all_scenarios(asked.types, asked.scenarios))
    if not scenarios:
        parser.error("No type has such a scenario.")

    results: dict[tuple[str, str], pd.DataFrame] = {}
    if asked.results and asked.results.exists():
        kept = pd.read_csv(asked.results, index_col=[0, 1, 2, 3])
        results = {key: own.droplevel(_KEYS) for key, own in kept.groupby(_KEYS, sort=False)}
    chosen = {}
    for scenario in scenarios:
        key, began = (scenario.type_name, scenario.name), time.process_time()
        counts = measure(scenario, results.get(key), asked.batch, asked.most, asked.refits)
        chosen[key] = results[key] = counts
        if asked.results:
            pd.concat(results, names=_KEYS).to_csv(asked.results)
        spent = f"{counts['replicates'].max()} replicates, {time.process_time() - began:.0f} s"
        print(*key, spent, file=sys.stderr, flush=True)

    print(summary(chosen))
    if failed := failures(chosen):
        print(f"\n{len(failed)} quantities do not pass:", *failed, sep="\n")
    return int(bool(failed))


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.PymarkWarning)  # of troubles that are counted here
    sys.exit(main())

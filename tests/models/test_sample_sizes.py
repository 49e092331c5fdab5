"""Effective sample sizes and saturated likelihoods, worked out by hand from MARK's rules."""

from math import factorial, log

import pandas as pd
import pytest

import pymark as pm


def saturated(*cohorts):
    return -2 * sum(n * log(n / sum(counts)) for counts in cohorts for n in counts)


LIVE = {"1101": 2, "1000": 3, "0110": -1, "0100": 4, "0001": 1}
ROBUST = {"1101": 2, "1000": 3, "0011": 1}
LOST = ROBUST | {"0011": -1}
DEAD = {"100100": 2, "100000": 3, "001100": 1, "000010": 4}
SITES = {"0000": 3, "10..": 2, "1000": 1}
TWO_PERIODS = {"time_intervals": [0, 1, 0]}


@pytest.mark.parametrize(
    ("model", "counts", "arguments", "ess", "expected"),
    [
        ("CJS", LIVE, {}, 12, saturated([2, 3], [1, 4])),
        ("CJSMixture", LIVE, {}, 16, saturated([2, 3], [1, 4])),
        ("Multistrata", {"AB0": 2, "A00": 3, "B00": 1, "BB0": -1}, {}, 9, saturated([2, 3])),
        ("POPAN", LIVE, {}, 15, saturated([2, 3, 1, 4, 1])),
        ("Pradrec", LIVE, {}, 15, saturated([2, 3, 1, 4, 1])),
        ("Pradel", LIVE, {}, 15, saturated([2, 3, 1, 4, 1])),
        ("Closed", ROBUST, {}, 24, saturated([2, 3, 1]) - 2 * log(factorial(6))),
        ("Closed", {"1.01": 2, "1100": -1}, {}, 10, saturated([2, 1]) - 2 * log(factorial(3))),
        ("Huggins", ROBUST, {}, 24, saturated([2, 3, 1]) - 2 * log(factorial(6))),
        ("HugHet", {"1.01": 2, "1100": -1}, {}, 8, saturated([2, 1]) - 2 * log(factorial(3))),
        ("RDHuggins", LOST, TWO_PERIODS, 10, saturated([2, 3, 1]) - 2 * log(120 * 6)),
        ("HCRDMS", LOST, TWO_PERIODS, 10, 0),
        ("MSLiveDead", {**DEAD, "101000": -1}, {}, 11, 0),
        ("Burnham", {**DEAD, "101000": -1}, {}, 11, saturated([2, 3, 1])),
        ("Robust", ROBUST, TWO_PERIODS, 11, saturated([2, 3, 1]) - 2 * log(120 * 6)),
        ("RDHuggins", ROBUST, TWO_PERIODS, 11, saturated([2, 3, 1]) - 2 * log(120 * 6)),
        ("HCRDMS", ROBUST, TWO_PERIODS, 11, 0),
        ("Recovery", DEAD, {}, 10, saturated([2, 3])),
        ("Brownie", DEAD, {}, 10, saturated([2, 3])),
        ("Burnham", {**DEAD, "101010": 1}, {}, 13, saturated([2, 3, 1])),
        ("Known", {"1011": 2, "1010": 3, "1100": 1}, {}, 11, saturated([5, 1], [2, 3])),
        ("Occupancy", SITES, {}, 6, saturated([3, 2, 1])),
        ("RDOccupEG", SITES, TWO_PERIODS, 10, saturated([3, 2, 1])),
    ],
)
@pytest.mark.filterwarnings("ignore:Nothing was detected")
def test_marks_rules(model, counts, arguments, ess, expected):
    frame = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})
    data = pm.process_data(frame, model, **arguments)
    assert (data.ess, data.saturated) == pytest.approx((ess, expected))

    twice = pd.concat([frame.assign(site="a"), frame.assign(site="b")])
    data = pm.process_data(twice, model, groups="site", **arguments)
    assert (data.ess, data.saturated) == pytest.approx((2 * ess, 2 * expected))


def test_a_nest_counts_its_days_survived_and_one_failure():
    nests = {"FirstFound": [1, 3], "LastPresent": [6, 5], "LastChecked": [6, 9], "Fate": [0, 1]}
    data = pm.process_data(pd.DataFrame(nests), "Nest")
    assert (data.ess, data.saturated) == (8, 0)

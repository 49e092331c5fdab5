"""A mistake gives a `PymarkError` that names it, and leaves the frame as it was."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pymark as pm

FRAME = pd.DataFrame({"ch": ["1101", "0110", "1000"], "sex": list("FMF")}, index=[10, 20, 30])
NESTS = pd.DataFrame(
    {"FirstFound": [1, 2], "LastPresent": [3, 4], "LastChecked": 4, "Fate": [1, 0]}
)


def assert_refused(frame, message, **arguments):
    before = frame.copy()
    with pytest.raises(pm.PymarkError, match=message):
        pm.mark(frame, **arguments)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("model", "history", "message"),
    [
        ("CJS", "110", "has length 3, where most histories have 4.*read 'ch' as text"),
        ("CJS", "1201", "unknown character '2'.*choose a model with states"),
        ("CJS", "0000", "all-zero history.*drop the record"),
        ("Closed", "0..0", "all-zero history"),
        ("CJS", None, "missing history"),
        ("Burnham", "1110", "encounter after its death"),
        ("Burnham", "0100", "recovery before its first capture"),
        ("Brownie", "1010", "released more than once"),
        ("Known", "1001", "not at risk"),
        ("Known", "101.", "no known fate"),
    ],
)
def test_a_bad_history(model, history, message):
    frame = FRAME.assign(ch=["1000", history, "1100"])
    assert_refused(frame, rf"\(row 20\).*{message}", model=model)


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"ch": [1101, 110, 1000]}, {}, r"numbers, not text \(row 10.*dtype=\{'ch': str\}"),
        ({"ch": ["1101", 110, "1000"]}, {}, "row 20 is 110"),
        ({"ch": [[1, 1]] * 3}, {}, "'ch' is not text"),
        ({"ch": "1"}, {}, "one occasion"),
        ({"ch": "100"}, {"model": "Recovery"}, "two an occasion"),
        ({"freq": [1, None, 1]}, {}, r"row 20\) in column 'freq'"),
        ({"freq": pd.Timestamp("2020-01-01")}, {}, "is no count"),
        ({"freq": 0}, {}, "no animals"),
        ({"freq": 1, "Freq": 2}, {}, "Keep one"),
        ({"freq": [1, -1, 1]}, {"model": "Occupancy"}, r"row 20\) has a negative freq"),
        ({"sex": ["F", None, "M"]}, {"groups": "sex"}, "'sex' is missing in row 20"),
        ({"sex": ["F", " ", "M"]}, {"groups": "sex"}, "'sex' is missing in row 20"),
        ({"sex": [1, "1", 2]}, {"groups": "sex"}, "both 1 and '1'"),
        ({"sex": [[1]] * 3}, {"groups": "sex"}, "one label in each row"),
        ({"ch": "AB00"}, {"model": "Multistrata", "strata_labels": "A"}, "add it to strata_labels"),
        ({"ch": "AB00"}, {"model": "Multistrata", "unobservable": "B"}, "unobservable state B"),
        ({"ch": "AB00"}, {"model": "CRDMS", "time_intervals": [0, 1, 0]}, "two states within one"),
        ({}, {"model_parameters": {"p": {"fixed": 1}}}, r"1101 \(row 10\) is impossible"),
    ],
)
def test_a_bad_column(columns, arguments, message):
    assert_refused(FRAME.assign(**columns), message, **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "robust"}, "Did you mean 'Robust'"),
        ({"group": "sex"}, "Did you mean 'groups'"),
        ({"time_interval": [1, 1, 1]}, "Did you mean 'time_intervals'"),
        ({"begin.time": 1990}, "Did you mean 'begin_time'"),
        ({"model.parameters": {}}, "Did you mean 'model_parameters'"),
        ({"groups": "Sex"}, "Did you mean 'sex'"),
        ({"groups": FRAME.sex}, "groups must name columns"),
        ({"time_intervals": [1, 1]}, "time_intervals has 2 values.*need 3"),
        ({"time_intervals": [1, -1, 1]}, "negative"),
        ({"time_intervals": [1, 0, 1]}, "only a robust design"),
        ({"time_intervals": [1e308] * 3}, "larger unit"),
        ({"time_intervals": pd.to_timedelta([1, 2, 3], "D")}, "(?s)time_intervals is.*numbers"),
        ({"model": "Robust"}, "build_time_intervals"),
        ({"model": "Robust", "time_intervals": [1, 1, 1]}, "both zeros"),
        ({"begin_time": np.datetime64("2020-01-01")}, "begin_time is"),
        ({"begin_time": [1, 2]}, "one for each group"),
        ({"groups": ["sex"], "age_var": 1, "initial_ages": [0, 1]}, "not its position.*from: sex"),
        ({"groups": ["sex"], "initial_ages": [0, 1]}, "age_var"),
        ({"age_var": "sex", "initial_ages": {"F": 0}}, r"each level of 'sex' \(F, M\)"),
        ({"age_unit": -1}, "age_unit is -1"),
        ({"nocc": 5}, "have 4 occasions"),
        ({"mixtures": 2}, "no mixtures"),
        ({"model": "HetClosed", "mixtures": 1}, "at least 2"),
        ({"strata_labels": "AB"}, "takes no strata_labels"),
        ({"form": "Seber"}, "only one form"),
        ({"ddl": "Closed"}, "model='Closed'"),
        ({"ddl": {"p": "~time"}}, "Pass formulas by name"),
        ({"chat": 0}, "chat is 0"),
        ({"starts": 0}, "starts is 0"),
        ({"initial": [0, 0, 0]}, "3 values for 2 betas"),
        ({"initial": {"Phi:Intercept": 0}}, r"Did you mean 'Phi:\(Intercept\)'"),
    ],
)
def test_a_bad_argument(arguments, message):
    assert_refused(FRAME, message, **arguments)


def test_data_of_the_wrong_kind():
    assert_refused(FRAME.rename(columns={"ch": "history"}), "no column 'ch'")
    assert_refused(FRAME[["ch", "sex", "sex"]], "two columns named 'sex'")
    assert_refused(pd.concat({"a": FRAME}, axis=1), "several rows of column names")
    assert_refused(FRAME[:0], "no animals")
    assert_refused(NESTS, "nest data")
    with pytest.raises(pm.PymarkError, match="read_histories"):
        pm.process_data("dipper.inp")
    with pytest.raises(pm.PymarkError, match="already processed"):
        pm.mark(pm.process_data(FRAME), groups="sex")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"FirstFound": [1, 5]}, r"row 1\) was last present before it was found"),
        ({"FirstFound": [0, 1]}, r"row 0\) was found before day 1"),
        ({"LastChecked": [2, 4]}, r"row 0\) was last checked before it was last present"),
        ({"Fate": 1}, r"row 1\) failed, yet was present at its last check"),
        ({"Fate": [2, 0]}, r"row 0\) has a Fate other than"),
        ({"LastPresent": [2.5, 4]}, r"row 0\) has a missing or fractional value"),
        ({"FirstFound": pd.Timestamp("2020-05-01")}, "'FirstFound' holds dates"),
        ({"Freq": [1, -1]}, r"\(row 1\) has a negative freq"),
    ],
)
def test_an_impossible_nest(columns, message):
    assert_refused(NESTS.assign(**columns), message, model="Nest")


def test_nests_with_a_misspelt_column_or_too_short_a_season():
    assert_refused(NESTS.rename(columns={"Fate": "fate"}), "Did you mean 'fate'", model="Nest")
    assert_refused(NESTS, r"after the last day \(nocc=3\)", model="Nest", nocc=3)


@pytest.mark.parametrize("n_secondary", [0, 2.5, [2, 2], [2, [2], 2], None])
def test_bad_secondary_occasions(n_secondary):
    with pytest.raises(pm.PymarkError, match="n_secondary"):
        pm.build_time_intervals(3, n_secondary)


MANY = pd.DataFrame({"ch": "1" * 200, "weight": np.arange(5000) / 7, "site": np.arange(5000) % 900})


@pytest.mark.parametrize(
    "job",
    [
        lambda: pm.build_time_intervals(999_999_999, 2),
        lambda: pm.build_time_intervals(2, 999_999_999),
        lambda: pm.process_data(NESTS, "Nest", nocc=999_999_999),
        lambda: pm.process_data(NESTS.assign(LastChecked=[10**12, 4]), "Nest"),
        lambda: pm.process_data(FRAME.assign(ch="1" * 100_000)),
        lambda: pm.process_data(FRAME, "FullHet", mixtures=10**9),
        lambda: pm.process_data(MANY, groups="weight"),
        lambda: pm.mark(MANY, groups="site"),
        lambda: pm.mark(MANY, model_parameters={"p": "~factor(weight)"}),
        lambda: pm.mark(MANY, model_parameters={"p": "~time:age:cohort"}),
    ],
)
def test_a_job_beyond_the_limits_is_refused_before_allocating(job):
    tracemalloc.start()
    try:
        with pytest.raises(pm.PymarkError, match="exceed pymark's limit"):
            job()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:Nothing was detected on occasion 5")
def test_live_dead_pairs_taken_for_live_encounters_draw_a_warning():
    ducks = pm.recovery_histories([[7, 3, 1], [9, 4]], [100, 120])
    with pytest.warns(pm.PymarkWarning, match="look like pairs"):
        pm.process_data(ducks)
    pm.process_data(ducks, "Recovery")
    pm.process_data(pd.concat([ducks, pd.DataFrame({"ch": ["010000"], "freq": 1})]))


def test_a_warning_about_a_formula_points_at_the_callers_line():
    with pytest.warns(pm.PymarkWarning) as caught:
        pm.mark(FRAME.assign(sex="F"), model_parameters={"p": "~sex"})
    assert any("sex" in str(each.message).partition(": ")[0] for each in caught)
    assert {each.filename for each in caught} == {__file__}

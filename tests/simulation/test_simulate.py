import numpy as np
import pandas as pd
import pytest

import pymark as pm

CJS = pm.study_design("CJS", 600, occasions=4)


def test_a_seed_repeats_the_data():
    first, again, other = (pm.simulate(CJS, {"Phi": 0.8, "p": 0.5}, seed=s) for s in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
    assert list(first.ch.str.index("1").value_counts()) == [200, 200, 200]


def test_last_captures_are_spread_over_the_periods_that_have_a_past():
    design = pm.study_design("Pradel", 600, occasions=4)
    last = pm.simulate(design, {"Gamma": 0.6, "p": 0.5}, seed=1).ch.str.rindex("1")
    assert last.value_counts().to_dict() == {1: 200, 2: 200, 3: 200}


def test_the_count_of_animals_is_read_in_any_letter_case():
    design = pm.study_design("CJS", pd.DataFrame({"Freq": [600]}), occasions=4)
    assert len(pm.simulate(design, {"Phi": 0.8, "p": 0.5})) == 600


def test_values_by_time_and_missed_occasions():
    design = pm.study_design(
        "CJS", pd.DataFrame({"entry": [1], "freq": 50}), occasions=5, missed=[3]
    )
    assert set(pm.simulate(design, {"Phi": [1, 1, 1, 0], "p": 1}).ch) == {"11.10"}


def test_entry_exit_and_state_of_each_animal():
    animals = pd.DataFrame({"entry": [1, 2], "exit": [3, 4], "state": ["A", "B"], "id": [7, 8]})
    design = pm.study_design("Multistrata", animals, occasions=4, strata_labels="AB")
    frame = pm.simulate(design, {"S": 1, "p": 1, "Psi": [[0, 1], [1, 0]]})
    assert frame.to_dict("list") == {"ch": ["ABA.", "0BAB"], "id": [7, 8]}


def test_nests_fail_between_checks():
    design = pm.study_design("Nest", 3, occasions=7, missed=[2, 3, 5, 6])
    frame = pm.simulate(design, {"S": [1, 1, 1, 1, 0, 1]})
    assert frame.drop_duplicates().to_numpy().tolist() == [[1, 4, 7, 1]]


def test_true_abundance_counts_the_animals_present():
    design = pm.study_design("Robust", 300, time_intervals=pm.build_time_intervals(3, 2))
    frame = pm.simulate(design, {"S": 0.7, "GammaDoublePrime": 0.3, "p": 1}, seed=1)
    assert frame.attrs["true_N"] == [(frame.ch.str[k] == "1").sum() for k in (0, 2, 4)]


def test_a_fit_is_repeated_with_its_releases_dots_and_losses():
    frame = pm.simulate(CJS, {"Phi": 0.8, "p": 0.5}, seed=1)
    frame["ch"] = frame.ch.where(~frame.ch.str.startswith("1"), "1." + frame.ch.str[2:])
    frame["freq"] = np.where((frame.ch.str[2:] == "10") & (frame.index % 2 == 0), -1, 1)
    again = pm.simulate(pm.mark(frame), seed=2)
    assert list(again.ch.str.index("1")) == list(frame.ch.str.index("1"))
    assert list(again.ch.str[1] == ".") == list(frame.ch.str[1] == ".")
    assert set(again.ch[again.freq < 0].str[2:]) == {"10"}
    assert (again.freq < 0).sum() == pytest.approx((frame.freq < 0).sum(), rel=0.3)


def test_a_closed_fit_is_repeated_with_its_unseen_animals():
    frame = pm.simulate(pm.study_design("Huggins", 2000, occasions=3), {"p": 0.25}, seed=1)
    fit = pm.mark(frame, None, {"p": {"share": True}}, model="Huggins")
    again = pm.simulate(fit, seed=1)
    assert again.attrs["true_N"][0] == pytest.approx(fit.derived["N"]["estimate"][0], abs=1)
    assert len(again) == pytest.approx(len(frame), rel=0.07)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"Phi": 0.8}, "no value for p"),
        ({"phi": 0.8, "p": 0.5}, "Did you mean 'Phi'"),
        ({"Phi": 1.2, "p": 0.5}, "1.2"),
        ({"Phi": [0.1, 0.2], "p": 0.5}, "has 2 values"),
        ({"Phi": {"formula": "~time", "beta": [1]}, "p": 0.5}, r"\(Intercept\), time2, time3"),
        ({"Phi": {"link": "identity", "beta": [2]}, "p": 0.5}, "outside its range"),
        (None, "dict of true values"),
    ],
)
def test_a_bad_truth_is_refused(truth, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.simulate(CJS, truth)


@pytest.mark.parametrize(
    ("model", "animals", "arguments", "message"),
    [
        ("CJS", 10, {}, "occasions or time_intervals"),
        ("CJS", 10, {"occasion": 4}, "Did you mean 'occasions'"),
        ("CJS", 10, {"occasions": 999_999_999}, "limit"),
        ("CJS", 10**12, {"occasions": 5}, "limit"),
        ("CJS", 10, {"occasions": 4, "missed": [9]}, "1 to 4"),
        ("CJS", pd.DataFrame({"entry": [0]}), {"occasions": 4}, "no period for 'entry'"),
        ("CJS", pd.DataFrame({"freq": [1.5]}), {"occasions": 4}, "whole number"),
        ("Multistrata", 10, {"occasions": 4}, "needs strata_labels"),
    ],
)
def test_a_bad_design_is_refused(model, animals, arguments, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.study_design(model, animals, **arguments)


def test_simulated_intervals_outlast_a_merge():
    animals = pd.DataFrame({"site": [1, 2], "freq": 50})
    design = pm.study_design("CJS", animals, time_intervals=[1, 3, 0.5])
    frame = pm.simulate(design, {"Phi": 0.8, "p": 0.5}, seed=1)
    merged = pd.DataFrame({"site": [1, 2], "rain": [4, 9]}).merge(frame)
    assert pm.process_data(merged).arguments["time_intervals"] == [1, 3, 0.5]

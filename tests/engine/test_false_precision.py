"""A value has an error only if the likelihood holds it, and the error counts all that it should."""

import numpy as np
import pandas as pd
import pytest

import pymark as pm
from pymark.engine.reading.covariance import Covariance

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
BY_TIME = {"Phi": "~time", "p": "~time"}


def notes(fit, parameter):
    return fit.real.query("parameter == @parameter")["note"].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_what_moves_along_a_ridge_that_ends_on_a_boundary_is_confounded(seed):
    truth = {"Phi": 0.8, "p": 0.4, "pent": 0.1}
    frame = pm.simulate(pm.study_design("POPAN", 2000, occasions=6), truth, seed=seed)
    fit = pm.mark(frame, None, {"p": "~time", "pent": "~time"}, model="POPAN")
    assert fit.npar_estimable == fit.npar - 1
    assert (notes(fit, "p"), notes(fit, "N")) == (["confounded"] + [""] * 5, ["confounded"])
    assert not any("boundary" in message for message in fit.warnings)
    for name in ("N", "B"):
        table = fit.derived[name]
        assert table["note"].tolist() == ["confounded"] + [""] * (len(table) - 1)
    later = fit.derived["N"][1:]
    assert np.all(np.abs(later["estimate"] - frame.attrs["true_N"][1:]) < 4 * later["se"])


@pytest.mark.parametrize(("error", "note"), [(0.3, ""), (0.01, "confounded")])
def test_a_value_that_a_ridge_moves_by_far_less_than_its_error_keeps_that_error(error, note):
    """The whole length of this ridge moves the first value by 1 and the second by 0.007."""
    none, ridge, root = np.zeros((2, 0)), np.array([[1], [0.007]]), np.array([[0], [error]])
    found = Covariance(root, np.eye(2), none, none, none, none, np.ones(2), ridge, np.eye(2))
    assert found.status(np.eye(2)).tolist() == ["confounded", note]


@pytest.fixture(scope="module")
def frames():
    design = pm.study_design("CJS", 1500, occasions=6)
    truth = {"Phi": 0.6, "p": [0.7, 0.7, 0, 0.7, 0.7]}
    frames = (pm.simulate(design, truth, seed=seed) for seed in range(12))
    return [each[each.ch.str.index("1") != 3] for each in frames]


def test_survivals_around_an_occasion_with_no_captures_are_confounded(frames):
    for frame in frames:
        fit = pm.mark(frame, None, BY_TIME)
        assert notes(fit, "Phi") == ["", "", "confounded", "confounded", "confounded"]
        assert notes(fit, "p") == ["", "", "boundary", "", "confounded"]
        assert fit.npar_estimable == fit.npar - 2


@pytest.mark.parametrize("link", ["logit", "sin"])
def test_so_they_are_from_a_start_at_the_end_of_the_ridge(frames, link):
    at_one, at_zero = (25, -25) if link == "logit" else (np.pi / 2, -np.pi / 2)
    formulas = dict.fromkeys(BY_TIME, {"formula": "~-1+time", "link": link})  # noqa: RUF024
    initial = {"Phi:time3": at_one, "p:time4": at_zero}
    fit = pm.mark(frames[0], None, formulas, initial=initial, starts=1)
    assert notes(fit, "Phi")[1:4] == ["", "confounded", "confounded"]
    assert notes(fit, "p")[2] == "boundary"


def test_a_product_that_is_one_holds_both_of_its_factors():
    frame = pd.DataFrame({"ch": ["111", "101", "011", "100"], "freq": [5, 3, 6, 9]})
    fit = pm.mark(frame, None, BY_TIME)
    assert (notes(fit, "Phi")[1], notes(fit, "p")[1]) == ("boundary", "boundary")
    assert fit.npar_estimable == 3


def test_abundance_is_confounded_with_a_free_last_chance_of_first_capture():
    frame = pm.simulate(pm.study_design("Closed", 400, occasions=4), {"p": 0.3}, seed=1)
    with pytest.warns(pm.PymarkWarning, match="cannot estimate abundance"):
        fit = pm.mark(frame, None, {"p": "~time", "c": "~1"}, model="Closed")
    assert fit.derived["N"]["note"].tolist() == notes(fit, "f0") == ["confounded"]
    assert fit.npar_estimable == fit.npar - 1


def test_a_count_that_the_data_hold_at_zero_is_on_a_boundary():
    frame = pm.simulate(pm.study_design("Closed", 60, occasions=4), {"p": 0.85}, seed=1)
    fit = pm.mark(frame, None, {"p": {"share": True}}, model="Closed")
    assert (notes(fit, "p"), notes(fit, "f0")) == ([""], ["boundary"])


def test_with_a_covariate_the_full_likelihood_has_the_error_of_huggins():
    animals = pd.DataFrame({"x": np.random.default_rng(0).normal(size=2000)})
    truth = {"p": {"formula": "~x", "beta": [-0.3, 1.5]}}
    design, model = (
        pm.study_design("Closed", animals, occasions=4),
        {"formula": "~x", "share": True},
    )
    study = pm.simulation_study(design, truth, replicates=2, seed=1)
    full, huggins = (
        pm.mark(study.data(0), None, {"p": model}, model=x) for x in ("Closed", "Huggins")
    )
    se = full.derived["N"]["se"][0]
    assert se == pytest.approx(huggins.derived["N"]["se"][0], rel=0.03)
    assert full.real["se"].iloc[-1] == pytest.approx(se)
    assert study.estimates.query("quantity == 'N'")["se"].iloc[0] == pytest.approx(se, rel=1e-4)


def test_a_derived_value_that_the_model_fixes_has_no_error_of_rounding():
    arguments = {"model": "RDOccupPE", "time_intervals": [0, 1, 0, 1, 0]}
    truth = {"Psi": 0.6, "Epsilon": 0.3, "p": 0.6}
    frame = pm.simulate(pm.study_design(animals=200, **arguments), truth, seed=1)
    derived = pm.mark(frame, None, {"Psi": "~1"}, **arguments).derived
    for name in ("lambda", "lambda_odds"):
        assert derived[name]["estimate"].tolist() == pytest.approx([1, 1])
        assert derived[name]["se"].tolist() == [0, 0]
    assert (derived["Gamma"]["se"] > 0.01).all()


def test_too_few_histories_do_not_put_a_sound_value_on_a_ridge():
    design = pm.study_design("POPAN", 150, occasions=7)
    formulas = dict.fromkeys(("Phi", "p", "pent"), "~time")
    for seed in range(12):
        frame = pm.simulate(design, {"Phi": 0.55, "p": 0.9, "pent": 0.15}, seed=seed)
        fit = pm.mark(frame, None, formulas, model="POPAN", starts=1)
        assert "confounded" not in notes(fit, "Phi")[:-1]
        assert fit.npar_estimable == fit.npar - 2

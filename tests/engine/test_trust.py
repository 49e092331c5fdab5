"""A fit finds the optimum, and says what it cannot estimate."""

import numpy as np
import pandas as pd
import pytest

import pymark as pm
from pymark.engine.likelihood.objective import Likelihood
from pymark.engine.search import moves, optimise
from pymark.results.model_results import fitted_of

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
BY_TIME = {"Phi": "~time", "p": "~time"}


@pytest.fixture(scope="module")
def frame():
    animals = pd.DataFrame({"x": np.random.default_rng(0).normal(size=500)})
    truth = {"Phi": {"formula": "~x", "beta": [0.8, 0.5]}, "p": 0.6}
    return pm.simulate(pm.study_design("CJS", animals, occasions=6), truth, seed=1)


@pytest.fixture(scope="module")
def always_seen_at_three(frame):
    """No animal is missed on occasion 3 and seen later, so that p is 1 there."""
    missed = frame.ch.str.match(r"(1.|01)0.*1")
    return frame.assign(ch=frame.ch.where(~missed, frame.ch.str[:2] + "1" + frame.ch.str[3:]))


@pytest.mark.parametrize(("shift", "scale"), [(1200, 300), (0, 1e-6), (2000, 1), (0, 1e7)])
def test_the_scale_of_a_covariate_does_not_matter(frame, shift, scale):
    model = {"Phi": "~x + I(x^2)"}
    standard = pm.mark(frame, None, model)
    raw = pm.mark(frame.assign(x=shift + scale * frame.x), None, model)
    assert raw.warnings == []
    assert raw.neg2lnl == pytest.approx(standard.neg2lnl, abs=1e-6)
    columns = ["estimate", "se"]
    np.testing.assert_allclose(raw.real[columns], standard.real[columns], rtol=1e-4)
    square = "Phi:I(x^2)"
    expected = standard.beta.loc[square, columns] / scale**2
    np.testing.assert_allclose(raw.beta.loc[square, columns], expected, rtol=1e-3)


def test_the_scale_of_a_design_covariate_does_not_matter(frame):
    data = pm.process_data(frame)
    ddl = pm.make_design_data(data)
    ddl["Phi"]["rain"] = np.array([812.0, 1430, 990, 1205, 640])[ddl["Phi"].time.cat.codes]
    raw, standard = (pm.mark(data, ddl, {"Phi": each}) for each in ("~rain", "~scale(rain)"))
    assert raw.neg2lnl == pytest.approx(standard.neg2lnl, abs=1e-7)
    np.testing.assert_allclose(raw.real["se"], standard.real["se"], rtol=1e-4)


def test_two_hundred_occasions_and_a_long_gap():
    design = pm.study_design("CJS", 400, occasions=200)
    frame = pm.simulate(design, {"Phi": 0.9, "p": 0.97}, seed=1)
    usual = pm.mark(frame)
    assert np.all(np.abs(usual.real["estimate"] - [0.9, 0.97]) < 4 * usual.real["se"])

    # This history's probability is about 1e-400, which is below the smallest float.
    gap = pd.DataFrame({"ch": ["1" + "0" * 198 + "1"]})
    held = {"Phi": {"fixed": 0.9}, "p": {"fixed": 0.99}}
    together = pm.mark(pd.concat([frame, gap]), None, held).neg2lnl
    log_prob = 199 * np.log(0.9) + 198 * np.log(0.01) + np.log(0.99)
    assert together - pm.mark(frame, None, held).neg2lnl == pytest.approx(-2 * log_prob)
    assert pm.mark(pd.concat([frame, gap])).warnings == []


def test_confounded_parameters_are_named_and_leave_the_other_errors_right(frame):
    with pytest.warns(pm.PymarkWarning, match=r"Confounded.*Phi\[time=5\], p\[time=6\]"):
        fit = pm.mark(frame, None, BY_TIME)
    assert fit.converged
    assert fit.confounded == ["Phi:time5", "p:time6"]
    assert (fit.npar, fit.npar_estimable) == (10, 9)
    assert fit.beta.loc[fit.confounded, ["se", "lcl", "ucl"]].isna().all(axis=None)

    last_fixed = {"formula": "~time", "fixed": {"time": 6, "value": 0.9}}
    identified = pm.mark(frame, None, {**BY_TIME, "p": last_fixed})
    others = fit.beta.index.difference(fit.confounded)
    np.testing.assert_allclose(fit.beta.loc[others], identified.beta.loc[others], atol=1e-4)


def test_redundant_columns_leave_the_reals_estimable(frame):
    frame = frame.assign(sex=["F", "M"] * 250)
    redundant, plain = (
        pm.mark(frame, None, {"Phi": f}, groups="sex") for f in ("~sex:time", "~sex*time")
    )
    assert (redundant.npar, redundant.npar_estimable) == (12, 11)
    assert "Phi:(Intercept)" in redundant.confounded
    np.testing.assert_allclose(redundant.real["se"], plain.real["se"], rtol=1e-4)


@pytest.mark.parametrize("link", ["logit", "cloglog", "loglog", "sin", "log", "identity"])
def test_a_boundary_is_named_and_leaves_the_other_errors_right(always_seen_at_three, link):
    with pytest.warns(pm.PymarkWarning, match=r"On a boundary.*p\[time=3\]"):
        fit = pm.mark(always_seen_at_three, None, {"p": {"formula": "~-1+time", "link": link}})
    held = {"formula": "~time", "fixed": {"time": 3, "value": 1}}
    known = pm.mark(always_seen_at_three, None, {"p": held})
    assert fit.converged
    assert (fit.boundary, fit.confounded) == (["p:time3"], [])
    assert fit.npar_estimable == fit.npar
    assert fit.neg2lnl == pytest.approx(known.neg2lnl, abs=1e-4)
    assert list(fit.real["note"]) == ["", "", "boundary", "", "", ""]
    np.testing.assert_allclose(fit.real["estimate"], known.real["estimate"], atol=1e-4)
    np.testing.assert_allclose(
        fit.real["se"], known.real["se"].mask(known.real["fixed"]), rtol=2e-3
    )


def test_a_start_deep_in_a_false_boundary_comes_back(frame):
    usual = pm.mark(frame, None, {"p": "~time"})
    stuck = pm.mark(frame, None, {"p": "~time"}, initial={"Phi:(Intercept)": 30}, starts=1)
    assert stuck.neg2lnl == pytest.approx(usual.neg2lnl, abs=1e-6)


def test_a_covariate_that_separates_the_fates_has_no_standard_error():
    x = np.linspace(-1, 1, 40)
    frame = pd.DataFrame({"ch": np.where(x > 0, "10", "11"), "x": x})
    with pytest.warns(pm.PymarkWarning, match="S:x"):
        fit = pm.mark(frame, None, {"S": "~x"}, model="Known")
    assert fit.beta["se"].isna().all()
    assert not fit.converged


@pytest.mark.parametrize("model", ["Closed", "Huggins"])
def test_abundance_with_no_recaptures_has_no_finite_optimum(model):
    frame = pd.DataFrame({"ch": ["100", "010", "001"], "freq": [12, 9, 14]})
    with pytest.warns(pm.PymarkWarning, match="no finite optimum"):
        fit = pm.mark(frame, None, {"p": {"share": True}}, model=model)
    assert not fit.converged
    assert fit.derived["N"]["se"].isna().all()


def test_an_unfinished_fit_says_so_and_shows_no_errors(frame, monkeypatch):
    monkeypatch.setattr(moves, "quasi_newton", lambda *_, **__: None)
    monkeypatch.setattr(moves.Search, "rescue", lambda *_, **__: None)
    monkeypatch.setattr(optimise, "_NEWTON_STEPS", 1)
    with pytest.warns(pm.PymarkWarning, match="has not converged"):
        fit = pm.mark(frame, None, {"Phi": "~x"})
    assert not fit.converged
    assert fit.beta["se"].isna().all()


def test_a_second_optimiser_finishes_what_newton_leaves(frame, monkeypatch):
    expected = pm.mark(frame, None, {"Phi": "~x"})
    monkeypatch.setattr(moves, "quasi_newton", lambda *_, **__: None)
    monkeypatch.setattr(optimise, "_NEWTON_STEPS", 1)
    rescued = pm.mark(frame, None, {"Phi": "~x"})
    assert rescued.converged
    np.testing.assert_allclose(rescued.beta, expected.beta, atol=1e-3)


def test_starts_that_disagree_are_reported_and_repeatable():
    # A trend in survival and its mirror image explain recoveries almost equally well.
    design = pm.study_design("Recovery", 10_000, occasions=5)
    truth = {"S": [0.95, 0.9, 0.5, 0.6, 0.7], "r": [0.3, 0.4, 0.12, 0.07, 0.05]}
    frame = pm.simulate(design, truth, seed=1).value_counts().rename("freq").reset_index()
    model = {"model": "Recovery", "model_parameters": {"S": "~Time"}, "starts": 30}
    with pytest.warns(pm.PymarkWarning, match="starts disagree"):
        first = pm.mark(frame, **model)
    assert first.neg2lnl <= min(fitted_of(first).solution.start_neg2lnl)
    assert (
        fitted_of(pm.mark(frame, **model)).solution.start_neg2lnl
        == fitted_of(first).solution.start_neg2lnl
    )


def test_a_missing_covariate_matters_only_where_it_is_used(frame):
    first = frame.ch.str.index("1")
    columns = {f"mass{t + 1}": (frame.x + t).where(first <= t) for t in range(5)}
    sparse = frame.assign(**columns)
    filled = pm.mark(sparse.fillna(99), None, {"Phi": "~mass"})
    assert pm.mark(sparse, None, {"Phi": "~mass"}).neg2lnl == pytest.approx(filled.neg2lnl)
    sparse.loc[3, "mass5"] = np.nan
    with pytest.raises(pm.PymarkError, match=r"'mass5' is missing .* row 3,"):
        pm.mark(sparse, None, {"Phi": "~mass"})


def test_a_history_that_fixed_values_rule_out_is_named():
    frame = pd.DataFrame({"ch": ["111", "110", "101"]})
    with pytest.raises(pm.PymarkError, match=r"101 \(row 2\) is impossible"):
        pm.mark(frame, None, {"p": {"fixed": 1}})


def test_tiny_frequencies_give_the_same_estimates(frame):
    whole = pm.mark(frame, None, {"Phi": "~time"})
    shares = pm.mark(frame.assign(freq=1 / 5000), None, {"Phi": "~time"})
    np.testing.assert_allclose(shares.beta["estimate"], whole.beta["estimate"], atol=1e-3)
    np.testing.assert_allclose(shares.beta["se"], whole.beta["se"] * 5000**0.5, rtol=1e-3)


def test_records_in_several_pages_add_up():
    animals = pd.DataFrame({"x": np.random.default_rng(0).normal(size=2500)})
    truth = {"p": {"formula": "~x", "beta": [-1, 0.7]}}
    frame = pm.simulate(pm.study_design("Closed", animals, occasions=20), truth, seed=1)
    fit = pm.mark(frame, None, {"p": {"formula": "~x", "share": True}}, model="Closed")
    assert Likelihood.of(fitted_of(fit).design).blocks.page.weights.shape[2] > 64
    intercept, slope, log_f0 = fit.beta["estimate"]
    p, caught = 1 / (1 + np.exp(-intercept - slope * frame.x)), frame.ch.str.count("1")
    p_star, seen, f0 = 1 - (1 - p) ** 20, len(frame), np.exp(log_f0)
    mean = seen / (1 / p_star).sum()
    histories = (caught * np.log(p) + (20 - caught) * np.log1p(-p) - np.log(p_star)).sum()
    unseen = seen * np.log(mean) + f0 * np.log1p(-mean) + np.log(f0 + 1 + np.arange(seen)).sum()
    assert fit.neg2lnl == pytest.approx(-2 * (histories + unseen), abs=1e-6)


def test_a_tethered_fit_finds_the_same_optimum_and_boundary(always_seen_at_three, monkeypatch):
    model = {"Phi": "~x", "p": "~time"}
    expected = pm.mark(always_seen_at_three, None, model)
    monkeypatch.setattr(moves, "_MANY_BETAS", 0)
    stranded = expected.beta["estimate"].to_dict() | {"p:time4": 20.0}
    for initial in (None, stranded):
        fit = pm.mark(always_seen_at_three, None, model, initial=initial, starts=1)
        assert fit.neg2lnl == pytest.approx(expected.neg2lnl, abs=1e-6)
        assert fit.boundary == expected.boundary != []

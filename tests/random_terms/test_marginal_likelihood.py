"""The marginal likelihood and its optimum, against other ways to the same numbers."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, logsumexp
from stated_values import design_of

import pymark as pm
from pymark.engine.likelihood.objective import Likelihood
from pymark.engine.likelihood.whole import WholeLikelihood
from pymark.engine.random.laplace import EXACT
from pymark.engine.random.marginal import MarginalObjective
from pymark.engine.runtime.devices import computing, find_devices

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
NODES = np.linspace(-8, 8, 801)
LOG_WEIGHTS = -(NODES**2) / 2 - logsumexp(-(NODES**2) / 2)


def simulated(model, truth, n=200, occasions=4):
    rng = np.random.default_rng(0)
    animals = pd.DataFrame({"site": rng.integers(6, size=n), "x": rng.choice([20.0, 25, 40], n)})
    animals["sex"] = rng.choice(["F", "M"], n)
    return pm.simulate(pm.study_design(model, animals, occasions=occasions), truth, seed=1)


def fates(lived, died):
    """One interval of known fates at each of some sites."""
    sites = np.arange(len(lived))
    columns = {"site": np.tile(sites, 2), "freq": np.append(lived, died)}
    frame = pd.DataFrame({"ch": np.repeat(["10", "11"], len(sites)), **columns})
    return frame[frame["freq"] > 0]


def binomial_sites(n_sites, size, spread):
    rng = np.random.default_rng(2)
    lived = rng.binomial(size, expit(0.5 + spread * rng.normal(size=n_sites)))
    return lived, size - lived


def fit_sites(lived, died, **options):
    return pm.mark(fates(lived, died), None, {"S": "~(1|site)"}, model="Known", **options)


def exact_neg2lnl(lived, died, mean, spread):
    s = expit(mean + spread * NODES[:, None])
    return -2 * logsumexp(LOG_WEIGHTS[:, None] + lived * np.log(s) + died * np.log1p(-s), 0).sum()


@pytest.mark.parametrize(
    ("model", "truth", "formulas"),
    [
        ("CJS", {"Phi": 0.7, "p": 0.5}, {"Phi": "~x + (x|site)", "p": "~(1|time) + (1|site:time)"}),
        ("Closed", {"p": 0.3}, {"p": {"formula": "~sex + (1|site) + (1|time)", "share": True}}),
        ("Known", {"S": 0.7}, {"S": "~(1|animal) + (1|site)"}),
    ],
    ids=["crossed", "group term", "with the animal"],
)
def test_the_value_is_laplaces_and_the_gradient_is_exact(model, truth, formulas):
    design = design_of(simulated(model, truth), formulas, model=model, groups="sex")
    with computing():
        objective = MarginalObjective(Likelihood.of(design), 1, find_devices(None)[0])
        z = np.linspace(0.9, -0.6, objective.rank)
        mode, effects = objective.mode(z, 0, EXACT), objective.theta.effects
        gradient = mode.gradient @ objective.basis.to_working
        steps = 1e-4 * np.eye(len(z))
        changes = [
            objective.mode(z + step, 0, EXACT).value - objective.mode(z - step, 0, EXACT).value
            for step in steps
        ]
        np.testing.assert_allclose(gradient, np.divide(changes, 2e-4), rtol=1e-6, atol=1e-6)

        whole, x = WholeLikelihood(design), objective.basis.to_beta @ z
        theta, spread = objective.theta.at(x, mode.v), x[objective.theta.spread]
        joint = jax.jit(jax.value_and_grad(lambda theta: -whole(theta).log_likelihood))
        value, slope = joint(theta)
        steps = 1e-6 * np.eye(len(theta))[effects]
        hessian = np.array([joint(theta + x)[1] - joint(theta - x)[1] for x in steps]) / 2e-6
        np.testing.assert_allclose(spread * slope[effects] + mode.v, 0, atol=1e-7)
        precision = np.eye(len(effects)) + np.outer(spread, spread) * hessian[:, effects]
        expected = float(value) + (mode.v @ mode.v + np.linalg.slogdet(precision)[1]) / 2
    assert mode.value - design.data.model.constant(design.data) == pytest.approx(expected, abs=1e-5)


def test_it_is_near_the_integral_and_the_limits_are_on_its_profile():
    lived, died = binomial_sites(10, 400, 0.6)
    fit = fit_sites(lived, died)
    best = minimize(lambda x: exact_neg2lnl(lived, died, *x), [0.5, 0.5], method="Nelder-Mead")
    assert fit.neg2lnl == pytest.approx(best.fun, abs=0.02)
    found = [*fit.beta["estimate"], *fit.random["estimate"]]
    assert found == pytest.approx(best.x, abs=1e-3)
    assert (fit.npar, fit.npar_estimable, fit.warnings) == (2, 2, [])

    def root(spread):
        least = minimize_scalar(lambda mean: exact_neg2lnl(lived, died, mean, spread), (0, 1))
        return np.sqrt(least.fun - best.fun)

    bias = (1 + 2 / 3) / np.sqrt(2 * 10)
    roots = [root(each) for each in fit.random[["lcl", "ucl"]].iloc[0]]
    assert roots == pytest.approx([1.96 - bias, 1.96 + bias], abs=0.02)
    narrow = pm.adjust_level(fit, 0.8).random
    assert root(narrow["ucl"].iloc[0]) == pytest.approx(1.2816 + bias, abs=0.02)


@pytest.mark.slow
def test_thousands_of_levels():
    fit = fit_sites(*binomial_sites(3000, 40, 0.6))
    assert fit.random["estimate"].iloc[0] == pytest.approx(0.6, abs=0.03)
    every = pm.covariate_predictions(fit, "S", {"site": range(3000)})
    effects = fit.random_effects["S:1|site"]["estimate"]
    np.testing.assert_allclose(every["estimate"], expit(fit.beta["estimate"].iloc[0] + effects))
    some = pm.covariate_predictions(fit, "S", {"site": [7, 2999]})
    np.testing.assert_allclose(every["se"][[7, 2999]], some["se"])


def test_a_standard_deviation_of_zero_is_a_named_boundary():
    lived, died = np.arange(58, 66), np.arange(42, 34, -1)
    with pytest.warns(pm.PymarkWarning, match=r"standard deviation of S:1\|site is zero"):
        fit = fit_sites(lived, died)
    plain = pm.mark(fates(lived, died), model="Known")
    assert (fit.converged, fit.boundary, fit.confounded) == (True, ["S:1|site"], [])
    assert (fit.npar_estimable, fit.neg2lnl) == (2, pytest.approx(plain.neg2lnl, abs=1e-6))
    np.testing.assert_allclose(fit.beta, plain.beta, rtol=1e-4)
    estimate, se, lcl, ucl = fit.random.iloc[0]
    assert (estimate, lcl) == (0, 0)
    assert np.isnan(se)
    assert 0.1 < ucl < 0.4
    assert not fit.random_effects["S:1|site"]["estimate"].any()
    assert pm.collect_models([fit, plain]).table["note"].tolist() == ["", "boundary"]


def test_confounded_betas_and_boundaries_are_read_as_in_any_fit():
    lived, died = binomial_sites(10, 100, 0.6)
    frame = fates(lived, died).assign(kind=lambda x: x["site"] % 2, copy=lambda x: x["site"] % 2)
    fit = pm.mark(frame, None, {"S": "~kind + copy + (1|site)"}, model="Known")
    assert (fit.confounded, fit.npar, fit.npar_estimable) == (["S:kind", "S:copy"], 4, 3)
    twice = pm.mark(
        frame.assign(copy=frame["site"]), None, {"S": "~(1|site) + (1|copy)"}, model="Known"
    )
    assert twice.confounded == ["S:1|site", "S:1|copy"]
    frame = pd.concat([frame.assign(safe=0), frame[frame["ch"] == "10"].assign(safe=1)])
    fit = pm.mark(frame, None, {"S": "~safe + (1|site)"}, model="Known", groups="safe")
    assert (fit.converged, fit.boundary) == (True, ["S:safe1"])
    np.testing.assert_allclose(fit.random, fit_sites(lived, died).random, rtol=5e-3)


def test_the_units_of_a_slope_do_not_matter():
    frame = simulated("Known", {"S": {"formula": "~(0+x|site)", "beta": [0.5], "sd": [0.03]}})
    formulas = {"S": "~x + (0+x|site)"}
    usual = pm.mark(frame, None, formulas, model="Known")
    scaled = pm.mark(frame.assign(x=frame["x"] * 1e4), None, formulas, model="Known")
    assert scaled.neg2lnl == pytest.approx(usual.neg2lnl, abs=1e-6)
    np.testing.assert_allclose(scaled.random * 1e4, usual.random, rtol=1e-3)


def test_the_time_limit_stops_it_and_initial_goes_on():
    data = binomial_sites(10, 400, 0.6)
    stopped = fit_sites(*data, time_limit=1e-9)
    assert not stopped.converged
    assert "time_limit" in str(stopped)
    assert stopped.random[["se", "lcl", "ucl"]].isna().all(axis=None)
    finished = fit_sites(*data, initial=stopped)
    assert finished.neg2lnl == pytest.approx(fit_sites(*data, starts=3).neg2lnl, abs=1e-6)
    assert fit_sites(*data, initial={"S:1|site": 2}).neg2lnl == pytest.approx(finished.neg2lnl)


def test_effects_of_the_animal_are_cjsrandom():
    truth = {"Phi": 0.8, "p": {"formula": "~(1|animal)", "beta": [0.2], "sd": [1.2]}}
    frame = simulated("CJS", truth, n=600, occasions=6)[["ch"]]
    ours = pm.mark(frame, None, {"p": "~(1|animal)"})
    marks = pm.mark(frame, None, {"sigmaphi": {"fixed": 0}}, model="CJSRandom")
    assert (ours.npar, ours.neg2lnl) == (marks.npar, pytest.approx(marks.neg2lnl, abs=1e-6))
    sigma = marks.real.set_index("parameter").loc["sigmap", ["estimate", "se"]]
    assert ours.random.iloc[0, :2].tolist() == pytest.approx(sigma.tolist(), rel=1e-4)
    np.testing.assert_allclose(ours.beta, marks.beta.loc[ours.beta.index], rtol=1e-4)
    assert ours.random["lcl"].iloc[0] < 1.2 < ours.random["ucl"].iloc[0]


def test_an_animals_effect_is_its_mean_given_its_history_and_abundance_is_integrated():
    p = {"formula": "~(1|animal)", "share": True}
    frame = simulated("Huggins", {"p": {**p, "beta": [-0.3], "sd": [1.0]}}, n=500, occasions=6)
    fit = pm.mark(frame, None, {"p": p}, model="Huggins")
    effect = fit.random["estimate"].iloc[0] * NODES[:, None]
    chance, caught = expit(fit.beta["estimate"].iloc[0] + effect), frame["ch"].str.count("1")
    prior = np.exp(LOG_WEIGHTS)[:, None]
    weight = prior * chance ** caught.to_numpy() * (1 - chance) ** (6 - caught.to_numpy())
    mean, square = ((weight * effect**power).sum(0) / weight.sum(0) for power in (1, 2))
    found = fit.random_effects["p:1|animal"].loc[frame.index]
    np.testing.assert_allclose(found["estimate"], mean, atol=1e-6)
    np.testing.assert_allclose(found["se"], np.sqrt(square - mean**2), atol=1e-6)
    seen = 1 - (prior * (1 - chance) ** 6).sum()
    assert fit.derived["N"]["estimate"].iloc[0] == pytest.approx(len(frame) / seen)


def test_too_coarse_a_quadrature_is_a_warning():
    p = {"formula": "~(1|animal)", "beta": [0], "sd": [8.0]}
    frame = simulated("Occupancy", {"p": p, "Psi": 1}, occasions=12)[["ch"]]
    with pytest.warns(pm.PymarkWarning, match="quadrature .* too coarse"):
        pm.mark(frame, None, {"p": "~(1|animal)", "Psi": {"fixed": 1}}, model="Occupancy")


@pytest.mark.parametrize("name", ["cjs_both_years", "known_crossed", "known_slopes", "known_year"])
def test_it_agrees_with_lme4_and_marked(shared, name):
    folder = shared / "reference" / "hierarchical"
    case = json.loads((folder / f"laplace_{name}.json").read_text())
    frame = pd.read_csv(folder / case["data_file"], dtype={"ch": str})
    fit = pm.mark(frame, None, case["formulas"], model=case["type"])
    assert fit.neg2lnl == pytest.approx(case["neg2lnl"], abs=0.02)
    assert fit.random["estimate"].to_dict() == pytest.approx(case["sd"], abs=0.005)
    assert list(fit.beta.index) == list(case["beta"])
    np.testing.assert_allclose(fit.beta[["estimate", "se"]], list(case["beta"].values()), rtol=0.02)

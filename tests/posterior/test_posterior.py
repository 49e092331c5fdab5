"""A `Posterior` does what a `Fit` does, and says when its draws cannot be trusted."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, birds, movers
from matplotlib.figure import Figure
from scipy.special import expit

import pymark as pm
from pymark.design.statement import FormulaModel
from pymark.errors import foreign_warnings_ignored
from pymark.fitting import prepare
from pymark.posterior.convergence import diagnose
from pymark.posterior.sampled_model import SampledModel
from pymark.results.model_results import fitted_of

FORMULAS = {"Phi": "~sex+rain"}


def sample(**options):
    settings = {"chains": 2, "warmup": 150, "draws": 400, "seed": 1} | options
    return pm.sample(*birds(), FORMULAS, **settings)


@pytest.fixture(scope="module")
def posterior():
    return sample(level=0.9)


def with_draws(posterior, statement=None, **changes):
    model = fitted_of(posterior)
    return pm.Posterior(SampledModel(statement or model.statement, replace(model.draws, **changes)))


def test_with_many_data_it_is_the_fit(posterior):
    fit, draws = bird_fit(FORMULAS["Phi"]), posterior.draws
    for own, other in ((posterior.beta, fit.beta), (posterior.real, fit.real)):
        assert [x for x in own if x not in ("r_hat", "ess")] == list(other)
        np.testing.assert_array_less(np.abs(own.estimate - other.estimate), 0.3 * other.se)
        np.testing.assert_allclose(own.se, other.se, rtol=0.15)
    assert posterior.converged
    assert posterior.beta.lcl["Phi:sexM"] == pytest.approx(draws["Phi:sexM"].quantile(0.05))
    assert pm.adjust_level(posterior, 0.5).real.ucl.iloc[-1] == pytest.approx(
        draws.p.quantile(0.75)
    )
    assert "Prior of p: the value is uniform on (0, 1) (default)" in str(posterior)


def test_it_predicts_and_plots(posterior):
    x = posterior.draws
    wet = expit(x["Phi:(Intercept)"] + x["Phi:sexM"] + 500 * x["Phi:rain"])
    table, vcv = pm.covariate_predictions(posterior, "Phi", {"sex": "M", "rain": 500}, vcv=True)
    assert [table.estimate[0], vcv[0][0]] == pytest.approx([wet.mean(), wet.var()])
    ax = posterior.plot("Phi", "rain", at={"sex": "M", "rain": [0, 9, 500]}, ax=Figure().subplots())
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(wet.mean())
    assert len(pm.get_real(posterior, "Phi")) == len(birds()[1]["Phi"])
    found = pm.delta_method(posterior, lambda e: e.real("Phi", sex="M", rain=500) ** 12)
    assert found.ucl[0] == pytest.approx((wet**12).quantile(0.95))
    drawn = pm.draw_estimates(posterior, lambda e: e.real("Phi", sex="M", rain=500), draws=len(x))
    assert sorted(drawn.iloc[:, 0]) == pytest.approx(sorted(wet))


def test_it_is_saved_and_goes_to_arviz(posterior, tmp_path):
    posterior.save(tmp_path / "posterior.pymark")
    loaded = pm.load(tmp_path / "posterior.pymark")
    assert str(loaded) == str(posterior)
    pd.testing.assert_frame_equal(loaded.draws, posterior.draws)
    converted = loaded.to_arviz()
    assert converted.sample_stats.diverging.shape == (2, 400)
    slope = converted.posterior.beta.sel(beta_name="Phi:rain")
    np.testing.assert_array_equal(slope, posterior.draws["Phi:rain"].unstack())


def test_a_seed_repeats_the_run(posterior):
    pd.testing.assert_frame_equal(sample().draws, posterior.draws, check_exact=True)
    assert not sample(seed=2).draws.equals(posterior.draws)


def test_diagnostics_are_those_of_arviz():
    with foreign_warnings_ignored():
        import arviz
    noise = np.random.default_rng(0).standard_normal((2, 4, 501))
    draws = np.array([noise[0] * [[1], [1], [1], [3]], noise[1] + 0.9 * np.roll(noise[1], 1, 1)])
    r_hat, ess = diagnose(draws)
    assert r_hat == pytest.approx([arviz.rhat(each) for each in draws])
    assert ess == pytest.approx([arviz.ess(each) for each in draws], rel=0.03)


def test_troubles_name_the_quantity_and_the_remedy(posterior):
    with pytest.warns(pm.PymarkWarning) as caught:
        sample(draws=20)
    assert any("fewer than 200 effective draws of " in str(each.message) for each in caught)

    beta = fitted_of(posterior).draws.beta
    highest = beta[..., 1] > np.sort(beta[..., 1], None)[-6]
    (message,) = with_draws(posterior, diverging=highest).warnings
    assert message.startswith("5 of 800 transitions diverged, mostly where Phi:sexM is high")
    assert "target_accept=0.97" in message

    apart = with_draws(posterior, beta=beta + np.outer([0, 1], [0, 0, 0, 1])[:, None])
    assert not apart.converged
    assert "R-hat is above 1.05 for p:(Intercept)" in apart.warnings[0]
    assert "Raise warmup and draws" in apart.warnings[0]


def test_an_animal_has_its_effect_given_its_history(posterior):
    frame = pd.DataFrame({"ch": ["101010", "110000", "101010"]})
    model = FormulaModel(prepare(frame, None, None, {"model": "Known"}), {"S": "~(1|animal)"})
    twos = np.full((2, 400, 1), 2.0)
    drawn = {"beta": 0 * twos, "effects": twos, "spreads": twos, "unseen": twos[..., None][..., :0]}
    found = with_draws(posterior, model, **drawn)
    effect = np.linspace(-12, 12, 999)
    prior, lives = np.exp(-(effect**2) / 8), expit(effect)
    means = [np.average(effect, weights=prior * x) for x in (lives**3, 1 - lives, lives**3)]
    assert found.random_effects["S:1|animal"].estimate.tolist() == pytest.approx(means, abs=0.2)


def test_transitions_and_nesting_periods(posterior):
    logit = fitted_of(posterior).draws.beta[..., 3:]
    no_groups = {"unseen": np.zeros((2, 400, 1, 0))}
    formulas = {"S": {"fixed": 0.8}, "p": {"fixed": 0.7}, "Psi": "~1"}
    model = FormulaModel(prepare(*movers(), None, {}), formulas)
    moves = pm.transition_matrix(with_draws(posterior, model, beta=logit, **no_groups))
    assert moves.estimate.loc["A", "A"] == pytest.approx((1 / (1 + 2 * np.exp(logit))).mean())

    nests = pd.DataFrame({"FirstFound": 1, "LastPresent": [2, 4], "LastChecked": 4, "Fate": [1, 0]})
    model = FormulaModel(prepare(nests, None, None, {"model": "Nest"}), {})
    period = pm.nest_survival(with_draws(posterior, model, beta=logit, **no_groups), 3)
    assert period.estimate[0] == pytest.approx((expit(logit) ** 3).mean())


def test_values_that_rest_on_a_few_draws_or_on_the_prior_are_named(posterior):
    beta = fitted_of(posterior).draws.beta
    wild = beta + 1e3 * (beta == beta[0, 0, 1])
    assert "standard deviation of Phi:sexM" in with_draws(posterior, beta=wild).warnings[-1]
    model = FormulaModel(prepare(*birds(), None, {}), {"Phi": "~Time + I(2*Time)"})
    assert "Phi:Time, Phi:I(2" in with_draws(posterior, model).warnings[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 2}, "draws is 2"),
        ({"chains": 0}, "chains is 0"),
        ({"target_accept": 95}, "target_accept is 95"),
        ({"device": "abacus"}, "no device 'abacus'"),
        ({"prior": {}}, "Did you mean 'priors'"),
        ({"draws": 10**9}, "exceed pymark's limit"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(pm.PymarkError, match=message):
        sample(**options)


def test_what_needs_a_fit_says_so(posterior):
    with pytest.raises(pm.PymarkError, match="takes a Fit from mark, not a Posterior"):
        pm.profile_intervals(posterior, "Phi")
    with pytest.raises(AttributeError, match="maximum likelihood"):
        _ = posterior.aicc


def test_the_extras_are_optional(posterior, monkeypatch):
    code = "import sys, pymark; sys.exit('numpyro' in sys.modules or 'arviz' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    for module, call in {"numpyro": sample, "arviz": posterior.to_arviz}.items():
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(pm.PymarkError, match=rf"{module}: pip install .pymark-jax\[bayes\]"):
            call()

"""What the priors say of the real values, found by drawing from them."""

import jax
import numpy as np
import pandas as pd
import pytest
from example_fits import birds, closed, known_fates, movers
from numpyro import distributions as dist
from scipy import stats
from scipy.special import expit

import pymark as pm
from pymark.design.links import LINKS
from pymark.design.statement import FormulaModel
from pymark.engine.runtime.devices import computing
from pymark.fitting import prepare
from pymark.posterior.default_priors import DefaultPrior
from pymark.posterior.priors import model_prior

N = 4000


def prior_of(data, formulas, priors=None, ddl=None):
    model = FormulaModel(prepare(data, ddl, None, {}), formulas)
    with computing():
        return model.design, *model_prior(model, priors)


def default_draws(data, formulas, priors=None, ddl=None):
    """Of the betas, with those that have priors of their own at zero; and the design."""
    design, parts, _ = prior_of(data, formulas, priors, ddl)
    rng, total = np.random.default_rng(0), 0
    for prior, weights in (each for each in parts if isinstance(each.prior, DefaultPrior)):
        shape = N, len(prior.start)
        u = np.where(prior.logistic, rng.logistic(size=shape), rng.normal(size=shape))
        with computing():
            on_link = np.asarray(prior.scales.to_link(prior.centre + u @ prior.to_natural.T))
        total += (on_link @ prior.from_link.T + u @ prior.linear.T + prior.shift) @ weights.T
    return pd.DataFrame(total, columns=design.beta_names), design


def predictors(data, formulas, parameter, ddl=None):
    beta, design = default_draws(data, formulas, ddl=ddl)
    return (beta.to_numpy() @ design.rows().T + design.offsets())[:, design.blocks[parameter].reals]


def is_uniform(values):
    return stats.kstest(values, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("link", ["identity", "sin", "log", "loglog", "cloglog"])
def test_the_link_does_not_change_the_prior_of_free_values(link):
    def reals(formula, link):
        formulas = {"S": {"formula": formula, "link": link}}
        return LINKS[link].real(predictors(known_fates(), formulas, "S"))

    assert is_uniform(reals("~1", link)[:, 0])
    np.testing.assert_allclose(reals("~time", link), reals("~time", "logit"), atol=1e-9)


@pytest.mark.parametrize("formula", ["~time", "~-1+time", "~time+Time", "~relabelled"])
def test_the_levels_of_a_factor_are_alike_however_it_is_coded(formula):
    data = pm.process_data(pd.DataFrame({"ch": ["10" * 20, "10" * 19 + "11"]}), "Known")
    ddl = pm.make_design_data(data)
    ddl["S"]["relabelled"] = pd.Categorical(20 - ddl["S"].Time)
    eta = predictors(data, {"S": formula}, "S", ddl)
    assert is_uniform(expit(eta.mean(axis=1)))
    spread = 1.0 if "Time" in formula else 1.5
    np.testing.assert_allclose((eta - eta.mean(axis=1)[:, None]).std(axis=0), spread, rtol=0.05)


def test_units_and_origins_of_covariates_do_not_matter():
    def for_animals(scale, origin):
        frame = birds()[0].frame
        data = pm.process_data(frame.assign(x=origin + scale * frame.weight), groups="sex")
        beta, design = default_draws(data, {"Phi": "~sex * x + I(x^2)"})
        rows = [design.rows(x)[design.blocks["Phi"].reals] for x in design.covariates.values[:5]]
        return np.std(np.vstack(rows) @ beta.to_numpy().T, axis=1)

    np.testing.assert_allclose(for_animals(1e3, 2e6), for_animals(1, 0), rtol=0.03)


def test_the_mean_includes_offsets_and_the_slopes_that_have_their_own_priors():
    data, ddl = birds()
    assert is_uniform(expit(predictors(data, {"Phi": "~offset(log(rain))"}, "Phi", ddl).mean(1)))
    beta, _ = default_draws(data, {"Phi": "~weight"}, {"Phi:weight": dist.Normal(0, 1e-9)})
    assert is_uniform(expit(beta["Phi:(Intercept)"]))


def test_without_an_intercept_a_slope_is_for_the_root_mean_square():
    eta = predictors(birds()[0], {"Phi": "~-1 + rain"}, "Phi", birds()[1])
    assert np.sqrt((eta**2).mean()) == pytest.approx(1.5, rel=0.05)


def test_a_level_that_few_animals_have_is_not_pushed_to_the_ends():
    frame = pd.DataFrame({"ch": ["1010", "1011"], "colour": ["brown", "white"], "freq": [999, 1]})
    beta, _ = default_draws(pm.process_data(frame, "Known"), {"S": "~colour"})
    assert 3 < beta["S:colourwhite"].std() < 7


def test_redundant_betas_are_wide_in_the_units_of_their_columns():
    data, ddl = birds()
    beta, _ = default_draws(data, {"Phi": "~time + rain"}, ddl=ddl)
    assert 0.2 < beta["Phi:rain"].std() * ddl["Phi"].rain.std() < 1.5


def test_sets_and_counts():
    odds = np.exp(predictors(movers()[0], {"Psi": "~1"}, "Psi")[:, 0])
    assert is_uniform(1 / (1 + 2 * odds))  # of staying, beside two moves
    data = closed("Closed")
    unseen, seen = np.exp(predictors(data, {}, "f0")[:, 0]), data.histories.freq.sum()
    assert is_uniform(unseen / (unseen + seen / 2))


def test_a_dirichlet_gives_each_set_its_density():
    alpha = np.array([2.0, 3.0, 5.0])
    design, parts, words = prior_of(movers()[0], {}, {"Psi": dist.Dirichlet(alpha)})
    assert words["Psi"] == "Dirichlet([2, 3, 5]) for each real value"
    prior, weights = parts[-1]

    def moves(u):
        eta = design.rows() @ (weights @ prior(u)[0])
        return jax.nn.softmax(eta[design.pims["Psi"][0, 0, 0]], axis=1)

    def at(u):
        slopes = jax.jacfwd(lambda u: moves(u)[:, :2].ravel())(u)
        return moves(u), prior(u)[1], slopes

    with computing():
        matrix, log_density, slopes = map(np.array, jax.jit(at)(np.linspace(-1, 1, 6)))
    expected = stats.dirichlet(alpha).logpdf(matrix.T).sum()
    assert log_density == pytest.approx(expected + np.linalg.slogdet(slopes)[1])


def test_priors_are_put_in_words():
    priors = {"Phi:weight": dist.TruncatedNormal(0, 2, low=0), "p": dist.Normal(0, 1.75)}
    _, _, words = prior_of(birds()[0], {"Phi": "~sex + weight + (0+Time|cohort)"}, priors)
    assert words.pop("Phi:Time|cohort").startswith("exponential with mean 0.3")
    assert words == {
        "Phi": "the mean is uniform on (0, 1); the effects of sex are normal, with a standard "
        "deviation of 1 on the logit scale (default)",
        "Phi:weight": "LeftTruncatedDistribution(Normal(0, 2), 0) on the logit scale",
        "p": "Normal(0, 1.75) for each beta, on the logit scale",
    }


@pytest.mark.parametrize(
    ("formulas", "priors", "message"),
    [
        ({}, [dist.Normal()], "priors is a list"),
        ({}, {"Pis": dist.Normal()}, "Unknown name in priors 'Pis'"),
        ({}, {"S": stats.norm()}, "Give a NumPyro distribution"),
        ({}, {"S": dist.Poisson(1)}, "is discrete"),
        ({}, {"S": dist.Normal(np.zeros(5))}, r"shape \(5,\), for 3"),
        ({"p": {"fixed": 0.5}}, {"p": dist.Normal()}, "p has no betas of its own"),
        ({"S": "~Time"}, {"S": dist.Beta(1, 1)}, "the formula ties those together"),
        ({}, {"Psi": dist.Beta(1, 1)}, r"Dirichlet\(numpy.ones\(3\)\)"),
        ({"Psi": "~1"}, {"Psi": dist.Dirichlet(np.ones(3))}, "a beta of its own"),
        ({"S": "~(1|time:stratum)"}, {"S:1|time:stratum": dist.Normal()}, "HalfNormal"),
    ],
)
def test_bad_priors_are_refused(formulas, priors, message):
    with pytest.raises(pm.PymarkError, match=message):
        prior_of(movers()[0], formulas, priors)

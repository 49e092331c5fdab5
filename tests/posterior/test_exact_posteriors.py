"""The sampler against posteriors that are known exactly."""

import numpy as np
import pandas as pd
import pytest
from example_fits import closed, known_fates
from numpyro import distributions as dist
from scipy import stats
from scipy.special import expit, gammaln

import pymark as pm

SHORT = {"chains": 2, "warmup": 200, "seed": 1}


def assert_moments(table, values, weights):
    """Of (rows, points) values on a grid, within Monte Carlo error."""
    mean = np.average(values, axis=1, weights=weights)
    sd = np.sqrt(np.average((values - mean[:, None]) ** 2, axis=1, weights=weights))
    error = 4 * sd / np.sqrt(table.ess.to_numpy())
    np.testing.assert_array_less(np.abs(table.estimate - mean), error)
    np.testing.assert_array_less(np.abs(table.se - sd), 1.5 * error)


@pytest.mark.slow
def test_the_edge_of_the_range_is_a_constraint_and_no_divergence():
    histories = ["100000", "110000", "001000", "001100", "000010"]
    frame = pd.DataFrame({"ch": histories, "freq": [7, 3, 9, 1, 10]})
    formulas, priors = {"S": {"formula": "~Time", "link": "identity"}}, {"S": dist.Normal(0, 100)}
    found = pm.sample(frame, None, formulas, priors=priors, model="Known", draws=4000, **SHORT)
    first, last = (np.indices((400, 400)).reshape(2, -1) + 0.5) / 400
    survival = np.array([first, (first + last) / 2, last])
    assert_moments(found.real, survival, stats.binom.pmf([7, 9, 10], 10, survival.T).prod(axis=1))
    assert 0.995 < (found.draws["S:(Intercept)"] + 2 * found.draws["S:Time"]).max() <= 1


def test_abundance_has_its_binomial_noise():
    data, formulas = closed("Huggins"), {"p": {"formula": "~1", "share": True}}
    found = pm.sample(data, None, formulas, priors={"p": dist.Beta(2, 5)}, **SHORT)
    seen, captures = len(data.frame), data.frame.ch.str.count("1").sum()
    # With a prior of 1 / N, and p integrated out.
    size = np.arange(seen, 1000)
    log_weight = gammaln(size) - gammaln(size - seen + 1)
    log_weight += gammaln(5 * size - captures + 5) - gammaln(5 * size + 7)
    assert_moments(found.derived["N"], size[None], np.exp(log_weight - log_weight.max()))
    assert found.draws.filter(regex="^N").min().item() >= seen


def test_a_random_term_against_integration():
    priors = {"S": dist.Uniform(0, 1), "S:1|time": dist.HalfNormal(1)}
    with pytest.warns(pm.PymarkWarning, match="levels"):
        found = pm.sample(
            known_fates(), None, {"S": "~(1|time)"}, priors=priors, target_accept=0.99, **SHORT
        )
    mean, spread = np.reshape(
        np.meshgrid(np.arange(-3, 7, 0.1), np.arange(0.025, 5, 0.05)), (2, -1)
    )
    nodes, chances = np.polynomial.hermite_e.hermegauss(80)
    survival = expit(mean[:, None] + spread[:, None] * nodes)
    years = [survival**k * (1 - survival) ** (20 - k) * chances for k in (14, 20, 17)]
    weights = np.prod(np.sum(years, axis=2), 0) * stats.logistic.pdf(mean) * stats.norm.pdf(spread)
    assert_moments(pd.concat([found.beta, found.random]), np.array([mean, spread]), weights)
    second = np.average((years[1] * survival).sum(1) / years[1].sum(1), weights=weights)
    assert found.real.estimate[1] == pytest.approx(second, abs=0.006)
    assert found.derived["survival"].estimate[0] == pytest.approx(
        found.draws.filter(regex=r"^S\[").prod(axis=1).mean()
    )


@pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
def test_the_classes_of_a_mixture_keep_one_order():
    """The data have one class, so the chains swap the labels all the time."""
    found = pm.sample(closed("HetClosed"), None, {"p": "~mixture"}, draws=200, **SHORT)
    assert 0 < found.draws["p:mixture2"].min() < 0.1
    lnl = pm.log_likelihood(closed("HetClosed"), None, {"p": "~mixture"})
    for _, draw in found.draws.iloc[::10].iterrows():
        assert -2 * float(lnl(draw[lnl.names])) == pytest.approx(draw.neg2lnl, abs=1e-3)

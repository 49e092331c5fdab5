"""The likelihood as a JAX function. test_every_type.py holds it to the fit of each type."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, birds, known_fates
from scipy.special import expit

import pymark as pm

DIED, LIVED = np.array([6, 0, 3]), np.array([14, 20, 17])


def binomial(survival):
    return (LIVED * np.log(survival) + DIED * np.log1p(-survival)).sum()


def test_derivatives_are_accurate_without_double_precision():
    fit = bird_fit("~sex+weight")
    lnl, beta = pm.log_likelihood(*birds(), {"Phi": "~sex+weight"}), fit.beta.estimate.to_numpy()
    assert lnl.names == list(fit.beta.index)
    with jax.enable_x64(False):
        points = jnp.asarray(beta + np.array([[0, 0, 0, 0], [0, 0.01, 0, 0]]))
        values, gradients = jax.vmap(jax.jit(jax.value_and_grad(lnl)))(points)
        real = jax.jit(lnl.real)(beta)
        assert not jax.config.jax_enable_x64
    assert values.dtype == gradients.dtype == np.float32
    assert -2 * float(values[0]) == pytest.approx(fit.neg2lnl, rel=2e-7)
    information = np.linalg.inv(fit.beta_vcv)
    np.testing.assert_allclose(gradients, [np.zeros(4), -0.01 * information[1]], 0.01, 0.01)
    np.testing.assert_allclose(real["Phi"], pm.get_real(fit, "Phi").estimate, rtol=1e-5)
    assert lnl.ddl["Phi"].sex.equals(pm.get_real(fit, "Phi").sex)


def test_it_is_minus_infinity_out_of_range_and_has_second_derivatives():
    lnl = pm.log_likelihood(known_fates(), None, {"S": {"formula": "~-1+time", "link": "identity"}})
    survival = np.array([0.7, 0.9, 0.8])
    assert float(lnl(survival)) == pytest.approx(binomial(survival))
    assert lnl(dict(zip(lnl.names[::-1], survival[::-1], strict=True))) == lnl(survival)
    # No animal died in the second interval, so there the formula itself would go on rising.
    assert lnl([0.7, 1.001, 0.8]) == lnl([1, 1, 1]) == -np.inf
    assert np.isfinite([lnl([0.7, 1, 0.8]), lnl(lnl.initial)]).all()
    bends = -LIVED / survival**2 - DIED / (1 - survival) ** 2
    np.testing.assert_allclose(jax.hessian(lnl)(survival), np.diag(bends), 1e-5, 1e-5)
    with pytest.raises(pm.PymarkError, match=r"vector of 3 \(S:time2.*jax.vmap"):
        lnl(np.zeros((2, 3)))
    with pytest.raises(pm.PymarkError, match="No value was given for S:time3"):
        lnl(pd.Series({"S:time2": 0.5}))


def test_the_effects_of_random_terms_follow_the_betas():
    with pytest.warns(pm.PymarkWarning, match="levels"):
        lnl = pm.log_likelihood(known_fates(), None, {"S": "~(1|time)"})
    assert lnl.names == ["S:(Intercept)", "S:1|time[2]", "S:1|time[3]", "S:1|time[4]"]
    theta = np.array([1.0, -0.5, 2.0, 0.3])
    survival = expit(1 + theta[lnl.random["S:1|time"]])
    assert float(lnl(theta)) == pytest.approx(binomial(survival))
    np.testing.assert_allclose(lnl.real(theta)["S"], survival, rtol=1e-6)


def test_impossible_records_are_named():
    with pytest.raises(pm.PymarkError, match="impossible under the fixed values"):
        pm.log_likelihood(known_fates(), None, {"S": {"fixed": {"time": 2, "value": 1}}})

"""Many covariates in one predictor are laid out by beta, which must change no number."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymark as pm
from pymark.engine.likelihood import pages


@pytest.mark.parametrize("term", ["Time", pytest.param("(1|time)", marks=pytest.mark.slow)])
def test_a_layer_for_each_beta_gives_the_same_fit(term, monkeypatch):
    names = [f"x{k}_" for k in range(20)]
    animals = pd.DataFrame(np.random.default_rng(1).normal(size=(600, 20)), columns=names)
    truth = {"Phi": [0.9, 0.5, 0.8, 0.4, 0.7], "p": 0.7}
    frame = pm.simulate(pm.study_design("CJS", animals, occasions=6), truth, seed=1)
    formulas = {"Phi": "~" + " + ".join([*names, term])}

    laid_out, by_beta = [], pages._by_beta
    monkeypatch.setattr(pages, "_by_beta", lambda *x: laid_out.append(1) or by_beta(*x))
    dense = pm.mark(frame, model_parameters=formulas)
    assert laid_out
    monkeypatch.setattr(pages, "_MANY_LAYERS", 100)
    sparse = pm.mark(frame, model_parameters=formulas)
    assert dense.neg2lnl == pytest.approx(sparse.neg2lnl, abs=1e-7)
    assert_allclose(dense.beta[["estimate", "se"]], sparse.beta[["estimate", "se"]], atol=1e-5)

"""Betas averaged over a set, and what is said of their meaning."""

import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, known_fates, quietly

import pymark as pm


def averaged(fits, **options):
    with pytest.warns(pm.PymarkWarning, match="given the other terms"):
        return pm.model_average(fits, "beta", **options)


@pytest.mark.parametrize("shrink", [True, False])
def test_the_formulas_of_burnham_and_anderson(shrink):
    models = pm.collect_models([bird_fit(phi) for phi in ("~weight", "~sex+weight", "~sex")])
    table, vcv = averaged(models, shrink=shrink, level=0.9, vcv=True)
    value, se = (
        pd.concat([fit.beta[column] for fit in models], axis=1).loc[table.index].to_numpy()
        for column in ("estimate", "se")
    )
    held = ~np.isnan(value)
    weight = models.weights * (held | shrink)
    weight /= weight.sum(axis=1, keepdims=True)
    value, se = np.nan_to_num(value), np.nan_to_num(se)
    mean = (weight * value).sum(axis=1)
    variance = (weight * (se**2 + (value - mean[:, None]) ** 2)).sum(axis=1)
    assert table.estimate.to_numpy() == pytest.approx(mean)
    assert table.ucl.to_numpy() == pytest.approx(mean + 1.6448536 * np.sqrt(variance))
    assert np.diag(vcv.loc[table.index, table.index]) == pytest.approx(variance)
    assert table.weight.to_numpy() == pytest.approx(held @ models.weights)
    assert table.models["Phi:sexM"] == 2
    assert table.note[table.note != ""].to_dict() == {"Phi:(Intercept)": "differs in meaning"}


@pytest.mark.parametrize(
    ("one", "other", "beta"),
    [
        ("~sex+weight", "~sex*weight", "Phi:weight"),
        ("~weight", "~weight+I(weight^2)", "Phi:weight"),
        ("~sex", "~-1+sex", "Phi:sexM"),
        ("~weight", "~sex:weight", "Phi:weight"),
    ],
)
def test_a_name_with_two_meanings_is_noted(one, other, beta):
    table = averaged([bird_fit(one), bird_fit(other)])
    assert table.note[beta] == "differs in meaning"
    assert table.note["p:(Intercept)"] == ""


def test_spellings_are_matched_and_links_are_not():
    other = bird_fit("~weight*sex", {"link": "cloglog"})
    table = averaged([bird_fit("~sex*weight"), other])
    assert table.models.tolist() == [2] * 5
    assert table.note["p:(Intercept)"] == "differs in link"
    assert table.estimate.isna().tolist() == [False] * 4 + [True]


def test_a_beta_on_a_boundary_is_left_out():
    fits = [quietly(known_fates(), model_parameters={"S": s}) for s in ("~time", "~1")]
    table = averaged(fits)
    assert "boundary" in table.note["S:time3"]
    assert table.estimate["S:time3"] == pytest.approx(0, abs=1e-9)
    assert np.isnan(table.se["S:time3"])


def test_what_does_not_apply_is_refused():
    fit = bird_fit("~sex")
    with pytest.raises(pm.PymarkError, match="no `data`"):
        pm.model_average([fit], "beta", {"sex": "F"})
    with pytest.raises(pm.PymarkError, match="`shrink` is for the betas"):
        pm.model_average([fit], "Phi", shrink=False)
    with pytest.raises(pm.PymarkError, match="design matrix"):
        pm.model_average([pm.PimModel(fit.data, fit.pims()).fit()], "beta")

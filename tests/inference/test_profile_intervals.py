"""Profile limits, against the binomial likelihood and against refits with the value fixed."""

import numpy as np
import pytest
from example_fits import bird_fit, closed, closed_fit, known_fates, movers, quietly
from scipy.stats import binom, chi2

import pymark as pm
from pymark import PymarkError, profile_intervals
from pymark.engine.runtime import kernels

CUTOFF = chi2.ppf(0.95, 1)


@pytest.mark.parametrize(
    ("link", "chat"), [("logit", 1), ("logit", 2), ("sin", 1), ("identity", 1)]
)
def test_binomial_limits_also_on_a_boundary(link, chat):
    parameters = {"S": {"formula": "~-1+time", "link": link}}
    table = profile_intervals(quietly(known_fates(), model_parameters=parameters, chat=chat), "S")
    for row, survived in zip(table.itertuples(), (14, 20, 17), strict=True):
        limits = [row.lcl, row.ucl][: 1 if survived == 20 else 2]
        rise = 2 * (binom.logpmf(survived, 20, survived / 20) - binom.logpmf(survived, 20, limits))
        assert rise == pytest.approx(CUTOFF * chat, abs=1e-3)
        assert row.lcl < row.estimate <= row.ucl
    assert table.ucl[1] == 1


def test_abundance_is_the_animals_seen_and_the_profile_of_f0():
    fit = closed_fit("Closed")
    seen = len(fit.data.frame)
    for limit in profile_intervals(fit, "N").loc[0, ["lcl", "ucl"]]:
        held = {"p": {"formula": "~1", "share": True}, "f0": {"fixed": limit - seen}}
        rise = quietly(closed("Closed"), model_parameters=held).neg2lnl - fit.neg2lnl
        assert rise == pytest.approx(CUTOFF, abs=1e-3)


def test_a_multinomial_cell_and_nothing_is_compiled():
    data, ddl = movers()
    fit = quietly(data, ddl)
    repr(fit)
    compiled = set(kernels._compiled)
    table = profile_intervals(fit, "Psi", {"stratum": "A", "tostratum": "C"})
    assert set(kernels._compiled) == compiled
    cell = (ddl["Psi"].stratum == "A") & (ddl["Psi"].tostratum == "C")
    for limit in table.loc[0, ["lcl", "ucl"]]:
        held = ddl | {"Psi": ddl["Psi"].assign(fix=np.where(cell, limit, np.nan))}
        assert quietly(data, held).neg2lnl - fit.neg2lnl == pytest.approx(CUTOFF, abs=1e-3)


def test_a_confounded_value_gets_its_whole_ridge():
    free = profile_intervals(bird_fit("~time", "~time"), "Phi", {"time": 5})
    product = bird_fit("~time", {"formula": "~time", "fixed": {"time": [6], "value": 1}})
    assert free.ucl[0] == 1
    assert free.lcl[0] == pytest.approx(profile_intervals(product, "Phi").lcl[4], abs=1e-4)


def test_limits_follow_a_covariate():
    fit, at = bird_fit("~weight"), {"weight": [17, 23]}
    profile, wald = profile_intervals(fit, "Phi", at), pm.covariate_predictions(fit, "Phi", at)
    assert profile.lcl.tolist() == pytest.approx(wald.lcl.tolist(), abs=0.01)


def test_what_has_no_profile_is_refused():
    with pytest.raises(PymarkError, match="not a parameter of the Huggins likelihood"):
        profile_intervals(closed_fit("Huggins"), "N")
    with pytest.raises(PymarkError, match="one Fit"):
        profile_intervals([bird_fit()], "Phi")

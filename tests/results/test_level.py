"""The level of intervals: where it is set, and all that it reaches."""

import json

import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, birds, movers
from matplotlib.figure import Figure
from scipy.special import logit
from scipy.stats import chi2, norm

import pymark as pm
from pymark.cli import main

Z80 = norm.ppf(0.9)


def multiplier(table, scale="logit"):
    """The number of standard errors from each estimate to its upper limit."""
    value, se, ucl = (np.asarray(table[name], dtype=float) for name in ("estimate", "se", "ucl"))
    if scale == "logit":
        return (logit(ucl) - logit(value)) * value * (1 - value) / se
    return (ucl - value) / se


def test_the_default_is_the_multiplier_of_mark_and_others_are_exact():
    fit = bird_fit("~sex")
    narrow = pm.adjust_level(fit, 0.8)
    assert (fit.level, narrow.level) == (0.95, 0.8)
    assert multiplier(fit.beta, "normal") == pytest.approx(1.96, rel=1e-12)
    assert multiplier(narrow.beta, "normal") == pytest.approx(Z80)
    assert multiplier(narrow.real) == pytest.approx(Z80)
    assert pm.mark(*birds(), {"Phi": "~sex"}, level=0.8).real.equals(narrow.real)
    assert pm.adjust_parameter_count(pm.adjust_chat(narrow, 2)).level == 0.8


@pytest.mark.parametrize(
    "ask",
    [
        lambda m, **level: pm.get_real(m[0], "Phi", **level),
        lambda m, **level: pm.covariate_predictions(m, "Phi", {"sex": "F"}, **level),
        lambda m, **level: pm.model_average(m, "p", **level),
        lambda m, **level: pm.delta_method(m, lambda e: e.real("p"), interval="logit", **level),
    ],
)
def test_a_function_takes_the_level_of_its_models_or_its_own(ask):
    models = pm.collect_models([bird_fit("~sex"), bird_fit("~1")])
    assert multiplier(ask(pm.adjust_level(models, 0.8))) == pytest.approx(Z80)
    assert multiplier(ask(models, level=0.8)) == pytest.approx(Z80)


def test_a_transition_matrix_has_the_level():
    fit = pm.mark(*movers())
    for found in (
        pm.transition_matrix(fit, level=0.8),
        pm.transition_matrix(pm.adjust_level(fit, 0.8)),
    ):
        assert multiplier(vars(found)) == pytest.approx(Z80)
        assert "Lower 80% limits" in str(found)


def test_a_profile_takes_its_cutoff_from_the_level():
    fit = pm.adjust_level(bird_fit("~1"), 0.8)
    limit = pm.profile_intervals(fit, "Phi").ucl[0]
    held = pm.mark(*birds(), {"Phi": {"fixed": limit}})
    assert held.neg2lnl - fit.neg2lnl == pytest.approx(chi2.ppf(0.8, 1), abs=0.01)


def test_variance_components_have_the_level():
    values = np.array([0.64, 0.36, 0.48, 0.44, 0.72, 0.32])
    found = pm.var_components(values, 0.004 * np.eye(6), level=0.8)
    assert multiplier(found.beta, "normal") == pytest.approx(Z80)
    limits = 5 * values.var(ddof=1) / chi2.ppf([0.9, 0.1], 5) - 0.004
    assert found.variance.loc["sigma2", ["lcl", "ucl"]].tolist() == pytest.approx(limits)
    assert "80%" in str(found)


def test_summaries_and_figures_say_the_level():
    fit = pm.adjust_level(bird_fit("~sex"), 0.975)
    assert "97.5% intervals" in str(fit)
    assert "97.5% intervals" in fit._repr_html_()
    ax = fit.plot("Phi", "sex", level=0.8, ax=Figure().subplots())
    assert ax.get_title("left") == "80% intervals"
    tops = [bar[1, 1] for bar in ax.collections[0].get_segments()]
    assert tops == pytest.approx(pm.adjust_level(fit, 0.8).real.ucl[:2].tolist())


def test_archives_and_checkpoints_keep_the_level(tmp_path):
    for level in (0.9, 0.8):
        models = pm.mark_wrapper(*birds(), {"Phi": ["~1"]}, level=level, checkpoint=tmp_path / "c")
        assert models.level == pm.load(tmp_path / "c").level == level
    models.save(tmp_path / "set.pymark")
    assert pm.load(tmp_path / "set.pymark")[0].real.equals(models[0].real)


def test_pim_models_commands_and_simulations_take_the_level(tmp_path):
    frame = birds()[0].frame[["ch"]]
    model = pm.PimModel(pm.process_data(frame), {"Phi": 1, "p": 2})
    fit = model.fit(level=0.8)
    assert multiplier(fit.real) == pytest.approx(Z80)

    frame.to_csv(source := tmp_path / "birds.csv", index=False)
    main(["fit", str(source), "--level", "0.8", "--json", str(tmp_path / "out.json")])
    written = json.loads((tmp_path / "out.json").read_text())
    assert written["level"] == 0.8
    assert multiplier(pd.DataFrame(written["real"])) == pytest.approx(Z80)

    study = pm.simulation_study(bird_fit("~1"), replicates=3, seed=1, level=0.8)
    assert multiplier(study.estimates.query("kind == 'real'")) == pytest.approx(Z80)
    assert "80%" in str(study)


@pytest.mark.parametrize(
    ("level", "message"), [(90, "such as 0.9 "), (1, "between"), (0, "between"), ("x", "numbers")]
)
def test_a_level_that_is_no_share_is_refused(level, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.mark(*birds(), level=level)


def test_a_set_has_one_level_but_a_test_needs_none():
    fits = [bird_fit("~1"), pm.adjust_level(bird_fit("~sex"), 0.8)]
    with pytest.raises(pm.PymarkError, match="adjust_level"):
        pm.collect_models(fits)
    assert pm.likelihood_ratio_test(*fits).df[0] == 1

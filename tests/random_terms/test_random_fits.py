"""A fit with random terms is a `Fit`: it predicts, ranks, saves and simulates, or says why not."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy.special import expit
from scipy.stats import chi2

import pymark as pm
from pymark.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
FORMULA = "~sex + (1|site) + (1|time)"
TRUTH = {"S": {"formula": FORMULA, "beta": [1.0, 0.4], "sd": {"1|time": 0.5, "1|site": 0.7}}}


@pytest.fixture(scope="module")
def study():
    sites = np.repeat([f"s{k}" for k in range(8)], 100)
    animals = pd.DataFrame({"site": sites, "sex": np.tile(["F", "M"], 400)})
    return pm.study_design("Known", animals, occasions=6, groups="sex")


@pytest.fixture(scope="module")
def data(study):
    return pm.process_data(pm.simulate(study, TRUTH, seed=3), "Known", groups="sex")


@pytest.fixture(scope="module")
def models(data):
    return pm.mark_wrapper(data, None, {"S": ["~sex", "~sex + (1|time)", FORMULA]})


@pytest.fixture(scope="module")
def fit(models):
    return models[f"S({FORMULA})"]


def test_predictions_are_at_the_typical_level_or_at_a_named_one(fit):
    levels = {"sex": "F", "site": ["typical", "s2"], "time": ["typical", 3]}
    found = pm.covariate_predictions(fit, "S", levels)
    assert found["site"].tolist() == ["typical", "typical", "s2", "s2"]
    assert found["time"].astype(str).tolist() == ["typical", "3"] * 2
    mean, se = fit.beta.iloc[0, :2]
    site = fit.random_effects["S:1|site"]["estimate"]["s2"]
    year = fit.random_effects["S:1|time"]["estimate"].rename(int)[3]
    np.testing.assert_allclose(
        found["estimate"], expit(mean + np.array([0, year, site, site + year]))
    )
    typical = found["estimate"][0]
    assert found["se"][0] == pytest.approx(se * typical * (1 - typical))
    # One site in one year is known better than the mean of all that there might be.
    assert found["se"][3] / (found["estimate"][3] * (1 - found["estimate"][3])) < 0.8 * se

    left_out = pm.covariate_predictions(fit, "S", {"sex": "F"})
    assert set(left_out["site"]) == {"typical"}
    assert left_out["estimate"][1] == fit.real["estimate"][1] == pytest.approx(found["estimate"][1])
    assert "for a typical site" in str(fit)
    assert "S:1|site" in fit._repr_html_()
    with pytest.raises(pm.PymarkError, match="level of site"):
        pm.covariate_predictions(fit, "S", {"site": "s9"})


def test_with_much_data_a_level_has_the_error_of_its_own_fixed_effect():
    freq = np.array([[8000, 2000], [5000, 5000], [7000, 3000], [4000, 6000], [9000, 1000]])
    frame = pd.DataFrame({"ch": ["10", "11"] * 5, "site": np.repeat(list("abcde"), 2)})
    fit = pm.mark(frame.assign(freq=freq.ravel()), None, {"S": "~(1|site)"}, model="Known")
    found, share = pm.covariate_predictions(fit, "S", {"site": list("abcde")}), freq[:, 0] / 1e4
    np.testing.assert_allclose(found["se"], np.sqrt(share * (1 - share) / 1e4), rtol=2e-3)
    gap = pm.delta_method(fit, lambda e: e.real("S", site="a") - e.real("S", site="b"))
    assert gap["se"].iloc[0] == pytest.approx(np.hypot(*found["se"][:2]), rel=2e-3)
    drawn = pm.draw_estimates(fit, lambda e: e.real("S", site=list("abcde")), seed=1)
    np.testing.assert_allclose(drawn.std(), found["se"], rtol=0.1)
    with pytest.raises(pm.PymarkError, match="which bootstrap cannot refit"):
        pm.bootstrap(fit)
    effects = fit.random_effects["S:1|site"]
    np.testing.assert_allclose(effects["se"], fit.beta["se"].iloc[0], rtol=1e-2)


def test_plots(fit):
    by_site = fit.plot("S", "site", at={"time": "typical", "sex": "F"})
    assert [each.get_text() for each in by_site.get_xticklabels()] == [f"s{k}" for k in range(8)]
    over_time = fit.plot("S", at={"site": ["s1", "typical"], "sex": "M"})
    assert len(over_time.get_legend().get_texts()) == 2
    plt.close("all")


def test_sets_rank_and_average(models, fit):
    assert models[0].name == fit.name
    assert models.table["npar"].tolist() == [4, 3, 2]
    at = {"sex": "M", "time": 2}
    each = [pm.covariate_predictions(fit, "S", at | {"site": "s1"})]
    each += [pm.covariate_predictions(other, "S", at) for other in list(models)[1:]]
    average = pm.model_average(models, "S", at | {"site": "s1"})
    values = [table["estimate"][0] for table in each]
    assert average["estimate"][0] == pytest.approx(np.dot(models.weights, values))
    assert set(pm.variable_weights(models)["variable"]) == {"sex", "time", "site"}


def test_a_test_of_one_standard_deviation_allows_for_its_boundary(models, data):
    row = pm.likelihood_ratio_test(models["S(~sex)"], models["S(~sex + (1|time))"]).iloc[0]
    assert (row["df"], row["p"]) == (1, pytest.approx(chi2.sf(row["chi2"], 1) / 2, abs=0))
    by_time = pm.mark(data, None, {"S": "~sex + time"})
    with pytest.raises(pm.PymarkError, match=r"lacks S:1\|time"):
        pm.likelihood_ratio_test(models["S(~sex + (1|time))"], by_time)
    with pytest.raises(pm.PymarkError, match="time has no typical level"):
        pm.model_average([by_time, models["S(~sex + (1|time))"]], "S", {"time": "typical"})


def test_an_archive_gives_the_same_tables(models, fit, tmp_path):
    models.save(tmp_path / "set.pymark")
    opened = pm.load(tmp_path / "set.pymark")[0]
    for table in ("beta", "random", "real"):
        pd.testing.assert_frame_equal(getattr(opened, table), getattr(fit, table))
    for name, table in fit.random_effects.items():
        pd.testing.assert_frame_equal(opened.random_effects[name], table)
    pd.testing.assert_frame_equal(
        *(pm.covariate_predictions(each, "S", {"site": "s4"}) for each in (opened, fit))
    )


def test_what_cannot_allow_for_random_terms_says_so(fit):
    for call in (
        lambda: pm.profile_intervals(fit, "S"),
        lambda: pm.var_components(fit, "S"),
        lambda: pm.estimate_chat(fit),
        lambda: pm.history_residuals(fit),
    ):
        with pytest.raises(pm.PymarkError, match="has random terms"):
            call()
    with pytest.warns(pm.PymarkWarning, match="leaves out the random terms"):
        assert list(fit.design_matrix) == list(fit.beta.index)


def test_simulated_levels_vary_as_stated():
    study = pm.study_design(
        "Known", pd.DataFrame({"site": np.arange(400).repeat(200)}), occasions=1
    )
    truth = {"formula": "~(1|site)", "beta": [0.0], "sd": [0.8]}
    frame = pm.simulate(study, {"S": truth}, seed=1)
    share = (frame["ch"] == "10").groupby(frame["site"]).mean()
    assert np.log(share / (1 - share)).std() == pytest.approx(0.82, abs=0.08)
    with pytest.raises(pm.PymarkError, match="0 sds for S"):
        pm.simulate(study, {"S": {"formula": "~(1|site)", "beta": [0.0]}})


def test_a_study_fits_each_replicate_as_mark_does(study):
    formulas = [{"S": FORMULA}, {"S": "~sex"}]
    found = pm.simulation_study(study, TRUTH, models=formulas, replicates=3, seed=1)
    alone = pm.mark(found.data(2), None, formulas[0], model="Known", groups="sex")
    assert found.fits.loc[2, ["neg2lnl", "aicc"]].tolist() == pytest.approx(
        [alone.neg2lnl, alone.aicc]
    )
    own = found.estimates.query("replicate == 2 and model == @alone.name").set_index("kind")
    for kind in ("beta", "random", "real"):
        columns = ["estimate", "se", "lcl", "ucl"]
        np.testing.assert_allclose(own.loc[kind, columns], getattr(alone, kind)[columns], rtol=5e-3)
    assert own.loc["random", "truth"].tolist() == [0.7, 0.5]
    # The truth of a year is that of the replicate's own effect.
    assert np.corrcoef(own.loc["real", "truth"], own.loc["real", "estimate"])[0, 1] > 0.8


def test_a_fit_is_simulated_and_bootstrapped(fit):
    assert len(pm.simulate(fit, seed=1)) == 800
    test = pm.bootstrap_gof(fit, 6, seed=1)
    assert test.simulated.min() * 0.7 < test.observed < test.simulated.max() * 1.3


def test_derived_values_follow_the_levels_and_count_their_errors():
    p = {"formula": "~(1|time)", "share": True}
    truth = {"p": {**p, "beta": [-1.5], "sd": [0.8]}}
    frame = pm.simulate(pm.study_design("Closed", 20000, occasions=4), truth, seed=1)
    for model in ("Huggins", "Closed"):
        ours = pm.mark(frame, None, {"p": p}, model=model).derived
        fixed = pm.mark(frame, None, {"p": p | {"formula": "~time"}}, model=model).derived
        for name, table in fixed.items():
            np.testing.assert_allclose(ours[name]["estimate"], table["estimate"], rtol=2e-3)
            np.testing.assert_allclose(ours[name]["se"], table["se"], rtol=2e-2)


def test_the_fit_command(data, fit, tmp_path, capsys):
    data.frame[["ch", "sex", "site"]].to_csv(tmp_path / "fates.csv", index=False)
    model = ["--model", "Known", "--groups", "sex", "--formula", f"S={FORMULA}"]
    files = ["--csv", str(tmp_path), "--json", str(tmp_path / "all.json")]
    assert main(["fit", str(tmp_path / "fates.csv"), *model, *files]) == 0
    assert "Standard deviations" in capsys.readouterr().out
    written = json.loads((tmp_path / "all.json").read_text())["random"]
    assert [row["estimate"] for row in written] == pytest.approx(list(fit.random["estimate"]), 1e-4)
    effects = pd.read_csv(tmp_path / "random_effects.csv")
    assert effects["level"].tolist() == [f"s{k}" for k in range(8)] + list("234567")

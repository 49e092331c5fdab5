import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pymark as pm

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
TRUTH = {"Phi": 0.6, "p": 0.8}
DESIGN = pm.study_design("CJS", 300, occasions=6)
NUMBERS = ["truth", "estimate", "se", "lcl", "ucl"]


@pytest.fixture(scope="module")
def study():
    return pm.simulation_study(DESIGN, TRUTH, replicates=2000, seed=1)


def assert_same(found, expected):
    expected = expected.estimates.iloc[: len(found.estimates)]
    np.testing.assert_allclose(found.estimates[NUMBERS], expected[NUMBERS], rtol=1e-9)


def test_95_percent_intervals_cover_about_95_percent(study):
    summary = study.summary.set_index("quantity")
    assert list(summary.index) == ["Phi:(Intercept)", "p:(Intercept)", "Phi", "p"]
    np.testing.assert_allclose(summary["truth"], [np.log(1.5), np.log(4), 0.6, 0.8])
    np.testing.assert_allclose(summary["coverage"], 0.95, atol=3 * np.sqrt(0.95 * 0.05 / 2000))
    np.testing.assert_allclose(summary["rmse"], summary["mean_se"], rtol=0.08)
    assert (summary["bias"].abs() < 0.15 * summary["rmse"]).all()


def test_results_depend_on_the_seed_alone(study):
    assert_same(pm.simulation_study(DESIGN, TRUTH, replicates=50, seed=1, chunk_size=7), study)
    with ThreadPoolExecutor(3) as pool:
        assert_same(pm.simulation_study(DESIGN, TRUTH, replicates=50, seed=1, executor=pool), study)
    unseeded = pm.simulation_study(DESIGN, TRUTH, replicates=5)
    assert_same(pm.simulation_study(DESIGN, TRUTH, replicates=5, seed=unseeded.seed), unseeded)
    assert not np.allclose(unseeded.estimates["estimate"], study.estimates["estimate"][:20])


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_when_a_worker_is_killed(study):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", silence_logs=50, **settings) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        running = background.submit(
            pm.simulation_study,
            DESIGN,
            TRUTH,
            replicates=2000,
            seed=1,
            chunk_size=10,
            executor=client,
        )
        while not running.done() and not any(
            task.state == "memory" for task in list(cluster.scheduler.tasks.values())
        ):
            time.sleep(0.001)
        assert not running.done()
        os.kill(victim, 9)
        assert_same(running.result(), study)


ROBUST = {"time_intervals": [0, 1, 0, 0, 2, 0], "groups": "sex"}
ROBUST_TRUTH = {"S": 0.8, "GammaDoublePrime": 0.2, "p": {"formula": "~x", "beta": [0.2, 0.5]}}
ROBUST_MODEL = {
    "S": "~sex",
    "GammaDoublePrime": {"share": True},
    "p": {"formula": "~x", "share": True},
}
MOVES = {"S": [0.8, 0.6], "p": 0.7, "Psi": [[0.7, 0.3], [0.2, 0.8]]}


@pytest.mark.parametrize(
    ("model", "arguments", "truth", "formulas"),
    [
        ("CJS", {"occasions": 5, "groups": "sex", "missed": [3]}, TRUTH, {"Phi": "~Age*sex + x"}),
        ("RDHuggins", ROBUST, ROBUST_TRUTH, ROBUST_MODEL),
        ("POPAN", {"occasions": 5, "groups": "sex"}, {**TRUTH, "pent": 0.15}, {"N": "~sex"}),
        ("Multistrata", {"occasions": 4, "strata_labels": "AB"}, MOVES, {"p": "~1"}),
    ],
)
def test_each_replicate_is_what_mark_gives(model, arguments, truth, formulas):
    animals = pd.DataFrame(
        {"x": np.random.default_rng(0).normal(size=400), "sex": ["F", "M"] * 200}
    )
    design = pm.study_design(model, animals, **arguments)
    study = pm.simulation_study(design, truth, models=formulas, replicates=3, seed=1)
    fit = pm.mark(study.data(2), None, formulas, model=model, groups=arguments.get("groups"))
    assert study.fits["neg2lnl"][2] == pytest.approx(fit.neg2lnl, abs=1e-6)
    own = study.estimates[study.estimates["replicate"] == 2]
    np.testing.assert_allclose(own[own["kind"] == "beta"][NUMBERS[1:]], fit.beta, atol=1e-4)
    if fit.derived:
        abundance = own[(own["kind"] == "derived") & own["quantity"].str.startswith("N[")]
        np.testing.assert_allclose(abundance[NUMBERS[1:]], fit.derived["N"][NUMBERS[1:]], rtol=1e-4)
        np.testing.assert_allclose(abundance["truth"], study.data(2).attrs["true_N"], rtol=0.25)


def test_power_and_the_truth_of_several_models():
    animals = pd.DataFrame({"sex": ["F", "M"], "freq": 300})
    design = pm.study_design("CJS", animals, occasions=5, groups="sex")
    truth = {"Phi": {"formula": "~sex", "beta": [0.2, 0.6]}, "p": 0.7}
    models = [{"Phi": "~sex", "p": "~sex", "model_name": "general"}, {"model_name": "constant"}]
    study = pm.simulation_study(design, truth, models=models, replicates=400, seed=1)
    general, constant = (
        t.set_index("quantity") for _, t in study.summary.groupby("model", sort=False)
    )
    assert general.loc[["Phi:sexM", "p:sexM"], "truth"].tolist() == pytest.approx(
        [0.6, 0], abs=1e-9
    )
    assert general.loc["Phi:sexM", "power"] > 0.8
    assert general.loc["p:sexM", "power"] == pytest.approx(0.05, abs=0.035)
    assert np.isnan(constant.loc["Phi:(Intercept)", "truth"])
    assert constant.loc["Phi", "truth"] == pytest.approx(np.mean(1 / (1 + np.exp([-0.2, -0.8]))))
    aicc = study.fits.pivot(index="replicate", columns="model", values="aicc")
    assert aicc.loc[0, "constant"] == pytest.approx(pm.mark(study.data(0)).aicc)
    assert "general" in str(study)
    assert [label.get_text() for label in study.plot("Phi").axes[0].get_yticklabels()] == [
        "Phi[sex=F]",
        "Phi[sex=M]",
        "Phi",
    ]


def test_ignoring_heterogeneity_underestimates_abundance():
    design = pm.study_design("HugHet", 400, occasions=6)
    models = {"model": "Huggins", "p": {"share": True}}
    study = pm.simulation_study(
        design, {"pi": 0.5, "p": [0.1, 0.6]}, models=models, replicates=50, seed=1
    )
    abundance = study.summary.set_index("quantity").loc["N"]
    assert abundance["truth"] == 400
    assert abundance["bias"] < -50


def test_degenerate_replicates_are_flagged_and_spoil_no_others():
    design = pm.study_design("Closed", 6, occasions=3)
    with pytest.warns(pm.PymarkWarning, match="gave no estimate"):
        study = pm.simulation_study(design, {"p": 0.2}, replicates=400, seed=1)
    fits = study.fits
    assert {"", "no data", "no finite optimum", "boundary"} == set(fits["flag"])
    assert study.summary["converged"].iloc[0] == fits["flag"].isin(["", "boundary"]).mean()
    for flag, replicate in (
        fits[fits["flag"] != "no data"].groupby("flag")["replicate"].first().items()
    ):
        fit = pm.mark(study.data(replicate), None, {"p": {"share": True}}, model="Closed")
        assert fit.converged == (flag != "no finite optimum")
        assert bool(fit.warnings) == bool(flag)
        assert fits["neg2lnl"][replicate] == pytest.approx(fit.neg2lnl, abs=1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_truth_on_a_boundary_has_no_true_beta():
    summary = pm.simulation_study(DESIGN, {"Phi": 0.6, "p": 1}, replicates=2, seed=1).summary
    assert summary["truth"].isna().tolist() == [False, True, False, False]


def test_a_fit_can_be_the_truth(study):
    fit = pm.mark(study.data(0), None, {"Phi": "~Time"})
    summary = pm.simulation_study(fit, replicates=200, seed=1).summary
    betas = summary[summary["kind"] == "beta"]
    np.testing.assert_allclose(betas["truth"], fit.beta["estimate"])
    np.testing.assert_allclose(betas["rmse"], fit.beta["se"], rtol=0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"replicates": 10**10}, "limit"),
        ({"replicate": 10}, "Did you mean 'replicates'"),
        ({"models": {"model": "Closed"}}, "cannot be fitted to the histories of CJS"),
        ({"models": [{}, {}]}, "Two models are called"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.simulation_study(DESIGN, TRUTH, **arguments)

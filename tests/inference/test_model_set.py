import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit
from scipy.stats import chi2

import pymark as pm
from pymark.inference.comparable import _kind
from pymark.models import find_model
from pymark.results.model_results import fitted_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(boundary, with|Confounded|starts disagree)")


@pytest.fixture(scope="module")
def frame():
    animals = pd.DataFrame(
        {"sex": ["F"] * 150 + ["M"] * 150, "x": np.tile([-1.0, 0, 0.5, 2, 1], 60)}
    )
    design = pm.study_design("CJS", animals, occasions=5)
    return pm.simulate(design, {"Phi": [0.8, 0.5, 0.8, 0.7], "p": 0.6}, seed=1)


@pytest.fixture(scope="module")
def fit(frame):
    data = pm.process_data(frame, groups="sex")
    return lambda Phi="~1", p="~1", **options: pm.mark(data, None, {"Phi": Phi, "p": p}, **options)


@pytest.fixture(scope="module")
def models(fit):
    return pm.collect_models([fit(), fit("~time"), fit("~sex"), fit("~time", "~time")])


def stalled(fit, **changes):
    fitted = fitted_of(fit)
    return pm.Fit(replace(fitted, solution=replace(fitted.solution, stationary=False, **changes)))


def test_table_ranks_by_aicc(models):
    table = models.table
    assert table.aicc.is_monotonic_increasing
    assert list(table.model) == [fit.name for fit in models.fits]
    support = np.exp(-(table.aicc - table.aicc.min()) / 2)
    assert models.weights == pytest.approx(support / support.sum())
    full = table.set_index("model").loc["Phi(~time)p(~time)"]
    assert (full.npar, full.npar_estimable, full.note) == (8, 7, "confounded")


def test_lookup(models):
    assert models[0] is models.fits[0] is models[models.table.model[0]]
    assert models[-1] is models.fits[-1]
    with pytest.raises(pm.PymarkError, match=r"Did you mean 'Phi\(~sex\)p\(~1\)'"):
        models["Phi(~sex)p(1)"]
    with pytest.raises(pm.PymarkError, match="from 0 to 3"):
        models[4]


def test_display_escapes_names_and_heads_qaicc(fit):
    models = pm.adjust_chat(pm.collect_models({"<b>x</b>": fit()}), 2)
    assert "<b>x" not in models._repr_html_()
    assert all(word in repr(models) for word in ("<b>x", "QAICc", "QDeviance", "chat = 2"))


def test_a_fit_that_has_not_converged_gets_no_weight(fit):
    with pytest.warns(pm.PymarkWarning, match="no weight.*ranking is in doubt"):
        models = pm.collect_models([stalled(fit("~time"), neg2lnl=1.0, start_neg2lnl=()), fit()])
    assert list(models.weights) == [1, 0]
    assert list(models.table.note) == ["", "not converged"]
    with pytest.warns(pm.PymarkWarning, match="no weight"):
        assert np.isnan(pm.collect_models([stalled(fit())]).weights).all()


def test_deviance_is_shown_only_where_comparable(frame, fit):
    mixed = pm.collect_models([fit(), fit("~x")]).table.set_index("model").deviance
    assert mixed["Phi(~1)p(~1)"] == pytest.approx(fit().deviance)
    assert np.isnan(mixed["Phi(~x)p(~1)"])
    assert pm.collect_models([pm.mark(frame), fit("~sex")]).table.deviance.isna().all()


def test_pooled_and_shuffled_records_are_the_same_data(frame, fit):
    pooled = frame.groupby("ch").size().rename("freq").reset_index().iloc[::-1]
    assert len(pm.collect_models([pm.mark(pooled), fit("~sex")])) == 2
    pooled.loc[0, "freq"] += 1
    with pytest.raises(pm.PymarkError, match="different data"):
        pm.collect_models([pm.mark(pooled), fit("~sex")])


@pytest.mark.parametrize(
    ("one", "other", "comparable"),
    [
        ("Closed", "FullHet", True),
        ("Huggins", "HugHet", True),
        ("CJS", "CJSMixture", True),
        ("CJS", "CJSRandom", True),
        ("Recovery", "Brownie", True),
        ("RDOccupEG", "RDOccupPE", True),
        ("Pradrec", "Pradsen", True),
        ("Closed", "Huggins", False),
        ("Robust", "RDHuggins", False),
        ("CJS", "POPAN", False),
        ("CJS", "Pradel", False),
        ("CJS", "Pradrec", False),
        ("Pradel", "Pradsen", False),
        ("POPAN", "Pradrec", False),
        ("Recovery", "Burnham", False),
        ("Recovery", "Known", False),
        ("Huggins", "Occupancy", False),
    ],
)
def test_which_types_are_comparable(one, other, comparable):
    assert (_kind(find_model(one)) == _kind(find_model(other))) == comparable


def test_refusals(frame, fit):
    def closed(p="~1", **options):
        return pm.mark(frame, None, {"p": {"formula": p, "share": True}}, model="Closed", **options)

    refused = {
        "Closed and CJS": [closed(), fit()],
        "different groups": [closed(), closed(groups="sex")],
        "unseen_covariates": [closed("~x"), closed("~x+time", unseen_covariates={"x": 0})],
        "different chat": [fit(), fit("~sex", chat=2)],
        "no fitted model": [],
        "given a str": ["Phi"],
    }
    for message, fits in refused.items():
        with pytest.raises(pm.PymarkError, match=message):
            pm.collect_models(fits)


def test_a_repeated_model_is_pointed_out(models, fit):
    with pytest.warns(pm.PymarkWarning, match="twice"):
        assert "Phi(~1)p(~1) #2" in pm.collect_models([models, fit()])


def test_adjust_chat(models):
    name = "Phi(~sex)p(~1)"
    adjusted = pm.adjust_chat(pm.adjust_chat(3, models), 4)
    assert adjusted[name].beta.se.to_numpy() == pytest.approx(2 * models[name].beta.se)
    assert adjusted[name].aicc == pytest.approx(models[name].aicc - 0.75 * models[name].neg2lnl)
    assert adjusted.table.aicc.is_monotonic_increasing
    assert models.chat == 1


def test_adjust_parameter_count(models):
    name = "Phi(~time)p(~time)"
    assert pm.adjust_parameter_count(models)[name].npar == 7
    assert pm.adjust_parameter_count(models[name], 6).aicc < models[name].aicc - 4
    assert pm.adjust_parameter_count(models, {0: 40}).table.model.iloc[-1] == models[0].name
    with pytest.raises(pm.PymarkError, match="counts by model"):
        pm.adjust_parameter_count(models, 3)


def test_variable_weights(models):
    weights = models.table.set_index("model").weight
    found = pm.variable_weights(models).set_index(["parameter", "variable"])
    in_time = weights[["Phi(~time)p(~1)", "Phi(~time)p(~time)"]].sum()
    assert tuple(found.loc["Phi", "time"]) == pytest.approx((in_time, 2))
    assert len(found) == 3


def test_likelihood_ratio_test(frame, fit):
    reduced, general = fit("~Time", chat=2), fit("~time", "~time", chat=2)
    row = pm.likelihood_ratio_test(general, reduced).iloc[0]
    statistic = (reduced.neg2lnl - general.neg2lnl) / 2
    assert (row.chi2, row.df, row.p) == pytest.approx((statistic, 4, chi2.sf(statistic, 4)))
    assert pm.likelihood_ratio_test(pm.mark(frame), fit("~sex+x")).df[0] == 2
    for other in ("~sex", "~x", "~age"):
        with pytest.raises(pm.PymarkError, match="not a special case"):
            pm.likelihood_ratio_test(fit(other), fit("~time", "~Time"))
    with pytest.warns(pm.PymarkWarning, match="links"):
        pm.likelihood_ratio_test(fit({"link": "loglog"}), fit("~time"))
    with pytest.raises(pm.PymarkError, match="both have 3"):
        pm.likelihood_ratio_test(fit("~sex"), fit("~Time"))


def refit(shared, checker, case):
    return checker._fit(pm, json.loads((shared / f"reference/cases/{case}.json").read_text()))


@pytest.fixture(scope="module")
def checker(shared):
    import runpy
    from types import SimpleNamespace

    return SimpleNamespace(**runpy.run_path(str(shared / "reference/check.py")))


@pytest.mark.parametrize(("name", "q"), [("qaicc_dipper", "Q"), ("model_average_killdeer", "")])
def test_printed_tables(shared, checker, name, q):
    printed = json.loads((shared / f"reference/inference/{name}.json").read_text())
    want = pd.DataFrame(printed["table"])
    cases = printed.get("models") or list(want.case)
    models = pm.collect_models({case: refit(shared, checker, case) for case in cases[::-1]})
    # The book counts the confounded pair of Phi(~time)p(~time) once.
    models = pm.adjust_parameter_count(models)
    table = pm.adjust_chat(models, printed.get("chat", 1)).table
    assert list(table.npar) == list(want.npar)
    headings = {"aicc": f"{q}AICc", "delta_aicc": f"Delta{q}AICc", "deviance": f"{q}Deviance"}
    for ours, theirs in headings.items():
        assert table[ours].to_numpy() == pytest.approx(want[theirs], abs=2e-4)
    assert table.weight.to_numpy() == pytest.approx(want.weight, abs=2e-5)


def test_comparable_types_with_different_sample_sizes(frame):
    few = frame.iloc[::4]
    fits = [pm.mark(few), pm.mark(few, None, {"p": "~time"}, model="CJSMixture", starts=1)]
    with pytest.warns(pm.PymarkWarning, match="effective sample size differently"):
        assert len(pm.collect_models(fits)) == 2


def test_an_offset_is_nested_only_in_a_model_that_can_hold_it():
    shifted = bird_fit("~offset(weight/10)")
    assert pm.likelihood_ratio_test(shifted, bird_fit("~weight")).df[0] == 1
    with pytest.raises(pm.PymarkError, match="not a special case"):
        pm.likelihood_ratio_test(shifted, bird_fit("~sex"))

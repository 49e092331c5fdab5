"""What RMark's users type by habit either works, or is answered with pymark's way."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from example_fits import birds

import pymark as pm
from pymark import rmark_names
from pymark.models.declaration import REGISTRY

WEIGHTS = pd.DataFrame({"weight": [18, 22]})


@pytest.fixture(scope="module")
def models():
    return pm.mark_wrapper(*birds(), {"Phi": ["~sex  +\n  weight", "~1"]})


@pytest.mark.parametrize(
    ("keyword", "way"),
    [
        ("output", "Leave it out"),
        ("silent", "Leave it out"),
        ("invisible", "Leave it out"),
        ("delete", "writes no files"),
        ("threads", "executor"),
        ("adjust", "adjust_parameter_count"),
        ("profile.int", "profile_intervals"),
        ("model.parameters", "Did you mean 'model_parameters'"),
    ],
)
@pytest.mark.parametrize("function", [pm.mark, pm.mark_wrapper])
def test_arguments_of_mark(function, keyword, way):
    with pytest.raises(pm.PymarkError, match=way):
        function(*birds(), **{keyword: False})


@pytest.mark.parametrize(
    ("call", "way"),
    [
        (lambda m: pm.get_real(m[0], "Phi", se=True), "always given"),
        (lambda m: pm.covariate_predictions(m[0], data=WEIGHTS, indices=[1]), "par_index"),
        (lambda m: pm.covariate_predictions(m[0], WEIGHTS), r"\(fit, 'Phi'"),
        (lambda m: pm.covariate_predictions(m[0], WEIGHTS, [1]), "before any covariates"),
        (lambda m: pm.model_average(m), "one parameter at a time"),
        (lambda m: pm.model_average(m, parameter="Phi"), "`name`"),
        (lambda m: pm.collect_models(), r"\[fit1, fit2\]"),
        (lambda m: pm.collect_models(*m), r"\[fit1, fit2\]"),
        (lambda m: pm.collect_models(type="CJS"), r"\[fit1, fit2\]"),
        (lambda m: pm.mark_wrapper({"Phi": ["~1"]}, *birds()), "data come first"),
        (lambda m: pm.make_design_data(m[0].data, remove_unused=True), "`fix` column"),
        (lambda m: pm.process_data(m[0].data.frame, "Jolly"), "not fit Jolly.*'POPAN'"),
        (lambda m: pm.model_average(m, "Phi", alpha=0.075), "85% interval"),
        (lambda m: pm.mark_wrapper(*birds(), {"p": {"dot": "~1", "t": "~time"}}), "a list"),
        (lambda m: pm.mark(*birds(), {"p": {"a": {"formula": "~1"}, "b": "~sex"}}), "a list"),
        (lambda m: m["model.table"], r"models\.table"),
    ],
)
def test_calls(models, call, way):
    with pytest.raises(pm.PymarkError, match=way):
        call(models)


@pytest.mark.parametrize(
    ("read", "way"),
    [
        (lambda m: pm.process.data, "process_data"),
        (lambda m: pm.popan_derived, r"derived\['N'\]"),
        (lambda m: pm.proces_data, "Did you mean 'process_data'"),
        (lambda m: pm.mrak, "Did you mean 'mark'"),
        (lambda m: pm.export_model, r"'export_model'\.$"),
        (lambda m: pm.extract_indices, "by their labels"),
        (lambda m: m[0].confint, "85% interval"),
        (lambda m: m.model_table, r"models\.table"),
        (lambda m: m[0].results.AICc, r"fit\.aicc"),
        (lambda m: m[0].AICc, "Did you mean 'aicc'"),
        (lambda m: birds()[1].Phi, r"ddl\['Phi'\]"),
    ],
)
def test_attributes(models, read, way):
    with pytest.raises(AttributeError, match=way):
        read(models)


def test_advice_is_only_for_what_is_absent():
    assert not set(rmark_names.FUNCTIONS) & set(dir(pm))
    assert not set(rmark_names.FIT_FIELDS) & set(dir(pm.Fit))
    assert not set(rmark_names.ABSENT_TYPES) & {name for name, _ in REGISTRY}


def test_advice_hides_no_fault_and_stops_no_copy(models):
    with pytest.raises(AttributeError, match="'NoneType' object has no attribute 'aicc'"):
        _ = pm.Fit(None).aicc
    assert copy.copy(models)[0].aicc == copy.copy(models[0]).aicc
    assert pickle.loads(pickle.dumps(birds()[1]))["p"].equals(birds()[1]["p"])


def test_the_arguments_of_process_data_may_be_repeated(models):
    fit = pm.mark(*birds(), model="CJS", groups=["sex"], begin_time=1.0)
    assert fit.neg2lnl == pytest.approx(models["Phi(~1)p(~1)"].neg2lnl)
    with pytest.raises(pm.PymarkError, match="another value of model"):
        pm.mark(*birds(), model="POPAN", groups="sex")


def test_blanks_in_a_name_do_not_matter(models):
    assert models["Phi(~sex+weight)p(~1)"].name == "Phi(~sex + weight)p(~1)"
    assert "Phi(~ 1) p(~ 1)" in models
    assert "Phi(~sex)p(~1)" not in models


def test_fix_is_a_column_and_not_an_attribute():
    data = birds()[0]
    ddl = pm.make_design_data(data)
    ddl["p"].loc[ddl["p"].time == 3, "fix"] = 0.5
    p = pm.get_real(pm.mark(data, ddl), "p")
    assert np.array_equal(p.fixed, p.time == 3)
    ddl["Phi"].fix = 0.7
    with pytest.raises(pm.PymarkError, match="made no column"):
        pm.mark(data, ddl)


def test_a_design_column_that_hides_a_numbered_set():
    frame = birds()[0].frame.rename(columns=lambda name: name.replace("temp", "Age"))
    with pytest.warns(pm.PymarkWarning, match="not the data's columns Age1, Age2"):
        pm.mark(frame, groups="sex", model_parameters={"Phi": "~Age"})


@pytest.mark.parametrize("formula", ["~flood", "~as_number", "~era", "~weight:as_number"])
def test_a_design_column_that_matched_nothing(formula):
    data = birds()[0]
    ddl = pm.make_design_data(data)
    phi = ddl["Phi"]
    phi["flood"] = phi.time.isin(["2"])  # R would convert the text, and pandas does not
    phi["as_number"] = phi.flood.astype(int)
    phi["era"] = np.where(phi.flood, "wet", "dry")
    with pytest.warns(pm.PymarkWarning, match="one value .* data of Phi, so it gets no beta"):
        fit = pm.mark(data, ddl, {"Phi": formula})
    assert fit.npar == 2


def test_a_class_with_one_level_left_by_a_subset():
    frame = birds()[0].frame.query("sex == 'F'")
    for groups in ("sex", None):
        with pytest.warns(pm.PymarkWarning, match=r"'sex' has one value \(F\)"):
            pm.mark(frame, groups=groups, model_parameters={"Phi": "~sex"})


def test_the_columns_of_a_simple_study_may_have_one_value():
    pm.mark(birds()[0].frame, model="Multistrata", model_parameters={"p": "~stratum"})


@pytest.mark.parametrize(
    ("values", "cause"),
    [([None, None], "missing for every animal"), (["yes", None], "'yes' in the rest")],
)
def test_a_class_that_is_left_blank(values, cause):
    frame = birds()[0].frame
    frame = frame.assign(injured=pd.Categorical(np.resize(np.array(values), len(frame))))
    with pytest.raises(pm.PymarkError, match=cause):
        pm.mark(frame, model_parameters={"Phi": "~injured"})

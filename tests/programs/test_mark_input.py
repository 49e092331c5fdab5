import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from programs.input_files import CJS, STATES, mark_text

import pymark as pm
from pymark.design import mark_tables
from pymark.design.from_formulas import FormulaCompiler
from pymark.models import REGISTRY
from validation.any_type import layout

CLOSED = """proc chmatrix occasions=3 groups=1 etype=Closed icovar=1; icovariates mass;
110 9 0.4; 011 7 -1; 101 6 0.3; 100 9 1; 001 8 -0.2; 111 4 0.6; 010 6 0;
proc estimate link=Parm-Specific;
group=1 p rows=1 cols=3 Square Constant=1; group=1 c rows=1 cols=2 Square Constant=1;
group=1 N rows=1 cols=1 Square; 2;
design matrix constraints=2 covariates=3; 1 MASS 0; 0 0 1; links=2; Logit; Log;
"""
SITES = """proc chmatrix occasions=2 groups=1 etype=Occupancy hist=300;
11 9; 10 5; 01 4; 00 12; 1. 3;
proc estimate link=Sin;
group=1 p rows=1 cols=2 Square Constant=1; group=1 Psi rows=1 cols=1 Square Constant=2;
design matrix constraints=2 covariates=2 identity;
"""


def test_a_file_gives_the_fit_of_its_formulas(saved):
    model = pm.read_mark_input(saved(CJS))
    fit, formulas = model.fit(), pm.mark(model.data, model_parameters={"Phi": "~group"})
    assert fit.name == "Phi(sex; mass) p(.)"
    assert list(fit.beta.index) == ["Phi", "male", "p"]
    assert model.data.study.group_labels == ("female", "male")
    assert model.data.study.layout.intervals[:2] == (1, 2)
    assert_allclose(fit.beta, formulas.beta, atol=1e-4)
    assert fit.deviance == fit.neg2lnl  # a covariate is declared


@pytest.mark.parametrize(
    "kind", REGISTRY.values(), ids=lambda kind: f"{kind.name}{kind.form or ''}"
)
def test_every_type_reads_back(saved, kind):
    history = kind.history
    arguments = {"groups": ["sex"], "form": kind.form}
    if history.periods == "robust":
        arguments["time_intervals"] = [0, 1, 0, 0, 2, 0, 1][: history.n_intervals(7)]
    arguments |= {"strata_labels": list("BAC")} if "strata_labels" in history.arguments else {}
    arguments |= {"recovery_labels": list("21")} if "recovery_labels" in history.arguments else {}
    arguments |= {"events": ["u"]} if "events" in history.arguments else {}
    arguments |= {"mixtures": 3} if kind.takes_mixtures else {}
    if history.keeps_unseen:  # a site's states are ranked, and its seasons hold whole samples
        arguments |= layout(kind, (2, 3, 2), 4)
        del arguments["model"]
    animals = pd.DataFrame({"sex": ["F", "M"], "freq": 40})
    occasions = None if history.periods == "robust" else 4
    data = pm.study_design(kind.name, animals, occasions=occasions, **arguments)._data
    subtract = (
        {"Psi": {"subtract_stratum": list("AAB")}}
        if any(x.remainder == "staying" for x in kind.parameters)
        else None
    )
    design = FormulaCompiler(data, pm.make_design_data(data, subtract)).design({})
    model = pm.PimModel(data, mark_tables.pim_tables(design, simplified=False))

    read = pm.read_mark_input(saved(mark_text(model)))
    assert read.data.model is kind
    assert read.data.study.layout == data.study.layout
    assert read.data.ess == data.ess
    got, wanted = read._statement.design, model._statement.design
    assert_array_equal(got.matrix, wanted.matrix)
    assert_array_equal(got.link, wanted.link)
    for name, pim in wanted.pims.items():
        assert_array_equal(got.pims[name], pim)
        assert_array_equal(np.minimum(pim, 0), np.minimum(design.pims[name], 0))


def test_mlogit_sets(saved):
    fit = pm.read_mark_input(saved(STATES)).fit(starts=1)
    assert_allclose(fit.beta["estimate"], np.log([1 / 3, 1 / 6, 0.2, 0.3, 0.3, 0.2]), atol=1e-5)


def test_an_mlogit_set_of_one_is_a_logit(saved):
    model = pm.read_mark_input(saved(STATES, {"mlogit(1); mlogit(1);": "mlogit(1); mlogit(9);"}))
    assert list(model.design_matrix.index.get_level_values("link")[1:4]) == [
        "logit",
        "logit",
        "mlogit",
    ]


def test_a_fixed_cell_beside_an_mlogit_set_of_one_leaves_it_a_logit(saved):
    model = pm.read_mark_input(saved(STATES, {"fixed=1;": "fixed=2; parm(2)=0.2;"}))
    assert model.design_matrix.index[2][2] == "logit"


def test_an_empty_group_keeps_its_pims(saved):
    changes = {f" {n} {x};": f" 0 {x};" for n, x in [(9, 1.5), (11, -0.5), (3, 0.2)]}
    changes |= {f" {n} {x};": f" 0 {x};" for n, x in [(20, -1), (6, 0.7), (12, 0.1)]}
    model = pm.read_mark_input(saved(CJS, changes))
    assert model.data.n_groups == 2
    assert model.data.histories.freq.sum() == 55


def test_a_covariate_may_bear_the_name_of_a_data_column(saved):
    model = pm.read_mark_input(
        saved(CJS, {"icovariates mass": "icovariates freq", "1 1 0;": "1 freq 0;"})
    )
    assert model.data.histories.freq.sum() == 116
    assert model.design_matrix.iloc[1, 1] == "freq_"


def test_unseen_animals_take_the_first_records_covariates(saved):
    with pytest.warns(pm.PymarkWarning, match="first record"):
        model = pm.read_mark_input(saved(CLOSED))
    shared = {"p": {"formula": "~mass", "share": True}}
    formulas = pm.mark(model.data, model_parameters=shared, unseen_covariates={"mass": 0.4})
    assert model.fit().neg2lnl == pytest.approx(formulas.neg2lnl, abs=1e-6)


def test_one_bounded_link_does_not_bound_a_count(saved):
    with pytest.warns(pm.PymarkWarning, match="would hold f0 below 1"):
        model = pm.read_mark_input(saved(CLOSED, {"Parm-Specific": "Sin", "MASS": "0"}))
    assert list(model.design_matrix.index.get_level_values("link")) == ["sin", "log"]


@pytest.mark.parametrize("later", ["", "ICMeans", "Nodes=101", "mixtures=2"])
def test_dots_drop_the_saturated_model_only_in_files_of_version_6(saved, later):
    fit = pm.read_mark_input(saved(SITES, {"hist=300": f"{later} hist=300"})).fit()
    assert fit.neg2lnl - fit.deviance == pytest.approx(fit.data.saturated if later else 0)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (CJS, "etype=Live", "etype=Barkers", "line 2: .*etype 'Barkers'"),
        (CJS, "NoHist", "Standard", "line 2: .*option 'Standard'"),
        (CJS, "proc stop;", "bootstrap n=5;", "line 26: .*'bootstrap n=5'"),
        (CJS, "proc stop;", "proc estimate;", "line 26: a second model"),
        (CJS, "link=Logit", "link=Cauchy", "line 12: .*'Cauchy'"),
        (CJS, "link=Logit", "link=Parm-Specific", "line 12: 0 links"),
        (CJS, "interval 1 2", "interval 1", "line 3: 1 time intervals"),
        (CJS, "icovar=1", "icovar=2", "line 4: icovar is 2"),
        (CJS, "101 4", "1011 4", "line 8"),
        (CJS, "101 4", "1B1 4", "line 8"),
        (CJS, "2 2;", "2 2 2;", "line 16: .*2 indices"),
        (CJS, "2 2;\n2;", "2 2;", "line 17: .*fewer than its 2 rows"),
        (CJS, "1 Phi rows=2 cols=2", "1 Phi rows=3 cols=3", "line 14: .*wrong shape"),
        (CJS, "2 2;", "2 5;", "line 16: index 5 .* no row"),
        (CJS, "group=2 p rows=2 cols=2 Triang Time=3;", "", "p of group 2 is missing"),
        (CJS, "group=2 p", "group=2 q", "line 19: .*'q'"),
        (CJS, "proc stop", "group=3 p rows=2 cols=2 Triang Time=3", "line 26: .*too many"),
        (CJS, "1 1 0;", "1 1;", "line 22: .*3 cells"),
        (CJS, "1 1 0;", "1 wing 0;", "line 22: .*'wing'"),
        (CJS, "proc stop;", "fixed=1;\nparm(3)=1.5;", r"line 27: .*1.5 fixes p outside \[0, 1\]"),
        (CJS, "proc stop;", "fixed=1; parm(9)=1;", "line 26: .*1 to 4"),
        (CJS, "proc stop;", "initial 0 0;", "line 26: .*2 values for 3"),
        (STATES, "BA 4", "BD 4", "line 4.* unknown state 'D'"),
        (STATES, "mlogit(2)", "mlogit(1)", r"line 16: mlogit\(1\) joins the indices 2, 3, 4, 5"),
        (CJS, "occasions=3", "occasions=999999999", "line 2: .*limit"),
        (CJS, "groups=2", "groups=999999999", "line 2: .*limit"),
        (CJS, "constraints=4", "constraints=999999999", "line 20: .*limit"),
        (CJS, "constraints=4 covariates=3", "constraints=99999 covariates=99999 identity", "limit"),
        (CJS, "2 Phi rows=2", "2 Phi rows=999999999", "line 15: .*file ends"),
        (CJS, "proc stop", "links=999999999", "line 26: .*file ends"),
        (CJS, "occasions=3", "occasions=" + "9" * 5000, "line 2: occasions"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_files_are_refused_by_line(saved, text, old, new, message):
    with pytest.raises(pm.PymarkError, match=f"model.inp.*{message}"):
        pm.read_mark_input(saved(text, {old: new}))


@pytest.mark.parametrize(
    ("history", "fault"),
    [
        ("1110", "encounter after its death"),
        ("0110", "encounter after its death"),
        ("0001", "before its first"),
    ],
)
def test_impossible_histories_are_refused_by_line(saved, history, fault):
    text = f"proc chmatrix occasions=2 etype=Both;\n1010 3;\n{history} 1;\nproc estimate;"
    with pytest.raises(pm.PymarkError, match=f"line 3.*{fault}"):
        pm.read_mark_input(saved(text))

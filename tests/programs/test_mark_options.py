"""What RMark and MARK's interface write besides the model itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from programs.input_files import CJS, STATES
from scipy.special import expit

import pymark as pm
from pymark.cli import main

BY_MASS = {"1 1 0;": "1 mass 0;", "1 0 0;": "1 mass 0;"}
POPAN = """proc chmatrix occasions=3 groups=2 etype=POPAN;
111 9 3; 110 8 9; 101 7 4; 100 15 12; 011 14 9; 010 11 12; 001 9 8;
proc estimate link=Parm-Specific; fixed=1; parm(3)=100;
group=1 Phi rows=1 cols=2 Square Constant=1; group=2 Phi rows=1 cols=2 Square Constant=1;
group=1 p rows=1 cols=3 Square Constant=2; group=2 p rows=1 cols=3 Square Constant=2;
group=1 pent rows=1 cols=2 Square Time=4; group=2 pent rows=1 cols=2 Square Time=4;
group=1 N rows=1 cols=1 Square; 3; group=2 N rows=1 cols=1 Square; 3;
design matrix constraints=5 covariates=3; 1 0 0; 0 1 0; 0 0 0; 0 0 1; 0 0 1;
links=5; Logit; Logit; Log; mlogit(1); mlogit(1);
"""
RANDOM = """proc chmatrix occasions=3 groups=1 etype=CJSRandom Nodes=2; 111 1;
proc estimate link=Logit; fixed=4; parm(1)=1; parm(2)=0.5; parm(3)=0; parm(4)=0.5;
group=1 sigmaphi rows=1 cols=1 Square; 1; group=1 Phi rows=2 cols=2 Triang Constant=2;
group=1 sigmap rows=1 cols=1 Square; 3; group=1 p rows=2 cols=2 Triang Constant=4;
design matrix constraints=4 covariates=0;
;
;
;
;
blabel(0)=; rlabel(1)=sigmaphi;
proc stop;
"""


def with_statement(text):
    return {"design matrix": f"{text}; design matrix"}


def test_standardize_changes_the_betas_and_no_prediction(saved):
    plain = pm.read_mark_input(saved(CJS, BY_MASS)).fit()
    scaled = pm.read_mark_input(saved(CJS, BY_MASS | {"ICMeans": "Standardize"})).fit()
    mass = plain.data.frame.mass.repeat(plain.data.histories.freq.astype(int))
    intercept, slope, p = plain.beta.estimate
    expected = [intercept + slope * mass.mean(), slope * mass.std(), p]
    assert_allclose(scaled.beta.estimate, expected, atol=1e-5)
    found = (pm.covariate_predictions(fit, "Phi", {"mass": 2}).estimate for fit in (plain, scaled))
    assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "mass"),
    [
        ({"ICMeans": "ICFirst"}, 1.5),
        ({"ICMeans": "ICUserSpecified"} | with_statement("icvalues -0.25"), -0.25),
        (with_statement("icvalues=2"), 2),
    ],
)
def test_reals_are_reported_where_the_file_says(saved, tmp_path, changes, mass):
    fit = pm.read_mark_input(saved(CJS, BY_MASS | changes)).fit()
    expected = expit(fit.beta.estimate[:2] @ np.array([1, mass]))
    assert fit.real.estimate[0] == pytest.approx(expected)
    predicted = pm.covariate_predictions(fit, "Phi", {"time": 1}).iloc[0]
    assert (predicted.mass, predicted.estimate) == pytest.approx((mass, expected))
    assert f"mass = {mass}" in str(fit)
    fit.save(tmp_path / "fit.pymark")
    pd.testing.assert_frame_equal(pm.load(tmp_path / "fit.pymark").real, fit.real)


def test_the_command_prints_the_profiles_that_are_asked_for(saved, capsys):
    path = saved(CJS, with_statement("Profile Intervals chat=2 3"))
    assert main(["run", str(path), "--conventions", "MARK"]) == 0
    wanted = pm.profile_intervals(pm.read_mark_input(path).fit(chat=2), "p")
    printed = capsys.readouterr().out
    assert f"Profile intervals of p\n{wanted.to_string(index=False)}" in printed
    assert "Profile intervals of Phi" not in printed


def test_nodes_count_and_everything_may_be_fixed(saved):
    fit = pm.read_mark_input(saved(RANDOM)).fit()
    two_nodes = (expit(1) ** 2 + expit(-1) ** 2) / 2
    assert (fit.npar, fit.neg2lnl) == pytest.approx((0, -2 * np.log(two_nodes * 0.5**2)))


def test_groups_of_unequal_size_share_a_fixed_n(saved):
    model = pm.read_mark_input(saved(POPAN))
    fit = model.fit(starts=1)
    assert list(fit.real.query("parameter == 'N'").estimate) == [100, 100]
    formulas = pm.mark(model.data, model_parameters={"N": {"fixed": 100}}, starts=1)
    assert fit.neg2lnl == pytest.approx(formulas.neg2lnl)


def test_under_marks_conventions_an_mlogit_set_is_as_the_file_states(saved):
    pims = {
        "strata=3": "strata=4",
        "A B C;": "A B C D;",
        "BB 20;": "AD 5; DD 3; BB 20;",
        "fixed=1;": "fixed=2; parm(9)=0;",
        "constraints=7 covariates=6;": "constraints=9 covariates=9 identity;",
        "0 0 0 0 0 0; 1 0 0 0 0 0; 0 1 0 0 0 0; 0 0 1 0 0 0; 0 0 0 1 0 0; 0 0 0 0 1 0; ": "",
        "0 0 0 0 0 1;": "",
        "links=7;": "links=9;",
        "mlogit(3); mlogit(3);": "mlogit(3); mlogit(3); Logit; Logit;",
    }
    cells = {"S D:d": 1, "p D:d": 1, "Psi A to D": 8}
    cells |= {f"Psi {a} to {b}": 9 for a, b in ("BD", "CD", "DA", "DB", "DC")}
    added = "; ".join(f"group=1 {name} rows=1 cols=1 Triang; {k}" for name, k in cells.items())
    path = saved(STATES, pims | with_statement(added))
    with pytest.raises(pm.PymarkError, match="give conventions='MARK'"):
        pm.read_mark_input(path)
    with pytest.warns(pm.PymarkWarning, match="Confounded"):  # the columns of the fixed reals
        betas = pm.read_mark_input(path, conventions="MARK").fit(starts=1).beta.estimate
    assert_allclose(betas.iloc[[1, 2, 7]], np.log([10 / 35, 5 / 35, 5 / 45]), atol=1e-5)


def test_impossible_records_are_listed_by_line_or_dropped(saved):
    path = saved(CJS, {"101 4 3": "000 4 3"})
    with pytest.raises(pm.PymarkError, match=r"model\.inp") as raised:
        pm.read_mark_input(path)
    assert set(raised.value.records.index) == {8}
    with pytest.warns(pm.PymarkWarning, match="total freq of 7"):
        assert pm.read_mark_input(path, drop_impossible=True).data.histories.freq.sum() == 109


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (with_statement("icvalues=1,2"), "2 values for 1 covariates"),
        ({"ICMeans": "ICUserSpecified"}, "needs a statement such as 'icvalues"),
        (with_statement("Profile Intervals chat=1 9"), "from 1 to 4"),
        ({CJS[CJS.index("group=1 Phi") : CJS.index("design matrix")]: ""}, "has no PIMs"),
        ({CJS[CJS.index("group=1 Phi") :]: ""}, "has no PIMs"),
    ],
)
def test_mistakes_are_named(saved, changes, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.read_mark_input(saved(CJS, changes))

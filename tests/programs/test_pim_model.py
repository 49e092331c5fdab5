import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import pymark as pm
from pymark.archive.shelf import fields_of
from pymark.archive.version1_pims import pim_statement

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
HARVEST, EFFORT = [3.5, 4.2, 7.6, 6.5], [2.0, 1.0, 4.0, 3.0]
BY_TIME = {"S": [1, 2, 3, 4], "r": [5, 6, 7, 8]}
ONES, TREND = np.ones(4), np.arange(1, 5)


def recoveries(animals, occasions=4, **processing):
    study = pm.study_design("Recovery", animals, occasions=occasions, **processing)
    frame = pm.simulate(study, {"S": 0.6, "r": 0.4}, seed=3)
    return pm.process_data(frame, "Recovery", **processing)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    sizes, ages = rng.integers(15, 20, 3000) / 10, rng.integers(1, 3, 3000)
    return recoveries(
        pd.DataFrame({"size": sizes, "wear": ages, "site": np.where(ages > 1, *"xy")})
    )


@pytest.fixture(scope="module")
def ddl(data):
    ddl = pm.make_design_data(data)
    ddl["S"]["late"], ddl["r"]["late"] = ddl["S"].Time > 1, ddl["r"].Time > 0
    ddl["S"]["harvest"] = np.take(HARVEST, ddl["S"].Time.astype(int))
    ddl["r"]["effort"] = np.take(EFFORT, ddl["r"].Time.astype(int))
    return ddl


def assert_same_fit(fit, other):
    assert fit.neg2lnl == pytest.approx(other.neg2lnl, abs=1e-5)
    assert (fit.npar, fit.npar_estimable) == (other.npar, other.npar_estimable)
    assert fit.deviance == pytest.approx(other.deviance, abs=1e-5)


def line(x):
    return np.column_stack([ONES, x])


EARLY_LATE, FIRST_LATER = np.eye(2)[[0, 0, 1, 1]], np.eye(2)[[0, 1, 1, 1]]
WITH_SIZE = [
    [*row, *cells]
    for row, cells in zip(np.eye(8), [["size", 0]] * 4 + [[0, "size"]] * 4, strict=True)
]


@pytest.mark.parametrize(
    ("pims", "matrix", "survival", "reporting"),
    [
        (BY_TIME, block_diag(EARLY_LATE, FIRST_LATER), "~late", "~late"),
        ({"S": [[1, 1, 2, 2], [1, 2, 2], [2, 2], [2]], "r": [3, 4, 4, 4]}, None, "~late", "~late"),
        (BY_TIME, block_diag(line(HARVEST), FIRST_LATER), "~harvest", "~late"),
        (BY_TIME, block_diag(line(HARVEST), line(EFFORT)), "~harvest", "~effort"),
        (BY_TIME, block_diag(line(TREND), np.eye(4)), "~Time", "~time"),
        (BY_TIME, block_diag(line(TREND), line(TREND)), "~Time", "~Time"),
        (BY_TIME, None, "~time", "~time"),
        (BY_TIME, WITH_SIZE, "~time+size", "~time+size"),
    ],
)
def test_a_design_matrix_gives_the_fit_of_its_formula(data, ddl, pims, matrix, survival, reporting):
    formulas = pm.mark(data, ddl, {"S": survival, "r": reporting})
    assert_same_fit(pm.PimModel(data, pims, matrix).fit(), formulas)


def test_additive_groups_and_years():
    data = recoveries(pd.DataFrame({"sex": ["m", "f"], "freq": 2000}), groups=["sex"])
    years, male = np.vstack([np.eye(4)[:, :3]] * 2), np.repeat([1, 0], 4)
    matrix = block_diag(np.column_stack([np.ones(8), years, male]), np.c_[np.ones(8), male])
    rows = np.arange(1, 17).reshape(2, 2, 4)
    fit = pm.PimModel(data, {"S": rows[0], "r": rows[1]}, matrix).fit()
    assert_same_fit(fit, pm.mark(data, model_parameters={"S": "~sex+time", "r": "~sex"}))
    assert fit.npar == 7


@pytest.mark.parametrize("r_columns", [5, 1])
def test_parallel_trends_with_full_or_reduced_pims(r_columns):
    data = recoveries(pd.DataFrame({"area": list("abc"), "freq": 2000}), 5, groups=["area"])
    survival = np.c_[np.repeat(np.eye(3), 5, axis=0), np.tile(np.arange(1, 6), 3)]
    r = np.broadcast_to(16 + np.arange(3 * r_columns).reshape(3, -1), (3, 5))
    matrix = block_diag(survival, np.repeat(np.eye(3), r_columns, axis=0))
    fit = pm.PimModel(data, {"S": np.arange(1, 16).reshape(3, 5), "r": r}, matrix).fit()
    assert_same_fit(fit, pm.mark(data, model_parameters={"S": "~area+Time", "r": "~area"}))


@pytest.mark.parametrize(
    "formulas",
    [
        {"S": "~Time*size+size:wear+I(size^2)", "r": {"formula": "~log(size)", "link": "cloglog"}},
        {"S": {"formula": "~age", "fixed": {"age": [3], "value": 0.5}}},
    ],
)
def test_the_views_of_a_fit_state_it_again(data, formulas):
    fit = pm.mark(data, model_parameters=formulas)
    again = pm.PimModel(data, fit.pims(), fit.design_matrix).fit()
    assert_same_fit(again, fit)
    pd.testing.assert_frame_equal(again.beta, fit.beta, atol=1e-3)
    assert_allclose(again.real["estimate"], fit.real["estimate"], atol=1e-5)


def test_a_term_that_mark_cannot_spell_is_read_from_a_column_of_its_name(data):
    fit = pm.mark(data, model_parameters={"S": "~Time:site", "r": "~I(size/2)"})
    with pytest.raises(pm.PymarkError, match="sitex"):
        pm.PimModel(data, fit.pims(), fit.design_matrix)
    frame = data.source
    columns = {f"site{k}": frame["site"] == k for k in "xy"} | {"I(size/2)": frame["size"] / 2}
    wider = pm.process_data(frame.assign(**columns), "Recovery")
    assert_same_fit(pm.PimModel(wider, fit.pims(), fit.design_matrix).fit(), fit)


def test_views_are_labelled(data):
    fit = pm.mark(data, model_parameters={"S": "~Time+size"})
    assert fit.pims()["S"].fillna(0).to_numpy().tolist() == np.triu([TREND] * 4).tolist()
    assert fit.pims(simplified=False)["r"].loc[(1, 2)].dropna().to_dict() == {2: 15, 3: 16, 4: 17}
    assert fit.design_matrix.iloc[1].tolist() == [1, 1, "size", 0]
    assert fit.design_matrix.index[1][:3] == (2, "S time=2", "logit")


def test_parameters_can_share_a_beta_or_an_index(data):
    by_beta = pm.PimModel(data, {"S": 1, "r": 2}, [[1], [1]]).fit()
    model = pm.PimModel(data, {"S": 1, "r": 1})
    assert_same_fit(model.fit(), by_beta)
    assert by_beta.real["estimate"].nunique() == 1
    assert list(model.design_matrix.columns) == ["1:S,r"]
    assert "S: 1 (logit)" in repr(model)


def test_links_and_fixed_values(data):
    fit = pm.PimModel(data, {"S": 1, "r": 2}, links={"S": "Sin"}, fixed={2: 0.4}).fit(chat=2)
    assert fit.npar == 1
    survival = (np.sin(fit.beta["estimate"].iloc[0]) + 1) / 2
    assert_allclose(fit.real["estimate"], [survival, 0.4])
    assert fit.chat == 2


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("product(size,SIZE)", lambda x: x * x),
        ("add(-size,power(size,3))", lambda x: x**3 - x),
        ("Max(1.7, min(size,1.8))", lambda x: np.clip(x, 1.7, 1.8)),
        ("exp(log(size))", lambda x: x),
        (
            "add(ge(size,1.7),add(gt(size,1.7),eq(size,1.5)))",
            lambda x: np.sign(x - 1.7) + 1 + (x == 1.5),
        ),
        ("add(le(size,1.6),lt(size,16D-1))", lambda x: 1 - np.sign(x - 1.6)),
    ],
)
def test_functions_in_cells(data, cell, expected):
    design = pm.PimModel(data, {"S": 1, "r": 2}, [[1, cell], [1, 0]])._statement.design
    assert_allclose(design.covariates.values[:, 1], expected(data.frame["size"]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pims": {"S": [[1, 1, 1], [1, 1], [1]], "r": 2}}, "wrong shape.*4, 3, 2, 1"),
        ({"pims": {"S": 1}}, "nothing for r"),
        ({"pims": {"S": 1, "R": 2}}, "Did you mean 'r'"),
        ({"pims": {"S": 0, "r": 1}}, "at least 1"),
        ({"pims": {"S": 1, "r": 999_999_999}}, "limit"),
        ({"design_matrix": [[1]]}, "Index 2 .* no row"),
        ({"design_matrix": [[1], [1], [1]]}, "no PIM holds index 3"),
        ({"design_matrix": [[1, 0], [1]]}, "Row 2"),
        ({"design_matrix": [[1], [np.nan]]}, "Row 2"),
        ({"design_matrix": [[1], ["sise"]]}, "Row 2.*Did you mean 'size'"),
        ({"design_matrix": [[1], ["site"]]}, "does not hold numbers"),
        ({"design_matrix": [[1], ["log(0)"]]}, "no finite value"),
        ({"design_matrix": [[1], ["product(size)"]]}, "Cannot read"),
        ({"design_matrix": [[1], ["exp(" * 2000]]}, "Cannot read"),
        ({"design_matrix": [[1], ["print(size)"]]}, "Unknown design-matrix function"),
        ({"fixed": {1: 1.2}}, r"\[0, 1\]"),
        ({"fixed": {3: 1}}, "last index is 2"),
        ({"links": "probit"}, "Unknown link"),
        ({"links": ["logit"]}, "list of 2"),
        ({"links": "mlogit"}, "sum to one"),
        ({"link": "logit"}, "Did you mean 'links'"),
    ],
)
def test_bad_models_are_refused(data, arguments, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.PimModel(data, **{"pims": {"S": 1, "r": 2}} | arguments)


def test_a_fixed_population_size_is_on_the_reported_scale():
    data = pm.process_data(pd.DataFrame({"ch": ["110", "011"], "freq": 10}), "POPAN")
    model = pm.PimModel(data, {"Phi": 1, "p": 2, "pent": [3, 4], "N": 5}, fixed={5: 50})
    assert model._statement.design.fixed[4] == 30
    assert model.design_matrix.index[4][2:] == ("log", 50)


def test_the_fields_of_version_1_state_the_model_again(data):
    statement = pm.PimModel(data, BY_TIME, WITH_SIZE, fixed={8: 0.5})._statement
    plain = fields_of(statement, "data", "reported_at")
    assert_allclose(pim_statement(data, plain).design.rows(), statement.design.rows())
    for name, value in plain.items():
        damaged = [["x", 1], {"S": 1.5, "x": None}]
        for each in damaged + ([value[:-1]] if isinstance(value, np.ndarray) else []):
            with pytest.raises(pm.PymarkError):
                pim_statement(data, plain | {name: each})

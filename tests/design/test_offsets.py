"""An offset is a column with a coefficient of 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stated_values import design_of

import pymark as pm
from pymark.design import mark_tables


@pytest.fixture
def ddl(ddl):
    ddl["p"]["effort"] = 1 + ddl["p"].Time
    return ddl


def test_a_design_column_is_added_and_gets_no_beta(data, ddl):
    design = design_of(data, {"p": "~sex + offset(log(effort))"}, ddl)
    block, rows = design.blocks["p"], np.arange(len(ddl["p"]))
    assert design.beta_names == ["Phi:(Intercept)", "p:(Intercept)", "p:sexM"]
    assert_allclose(design.offsets()[block.index], np.log(ddl["p"].effort))
    assert_allclose(block.offset_at(rows, {}), np.log(ddl["p"].effort))
    assert_allclose(block.offset_at(rows[:1], {"effort": np.array([7.0])}), np.log(7))
    assert not design.offsets()[design.blocks["Phi"].index].any()
    assert design.has_saturated


def test_offsets_of_animals_and_of_cells_are_summed(frame, data, ddl):
    formulas = {"Phi": "~I(w^2)", "p": "~offset(w * Time) + offset(effort) + offset( effort )"}
    design = design_of(data, formulas, ddl)
    block, table = design.blocks["p"], ddl["p"]
    for w, covariates in zip(frame.w, design.covariates.values, strict=True):
        assert_allclose(design.offsets(covariates)[block.index], w * table.Time + table.effort)
    typical = frame.w.mean() * table.Time + table.effort
    assert_allclose(design.offsets()[block.index], typical)
    assert_allclose(block.offset_at(np.arange(len(table)), {}), typical)
    assert block.individual_variables == {"w": ["w"]}


def test_an_offset_may_vary_in_time_and_stand_alone(frame):
    frame = frame.assign(t1=frame.w, t2=2 * frame.w, t3=3 * frame.w)
    design = design_of(frame, {"Phi": "~-1 + offset(t)"})
    assert design.beta_names == ["p:(Intercept)"]
    first_cohort = design.blocks["Phi"].index[:3]
    assert_allclose(design.offsets(design.covariates.values[2])[first_cohort], [4, 8, 12])


def test_no_effort_is_an_error_unless_the_cell_is_fixed(data, ddl):
    formulas = {"p": "~offset(log(Time))"}
    with pytest.raises(pm.PymarkError, match="not finite for p at par_index 1, 7"):
        design_of(data, formulas, ddl)
    ddl["p"]["fix"] = np.where(ddl["p"].Time == 0, 0, np.nan)
    design = design_of(data, formulas, ddl)
    assert_allclose(design.offsets()[design.blocks["p"].index[:3]], [0, 0, np.log(2)])
    assert_allclose(design.blocks["p"].offset_at(np.arange(3), {}), [0, 0, np.log(2)])


def test_the_design_matrix_shows_offsets_and_is_not_taken_for_betas(data, ddl):
    design = design_of(data, {"p": "~offset(effort) + offset(w)"}, ddl)
    matrix, pims = mark_tables.design_table(design), mark_tables.pim_tables(design)
    assert matrix["(offset)"].tolist() == [0, 1, 2, 3]
    assert matrix["(offset 2)"].tolist() == [0, "w", "w", "w"]
    assert pims["p"].iloc[0].tolist() == [2, 3, 4]
    with pytest.raises(pm.PymarkError, match="offset"):
        pm.PimModel(data, pims, design_matrix=matrix)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~sex:offset(w)", "part of an interaction"),
        ("~I(2 * offset(w))", "within a function"),
        ("~offset(2)", "Put the number in a column"),
        ("~offset(sex)", "cannot be worked out"),
        ("~offset(poly(w, 2))", "one value for each row"),
        ("~offset(w, Time)", "not an expression"),
    ],
)
def test_a_bad_offset_is_named(data, formula, message):
    with pytest.raises(pm.PymarkError, match=message):
        design_of(data, {"Phi": formula})

"""Design data: their rows, their options, and what users do to them."""

import numpy as np
import pandas as pd
import pytest
from stated_values import design_of

import pymark as pm

OPEN = {"ch": ["1101"], "time_intervals": [1, 2, 0.5]}
ROBUST = {"ch": ["11011"], "time_intervals": [0, 2, 0, 0]}
STATES = {**ROBUST, "ch": ["AA0BB"]}


@pytest.mark.parametrize(
    ("model", "study", "parameter", "expected"),
    [
        ("CJS", OPEN, "p", {"cohort": [1, 1, 1, 2, 2, 4], "age": [1, 3, 3.5, 2, 2.5, 0.5]}),
        ("CJSMixture", OPEN, "Phi", {"mixture": [1] * 6 + [2] * 6, "Time": [0, 1, 3, 1, 3, 3] * 2}),
        ("Pradel", OPEN, "p", {"time": [1, 2, 4]}),
        ("Pradlambda", OPEN, "Lambda", {"time": [1, 2, 4], "Age": [0, 1, 3]}),
        ("Pradsen", OPEN, "p", {"time": [1, 2, 4, 4.5]}),
        ("POPAN", OPEN, "pent", {"time": [2, 4, 4.5], "Time": [0, 2, 2.5]}),
        ("HugHet", {"ch": ["110"]}, "p", {"mixture": [1, 2]}),
        ("HugFullHet", {"ch": ["110"]}, "c", {"mixture": [1, 1, 2, 2], "time": [2, 3, 2, 3]}),
        ("RDHet", ROBUST, "p", {"session": [1, 1, 3, 3], "mixture": [1, 2, 1, 2]}),
        ("RDHFHet", ROBUST, "c", {"mixture": [1, 2, 1, 1, 2, 2], "time": [2, 2, 2, 3, 2, 3]}),
        ("CRDMS", STATES, "f0", {"stratum": list("AABB"), "session": [1, 3, 1, 3]}),
        ("HCRDMS", STATES, "Psi", {"stratum": ["A", "B"], "tostratum": ["B", "A"], "toA": [0, 1]}),
        ("RDOccupPE", ROBUST, "Psi", {"time": [1, 3]}),
    ],
)
def test_rows_are_those_of_rmark(model, study, parameter, expected):
    frame = pd.DataFrame({"ch": study["ch"]})
    data = pm.process_data(frame, model, time_intervals=study.get("time_intervals"))
    assert pm.make_design_data(data)[parameter][list(expected)].to_dict("list") == expected


def test_groups_vary_the_first_column_fastest_and_have_their_own_clocks(frame):
    data = pm.process_data(
        frame.assign(age=list("aajjaj")),
        groups=["sex", "age"],
        age_var="age",
        initial_ages=pd.Series({"j": 0, "a": 2}),
        begin_time=[1, 1, 11, 11],
    )
    firsts = pm.make_design_data(data)["Phi"].iloc[::6]
    assert firsts[["group", "initial.age.class", "Age", "time"]].to_numpy().tolist() == [
        ["Fa", "a", 2, 1],
        ["Ma", "a", 2, 1],
        ["Fj", "j", 0, 11],
        ["Mj", "j", 0, 11],
    ]
    assert "Phi:initial.age.classj" in design_of(data, {"Phi": "~initial.age.class"}).beta_names


def test_a_group_column_with_a_reserved_name_is_renamed(frame):
    data = pm.process_data(frame.assign(cohort=frame.sex), groups="cohort")
    with pytest.warns(pm.PymarkWarning, match="cohort_group"):
        assert set(pm.make_design_data(data)["p"]["cohort_group"]) == {"F", "M"}


def test_bins_are_closed_on_the_right(data):
    table = pm.make_design_data(data, {"Phi": {"age_bins": [0, 1, np.inf]}})["Phi"]
    assert table.age[:3].tolist() == ["[0,1]", "[0,1]", "(1,Inf]"]
    assert table.Age[:3].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("pim_type", "formula", "rows"), [("time", "~time", 6), ("constant", "~sex", 2)]
)
def test_a_simpler_pim_gives_the_same_model(data, pim_type, formula, rows):
    ddl = pm.make_design_data(data, {"Phi": {"pim_type": pim_type}})
    assert len(ddl["Phi"]) == rows
    simple, full = (design_of(data, {"Phi": formula}, each) for each in (ddl, None))
    used = full.pims["Phi"] >= 0
    cells = np.broadcast_to(simple.pims["Phi"], used.shape)[used]
    np.testing.assert_array_equal(simple.matrix[cells], full.matrix[full.pims["Phi"][used]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phi": {}}, "Did you mean 'Phi'"),
        ({"Phi": "time"}, "dict of dicts"),
        ({"Phi": {"pim.type": "time"}}, "Did you mean 'pim_type'"),
        ({"Phi": {"pim_type": "tim"}}, "Did you mean 'time'"),
        ({"Phi": {"age_bins": [0, 1]}}, "leaves out 2"),
        ({"Phi": {"age_bins": [3, 0]}}, "increasing order"),
        ({"Phi": {"age_bins": [0, 9], "pim_type": "time"}}, "no age to bin"),
        ({"Phi": {"subtract_stratum": ["A"]}}, "no destinations"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.make_design_data(data, options)


def test_add_design_data(data, ddl):
    added = pm.add_design_data(data, ddl, "p", "time", [2, 3, 4], name="era", right=False)
    assert added["p"].era[:3].tolist() == ["[2,3)", "[3,4]", "[3,4]"]
    assert "era" not in ddl["p"]
    with pytest.raises(pm.PymarkError, match="replace=True"):
        pm.add_design_data(data, ddl, "p", "age", [0, 9])


def test_merge_matches_rows_by_their_labels(ddl):
    effort = pd.DataFrame({"time": ["4", "2", "3"], "effort": [40, 20, 30]})
    for table in (effort, effort.set_index("time")):
        merged = pm.merge_design_covariates(ddl["p"], table)
        assert merged.effort.tolist() == [10 * time for time in ddl["p"].time]
    by_sex = pd.concat([effort.assign(sex="M"), effort.assign(sex="F", effort=0)])
    assert pm.merge_design_covariates(ddl["p"], by_sex).effort[5:7].tolist() == [0, 20]
    with pytest.raises(pm.PymarkError, match="no row for time=3"):
        pm.merge_design_covariates(ddl["p"], effort[:2])
    with pytest.raises(pm.PymarkError, match="several rows for time=4"):
        pm.merge_design_covariates(ddl["p"], by_sex.drop(columns="sex"))


def test_merge_takes_a_table_of_moves():
    ddl = pm.make_design_data(pm.process_data(pd.DataFrame({"ch": ["AB"]}), "Multistrata"))
    moves = pd.DataFrame({"from": ["B", "A"], "to": ["A", "B"], "km": [7, 5]})
    assert pm.merge_design_covariates(ddl["Psi"], moves).km.tolist() == [5, 7]


def test_a_sorted_or_relabelled_table_still_means_the_same_cells(data, ddl):
    ddl["p"]["x"] = np.arange(12.0)
    ddl["p"]["time"] = pd.Categorical(np.minimum(ddl["p"].Time, 1).astype(int) + 2)
    design = design_of(data, {"p": "~x"}, {**ddl, "p": ddl["p"].sample(frac=1, random_state=0)})
    assert design.matrix[design.blocks["p"].index, -1].tolist() == list(range(12))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda table: table[1:], "use the `fix` column instead of deleting rows"),
        (lambda table: table.iloc[[0, *range(11)]], "its own number"),
        (lambda table: table.drop(columns="par_index").sort_values(["group", "time"]), "order"),
        (lambda table: table.assign(group=table.group.array[::-1]), "not those of the data"),
        (lambda table: table.assign(Time=table.Time.where(table.index != 4)), "par_index 5"),
        (lambda table: None, "no table for p"),
    ],
)
def test_a_table_that_no_longer_fits_the_data(data, ddl, edit, message):
    with pytest.raises(pm.PymarkError, match=message):
        design_of(data, {"p": "~Time"}, {**ddl, "p": edit(ddl["p"])})


def test_design_data_with_the_states_in_another_order():
    frame = pd.DataFrame({"ch": ["AB0"]})
    first, second = (pm.process_data(frame, "Multistrata", strata_labels=x) for x in ("AB", "BA"))
    with pytest.raises(pm.PymarkError, match="order of their stratum"):
        design_of(first, ddl=pm.make_design_data(second))


@pytest.mark.parametrize("begin", [1, 2001])
@pytest.mark.parametrize("parts", [3, 7, 10, 12, 52, 365.25])
def test_fractional_times_and_ages_equal_their_numbers(begin, parts):
    frame = pd.DataFrame({"ch": ["1" * 16]})
    data = pm.process_data(frame, time_intervals=[1 / parts] * 15, begin_time=begin)
    table, steps = pm.make_design_data(data)["p"], np.arange(1, 16)
    assert table.age.cat.categories.tolist() == (steps / parts).tolist()
    assert np.unique(table.Age).tolist() == (steps / parts).tolist()
    assert np.unique(table.Time).tolist() == ((steps - 1) / parts).tolist()
    times = begin + steps / parts
    assert table.time.cat.categories.tolist() == (times.round(1) if parts == 10 else times).tolist()


def test_equal_ages_and_times_of_different_groups_are_one_level():
    frame = pd.DataFrame({"ch": ["1" * 8] * 2, "stage": ["a", "b"]})
    data = pm.process_data(
        frame, time_intervals=[1 / 3] * 7, begin_time=[1, 2], age_var="stage", initial_ages=[0, 1]
    )
    table = pm.make_design_data(data)["Phi"]
    assert table.age.nunique() == table.time.nunique() == 10


def test_an_age_equals_an_interval_that_is_no_simple_fraction():
    data = pm.process_data(pd.DataFrame({"ch": ["11111"]}), time_intervals=[np.pi / 10] * 4)
    assert (pm.make_design_data(data)["p"].age == np.pi / 10).sum() == 4


def test_bins_and_formulas_find_a_fraction_however_it_is_written():
    data = pm.process_data(pd.DataFrame({"ch": ["1" * 8]}), time_intervals=[1 / 12] * 7)
    ddl = pm.make_design_data(data, {"p": {"age_bins": [0, 5 * (1 / 12), 7 * (1 / 12)]}})
    assert (ddl["p"].age.cat.codes == (ddl["p"].Age > 0.45)).all()
    for written in ("14/12", "1 + 2/12", "1.16666666666667"):
        design = design_of(data, {"p": f"~I(time == {written})"})
        assert design.rows()[design.blocks["p"].index[:3], -1].tolist() == [0, 1, 0]


def test_editing_one_table_leaves_the_next_as_it_should_be(data):
    first = pm.make_design_data(data)["Phi"]
    before = first.copy(deep=True)
    first.loc[0, ["time", "Time"]] = [2, 9.0]
    pd.testing.assert_frame_equal(pm.make_design_data(data)["Phi"], before)


def test_a_group_called_age_that_gives_the_ages_draws_no_warning(frame):
    frame = frame.assign(age=list("121212"))
    table = pm.make_design_data(pm.process_data(frame, groups="age", initial_ages=[1, 2]))["Phi"]
    assert table.loc[table.Time == 0, "Age"].tolist() == [1, 2]
    with pytest.warns(pm.PymarkWarning, match="initial.age.class"):
        pm.make_design_data(pm.process_data(frame, groups="age"))

"""Impossible records are all listed, and are dropped only when the user says so."""

import pickle

import pandas as pd
import pytest

import pymark as pm

DEAD = pd.DataFrame(
    {"ch": ["100100", "110010", "000000", "010010", "101000"], "freq": [5, 2, 1, 1, 3]},
    index=list("abcde"),
)
# Two fish shrink, and one skips a size.
SIZES = pd.DataFrame(
    {
        "ch": ["AAB", "AB0", "A00", "BA0", "BBC", "B0B", "AC0", "CB0", "CC0", "C00", "A0A"],
        "freq": [9, 8, 20, 2, 7, 5, 1, 1, 9, 12, 6],
    }
)


def test_the_error_lists_the_records_of_every_fault():
    with pytest.raises(pm.PymarkError, match="drop_impossible=True") as raised:
        pm.process_data(DEAD, "Burnham")
    table = pickle.loads(pickle.dumps(raised.value)).records
    assert table.record.to_dict() == DEAD.ch[["b", "c", "d"]].to_dict()
    assert [fault.split()[-1] for fault in table.fault] == ["death", "history", "death"]


def test_they_are_dropped_and_counted():
    with pytest.warns(pm.PymarkWarning, match=r"Dropped 3 of 5 records.*freq of 4 \(rows b, d"):
        data = pm.process_data(DEAD, "Burnham", drop_impossible=True)
    assert list(data.frame.index) == ["a", "e"]
    assert data.ess == pm.process_data(DEAD.loc[["a", "e"]], "Burnham").ess


def test_nests_are_dropped_too():
    nests = {"FirstFound": [1, 5, 2], "LastPresent": [3, 4, 4], "LastChecked": 4, "Fate": [1, 0, 1]}
    with pytest.warns(pm.PymarkWarning, match="Dropped 2 of 3"):
        assert pm.process_data(pd.DataFrame(nests), "Nest", drop_impossible=True).ess == 3


@pytest.mark.parametrize(
    ("histories", "message"), [(["110", "1x0"], "unknown character"), (["000"], "all-zero")]
)
def test_neither_the_illegible_nor_everything_is_dropped(histories, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.process_data(pd.DataFrame({"ch": histories}), drop_impossible=True)


def growing(frame, **arguments):
    data = pm.process_data(frame, "Multistrata", **arguments)
    ddl = pm.make_design_data(data)
    step = ddl["Psi"].tostratum.cat.codes - ddl["Psi"].stratum.cat.codes
    ddl["Psi"].loc[step != 1, "fix"] = 0
    return data, ddl


def test_records_that_the_fixed_values_rule_out(tmp_path):
    formulas = {"S": "~1", "p": "~1", "Psi": "~1"}
    with pytest.raises(pm.PymarkError, match="impossible under the fixed values") as raised:
        pm.mark(*growing(SIZES), formulas, starts=1)
    assert list(raised.value.records.record) == ["BA0", "AC0", "CB0"]
    by_hand = pm.mark(*growing(SIZES.drop(raised.value.records.index)), formulas, starts=1)

    willing = growing(SIZES, drop_impossible=True)
    with pytest.warns(pm.PymarkWarning, match="Dropped 3 of 11 records.*freq of 4"):
        pm.mark(*willing, formulas, starts=1).save(tmp_path / "fit.pymark")
    assert pm.load(tmp_path / "fit.pymark").aicc == pytest.approx(by_hand.aicc)

    formulas["S"] = ["~1", "~Time"]
    for _ in ("begun", "resumed"):
        with pytest.warns(pm.PymarkWarning, match="Dropped 3 of 11 records"):
            models = pm.mark_wrapper(*willing, formulas, starts=1, checkpoint=tmp_path / "kept")
        assert models[by_hand.name].aicc == pytest.approx(by_hand.aicc)
        assert [fit.ess for fit in models] == [by_hand.ess] * 2

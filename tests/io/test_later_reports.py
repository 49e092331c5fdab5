"""Live-dead histories from a log of captures, recoveries and resightings."""

import numpy as np
import pandas as pd
import pytest

import pymark as pm
from pymark.errors import PymarkError, PymarkWarning

EVENTS = {"recovered": {"event": "dead"}, "resighted": {"event": ["seen"]}}


def log(*rows, columns=("id", "date", "event")):
    return pd.DataFrame([row.split() for row in rows], columns=list(columns))


KITES = log(
    "a 2020-06-01 ringed",
    "a 2021-02-10 seen",
    "b 2021-06-01 ringed",
    "a 2021-06-01 caught",
    "b 2021-09-01 seen",
    "b 2022-01-05 dead",
)


def test_a_simulated_study_is_rebuilt_from_its_shuffled_log():
    truth = {"S": 0.7, "p": 0.5, "r": 0.4, "R": 0.4, "RPrime": 0.3, "F": 0.8, "FPrime": 0.2}
    birds = pm.simulate(pm.study_design("Barker", 200, occasions=4), truth, seed=1)
    histories = birds["ch"].repeat(birds.get("freq", 1)).tolist()
    rows = [
        (bird, f"{2001 + k // 2 + k % 2}-{'02' if k % 2 else '06'}-15", k % 2 * int(code))
        for bird, history in enumerate(histories)
        for k, code in enumerate(history)
        if code != "0"
    ]
    table = pd.DataFrame(rows, columns=["id", "date", "event"]).sample(frac=1, random_state=1)
    events = {"recovered": {"event": 1}, "resighted": {"event": 2}}
    by_year = pm.build_histories(table, period="year", year_begins=6, **events)
    by_day = pm.build_histories(table, until="2005-06-15", **events)
    for built in (by_year, by_day):
        assert built.sort_values("id")["ch"].tolist() == histories
    assert by_year.attrs["time_intervals"] == [1, 1, 1, 1]
    assert by_year.attrs["begin_time"] == 2001
    assert by_day.attrs["time_intervals"] == pytest.approx([365, 365, 366, 365])
    assert len(pm.process_data(by_year, "Barker").frame) == len(histories)


def test_a_recovery_outweighs_a_resighting():
    built = pm.build_histories(KITES, period="year", year_begins=6, **EVENTS)
    assert built["ch"].tolist() == ["1210", "0011"]
    assert "1 with a recovery, 1 with a resighting" in repr(built)


def test_calendar_years_that_misplace_a_report_draw_a_warning():
    with pytest.warns(PymarkWarning, match="row 1: a report from before .* `year_begins`"):
        pm.build_histories(KITES, period="year", **EVENTS)


def test_recoveries_go_on_after_the_last_release():
    ringed = pd.DataFrame({"id": ["a", "b"], "year": [2001, 2002], "mass": [5.0, 6.0]})
    found = pd.DataFrame({"id": ["a"], "year": [2003], "shot": [True], "mass": [1.0]})
    table = pd.concat([ringed, found])
    built = pm.build_histories(table, occasion="year", recovered="shot", by_occasion=["mass"])
    assert built["ch"].tolist() == ["100001", "001000"]
    assert built["mass3"].isna().all()
    assert pm.process_data(built, "Recovery").study.layout.n_periods == 3


def test_a_ring_is_one_animal_whether_a_table_holds_numbers_or_text():
    ringed = pd.DataFrame({"id": ["31", "32", "X7"], "occasion": [1, 2, 2]})
    found = pd.DataFrame({"id": [31.0], "occasion": [2], "shot": [1]})
    built = pm.build_histories(pd.concat([ringed, found]), recovered="shot")
    assert dict(zip(built["id"], built["ch"], strict=True))["31"] == "1001"
    assert len(built) == 3


def test_states_and_losses_are_those_of_captures():
    table = pd.DataFrame(
        {
            "id": ["a", "a", "a", "b"],
            "occasion": [1, 2, 2, 1],
            "site": ["N", "S", None, "S"],
            "fate": ["alive", "alive", "dead", "alive"],
            "kept": [0, 0, np.nan, 1],
        }
    )
    built = pm.build_histories(table, state="site", recovered="fate", lost="kept")
    assert built["ch"].tolist() == ["N0S1", "S000"]
    assert built["freq"].tolist() == [1, -1]


def test_a_robust_design_has_reports_after_each_periods_last_occasion():
    more = log("b 2020-06-02 ringed", "a 2021-06-02 caught")
    table = pd.concat([KITES, more], ignore_index=True)
    built = pm.build_histories(table, primary="year", until="2022-06-01", **EVENTS)
    assert built["ch"].tolist() == ["10021010", "00101001"]
    assert built.attrs["time_intervals"] == pytest.approx([0, 1, 0, 1])
    assert pm.process_data(built, "RDBarkHug").study.layout.n_periods == 2


def test_a_year_may_span_new_year():
    winters = log("a 2020-12-01", "a 2021-02-01", "a 2022-01-05", columns=("id", "date"))
    listed = pm.build_histories(winters, period="year", year_begins=10, occasions=range(2019, 2022))
    assert listed["ch"].tolist() == ["011"]
    robust = pm.build_histories(winters, primary="year", year_begins=10)
    assert robust.attrs["time_intervals"] == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (EVENTS, "give `date`, and `until`"),
        (EVENTS | {"until": "2021-12-31"}, "row 5: the study runs from"),
        (EVENTS | {"until": "2023-01-01", "period": "year"}, "not `until`"),
        ({"until": "2023-01-01"}, "Give `recovered` or `resighted`"),
        ({"recovered": {"event": "deed"}}, "'dead'"),
        ({"recovered": "event"}, "name its events"),
        ({"recovered": ["event", "id"]}, "recovered"),
        ({"recovered": {"id": ["a", "b"]}}, "every row is a recovery"),
        ({"recovered": "event", "dead": "event"}, "does not go with"),
        ({"period": "year", "year_begins": 13}, "month from 1 to 12"),
        ({"period": "month", "year_begins": 6}, "month from 1 to 12"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(PymarkError, match=message):
        pm.build_histories(KITES, **arguments)

import json

import pandas as pd
import pytest

from pymark.errors import PymarkError, PymarkWarning
from pymark.io import build_histories

DAYS = ["2020-06-01", "2020-06-03", "2021-06-14", "2021-06-16"]


def build(ids="abab", arguments=None, **columns):
    captures = pd.DataFrame({"id": list(ids), **columns})
    before = captures.copy()
    frame = build_histories(captures, **(arguments or {}))
    pd.testing.assert_frame_equal(captures, before)
    json.dumps(frame.attrs)
    return frame


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        pd.to_datetime(DAYS),
        pd.to_datetime(DAYS).date,
        pd.to_datetime(DAYS).tz_localize("Pacific/Auckland"),
        ["1/6/2020", "3/6/2020", "14/6/2021 08:30", "16/6/2021"],
        ["Jun 1, 2020", "3-Jun-20", "14 June 2021", "20210616"],
    ],
)
@pytest.mark.parametrize("column", ["date", "occasion"])
def test_dates(dates, column):
    frame = build(**{column: dates})
    assert frame.to_dict("list") == {"id": ["a", "b"], "ch": ["1010", "0101"]}
    assert frame.attrs == {"time_intervals": [2, 376, 2], "occasions": DAYS}


@pytest.mark.parametrize(
    ("arguments", "histories", "intervals", "begin"),
    [
        ({"period": "year"}, ["11", "11"], [1], 2020),
        ({"period": "month"}, ["11", "11"], [12], None),
        ({"period": "month", "time_unit": "year"}, ["11", "11"], [1], None),
        ({"period": "week"}, ["11", "11"], [54], None),
        ({"period": "year", "occasions": range(2019, 2022)}, ["011", "011"], [1, 1], 2019),
        ({"primary": "year"}, ["1010", "0101"], [0, 1, 0], 2020),
        ({"primary": "trip", "time_unit": "week"}, ["1010", "0101"], [0, 54, 0], None),
        (
            {"primary": "year", "occasions": [*DAYS, "2020-06-02"]},
            ["10010", "00101"],
            [0, 0, 1, 0],
            2020,
        ),
    ],
)
def test_periods(arguments, histories, intervals, begin):
    frame = build(arguments=arguments | {"covariates": []}, date=DAYS, trip=[1, 1, 2, 2])
    assert frame["ch"].tolist() == histories
    assert frame.attrs["time_intervals"] == pytest.approx(intervals)
    assert frame.attrs.get("begin_time") == begin


def test_labels_are_put_in_order():
    assert build(occasion=["S10", "S2", "S1", "S1"]).attrs == {"occasions": ["S1", "S2", "S10"]}
    seasons = ["spring", "autumn", "summer", "spring"]
    order = ["spring", "summer", "autumn", "winter"]
    assert build(occasion=seasons, arguments={"occasions": order})["ch"].tolist() == [
        "1100",
        "1010",
    ]
    assert build(occasion=pd.Categorical(seasons, order))["ch"].tolist() == ["110", "101"]


def test_dates_outrank_the_numbers_of_occasions():
    frame = build(n=[1, 1, 2, 2], on=DAYS, arguments={"occasion": "n", "date": "on"})
    assert frame.attrs == {"time_intervals": [378], "occasions": [1, 2]}


def test_a_year_without_captures():
    with pytest.warns(PymarkWarning, match="between occasions 2003 and 2005"):
        frame = build(occasion=[2001, 2002, 2003, 2005])
    assert frame.attrs["time_intervals"] == [1, 1, 2]


def test_robust_design_from_labels():
    columns = {"year": [2001, 2001, 2003, 2003], "occasion": [1, 2, 1, 2]}
    frame = build(**columns, arguments={"primary": "year"})
    assert (frame["ch"].tolist(), frame.attrs["time_intervals"]) == (["1010", "0101"], [0, 2, 0])
    plan = [(year, night) for year in (2001, 2003) for night in (1, 2, 3)]
    frame = build(**columns, arguments={"primary": "year", "occasions": plan})
    assert frame["ch"].tolist() == ["100100", "010010"]
    assert frame.attrs["time_intervals"] == [0, 0, 2, 0, 0]


def test_states_and_losses():
    frame = build(
        occasion=[1, 1, 2, 3],
        site=[1, 2, 2, 2],
        died=[0, 0, 1, 0],
        arguments={"state": "site", "lost": "died"},
    )
    assert frame.to_dict("list") == {"id": ["a", "b"], "ch": ["120", "202"], "freq": [-1, 1]}
    with pytest.warns(PymarkWarning, match="A = north, B = south"):
        frame = build("ab", {"state": "site"}, occasion=[1, 2], site=["south", "north"])
    assert frame["ch"].tolist() == ["B0", "0A"]
    assert frame.attrs["strata_labels"] == ["A", "B"]


def test_conflicts():
    columns = {"occasion": [1, 1, 2], "site": list("ABA")}
    with pytest.raises(PymarkError, match="rows 0, 1: animal a has two states"):
        build("aaa", {"state": "site"}, **columns)
    assert build("aaa", {"state": "site", "on_conflict": "first"}, **columns)["ch"][0] == "AA"
    assert build("aaa", {"state": "site", "on_conflict": "last"}, **columns)["ch"][0] == "BA"
    with pytest.warns(PymarkWarning, match=r"'sex' for 1 \(a\)"):
        frame = build(occasion=[2, 1, 1, 2], sex=["F", None, "M", "F"])
    assert frame["sex"].tolist() == ["M", "F"]
    with pytest.warns(PymarkWarning, match="differ only in case"):
        build("aA", occasion=[1, 2])
    with pytest.warns(PymarkWarning, match="changes state within a primary"):
        build("aa", {"state": "s", "primary": "p"}, occasion=[1, 2], p=[1, 1], s=["A", "B"])


def test_from_a_file(saved):
    path = saved("Ring;d;m;y;mass\n007;30;12;2020;1,5\n012;1;1;2021;2\n007;1;1;2021;\n")
    frame = build_histories(path, date=["y", "m", "d"])
    assert frame.to_dict("list") == {"Ring": ["007", "012"], "ch": ["11", "01"], "mass": [1.5, 2]}
    assert frame.attrs["time_intervals"] == [2]
    with pytest.raises(PymarkError, match=r"lines 2, 3, 4.*year, month and day"):
        build_histories(path, date=["d", "m", "y"])


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"date": ["1/2/2020", "3/4/2020"]}, {}, "date_format"),
        ({"date": ["2020-01-01", "2020-02-30"]}, {}, "row 1.*not a date"),
        ({"occasion": [1, None]}, {}, "row 1: 'occasion' is missing"),
        ({"occasion": ["wet", "dry"]}, {}, "do not tell their order"),
        ({"occasion": ["wet 2020", "dry 2021"]}, {}, "do not tell their order"),
        ({"occasion": [1, 5]}, {"occasions": [1, 2]}, "row 1: '5' is not among"),
        ({"occasion": [1, 2]}, {"occasions": range(10**9)}, "limit"),
        ({"occasion": [1, 2]}, {"period": "year", "occasion": "occasion"}, "pools dates"),
        ({"occasion": [1, 2], "x": [1, 0]}, {"lost": "x"}, "row 0.*captured later"),
        ({"occasion": [1, 2], "Freq": [151.2, 151.2]}, {}, "'Freq' would be taken"),
        ({"when": [1, 2]}, {}, "Give `occasion` or `date`"),
        ({"when": [1, 2]}, {"occasion": "wen"}, "Did you mean 'when'"),
        ({"date": DAYS[:2]}, {"period": "yearly"}, "Did you mean 'year'"),
        ({"date": DAYS[:2], "p": [2, 1]}, {"primary": "p"}, "overlap"),
    ],
)
def test_refusals(columns, arguments, message):
    with pytest.raises(PymarkError, match=message):
        build("aa", arguments, **columns)


def test_a_continuous_variable_is_refused_as_occasion():
    with pytest.raises(PymarkError, match="limit"):
        build(range(6000), occasion=[i / 7 for i in range(6000)])

"""The order and the intervals that labels tell, in headings and in logs alike."""

import pandas as pd
import pytest

from pymark.errors import PymarkWarning
from pymark.io import build_histories, read_histories


def wide(labels, **arguments):
    """Animal k is seen under the kth label alone."""
    rows = [[int(j == k) for j in range(len(labels))] for k in range(len(labels))]
    return read_histories(pd.DataFrame(rows, columns=labels), **arguments)


def long(labels, **arguments):
    return build_histories(
        pd.DataFrame({"id": range(len(labels)), "occasion": labels}), **arguments
    )


def places(frame):
    return [history.index("1") for history in frame["ch"]]


@pytest.mark.filterwarnings("ignore:Nothing was captured between")
@pytest.mark.parametrize("read", [wide, long])
@pytest.mark.parametrize(
    ("labels", "intervals"),
    [
        ("2017-18,2018-19,2020-21", [1, 2]),
        ("W2017/2018,W2018/2019,W2020/2021", [1, 2]),
        ("98/99,99/00,01/02", [1, 2]),
        ("1718,1819,2021", [1, 2]),
        ("200111,200112,200201,200203", [1, 1, 2]),
        ("11/2001,12/2001,02/2002", [1, 2]),
        ("Nov 2019,Dec 2019,Feb 2020", [1, 2]),
        ("Jun 2018,Jun 2019,Jun 2021", [1, 2]),
        ("Y2001,Y2002,Y2005", [1, 3]),
        ("20211,20212,20231,20232", [0, 2, 0]),
        ("2019.1,2019.2,2020.1,2020.2", [0, 1, 0]),
        ("S1V1,S1V2,S2V1,S2V2", [0, 1, 0]),
        (",".join([*(f"S1{v}" for v in range(1, 11)), "S21", "S22"]), [0] * 9 + [1, 0]),
        ("1st,2nd,3rd,4th,5th", None),
    ],
)
def test_labels_give_the_intervals(read, labels, intervals):
    frame = read(labels.split(","))
    assert places(frame) == list(range(len(frame)))
    assert frame.attrs.get("time_intervals") == intervals


WRAPPING = ["Y98,Y99,Y00,Y01", "wk51,wk52,wk1,wk2", "m11,m12,m1,m2", "364,365,1,2"]


@pytest.mark.parametrize("labels", WRAPPING)
def test_numbers_that_begin_again_keep_the_files_order(labels):
    labels = labels.split(",")
    assert places(wide(labels)) == [0, 1, 2, 3]
    with pytest.warns(PymarkWarning, match="order of the rows.*`occasions`"):
        assert places(long(labels)) == [0, 1, 2, 3]
    assert places(long(labels[::-1], occasions=labels)) == [3, 2, 1, 0]


@pytest.mark.parametrize("labels", WRAPPING)
def test_sorted_numbers_that_may_begin_again_are_a_doubt(labels):
    third, fourth, first, second = labels.split(",")
    with pytest.warns(PymarkWarning) as said:
        long([first, second, third, fourth])
    assert f"may begin at {third!r}" in str(said[0].message)


def test_dates_settle_the_order_of_weeks():
    log = pd.DataFrame({"id": ["a", "b"], "week": [1, 52], "date": ["2021-01-05", "2020-12-22"]})
    frame = build_histories(log, occasion="week", date="date")
    assert (frame["ch"].tolist(), frame.attrs["time_intervals"]) == (["01", "10"], [14])


@pytest.mark.parametrize(
    ("labels", "order"),
    [("S1V1,S1V10,S1V2", [0, 2, 1]), ("Apr,Jun,May", [0, 2, 1]), ("2020_1,2019_2", [1, 0])],
)
def test_headings_out_of_order(labels, order):
    with pytest.warns(PymarkWarning, match="put in the order"):
        assert places(wide(labels.split(","))) == order


@pytest.mark.filterwarnings("ignore:.*unevenly")
def test_the_tenth_visit_is_not_the_first(saved):
    frame = build_histories(saved("id,occasion\na,2019.10\nb,2019.1\nc,2019.2\n"))
    assert places(frame) == [2, 0, 1]


def test_categories_in_alphabetical_order_are_not_trusted():
    assert places(long(pd.Categorical(["V1", "V10", "V2"]))) == [0, 2, 1]
    with pytest.warns(PymarkWarning, match="alphabetical order"):
        long(pd.Categorical(["spring", "autumn"]))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("day1,day3,day7", r"time_intervals=\[2, 4\]"),
        ("97,98,00", r"time_intervals=\[1, 2\]"),
        ("2019Q1,2019Q2,2019Q4", "unevenly spaced"),
        ("spring 2019,fall 2019,fall 2020", "unevenly spaced"),
        ("201901,201902,202001,202002", "If they number the visits"),
    ],
)
def test_spacing_that_labels_leave_open_is_a_doubt(labels, message):
    with pytest.warns(PymarkWarning, match=message):
        wide(labels.split(","), occasions=labels.split(","))


def test_months_without_a_year():
    assert wide(["Nov", "Dec", "Jan", "Mar"]).attrs == {"time_intervals": [1, 1, 2]}


def test_two_digit_years_of_the_sixties():
    for arguments in ({}, {"date_format": "%d/%m/%y"}):
        assert wide(["30/6/68", "30/6/69"], **arguments).attrs == {"time_intervals": [365]}

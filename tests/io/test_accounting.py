"""Every row and column of a table is either used or accounted for."""

import numpy as np
import pandas as pd
import pytest

from pymark.errors import PymarkError, PymarkWarning
from pymark.io import build_histories, read_histories

TICKS = "site,v1,v2,v3\nS1,x,,x\nS2,,,\nS3,,x,\nS4,x,x,\n"
TICKED = ["101", "000", "010", "110"]
ticks_are_expected = pytest.mark.filterwarnings("ignore:.*empty cells were read as not seen")


@pytest.mark.parametrize(
    ("heading", "doubtful"),
    [
        ("Release,Dam1,Dam2,Estuary", "Release, Estuary"),
        ("vsit1,visit2,visit3,visit4", "vsit1"),
        ("April,Mai,Juni,August", "Mai, Juni"),
        ("2019,2020,2021,2022 (partial)", r"2022 \(partial\)"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*unevenly")
def test_an_occasion_named_unlike_the_rest(saved, heading, doubtful):
    path = saved(f"id,{heading}\na,1,0,1,1\nb,1,1,0,0\n")
    with pytest.warns(PymarkWarning, match=f"{doubtful} as covariates.*`occasions`"):
        read_histories(path)
    assert read_histories(path, occasions=range(2, 6))["ch"].tolist() == ["1011", "1100"]


def test_a_marking_occasion_apart_from_the_others(saved):
    text = "tagged,mass,r1,r2\n1,9.5,0,0\n0,8.5,1,0\n1,7.5,1,1\n"
    with pytest.warns(PymarkWarning, match="tagged as covariates"):
        read_histories(saved(text))
    assert "wet" in read_histories(saved(text.replace("tagged", "wet").replace("1,9.5", "0,9.5")))


@ticks_are_expected
@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (TICKS + ",,,\nx means heard or seen,,,\n", "line 7"),
        (TICKS + "* flooded,,,\n", "line 6"),
        (TICKS + "Notes,,,\nS2 was dry in 2020,,,\n", "lines 6, 7"),
        (TICKS + "\nKey\nx,heard\n", "lines 7, 8"),
        (TICKS.replace("S3", "South transect,,,\nS3"), "line 4"),
        (TICKS.replace("S1", ",(x/blank),(x/blank),(x/blank)\nS1"), "line 2"),
        (TICKS.replace("S1", ",-,-,-\nS1"), "line 2"),
        (TICKS.replace("S1", "observer,JS,JS,AB\nS1"), "line 2"),
    ],
)
def test_notes_and_units_are_no_sites(saved, text, lines):
    with pytest.warns(PymarkWarning, match=f"{lines}: .* is unlike the records"):
        frame = read_histories(saved(text))
    assert frame["ch"].tolist() == TICKED
    assert f"Set aside: {lines}" in str(frame)


@ticks_are_expected
@pytest.mark.parametrize(
    ("rows", "last"),
    [
        ("Mill pond,x,\nWood,,x\nOld farm,x,x\nLong Lane End,,", "00"),
        ("1,x,\n2,,x\n3,x,x\nControl,,", "00"),
        ("Alder,x,\nBirch,,x\nCedar,x,x\n\nFir,,", "00"),
        ("Alder,x,\nBirch,,x\nCedar,x,x\n\nUpper Long Meadow: east,x,", "10"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*'Control' is not a number")
def test_a_last_site_is_no_note(saved, rows, last):
    assert read_histories(saved(f"site,v1,v2\n{rows}"))["ch"].tolist() == ["10", "01", "11", last]


@ticks_are_expected
def test_blank_rows_are_sites_where_sites_have_no_names(saved, tmp_path):
    pd.DataFrame({"v1": [None, 1, None, 1], "v2": [None, None, None, 1]}).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    for path in (saved("v1,v2\n,\n1,\n,\n1,1\n"), tmp_path / "a.xlsx"):
        with pytest.warns(PymarkWarning, match="2, 4: blank rows were read as sites"):
            assert read_histories(path)["ch"].tolist() == ["00", "10", "00", "11"]
    with pytest.warns(PymarkWarning, match="line 4: the blank rows at the end"):
        assert len(read_histories(saved("v1,v2\n1,\n,1\n,\n"))) == 2
    assert read_histories(saved(TICKS.replace("S3", ",,,\nS3")))["ch"].tolist() == TICKED


def test_something_must_mean_not_seen(saved):
    with pytest.warns(PymarkWarning, match="missing cells were read as not seen"):
        assert read_histories(saved("v1,v2\nx,-\n-,-\n-,x\n"))["ch"].tolist() == ["10", "00", "01"]


@pytest.mark.parametrize(
    "heading",
    [
        ",2019,,2021,,\nsite,1,2,1,2,area",
        "site,2019,,2021,,area\n,1,2,1,2,",
        "Toads\nyear,2019,2019,2021,2021,\nsite,1,2,1,2,area",
        ',"2,019",,2021.0,,\nsite,1,2,1,2,area',
        ",,2019,,2021,\nsite,v1,v2,v1,v2,area",
    ],
)
def test_a_heading_of_two_rows(saved, heading):
    frame = read_histories(saved(f"{heading}\nS1,1,0,1,0,2.5\nS2,0,0,0,1,3\n"))
    assert frame.to_dict("list") == {"ch": ["1010", "0001"], "site": ["S1", "S2"], "area": [2.5, 3]}
    assert frame.attrs == {"time_intervals": [0, 2, 0]}


def test_dates_beneath_the_names_give_the_intervals(saved):
    with pytest.warns(PymarkWarning, match="a second heading"):
        frame = read_histories(saved("site,v1,v2\n,2020-05-01,2020-05-04\nS1,1,0\nS2,0,1\n"))
    assert frame.attrs == {"time_intervals": [3]}


def test_a_first_record_of_states_is_no_heading(saved):
    assert read_histories(saved("t1,t2,t3\n1,2,3\n0,2,1\n3,0,0\n"))["ch"][0] == "123"


@pytest.mark.parametrize(
    ("heading", "more"),
    [
        ("# Session ID Occasion Detector", ""),
        ("# Hares of 1972\n#Session ID Occasion Detector\n# (live traps)", ""),
        ("# Session ID Occasion Detector", " F"),
    ],
)
@pytest.mark.parametrize("separator", " \t,")
def test_a_heading_in_a_comment(saved, heading, more, separator):
    rows = "".join(f"w {row}{more}\n" for row in ("1 1 4", "2 1 5", "1 2 3"))
    text = f"{heading}\n{rows.replace(' ', separator)}# w 2 2 5\n"
    assert build_histories(saved(text), covariates=[])["ch"].tolist() == ["11", "10"]


def test_a_hash_may_name_a_column_or_begin_an_id(saved):
    assert list(read_histories(saved("# id y1 y2\n1 a 1 0\n2 b 0 1\n"))) == ["ch", "#", "id"]
    assert len(read_histories(saved("id,ch\n#1,011\n#A2,110\n"))) == 2
    with pytest.warns(PymarkWarning, match="4 words above 3 columns"):
        read_histories(saved("ch body mass sex\n011 20 F\n110 22 M\n"))


def test_columns_of_one_name(saved):
    path = saved("id,occasion,xy,xy\na,1,3,4\nb,2,5,6\n")
    frame = pd.DataFrame([["a", 1, 3, 4], ["b", 2, 5, 6]], columns=["id", "occasion", "xy", "xy"])
    for source in (path, frame):
        assert list(build_histories(source)) == ["id", "ch", "xy_1", "xy_2"]
        with pytest.raises(PymarkError, match=r"two columns are named 'xy'.*xy_1, xy_2"):
            build_histories(source, covariates=["xy"])


def test_a_column_of_counts_for_each_group(saved):
    path = saved("ch,M,F\n101,3,\n110,4,12\n011,2,7\n100,22,31\n010,9,8\n")
    with pytest.warns(PymarkWarning, match=r"freq=\['M', 'F'\]"):
        read_histories(path)
    frame = read_histories(path, freq=["M", "F"])
    assert frame.groupby("group")["freq"].sum().to_dict() == {"M": 40, "F": 58}
    assert frame.attrs == {"groups": ["group"]}


def test_pooled_rows_with_losses_and_dashes(saved):
    with pytest.warns(PymarkWarning, match=r"freq=\['M', 'F'\]"):
        read_histories(saved("ch,M,F\n101,3,-\n110,4,12\n110,-1,0\n011,2,7\n100,22,31\n010,9,8\n"))


def test_counts_within_groups_that_have_labels(saved):
    counts = {"100": 30, "110": 9, "101": 4, "111": 3, "010": 22, "011": 8}
    rows = [f"{ch},{sex},{n}" for sex in "MF" for ch, n in counts.items()]
    with pytest.warns(PymarkWarning, match="freq='birds'"):
        read_histories(saved("\n".join(["ch,sex,birds", *rows])))
    assert "freq" not in read_histories(saved("\n".join(["ch,sex,age", *rows, *rows])))


def test_a_data_frame_is_read_as_a_file_is():
    habitat = pd.Categorical(["wood", "fen", "wood"], ["wood", "fen"])
    given = pd.DataFrame(
        {"y1": [1, 0, np.nan], "y2": [False, True, True], "habitat": habitat},
        pd.Index(["p", "q", "r"], name="site"),
    )
    frame = read_histories(given)
    assert frame["ch"].tolist() == ["10", "01", ".1"]
    assert frame["site"].tolist() == ["p", "q", "r"]
    assert frame["habitat"].dtype == habitat.dtype
    seasons = pd.MultiIndex.from_product([[2019, 2020], [1, 2]])
    frame = read_histories(pd.DataFrame([[1, 0, 1, 0]], columns=seasons))
    assert frame.attrs == {"time_intervals": [0, 1, 0]}
    with pytest.raises(PymarkError, match="history_length=3"):
        read_histories(pd.DataFrame({"ch": [11, 101]}))


PRESENCE = (
    "2\t4\n0\t1\t-\t1\t\n0\t0\t0\t0\t\n1\nSlope\n5\n12\n1\nObs1\n1\t2\t-\t4\n5\t6\t7\t8\n2,2\n"
)


@pytest.mark.parametrize("name", ["hares.pao", "hares.txt"])
def test_a_presence_file(saved, name):
    frame = read_histories(saved(PRESENCE + "Hares\nnorth\nsouth\n1-1\n1-2\n2-1\n2-2\n0\n", name))
    assert frame.iloc[1].to_dict() == {
        **{"ch": "0000", "site": "south", "Slope": 12},
        **{"Obs1_1": 5, "Obs1_2": 6, "Obs1_3": 7, "Obs1_4": 8},
    }
    assert (frame["ch"][0], frame.attrs) == ("01.1", {"time_intervals": [0, 1, 0]})


def test_a_presence_file_with_frequencies_or_too_few_rows(saved):
    frame = read_histories(saved("2 2\n0 0 2.5;\n1 0 4;\n0\n0\n2\nplan\n"))
    assert frame.to_dict("list") == {"ch": ["00", "10"], "freq": [2.5, 4]}
    with pytest.raises(PymarkError, match="line 4: a PRESENCE file has a row of 4"):
        read_histories(saved("3" + PRESENCE[1:], "a.pao"))

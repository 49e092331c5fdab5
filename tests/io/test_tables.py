import gzip

import numpy as np
import pytest

from pymark.errors import PymarkError, PymarkWarning
from pymark.io import read_histories

CLEAN = "ch,freq,sex,mass\n0011,2,Male,1.5\n1100,-1,Female,20.25\n0101,3,Male,3\n"
EXPECTED = {
    "ch": ["0011", "1100", "0101"],
    "freq": [2, -1, 3],
    "sex": ["Male", "Female", "Male"],
    "mass": [1.5, 20.25, 3],
}
FRENCH = CLEAN.replace(",", ";").replace(".", ",")
LINES = CLEAN.splitlines()
WAYS = {
    "clean": CLEAN,
    "decimal comma": FRENCH,
    "trailing separator": FRENCH.replace("\n", ";\n") + ";;;;\n",
    "separator hint": "sep=;\n" + FRENCH,
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "bars": CLEAN.replace(",", " | "),
    "blanks": CLEAN.replace(",", "   "),
    "blanks and decimal comma": FRENCH.replace(";", " "),
    "aligned by tabs": CLEAN.replace(",", "\t").replace("\tMale", "\t\tMale"),
    "quoted": "\n".join('"' + line.replace(",", '", "') + '"' for line in LINES),
    "saved as one column": "\n".join(f'"{line}"' for line in LINES),
    "title": "Dippers, 2020\n\nExported,2021-03-04\n" + CLEAN,
    "group names": "Data,,Traits,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "empty first column": "\n".join("," + line for line in LINES),
    "other names": CLEAN.replace("ch,freq", "Capture History,FREQUENCY"),
    "guarded zeros": CLEAN.replace("0011", "'0011").replace("0101", '="0101"'),
    "fenced": f"```csv\n{CLEAN}```\n",
    "compressed": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ["data.csv", "data.inp"])
def test_every_way_of_saving_reads_alike(saved, way, name):
    assert read_histories(saved(WAYS[way], name)).to_dict("list") == EXPECTED


@pytest.mark.parametrize("separator", " \t,")
def test_row_names_from_r(saved, separator):
    text = '"ch" "sex"\n"1" "011" "F"\n"2" "110" "M"\n'
    frame = read_histories(saved(text.replace(" ", separator)))
    assert frame[["ch", "sex"]].to_numpy().tolist() == [["011", "F"], ["110", "M"]]


def test_types_of_the_other_columns(saved):
    text = "ch,ring,tag,mass,wet\n01,007,9851200312345678901,ND,TRUE\n11,12,1,2.5,FALSE\n"
    frame = read_histories(saved(text))
    assert frame["ring"].tolist() == ["007", "12"]
    assert frame["tag"][0] == "9851200312345678901"
    np.testing.assert_array_equal(frame["mass"], [np.nan, 2.5])
    assert frame["wet"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "histories"),
    [
        ("id,y1,y2,y3,male\n1,0,1,1,1\n2,1,0,NA,0", ["011", "10."]),
        ("id,1,2,3\n1,0,1,1\n2,1,0,0", ["011", "100"]),
        ("1,2,3\n0,1,1\n1,0,0", ["011", "100"]),
        ("Survey\nid,May,June,July\na,FALSE,TRUE,TRUE\nb,TRUE,FALSE,FALSE", ["011", "100"]),
        ("t1;t2;t3\n0,0;1,0;1,0\n1,0;0,0;0,0", ["011", "100"]),
        ("t1,t2,t3\nN,Y,Y\nY,N,N", ["011", "100"]),
        ("0 1 1\n1 0 0\n1 1 0", ["011", "100", "110"]),
        ("A,0,B\n0,B,0\nA,A,0", ["A0B", "0B0", "AA0"]),
        ("0,1,1,F\n1,0,0,M\n1,1,0,M", ["011", "100", "110"]),
        ("011\n100\n", ["011", "100"]),
        ("y1,y2,country\n0,1,FR\n1,0,CH\n1,1,CH", ["01", "10", "11"]),
        ("ch,country\nAB,CH\nBA,FR\nBB,FR", ["AB", "BA", "BB"]),
        ("011,Male,,\n100,Male,old,wet\n110,Female,old,dry", ["011", "100", "110"]),
        ("Capture histories\nch,sex\n011,F\n100,M", ["011", "100"]),
        ("y1,y2,Y_3,w1,w2,age1,age2\n0,1,1,NA,12.5,J,A\n1,0,0,11,NA,A,A", ["011", "100"]),
        ("Nest survival\nch\n011\n100\n", ["011", "100"]),
        ("AAB0,north\n0AB0,south\nA00B,north\n", ["AAB0", "0AB0", "A00B"]),
        ('ch\n"0,1,1"\n"1,0,0"', ["011", "100"]),
    ],
)
def test_layouts(saved, text, histories):
    assert read_histories(saved(text))["ch"].tolist() == histories


@pytest.mark.parametrize(
    ("header", "attrs"),
    [
        ("2001,2002,2005", {"time_intervals": [1, 3], "begin_time": 2001}),
        ("X2001,X2002,X2005", {"time_intervals": [1, 3], "begin_time": 2001}),
        ("2020-02-27,2020-03-01,2020-03-02", {"time_intervals": [3, 1]}),
        ("27/02/2020,01/03/2020,02/03/2020", {"time_intervals": [3, 1]}),
        ("2/27/20,3/1/20,3/2/20", {"time_intervals": [3, 1]}),
        ("27 Feb 2020,1 Mar 2020,2 Mar 2020", {"time_intervals": [3, 1]}),
        ("43888,43891,43892", {"time_intervals": [3, 1]}),
        ("visit1,visit2,visit4", {}),
    ],
)
def test_headings_give_the_intervals(saved, header, attrs):
    frame = read_histories(saved(f"{header}\n0,1,1\n1,0,0\n"))
    assert (frame["ch"].tolist(), frame.attrs) == (["011", "100"], attrs)


@pytest.mark.parametrize(
    ("text", "message", "arguments", "column", "values"),
    [
        (
            "ch\n101\n11\n1",
            "history_length=3",
            {"history_length": 4},
            "ch",
            ["0101", "0011", "0001"],
        ),
        ("ch\n101.0\n11.0", "history_length=3", {"history_length": 3}, "ch", ["101", "011"]),
        ("ch\n101.0\n110.0", "history_length=5", {"history_length": 5}, "ch", ["101.0", "110.0"]),
        ("0,1,1\n1,0,1\n1,1,2", "freq='V3'.*freq=False", {"freq": -1}, "freq", [1, 1, 2]),
        ("0,1,1\n1,0,1", "count of animals or an occasion", {"freq": False}, "ch", ["011", "101"]),
        ("ch,n\n01,4\n01,3", "freq='n'", {"freq": "N"}, "freq", [4, 3]),
        (
            "ch,frequency\n01,150.12\n11,151.3",
            "freq=False",
            {"freq": False},
            "frequency",
            [150.12, 151.3],
        ),
        ("ch;freq\n01;1.234\n11;17", "decimal=", {"decimal": ","}, "freq", [1234, 17]),
        ("ch;x\n01;1,234\n11;17", "decimal=", {"decimal": ","}, "x", [1.234, 17]),
        ("a1,a2,b1,b2\n0,1,1,0", "`occasions`", {"occasions": ["b2", "b1"]}, "ch", ["01"]),
        ("y1,y2,z,y4,y5\n0,1,1,0,1", "z stands among", {"occasions": range(1, 6)}, "ch", ["01101"]),
        ("y1,y2\n10,11\n00,10", "`occasions`", {"occasions": [1, 2]}, "ch", ["1011", "0010"]),
        ("011,0.5\n110,1.5", "freq='V2'", {"freq": 2}, "freq", [0.5, 1.5]),
        ("ch,freq1\n011,4\n011,3", "freq='freq1'", {"freq": "freq1"}, "freq", [4, 3]),
        ("a,b\n011,101\n110,001", "Give `ch`", {"ch": "b"}, "ch", ["101", "001"]),
        ("1/2/2020,1/3/2020\n0,1", "date_format", {"date_format": "%d/%m/%Y"}, "ch", ["01"]),
    ],
)
def test_an_ambiguity_names_the_argument_that_settles_it(
    saved, text, message, arguments, column, values
):
    with pytest.raises(PymarkError, match=message):
        read_histories(saved(text))
    assert read_histories(saved(text), **arguments)[column].tolist() == values


@pytest.mark.parametrize(
    ("text", "message", "column", "values"),
    [
        (CLEAN + "Total,4,,\n", "line 5.*totals", "freq", [2, -1, 3]),
        ("0;1;158\n1;0;3\n1;1;22", "V3 was read as the number", "freq", [158, 3, 22]),
        ("ch,count\n01,4\n11,3", "count was read as the number", "freq", [4, 3]),
        ("code,sex\n011,F\n110,M", "ch='code'", "ch", ["011", "110"]),
        ("id,y1,y2\n1,x,\n2,,x", "not seen", "ch", ["10", "01"]),
        ("id,y1,y2\n1,1,\n2,0,1", "line 2.*not surveyed", "ch", ["1.", "01"]),
        ("22-May,3-Jun\n1,0", "no year", "ch", ["10"]),
        (
            "1,2,3\n0,2,1\n3,0,0\n1,1,0",
            "line 1 was read as a record",
            "ch",
            ["123", "021", "300", "110"],
        ),
        (
            "ch,birds\n001,9\n010,4\n011,2\n100,7\n101,1\n110,3",
            "freq='birds'",
            "birds",
            [9, 4, 2, 7, 1, 3],
        ),
        ("ch\n" + "101010101010101000\n" * 20, "15th digit", "ch", ["101010101010101000"] * 20),
        ("y1,y10,y2\n1,1,0", "order y1, y2, y10", "ch", ["101"]),
        ("id,ch\n4,01\n4,11", "lines 2, 3: id 4", "ch", ["01", "11"]),
        ("ch,sex\n01,F\n11,F\n10,f", "line 4.*'F' and 'f'", "sex", ["F", "F", "f"]),
        ("ch\nA0\n0a", "line 3.*capital", "ch", ["A0", "0a"]),
        ("ch,x\n01,1\n11,2\n10,3\n10,4g", "line 5.*'4g'", "x", ["1", "2", "3", "4g"]),
        ("ch,x,y\n01,1,1\n11,2", "line 3.*2 cells", "x", [1, 2]),
        ("ch freq\n100000 9\n100100 2\n001001 30", "30 animals of cohort 2", "freq", [9, 2, 30]),
        (
            "firstfound,last_present,Last Checked,FATE\n1,3,5,0\n1,3,3,1\n1,3,3,0",
            "line 2: a successful.*line 3: a failed",
            "LastChecked",
            [5, 3, 3],
        ),
    ],
)
def test_doubts_are_reported(saved, text, message, column, values):
    with pytest.warns(PymarkWarning, match=message):
        assert read_histories(saved(text))[column].tolist() == values


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", {}, "empty"),
        ("ch,freq\n", {}, "no records"),
        ("ch\n1.01E+15\n", {"history_length": 16}, "line 2.*spreadsheet"),
        ("ch\n10101010101010100\n11\n", {"history_length": 17}, "15 digits"),
        ("ch\n110\n11.1\n", {"history_length": 6}, "line 3.*cannot mend"),
        ("ch\n11.0\n1100.0\n", {}, r"history_length=4 drops the dots\.$"),
        ("ch\n1\n", {"history_length": 999_999_999}, "limit"),
        (CLEAN + CLEAN, {}, "line 5.*comes again"),
        (CLEAN.replace("1.5", "1,5"), {}, "line 2.*5 cells"),
        (CLEAN.replace("Female", '"Female'), {}, "line 3.*quote"),
        ("id ch\n1 011 M\n2 110 F\n", {}, "lines 2, 3.*3 cells"),
        ("2020-01-05,2020-01-09,2020-13-45\n0,1,1", {}, "'2020-13-45' is not a date"),
        ("ch x y\n01 1 2\n11 2\n", {}, "line 3.*NA"),
        (CLEAN.replace("-1", ""), {}, "line 3.*count"),
        (CLEAN.replace("mass", "freq"), {}, "freq_1, freq_2 could be either"),
        (CLEAN.replace("mass", "ch"), {"ch": "ch"}, "two columns are named"),
        ("y1,y2\n" + "0,1\n" * 5 + "1,12\n", {}, "line 7.*'12' in column 'y2'"),
        ("y1,y2\n0,1\n1,1\n1,0\n2,2\n", {}, "line 5.*totals"),
        ("0,?!,1\n" + "1,0,0\n0,1,1\n" * 3, {}, "line 1.*'[?]!'"),
        ("id,date\na,2020-01-01\nb,2020-01-02", {}, "build_histories"),
        ("FirstFound,LastPresent,Fate\n1,2,0", {}, "no column LastChecked"),
        (CLEAN, {"ch": "hc"}, "Unknown `ch` column"),
        (CLEAN, {"occasions": 999_999_999}, "must list"),
        (CLEAN, {"occasions": range(1, 10**9)}, "no column 5"),
        (CLEAN, {"covariates": ["mass"]}, "read as a table"),
        (CLEAN, {"sheet": "a"}, "no sheets"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(saved, text, arguments, message):
    with pytest.raises(PymarkError, match=message):
        read_histories(saved(text), **arguments)


def test_headed_format(saved):
    frame = read_histories(saved("H: S: RC: $COV:sex COV:x\n011 2 0 m 1.5\n110 3 -1 f 2\n"))
    assert list(frame) == ["ch", "freq", "sex", "x"]
    assert frame.to_numpy().tolist() == [["011", 2, "m", 1.5], ["110", -3, "f", 2]]
    frame = read_histories(saved("H:O1\tH:O2\tS:m\tS:f\n0\t1\t2\t0\n1\t2\t1\t4\n"))
    assert frame.to_numpy().tolist() == [["01", 2, "m"], ["12", 1, "m"], ["12", 4, "f"]]
    assert frame.attrs == {"groups": ["group"]}


def test_a_column_that_is_no_count_is_not_left_to_be_taken_for_one(saved):
    with pytest.warns(PymarkWarning, match="now 'Freq_'"):
        frame = read_histories(saved("ch,Freq\n01,150.12\n11,151.3"), freq=False)
    assert list(frame) == ["ch", "Freq_"]

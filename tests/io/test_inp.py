import pandas as pd
import pytest

from pymark.errors import PymarkError, PymarkWarning
from pymark.io import convert_inp, read_histories, write_inp

SEXES = {"sex": ["M", "F"]}
CLEAN = "/* two groups */\n0101 2 0 1.5;\n1.10 -1 3 -2;\n"
EXPECTED = {
    "ch": ["0101", "1.10", "1.10"],
    "freq": [2, -1, 3],
    "sex": ["M", "M", "F"],
    "mass": [1.5, -2, -2],
}


def records(frame):
    return list(zip(frame["ch"], frame["freq"], strict=True))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace("two", "été").encode("cp1252"),
        CLEAN.replace("\n", "\t\t\r\n").replace(" ", "\t") + "\x1a",
        CLEAN.replace("1.5", "1,5"),
        CLEAN.replace(" ", "\xa0").replace("-", "−"),
        "/*a*/0101 2 0 1.5;/*;*/1.10/* b\n*/-1 3 -2; // last\n",
        '"0101" "2" "0" "1.5" ";"\n"1.10" "-1" "3" "-2" ";"\n',
        '"/* a, b */",,,,\n0101,2,0,1.5,;\n1.10,-1,3,-2,;\n',
        "0101 2 0\n  1.5;\n1.10 -1 3\n  -2;\n",
        CLEAN.replace(";", ";;;"),
        "0101 2 0 1.5\n1.10 -1 3 -2\n",
    ],
)
@pytest.mark.parametrize("name", ["data.inp", "data.txt"])
def test_every_way_of_saving_reads_alike(saved, content, name):
    path = saved(content, name)
    frame = convert_inp(path, pd.DataFrame(SEXES), ["mass"])
    assert frame.to_dict("list") == EXPECTED
    assert frame.attrs == {"groups": ["sex"]}
    assert read_histories(path, group_df=SEXES, covariates=["mass"]).equals(frame)


@pytest.mark.parametrize(("text", "line"), [("01 1;\n11 2\n10 3;", 2), ("01 1;\n11 2;\n10 3", 3)])
def test_a_missing_semicolon_loses_nothing(saved, text, line):
    with pytest.warns(PymarkWarning, match=f"line {line}: the record does not end"):
        frame = read_histories(saved(text, "a.inp"))
    assert records(frame) == [("01", 1), ("11", 2), ("10", 3)]


@pytest.mark.parametrize("data", ["1100 1;\n1000 2;", "known fate group=1;\n3 1;\n0 0;"])
def test_a_title_that_is_no_comment(saved, data):
    with pytest.warns(PymarkWarning, match="line 1: 'Dippers of 2020' was passed over"):
        frame = read_histories(saved("Dippers of 2020\n\n" + data))
    assert sorted(records(frame)) == [("1000", 2), ("1100", 1)]


def test_fractional_and_zero_frequencies_stay(saved):
    assert records(convert_inp(saved("00 0.25;\n11 0;"))) == [("00", 0.25), ("11", 0)]


def test_comments_as_index(saved):
    path = saved("/* title */\n/* a1 */ 01 1;\n10 1; /* b2 */\n")
    assert convert_inp(path, use_comments=True).index.tolist() == ["a1", "b2"]


def test_evident_columns_are_worked_out_aloud(saved):
    with pytest.warns(PymarkWarning, match="2 group.*cov1"):
        frame = convert_inp(saved("011 1 0 2.5;\n110 0 -1 3;"))
    assert frame[["freq", "group", "cov1"]].to_numpy().tolist() == [[1, 1, 2.5], [-1, 2, 3]]


def test_a_comment_that_swallows_a_record_is_reported(saved):
    with pytest.warns(PymarkWarning, match="line 1: a comment runs on"):
        convert_inp(saved("/* 1 01 1;\n/* 2 */ 10 1;"))


def test_summary_forms(saved):
    matrix = "recovery matrix group=1;\n3 1;\n2;\n10 2;\nRECOVERY MATRIX Group = 2;0 0;1;5 4;"
    frame = convert_inp(saved(matrix), ["adult", "young"])
    assert records(frame) == [
        *[("1100", 3), ("1001", 1), ("1000", 6), ("0011", 2)],
        *[("1000", 5), ("0011", 1), ("0010", 3)],
    ]
    assert frame["group"].tolist() == ["adult"] * 4 + ["young"] * 3
    fates = read_histories(saved("known fate group=1;\n10 2;\n9 0;"))
    assert records(fates) == [("1000", 8), ("1100", 2), ("0010", 9)]
    text = "Nest Survival Group=1;\n1 5 5 0 1 2.5;\nnest survival group=2;\n2 3 6 1 2 4;"
    nests = convert_inp(saved(text), SEXES, "cover")
    assert list(nests)[3:] == ["Fate", "freq", "sex", "cover"]
    assert nests.to_numpy().tolist() == [[1, 5, 5, 0, 1, "M", 2.5], [2, 3, 6, 1, 2, "F", 4]]


def test_a_covariate_gives_way_to_a_column_that_the_data_need(saved):
    path = saved("Nest Survival group=1;\n1 5 5 0 1 7 2 3 4;\n2 4 6 1 1 8 2 3 4;")
    with pytest.warns(PymarkWarning, match="Fate_, Freq_, site_"):
        nests = convert_inp(path, {"site": ["a"]}, ["Fate", "Freq", "site", "cover"])
    assert list(nests)[3:] == ["Fate", "freq", "site", "Fate_", "Freq_", "site_", "cover"]
    assert nests[["Fate", "Fate_"]].to_numpy().tolist() == [[0, 7], [1, 8]]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("110 23 45;\n101 3 4;", {}, "`group_df`.*`covariates`"),
        ("110 1 0;", {"group_df": 2, "covariates": ["a"]}, "need 3"),
        ("110 1 2.5 3;", {"covariates": ["a"]}, "missing from `covariates`"),
        ("110 1;\n101 1 4;\n011 1;", {}, "line 2.*3 fields"),
        ("110 1;\n101 l;", {}, "line 2.*not 'l'"),
        ("110 1;\n0101 1;\n011 1;", {}, "line 2.*4 characters"),
        ("110 1;\n11 1;\n1 1;", {}, "history_length=3"),
        ("110 1;\n/* open\n101 1;", {}, "line 2.*never closed"),
        ("/* a /* b */ c */\n110 1;", {}, "closes no comment"),
        ("/* nothing */", {}, "no records"),
        ("110 1,250;", {}, "decimals or thousands"),
        ("proc title x;\nproc chmatrix occasions=2;", {}, "read_mark_input"),
        ("recovery matrix group=1;\n3 1;\n2;", {}, "4 were recovered but only 2"),
        ("recovery matrix group=3;\n3;\n9;", {"group_df": SEXES}, "no group 3"),
        ("recovery matrix group=999999999;\n3;\n9;", {}, "limit"),
        ("known fate group=1;\n3 4;", {}, "line 2.*deaths"),
        ("known fate group=1;3 1;known fate group=2;3 1;2 1;", {}, "number of occasions"),
        ("Nest Survival group=1;\n1 2 3;", {}, "line 2.*FirstFound"),
        ("110 1 1;", {"group_df": ["a", "a"]}, "alike"),
        ("110 1 1 1;", {"covariates": ["mass", "mass"]}, "already in use"),
        ("110 1;", {"group_df": {"freq": ["a"]}}, "already in use"),
        ("110 1 1;", {"group_df": 10**9}, "limit"),
        ("1" * 20_000 + " 1;", {}, "limit"),
        ("110 1;", {"covariate": ["a"]}, "Did you mean 'covariates'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(saved, text, arguments, message):
    with pytest.raises(PymarkError, match=message):
        convert_inp(saved(text, "a.inp"), **arguments)


def test_what_is_written(tmp_path):
    frame = pd.DataFrame(EXPECTED).assign(id=["a*/", "b", "c"])
    frame.attrs["time_intervals"] = [1, 0.5, 2]
    path = tmp_path / "out.inp"
    write_inp(frame, path, groups="sex")
    assert path.read_bytes().decode().split("\r\n")[-4:] == [
        "/* a / */ 0101 0 2 1.5;",
        "/* b */ 1.10 0 -1 -2;",
        "/* c */ 1.10 3 0 -2;",
        "",
    ]
    back = read_histories(path)
    assert back.to_dict("list") == EXPECTED
    assert back.attrs == {"groups": ["sex"], "time_intervals": [1, 0.5, 2]}


def test_nests_read_back(tmp_path):
    nests = pd.DataFrame(
        [[1, 5, 5, 0, 1, "a", 0.5], [2, 3, 6, 1, 2, "b", 1e-7]],
        columns=["FirstFound", "LastPresent", "LastChecked", "Fate", "freq", "site", "cover"],
    )
    write_inp(nests, tmp_path / "n.inp", groups=["site"])
    assert read_histories(tmp_path / "n.inp").to_dict("list") == nests.to_dict("list")


def test_writing_loses_nothing_silently(saved, tmp_path):
    frame = pd.DataFrame(EXPECTED)
    path = saved("precious")
    with pytest.raises(PymarkError, match="overwrite=True"):
        write_inp(frame, path, groups="sex")
    with pytest.raises(PymarkError, match="row 1: 'mass' is missing"):
        write_inp(frame.assign(mass=[1, None, 2]), path, groups="sex", overwrite=True)
    with pytest.raises(PymarkError, match="must be text"):
        write_inp(frame.assign(ch=101), path, groups="sex", overwrite=True)
    with pytest.raises(PymarkError, match="cannot be written"):
        write_inp(frame, tmp_path / "absent" / "a.inp", groups="sex")
    assert path.read_text() == "precious"
    with pytest.warns(PymarkWarning, match="sex was left out"):
        write_inp(frame, path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


def test_the_count_is_written_in_any_letter_case(tmp_path):
    write_inp(pd.DataFrame({"ch": ["011", "110"], "Freq": [7, -2]}), tmp_path / "a.inp")
    assert read_histories(tmp_path / "a.inp").to_numpy().tolist() == [["011", 7], ["110", -2]]


def test_ids_stay_distinct(tmp_path):
    frame = pd.DataFrame({"id": ["Å1", "Ø1", "鳥1"], "ch": ["110", "101", "011"]})
    write_inp(frame, tmp_path / "a.inp")
    assert convert_inp(tmp_path / "a.inp", use_comments=True).index.tolist() == ["Å1", "Ø1", "鳥1"]
    with pytest.warns(PymarkWarning, match="some ids are alike"):
        write_inp(frame.assign(id=["a", "a*", "b"]), tmp_path / "b.inp")

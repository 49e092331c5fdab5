"""Counts, states and several species, from sheets and from logs."""

import numpy as np
import pandas as pd
import pytest

import pymark as pm
from pymark import PymarkError, PymarkWarning, build_histories, read_histories

TOADS = "site,y1,y2,y3,depth\nA,0,12,3,1.5\nB,0,0,NA,2.5\nC,99,10,25,0.5\nD,41,17,0,1.2\n"
COUNTS = ["001203", "0000..", "991025", "411700"]
FOX = pd.DataFrame({"site": list("abc"), "y1": [1, 0, 0], "y2": [4, 0, None], "cover": [5, 7, 5]})
HARE = pd.DataFrame({"Site": list("cba"), "y1": [0, 12, 1], "y2": [None, 0, 0]})
PAIRS = ["1110", "0100", "00.."]


def histories(*arguments, **named):
    return read_histories(*arguments, **named)["ch"].tolist()


def logged(log, **named):
    return build_histories(log, id="site", occasion="visit", **named)["ch"].tolist()


@pytest.mark.parametrize(
    "heading", ["y1,y2,y3", "1,2,3", "2019,2020,2021", "Visit 1,Visit 2,Visit 3"]
)
def test_a_column_of_counts_for_each_visit(saved, heading):
    path = saved(TOADS.replace("y1,y2,y3", heading))
    for source in (path, pd.read_csv(path)):
        frame = read_histories(source, values="counts")
        assert frame["ch"].tolist() == COUNTS
        assert list(frame) == ["ch", "site", "depth"]
        assert histories(source, values="detections") == ["011", "00.", "111", "110"]


def test_the_sites_may_stand_in_any_column(saved):
    assert histories(saved("1,2,site\n1,12,A\n0,2,B\n2,1,C\n"), values="counts")[0] == "0112"


def test_counts_are_not_guessed(saved):
    with pytest.raises(PymarkError, match="values='counts'"):
        read_histories(saved(TOADS))
    with pytest.raises(PymarkError, match="whole histories"):
        read_histories(saved("ch\n0110\n0011\n"), values="counts")
    with pytest.raises(PymarkError, match="positions in `occasions`"):
        read_histories(saved("1,0,12\n2,30,0\n3,4,15\n"), values="counts")
    windy = pd.DataFrame({"y1": [5, 12], "y2": [7, 30], "wind1": [0, 2], "wind2": [1, 0]})
    with pytest.raises(PymarkError, match="y1 to y2 or wind1 to wind2"):
        read_histories(windy, values="counts")


@pytest.mark.parametrize("cell", ["100", "1 000", "1,000", "1.000", "99+", "2.5", "-1", "many"])
def test_a_count_that_no_history_holds_is_refused(saved, cell):
    with pytest.raises(PymarkError, match=r"line 4: .*'y1'"):
        read_histories(saved(TOADS.replace(",", "\t").replace("99", cell)), values="counts")


def test_empty_cells_and_totals(saved):
    with pytest.warns(PymarkWarning, match="not surveyed"):
        assert histories(saved(TOADS.replace("NA", "")), values="counts") == COUNTS
    with pytest.warns(PymarkWarning, match="not seen"):
        assert histories(saved("site,y1,y2\nA,,12\nB,3,NA\n"), values="counts") == ["0012", "03.."]
    with pytest.warns(PymarkWarning, match="no cell holds 0"):
        assert histories(saved("site,y1,y2\nA,8,12\nB,3,NA\n"), values="counts") == ["0812", "03.."]
    with pytest.raises(PymarkError, match="totals"):
        read_histories(saved("y1,y2\n5,0\n12,7\n3,9\n20,16\n"), values="counts")


def test_sightings_keep_their_signed_zeros(saved):
    expected = ["03+0", "..11", "-000"]
    assert histories(saved("id,y1,y2\na,3,+0\nb,NA,11\nc,-0,0\n"), values="counts") == expected
    assert histories(saved("ch\n" + "\n".join(expected))) == expected


def test_a_table_for_each_species(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        FOX.to_excel(writer, sheet_name="fox", index=False, na_rep="NA")
        HARE.to_excel(writer, sheet_name="hare", index=False, na_rep="NA")
    wide = FOX.merge(HARE, left_on="site", right_on="Site").drop(columns="Site")
    columns = {"fox": ["y1_x", "y2_x"], "hare": ["y1_y", "y2_y"]}
    for frame in (
        read_histories({"fox": FOX, "hare": HARE}),
        read_histories(book, sheet=["fox", "hare"]),
        read_histories(wide, occasions=columns),
    ):
        assert frame.to_dict("list") == {"ch": PAIRS, "site": list("abc"), "cover": [5, 7, 5]}
        assert "Species, in order: fox, hare" in str(frame)
    assert histories({"fox": FOX, "hare": HARE, "lynx": FOX}) == ["0705", "0200", "00.."]


@pytest.mark.parametrize(
    ("hare", "message"),
    [
        (HARE[:2], "only one has site a"),
        (HARE.assign(Site=list("CBA")), "differ in their sites"),
        (HARE.assign(y3=0), "2 against 3"),
        (HARE.rename(columns={"y2": "y3"}), "y2 against y3"),
        (pd.DataFrame({"site": list("abc"), "ch": ["02", "00", "10"]}), "more than 0, 1"),
    ],
)
def test_species_that_do_not_line_up(hare, message):
    with pytest.raises(PymarkError, match=message):
        read_histories({"fox": FOX, "hare": hare})


def test_doubts_between_species():
    with pytest.warns(PymarkWarning, match="leaves out 1 detection"):
        assert histories({"fox": FOX, "hare": HARE.fillna(1)}) == PAIRS
    with pytest.warns(PymarkWarning, match="cover_fox, cover_hare"):
        read_histories({"fox": FOX, "hare": HARE.assign(cover=[5, 7, 6])})
    with pytest.warns(PymarkWarning, match="matched in order"):
        assert histories({"fox": FOX, "hare": HARE[::-1][["y1", "y2"]]}) == PAIRS
    with pytest.raises(PymarkError, match="at most 6"):
        read_histories(dict.fromkeys("abcdefg", FOX))


@pytest.fixture
def visits():
    fox, hare = [1, 4, 0, 0, 0], [1, 0, 12, 0, 0]
    return pd.DataFrame({"site": list("aabbc"), "visit": [1, 2, 1, 2, 1], "fox": fox, "hare": hare})


def test_a_row_for_each_visit(visits):
    assert logged(visits, detected=["fox", "hare"]) == PAIRS
    assert logged(visits, detected="hare", values="counts") == ["0100", "1200", "00.."]
    assert logged(visits, detected="fox", values="states") == ["14", "00", "0."]
    with pytest.raises(PymarkError, match="state from 1 to 9"):
        logged(visits, detected="hare", values="states")
    partly = visits.assign(hare=[1, None, 12, 0, 0])
    with pytest.warns(PymarkWarning, match="lacks a result for some"):
        assert logged(partly, detected=["fox", "hare"]) == ["11..", *PAIRS[1:]]


def test_a_site_was_not_surveyed_before_its_first_row():
    log = pd.DataFrame({"site": list("aab"), "visit": [1, 2, 2], "n": [3, 0, 5]})
    assert logged(log, detected="n", values="counts") == ["0300", "..05"]
    with pytest.warns(PymarkWarning, match="without a row were read as such"):
        assert logged(log.assign(n=7), detected="n", values="counts") == ["0707", "0007"]


def test_seasons(visits):
    years = pd.concat([visits.assign(year=2020), visits.assign(year=2022, fox=0)])
    frame = build_histories(
        years, id="site", occasion="visit", primary="year", detected=["fox", "hare"]
    )
    assert frame["ch"].tolist() == ["11100100", "01000100", "00..00.."]
    assert frame.attrs["time_intervals"] == [0, 2, 0]


def test_a_row_for_each_species_found(visits):
    long = visits.melt(["site", "visit"], var_name="animal", value_name="n")
    assert logged(long, detected="n", species="animal") == PAIRS
    only = {"detected": "n", "species": {"animal": "hare"}, "values": "counts"}
    assert logged(long, **only) == ["0100", "1200", "00.."]
    no_fox = long.assign(n=long["n"].mask(long.index == 0))
    with pytest.warns(PymarkWarning, match="lacks a result for some"):
        assert logged(no_fox, detected="n", species="animal")[0] == "..10"
    others = pd.DataFrame({"site": ["b", "c"], "visit": [2, 1], "animal": ["deer", None]})
    photos = pd.concat([long[long["n"] > 0].drop(columns="n"), others])
    assert logged(photos, species={"animal": ["hare", "fox"]}) == ["1101", "1000", "00.."]
    with pytest.raises(PymarkError, match="Did you mean 'hare'"):
        logged(photos, species={"animal": ["fox", "hares"]})


def test_counts_of_one_occasion_are_summed_and_never_cut():
    sightings = pd.DataFrame({"site": list("aaab"), "visit": [1, 1, 2, 2]})
    assert logged(sightings, values="counts") == ["0201", "0001"]
    flocks = sightings.assign(n=[60, 39, 0, 1])
    with pytest.warns(PymarkWarning, match="added up"):
        assert logged(flocks, detected="n", values="counts") == ["9900", "..01"]
    with pytest.raises(PymarkError, match="counts 100 on one visit"):
        logged(flocks.assign(n=[60, 40, 0, 1]), detected="n", values="counts")


def test_a_model_refuses_histories_that_were_read_for_another():
    counts = read_histories(FOX.assign(y2=[1, 0, 1]), values="counts")
    for frame in (counts, FOX[["site"]].merge(counts), read_histories({"fox": FOX, "hare": HARE})):
        with pytest.raises(PymarkError, match="Occupancy takes detections or states"):
            pm.process_data(frame, "Occupancy")
    recoded = counts.assign(ch=counts["ch"].str[1::2])
    del recoded.attrs["values"]
    assert np.shape(pm.process_data(recoded, "Occupancy").histories.live) == (3, 2)


def test_each_model_gets_its_own_codes():
    def codes(frame, model):
        return pm.process_data(frame, model).frame["ch"].tolist()

    both = read_histories({"fox": FOX, "hare": HARE})
    assert codes(both, "2SpecConOccup") == PAIRS
    assert codes(both, "NSpeciesOcc") == ["0301", "0200", "00.."]
    assert both["ch"].tolist() == PAIRS
    three = pm.process_data(read_histories({"fox": FOX, "hare": HARE, "lynx": HARE}), "NSpeciesOcc")
    assert three.study.layout.size("species") == 3
    assert codes(read_histories(FOX, values="counts"), "OccupRPoisson") == ["0104", "0000", "00.."]
    digits = read_histories(pd.DataFrame({"y1": [0, 3], "y2": [2, 0], "y3": 1, "y4": 0}))
    for model, remedy in [("OccupRPoisson", "values='counts'"), ("2SpecOccup", "each species")]:
        with pytest.raises(PymarkError, match=remedy):
            pm.process_data(digits, model)


def test_a_plain_zero_of_sightings_follows_the_known_marks():
    sheet = pd.DataFrame({"id": list("abc"), "y1": [0, 12, 3], "y2": [2, 0, 1]})
    counts = {"Unmarked Seen": [40, 30], "Known Marks": [3, 0]}
    read = pm.process_data(read_histories(sheet, values="counts"), "PoissonMR", counts=counts)
    written = pd.DataFrame({"ch": ["+002", "12-0", "0301"]})
    expected = pm.process_data(written, "PoissonMR", counts=counts)
    assert read.histories.live.tolist() == expected.histories.live.tolist()

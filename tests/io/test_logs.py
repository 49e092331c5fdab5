"""Logs with a row for each visit or check, and ids that are none."""

import numpy as np
import pandas as pd
import pytest

from pymark.errors import PymarkError, PymarkWarning
from pymark.io import build_histories, read_histories

FOUND = np.array([0, 0, 0, 0, 1, 1, 1, 0, 1])


def visits(found=FOUND, name="toads", **columns):
    return pd.DataFrame(
        {"id": list("aaabbbccc"), "occasion": [1, 2, 3] * 3, name: found, **columns}
    )


SPELLINGS = [
    FOUND,
    FOUND * 7,
    FOUND.astype(bool),
    np.where(FOUND, "Yes", "no"),
    np.where(FOUND, "present", "absent"),
    np.where(FOUND, "WAHR", "FALSCH"),
]


@pytest.mark.parametrize("found", SPELLINGS)
def test_visits_that_found_nothing(saved, found):
    for log in (visits(found), saved(visits(found).to_csv(index=False))):
        frame = build_histories(log, detected="toads")
        assert frame.to_dict("list") == {"id": ["a", "b", "c"], "ch": ["000", "011", "101"]}
        with pytest.warns(PymarkWarning, match="detected='toads'"):
            build_histories(log, covariates=[])
        assert build_histories(log, covariates=[], detected=False)["ch"].tolist() == ["111"] * 3


def test_sites_that_are_never_missed():
    log = pd.DataFrame({"id": np.repeat(range(4), 3), "occasion": [1, 2, 3] * 4})
    with pytest.warns(PymarkWarning, match="'species' may say"):
        build_histories(log.assign(species=["Bufo", "rien"] * 6), covariates=[])


def test_ticks_and_blanks():
    log = visits(np.where(FOUND, "x", None))
    with pytest.warns(PymarkWarning, match="detected='toads'"):
        build_histories(log)
    with pytest.warns(PymarkWarning, match="read as nothing found"):
        assert build_histories(log, detected="toads")["ch"].tolist() == ["000", "011", "101"]


def test_other_columns_of_a_capture_log_are_not_taken_for_outcomes():
    log = visits([0, 1, 1] * 3, "recapture", wet=[0, 0, 0, 1, 1, 1, 0, 0, 0])
    assert list(build_histories(log, covariates=["wet"])) == ["id", "ch", "wet"]


def test_a_visit_without_a_row_or_a_result_was_not_made():
    log = visits([0, 0, 0, 0, 1, None, 1, 0, 1]).drop(index=0)
    frame = build_histories(log, detected="toads")
    assert frame["ch"].tolist() == [".00", "01.", "101"]
    assert "Not surveyed: 2 of 9" in str(frame)


def test_animals_were_not_caught_before_their_first_row():
    log = pd.DataFrame({"id": list("aaabb"), "occasion": [1, 2, 3, 2, 3], "seen": [1, 0, 1, 1, 0]})
    log["site"] = ["N", None, "S", "S", None]
    assert build_histories(log, detected="seen", state="site")["ch"].tolist() == ["N0S", "0S0"]
    caught = log[log["seen"] == 1]
    assert build_histories(caught, detected="seen", covariates=[])["ch"].tolist() == ["101", "010"]


def test_covariates_that_vary_by_visit():
    log = visits(temp=range(10, 19), area=np.repeat([1, 2, 3], 3)).drop(index=4).iloc[::-1]
    frame = build_histories(log, detected="toads").set_index("id")
    assert list(frame) == ["ch", "temp1", "temp2", "temp3", "area"]
    np.testing.assert_array_equal(frame.loc["b"].iloc[1:].astype(float), [13, np.nan, 15, 2])
    frame = build_histories(log, detected=False, covariates=[], by_occasion=["temp"])
    assert frame["temp3"].tolist() == [18, 15, 12]
    with pytest.raises(PymarkError, match="'temp2' is in use"):
        build_histories(log.assign(temp2=0), detected="toads")


def test_several_columns_as_the_id():
    log = pd.concat([visits(year=2020), visits(FOUND[::-1], year=2021)])
    frame = build_histories(log, id=["id", "year"], detected="toads")
    assert frame.iloc[3].to_dict() == {"id": "a", "year": 2021, "ch": "101"}
    assert len(frame) == 6
    with pytest.warns(PymarkWarning, match="primary='year'"):
        build_histories(log, detected="toads", covariates=[])


def checks(text):
    return pd.DataFrame(map(str.split, text.split(";")), columns=["id", "date", "status"])


COLLARS = checks(
    "a 2020-05-01 alive; a 2020-05-08 alive; a 2020-05-22 dead;"
    "b 2020-05-08 alive; b 2020-05-22 alive; b 2020-05-29 alive; c 2020-05-01 alive;"
    "c 2020-05-08 alive; c 2020-05-22 missing"
)


def test_known_fates():
    frame = build_histories(COLLARS, dead="status")
    assert frame["ch"].tolist() == ["101100", "001010", "100000"]
    assert frame.attrs["time_intervals"] == [7, 14, 7]
    with pytest.warns(PymarkWarning, match="`dead`, for known fates"):
        build_histories(COLLARS, covariates=[])
    with pytest.warns(PymarkWarning) as said:
        build_histories(COLLARS.drop(index=1), dead="status")
    assert "the death of a" in str(said[0].message)


NESTS = {"FirstFound": [1, 6], "LastPresent": [9, 27], "LastChecked": [15, 27], "Fate": [1, 0]}


def test_nests_of_two_southern_seasons(saved):
    log = checks(
        "a 2019-12-20 active; a 2019-12-28 active; a 2020-01-03 failed; a 2020-01-09 failed;"
        "b 2020-12-25 active; b 2021-01-15 hatched"
    )
    built = build_histories(log, dead="status", nests=True)
    read = read_histories(
        saved(
            "id,FirstFound,LastPresent,LastChecked,Fate\n"
            "a,20/12/2019,28/12/2019,03/01/2020,failed\nb,25/12/2020,15/01/2021,15/01/2021,hatched"
        )
    )
    for frame in (built, read):
        assert frame.to_dict("list") == {"id": ["a", "b"], **NESTS}
        assert "Day 1 is 20 December of each season" in str(frame)


def test_nests_by_day_number():
    log = pd.DataFrame({"id": list("aaabbc"), "day": [1, 9, 15, 6, 27, 4], "x": [0, 0, 1, 0, 0, 1]})
    with pytest.warns(PymarkWarning, match="c was never alive"):
        frame = build_histories(log, occasion="day", dead="x", nests=True)
    assert frame.to_dict("list") == {"id": ["a", "b"], **NESTS}


@pytest.mark.parametrize(
    ("log", "arguments", "message"),
    [
        (visits(["often"] * 9), {"detected": "toads"}, "must be 0 or 1.*'often'"),
        (visits([1, 1, 0] * 3), {"dead": "toads"}, "true for dead, not for alive"),
        (visits(), {"nests": True}, "Nests need `dead`"),
        (visits(), {"dead": "toads", "detected": "toads"}, "does not go with"),
    ],
)
def test_refusals(log, arguments, message):
    with pytest.raises(PymarkError, match=message):
        build_histories(log, **arguments)


def tagged(*ids):
    tags = ["4101", "4102", "4103", "4101"]
    return pd.DataFrame({"id": [*tags, *ids], "occasion": [1, 1, 2, 2] + [1, 2] * (len(ids) // 2)})


def test_words_for_no_tag_are_left_out():
    with pytest.warns(PymarkWarning, match=r"rows 4, 5, 6, 7: 'none', 'No tag', '\?' is no id"):
        frame = build_histories(tagged("none", "none", "No tag", "?"))
    assert frame["ch"].tolist() == ["11", "10", "01"]


@pytest.mark.parametrize("id", ["sans bague", "0", "9999", "985121000000000"])
def test_an_id_unlike_the_others(id):
    with pytest.warns(PymarkWarning, match=f"the id '{id}' is unlike the others"):
        build_histories(tagged(id, id))


def test_an_id_that_is_caught_many_times_at_once():
    log = pd.DataFrame({"id": ["RW", "GB", "YY", "U", "U", "U", "U"], "occasion": [1, 2] * 3 + [1]})
    with pytest.warns(PymarkWarning, match="the id 'U'"):
        build_histories(log)


@pytest.mark.parametrize(
    "ids", [["9.85121E+14"] * 2, [9.851210123456789e17] * 2, np.float32([985121012, 985121013])]
)
def test_rounded_tag_numbers_are_refused(ids):
    with pytest.raises(PymarkError, match="has lost digits"):
        build_histories(pd.DataFrame({"id": ids, "occasion": [1, 2]}))

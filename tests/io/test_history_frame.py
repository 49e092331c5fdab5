"""What a reader understood is printed, and reaches `process_data` whatever pandas did between."""

import pickle

import pandas as pd
import pytest

import pymark as pm

SIGHTINGS = "Dragonflies\nid,2021-06-01,2021-06-04,2021-06-11\na,1,0,1\nb,0,1,1\nc,1,1,0\n"
ANIMALS = pd.DataFrame({"id": ["c", "b", "a"], "sex": ["F", "M", "F"]})


@pytest.fixture
def frame(saved):
    return pm.read_histories(saved(SIGHTINGS))


def intervals(frame, **arguments):
    return list(pm.process_data(frame, **arguments).study.layout.intervals[:-1])


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.merge(ANIMALS),
        lambda frame: ANIMALS.merge(frame),
        lambda frame: frame.join(ANIMALS.set_index("id"), on="id"),
        lambda frame: ANIMALS.join(frame.set_index("id"), on="id"),
        lambda frame: pd.concat([ANIMALS[["sex"]], frame], axis=1),
        lambda frame: pd.concat([frame, pd.DataFrame({"ch": ["100"]})]),
        lambda frame: pd.concat([pd.DataFrame({"ch": ["100"]}), frame]),
        lambda frame: frame.groupby("ch").size().reset_index(name="freq"),
        lambda frame: frame.merge(ANIMALS).assign(ch=lambda x: x["ch"].str.upper()),
        lambda frame: pickle.loads(pickle.dumps(ANIMALS.merge(frame))),
        lambda frame: pm.read_histories(ANIMALS.merge(frame)),
    ],
)
def test_intervals_survive_pandas(frame, change, tmp_path):
    assert intervals(change(frame)) == [3, 7]
    pm.write_inp(change(frame), tmp_path / "a.inp", covariates=[])
    assert pm.read_histories(tmp_path / "a.inp").attrs["time_intervals"] == [3, 7]


def test_the_user_has_the_last_word(frame):
    assert intervals(ANIMALS.merge(frame), time_intervals=[2, 2]) == [2, 2]
    frame.attrs.clear()
    assert intervals(frame) == intervals(pm.process_data(frame).source) == [1, 1]


def test_studies_with_other_intervals_are_not_joined_in_silence(frame, saved):
    both = pd.concat([frame, pm.read_histories(saved(SIGHTINGS.replace("06-11", "06-12")))])
    with pytest.warns(pm.PymarkWarning, match="differ in time_intervals"):
        pm.process_data(both)
    assert intervals(both, time_intervals=[3, 7]) == [3, 7]


def test_printing_shows_what_was_understood(frame):
    occasions = "2021-06-01, 2021-06-04, 2021-06-11"
    assert str(frame).splitlines()[5:] == [
        "data.csv: 3 animals or sites in 3 records",
        f"Occasions (3): {occasions}",
        "Intervals: 3, 7",
        "Other columns: id",
        "Set aside: line 1 (above the column names)",
    ]
    assert "Intervals: 3, 7" in frame._repr_html_()
    assert str(frame[["id"]]) == str(pd.DataFrame(frame[["id"]]))
    assert str(pm.process_data(ANIMALS.merge(frame), groups="sex")).splitlines() == [
        "<CJS data: 3 in 3 records; 3 occasions; groups F, M>",
        "Source: data.csv",
        f"Occasions: {occasions}",
        "Times: 1, 4, 11",
        "Intervals: 3, 7",
        "Seen on each occasion: 2, 2, 2",
        "Groups: F (2), M (1)",
        "Other columns, for formulas: id",
        "Set aside: line 1 (above the column names)",
    ]


def test_sessions_that_only_labels_suggest_do_not_stop_an_open_model(saved):
    frame = pm.read_histories(saved("2019_1,2019_2,2021_1,2021_2\n1,1,0,1\n0,1,1,1\n"))
    assert pm.process_data(frame, "Robust").study.sessions == (2, 2)
    with pytest.warns(pm.PymarkWarning, match="visits within sessions"):
        assert intervals(frame) == [1, 1, 1]


POOLED = pd.DataFrame({"ch": ["100", "110", "101", "111", "010"], "x": [52, 21, 9, 14, 19]})


@pytest.mark.parametrize("name", ["frequency", "count", "adults"])
def test_counts_that_are_not_named_freq(name):
    pooled = POOLED.rename(columns={"x": name})
    with pytest.warns(pm.PymarkWarning, match=rf"read_histories\(frame, freq='{name}'\)"):
        pm.process_data(pooled)
    assert pm.process_data(pm.read_histories(pooled, freq=name)).histories.freq.sum() == 115
    assert pm.process_data(pooled.assign(freq=1)).histories.freq.sum() == 5


def test_covariates_are_not_taken_for_counts():
    animals = pd.concat([POOLED, POOLED]).assign(frequency=150.12)
    assert pm.process_data(animals).histories.freq.sum() == 10


@pytest.mark.parametrize("model", ["Huggins", "CJS", "Occupancy"])
def test_an_occasion_of_zeros(model):
    frame = pd.DataFrame({"ch": ["1001", "0101", "1100"], "freq": [5, 4, 3]})
    with pytest.warns(pm.PymarkWarning, match="Nothing was detected on occasion 3"):
        pm.process_data(frame, model)
    dotted = pm.process_data(frame.assign(ch=["10.1", "01.1", "11.0"]), model)
    assert "Seen on each occasion: 8, 7, 0, 9" in str(dotted)


@pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
def test_a_fit_of_what_was_read_is_saved_and_printed(frame, tmp_path):
    pm.mark(frame.assign(freq=[20, 30, 25])).save(tmp_path / "a.pymark")
    assert "Intervals: 3, 7" in str(pm.load(tmp_path / "a.pymark").data)

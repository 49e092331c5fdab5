import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymark as pm
from pymark.archive.container import read_archive, write_archive
from pymark.archive.plain_tables import frame_from_plain, frame_to_plain

DAYS = pd.to_datetime(["2020-03-01 12:30", None, "1890-01-01 00:00"])
COLUMNS = {
    "text": ["007", None, "é\0😀"],
    "strings": pd.array(["a", None, ""], dtype="string"),
    "floats": [np.nan, -np.inf, 0.1],
    "small": np.array([1, 2, 3], np.float32),
    "unsigned": np.array([0, 1, 2**64 - 1], np.uint64),
    "booleans": [True, False, True],
    "nullable": pd.array([2**62 + 1, None, 3], dtype="Int64"),
    "nullable booleans": pd.array([True, None, False], dtype="boolean"),
    "nullable floats": pd.array([0.5, None, 1], dtype="Float32"),
    "numeric levels": pd.Categorical([3, 1, None], [3, 2, 1], ordered=True),
    "boolean levels": pd.Categorical([True, False, None]),
    "mixed levels": pd.Categorical([1, "1", 2.5], [1, "1", 2.5]),
    "bins": pd.cut([0.5, 2, 9], [0, 1, 3]),
    "date levels": pd.Categorical(DAYS),
    "dates": DAYS,
    "zoned": DAYS.tz_localize("Pacific/Auckland"),
    "spans": pd.to_timedelta([1, None, 3], "D"),
    "months": DAYS.to_period("M"),
    "sparse": pd.arrays.SparseArray([0, 1, 0]),
    "objects": [dt.date(2020, 1, 2), Decimal("1.10"), (1, b"x")],
    "more objects": [dt.datetime(2020, 1, 2, 3), dt.time(4, 5), {"$": [pd.NA is None], 2: None}],
    "gaps": pd.Series([True, np.nan, "x"], dtype=object),
}


def through_file(value, folder):
    write_archive(folder / "a", {"value": value})
    return read_archive(folder / "a")["value"]


def assert_returns(frame, folder):
    found = frame_from_plain(through_file(frame_to_plain(frame), folder))
    pd.testing.assert_frame_equal(found, frame, check_exact=True, check_index_type=True)


@pytest.mark.parametrize("name", COLUMNS)
def test_columns(tmp_path, name):
    frame = pd.DataFrame({name: COLUMNS[name]})
    assert_returns(frame, tmp_path)
    assert_returns(frame.iloc[:0], tmp_path)


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(9, 3, -2, name="n"),
        pd.Index([5, 5, 1]),
        pd.Index(["a", None, 1.5], name=("x", 1)),
        pd.Index([(1, 2), (3,), "a"], tupleize_cols=False),
        pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]], names=["site", None]),
        pd.CategoricalIndex(COLUMNS["bins"]),
        DAYS,
    ],
)
def test_labels(tmp_path, labels):
    assert_returns(pd.DataFrame(np.eye(3), index=labels, columns=labels), tmp_path)


def test_an_unknown_object_is_kept_as_text(tmp_path):
    with pytest.warns(pm.PymarkWarning, match="Path only as text"):
        assert through_file([tmp_path], tmp_path) == [str(tmp_path)]


_SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.dates()
_KEYS = st.sampled_from(["$", "value", "a", 1, None])


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.recursive(_SCALARS, lambda x: st.lists(x) | st.tuples(x, x) | st.dictionaries(_KEYS, x)))
def test_values_read_back(tmp_path_factory, value):
    assert repr(through_file(value, tmp_path_factory.getbasetemp())) == repr(value)

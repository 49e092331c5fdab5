"""What pymark does with warnings in one thread changes nothing in another, or afterwards."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import pymark as pm
from pymark.errors import foreign_warnings_ignored, warn, warnings_to


def in_another_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(function, *arguments).result()


def test_warnings_are_diverted_in_one_thread():
    diverted = []
    with pytest.warns(pm.PymarkWarning) as raised:  # noqa: PT031
        with warnings_to(diverted.append):
            warn("here")
            in_another_thread(warn, "there")
        warn("after")
    assert (diverted, [str(each.message) for each in raised]) == (["here"], ["there", "after"])


def test_foreign_warnings_are_ignored_in_one_thread():
    with pytest.warns(UserWarning) as raised:  # noqa: PT030, PT031
        with foreign_warnings_ignored():
            warnings.warn("here", stacklevel=1)
            warn("pymark's own")
            in_another_thread(warnings.warn, "there")
        warnings.warn("after", stacklevel=1)
    assert [str(each.message) for each in raised] == ["pymark's own", "there", "after"]


def test_blocks_that_overlap_leave_the_filters_as_they_were():
    before = list(warnings.filters)
    first, second = foreign_warnings_ignored(), foreign_warnings_ignored()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    second.__exit__(None, None, None)
    assert warnings.filters == before

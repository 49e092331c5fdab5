"""The counts of mark-resight, and the areas and fixes of density, in .inp files and commands."""

import argparse

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pymark as pm
from pymark.cli.data_flags import add_data_flags, processed_data

SKINKS = """03+0 1 0;
..02 1 0;
+0-0 0 2;
0104 0 1;
unmarked seen group = 2; 21 19;
Unmarked Seen Group=1;
30 35;
Known Marks Group=1; 1 2; Known Marks Group=2; 3 0;
Marked Unidentified Group=2; 1 0;
"""
IN_SORTED_ORDER = {
    "Unmarked Seen": [[21, 19], [30, 35]],
    "Known Marks": [[3, 0], [1, 2]],
    "Marked Unidentified": [[1, 0], [0, 0]],
}


def read(tmp_path, text, *arguments, **named):
    (path := tmp_path / "data.inp").write_text(text)
    return pm.convert_inp(path, *arguments, **named)


def test_counts_stay_with_their_groups_through_sorting_and_writing(tmp_path):
    frame = read(tmp_path, SKINKS, {"site": ["west", "east"]})
    pm.write_inp(frame, tmp_path / "again.inp")
    assert "Unmarked Seen Group=1;\n21 19;" in (tmp_path / "again.inp").read_text()
    for each in (frame, pm.read_histories(tmp_path / "again.inp")):
        assert pm.process_data(each, "PoissonMR", groups="site").arguments["counts"] == (
            IN_SORTED_ORDER
        )
    with pytest.raises(pm.PymarkError, match=r"Give groups=\['site'\]"):
        pm.process_data(frame, "PoissonMR")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("21 19;", "21;", "line 6: 2 counts follow"),
        ("21 19;", "21 x;", "line 5: Unmarked Seen must be followed by numbers"),
        ("group = 2", "group = 3", "no group 3"),
        ("group = 2", "group = 1", "repeats line 5"),
        ("Known Marks Group=2; 3 0;", "", "no 'Known Marks Group=2;'"),
        ("Seen Group=1;", "Seen Group=1", "with its semicolon"),
    ],
)
def test_faulty_statements_are_named(tmp_path, old, new, words):
    with pytest.raises(pm.PymarkError, match=words):
        read(tmp_path, SKINKS.replace(old, new), 2)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("Areas 0.8 1.5;\n110 5 10 1 0;\n011 4 9 0 2;\n", {}),
        ("110 5 10 1 0;\n011 . . 0 2;\n", {}),
        ("110 5 10 1 0;\n011 4 9 0 2;\n", {"telemetry": True}),
    ],
)
def test_fixes_follow_the_history(tmp_path, text, named):
    frame = read(tmp_path, text, ["b", "a"], **named)
    assert frame.loc[0, ["TotalIn", "TotalLocations", "freq"]].tolist() == [5, 10, 1]
    areas = None if "Areas" in text else {"a": 1.5, "b": 0.8}
    pm.write_inp(frame, tmp_path / "again.inp", areas=areas)
    data = pm.process_data(pm.read_histories(tmp_path / "again.inp"), "Densitypc", groups="group")
    second = [0, 0] if ". ." in text else [4, 9]
    assert_array_equal(data.histories.extra, [[5, 10, 0.8], [*second, 1.5]])


def test_the_commands_take_counts_and_areas(tmp_path):
    path, parser = tmp_path / "data.csv", argparse.ArgumentParser()
    add_data_flags(parser)
    frame = pd.DataFrame({"ch": ["110", "011"], "site": ["a", "b"], "TotalIn": [3, np.nan]})
    frame.assign(TotalLocations=[5, np.nan]).to_csv(path, index=False)

    def arguments(*flags):
        return processed_data(parser.parse_args([str(path), "--groups=site", *flags])).arguments

    counts = ["--counts", "Unmarked Seen=9", "--counts", "Unmarked Seen=7"]
    assert arguments("--model=LogitNormalMR", *counts)["counts"] == {"Unmarked Seen": [[9], [7]]}
    given = arguments("--model=Densitypc", "--areas=2,3", "--use-observed")
    assert (given["areas"], given["use_observed"]) == ([2, 3], True)

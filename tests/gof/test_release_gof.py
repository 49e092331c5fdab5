import numpy as np
import pandas as pd
import pytest
from gof.recapture_simulator import as_frame, simulate_states
from pandas.testing import assert_frame_equal
from scipy import stats

from pymark import build_time_intervals, process_data
from pymark.errors import PymarkError, PymarkWarning
from pymark.gof.m_array import m_array
from pymark.gof.release_tests import release_gof


@pytest.fixture(scope="module")
def frame():
    return as_frame(*simulate_states(np.random.default_rng(3), loss=0.05))


@pytest.fixture(scope="module")
def plain(frame):
    return release_gof(process_data(frame))


def test_one_table_by_hand_leaves_out_the_lost():
    frame = pd.DataFrame({"ch": ["111", "110", "011", "010", "110"], "freq": [30, 10, 20, 20, -50]})
    tests = release_gof(process_data(frame))
    chi2 = 16 / 3
    p = stats.chi2.sf(chi2, 1)
    assert tests.table.loc["3.SR"].tolist() == pytest.approx([chi2, 1, p, chi2, chi2**0.5, p / 2])
    assert tests.chat == pytest.approx(chi2)
    assert tests.table.df.tolist() == [1, 0, 0, 0, 1]
    assert tests.table.loc["2.CT", ["p", "chat", "z"]].isna().all()
    assert tests.release.loc["TEST3", "p"] == pytest.approx(
        stats.fisher_exact([[30, 10], [20, 20]]).pvalue
    )


def test_trap_happiness_by_hand_is_negative_and_two_sided():
    frame = pd.DataFrame({"ch": ["1010", "1001", "1110", "1101"], "freq": [20, 20, 30, 10]})
    row = release_gof(process_data(frame)).table.loc["2.CT"]
    assert (row.z, row.p_z) == pytest.approx((-((16 / 3) ** 0.5), stats.chi2.sf(16 / 3, 1)))


def test_memory_by_hand_ignores_a_state_never_seen():
    frame = pd.DataFrame({"ch": ["AAA", "AAC", "CAA", "CAC"], "freq": [30, 10, 20, 20]})
    tests = release_gof(process_data(frame, model="Multistrata", strata_labels=["A", "B", "C"]))
    memory = tests.details.query("test == 'WBWA'").set_index("stratum")
    assert memory.chi2.to_dict() == pytest.approx({"A": 16 / 3, "C": 0})
    assert tests.release is None


def test_a_site_left_unvisited_is_not_read_as_trap_dependence():
    seen, lost = simulate_states(np.random.default_rng(4), n_states=2, marked=600)
    seen[seen[:, 2] == 2, 2] = 0
    kept = seen.any(axis=1)
    tests = release_gof(process_data(as_frame(seen[kept], lost[kept], "0AB"), model="Multistrata"))
    mixtures = tests.details.query("test == 'M.ITEC'").set_index("time")
    assert mixtures.method.to_dict() == {2: "chi-square", 3: "none", 4: "chi-square"}
    assert tests.table.loc["Total", "p"] > 0.01


def test_groups_add_up_and_print_escaped(frame, plain):
    both = pd.concat([frame.assign(site="<a>"), frame.assign(site="b")], ignore_index=True)
    tests = release_gof(process_data(both, groups=["site"]))
    assert_frame_equal(tests.by_group.loc["<a>"], plain.table)
    assert_frame_equal(tests.release[["chi2", "df"]], 2 * plain.release[["chi2", "df"]])
    assert tests.table.z["3.SR"] == pytest.approx(2**0.5 * plain.table.z["3.SR"])
    assert all(word in repr(tests) for word in ("TEST2", "3.SR", "<a>", f"{tests.chat:.3f}"))
    assert "&lt;a&gt;" in tests._repr_html_()
    assert "<a>" not in tests._repr_html_()


def test_pooled_records_give_the_same_tests(frame, plain):
    pooled = frame.value_counts().reset_index()
    pooled = pd.DataFrame({"ch": pooled.ch, "freq": pooled.freq * pooled["count"]})
    assert_frame_equal(release_gof(process_data(pooled)).details, plain.details)


def test_an_occasion_that_a_group_skipped_is_left_out(frame, plain):
    early = frame.assign(ch=frame.ch.str[:2] + "." + frame.ch.str[2:], site="early")
    late = frame.assign(ch=frame.ch + ".", site="late")
    tests = release_gof(process_data(pd.concat([early, late], ignore_index=True), groups=["site"]))
    for site in ("early", "late"):
        assert_frame_equal(tests.by_group.loc[site], plain.table)
    assert tests.details.query("group == 'early' and test == '3.SR'").time.tolist() == [2, 4, 5, 6]


def test_dots_before_marking_or_after_loss_do_not_matter(frame, plain):
    dotted = frame.ch.str.replace("^0+", lambda zeros: "." * len(zeros[0]), regex=True)
    ended = dotted.str.replace("0+$", lambda zeros: "." * len(zeros[0]), regex=True)
    tests = release_gof(process_data(frame.assign(ch=dotted.where(frame.freq > 0, ended))))
    assert_frame_equal(tests.table, plain.table)


def test_dots_for_some_marked_animals_are_refused(frame):
    uneven = pd.concat([frame, pd.DataFrame({"ch": ["11.010"], "freq": 1})], ignore_index=True)
    with pytest.raises(PymarkError, match=r"At time 3, some marked.*bootstrap_gof"):
        release_gof(process_data(uneven))


def test_fractional_frequencies_warn(frame):
    data = process_data(frame.assign(freq=frame.freq * 1.5))
    with pytest.warns(PymarkWarning, match="fractional"):
        release_gof(data)


@pytest.mark.parametrize(
    ("histories", "message"),
    [(["11", "10"], "at least 3 occasions"), (["100", "010"], "Too few marked animals")],
)
def test_data_with_nothing_to_test_are_refused(histories, message):
    with pytest.raises(PymarkError, match=f"{message}.*bootstrap_gof"):
        release_gof(process_data(pd.DataFrame({"ch": histories})))


@pytest.mark.parametrize(
    ("model", "histories"),
    [
        ("Known", ["101010", "101100"]),
        ("Recovery", ["100100", "001000"]),
        ("Occupancy", ["101", "000"]),
        ("Closed", ["101", "011"]),
    ],
)
@pytest.mark.parametrize("function", [release_gof, m_array])
def test_other_kinds_of_data_are_sent_to_the_bootstrap(function, model, histories):
    data = process_data(pd.DataFrame({"ch": histories}), model=model)
    with pytest.raises(PymarkError, match=f"{model} data.*bootstrap_gof"):
        function(data)


def test_dead_recoveries_are_ignored(frame, plain):
    pairs = frame.ch.map(lambda history: "0".join(history) + "0")
    found_dead = (frame.freq > 0) & (frame.index % 3 == 0)
    pairs = pairs.mask(found_dead, pairs.str[:-1] + "1")
    tests = release_gof(process_data(frame.assign(ch=pairs), model="Burnham"))
    assert_frame_equal(tests.details, plain.details)


def robust(frame, *extra):
    doubled = frame.ch.map(lambda history: "".join("0" + code for code in history))
    records = pd.DataFrame({"ch": [*doubled, *extra], "freq": [*frame.freq, *[1] * len(extra)]})
    return process_data(records, model="Robust", time_intervals=build_time_intervals(6, 2))


@pytest.mark.filterwarnings("ignore:Nothing was detected")
def test_a_robust_design_is_read_by_primary_period(frame, plain):
    assert_frame_equal(release_gof(robust(frame)).details, plain.details)
    assert_frame_equal(m_array(robust(frame)), m_array(process_data(frame)))


@pytest.mark.filterwarnings("ignore:Nothing was detected")
def test_uneven_dots_in_a_robust_design(frame):
    with pytest.warns(PymarkWarning, match="At time 2, .*fewer secondary occasions"):
        release_gof(robust(frame, "10.010000000"))
    with pytest.raises(PymarkError, match="At time 2, some marked"):
        release_gof(robust(frame, "10..10000000"))

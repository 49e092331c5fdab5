"""The labels of real values tell them apart, in tables, summaries and figures."""

import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, birds, movers, quietly
from matplotlib.figure import Figure

import pymark as pm

RESULTS = ["parameter", "estimate", "se", "lcl", "ucl", "fixed", "note"]


def lines(fit, parameter):
    """The labels that each row has, and its estimate."""
    real = fit.real[fit.real.parameter == parameter]
    return [(row.drop(RESULTS).dropna().to_dict(), row.estimate) for _, row in real.iterrows()]


def assert_labels_give_every_cell(fit, parameter):
    """A cell's value is that of the rows which name it most closely."""
    listed = lines(fit, parameter)
    assert len({tuple(labels.items()) for labels, _ in listed}) == len(listed)
    for _, cell in pm.get_real(fit, parameter).iterrows():
        naming = [x for x in listed if all(cell[name] == level for name, level in x[0].items())]
        closest = [x for x in naming if not any(x[0].keys() < y[0].keys() for y in naming)]
        assert cell.estimate in [pytest.approx(value) for _, value in closest]
        assert np.ptp([value for _, value in closest]) < 1e-12


def with_fixed(data, parameter, where, formula="~1", **design):
    ddl = pm.make_design_data(data, {parameter: design})
    ddl[parameter]["fix"] = np.where(where(ddl[parameter]), 0.25, np.nan)
    return quietly(data, ddl, model_parameters={parameter: formula}, starts=1)


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        (lambda t: t.time == 3, [{}, {"time": 3}]),
        (lambda t: t.time != 3, [{}, {"time": 3}]),
        (lambda t: (t.time == 3) & (t.sex == "M"), [{}, {"sex": "M", "time": 3}]),
        (
            lambda t: (t.time == 3) | (t.sex == "M"),
            [{"sex": "F"}, {"sex": "F", "time": 3}, {"sex": "M"}],
        ),
    ],
)
def test_fixed_cells_are_listed_as_exceptions(where, expected):
    assert [labels for labels, _ in lines(with_fixed(birds()[0], "p", where), "p")] == expected


@pytest.mark.parametrize("formula", ["~1", "~sex", "~Time", "~temp"])
@pytest.mark.parametrize(
    "where",
    [
        lambda t: (t.Time % 2 == 0) == (t.sex == "F"),
        lambda t: (t.Cohort == 1) & (t.Time > 2),
        lambda t: np.random.default_rng(1).random(len(t)) < 0.3,
    ],
)
def test_any_pattern_of_fixed_cells_can_be_read_back(where, formula):
    assert_labels_give_every_cell(with_fixed(birds()[0], "Phi", where, formula), "Phi")


def test_a_fixed_transition_sets_its_siblings_apart():
    def where(t):
        return (t.stratum == "A") & (t.tostratum == "B") & (t.time == 2)

    fit = with_fixed(movers()[0], "Psi", where)
    assert len(lines(fit, "Psi")) == 6 + 2
    assert_labels_give_every_cell(fit, "Psi")


def test_cells_within_one_bin_of_time_are_told_apart():
    fit = with_fixed(birds()[0], "Phi", lambda t: t.Time == 1, time_bins=[0, 3, 6])
    assert len(lines(fit, "Phi")) <= 3
    assert_labels_give_every_cell(fit, "Phi")


def test_a_value_fixed_in_many_scattered_cells_is_listed_once():
    sites = pd.DataFrame({"site": range(30), "freq": 10})
    frame = pm.simulate(pm.study_design("CJS", sites, occasions=6), {"Phi": 0.7, "p": 0.5}, seed=1)
    data = pm.process_data(frame, groups="site")
    fit = with_fixed(data, "p", lambda t: (t.site.astype(int) + t.Time) % 3 == 0)
    assert [labels for labels, _ in lines(fit, "p")] == [{"fixed_at": 0.25}, {}]


def printed_names(fit, stem):
    return [line.split("  ")[0] for line in str(fit).splitlines() if line.startswith(stem)]


def test_close_times_are_printed_and_drawn_apart():
    frame = birds()[0].frame[["ch"]]
    data = pm.process_data(frame, begin_time=41654, time_intervals=[1 / 365] * 5)
    fit = quietly(data, model_parameters={"Phi": {"fixed": 1}, "p": "~time"})
    assert len(set(printed_names(fit, "p["))) == 5
    ax = fit.plot("p", ax=Figure().subplots())
    assert len({each.get_text() for each in ax.get_xticklabels()}) == 5


def test_long_names_that_differ_in_the_middle_are_printed_apart():
    frame = birds()[0].frame
    place = "a meadow by the long river, " + frame.sex.astype(str) + ", on the northern bank"
    fit = quietly(
        frame[["ch"]].assign(place=place), groups="place", model_parameters={"p": "~0+place"}
    )
    assert len(set(printed_names(fit, "p["))) == len(set(printed_names(fit, "p:"))) == 2


def test_close_series_are_named_apart():
    at = {"weight": [20.001, 20.002]}
    ax = bird_fit("~weight").plot("Phi", "time", at=at, by="weight", ax=Figure().subplots())
    assert [each.get_text() for each in ax.get_legend().get_texts()] == ["20.001", "20.002"]


def test_a_fixed_cohort_is_named_without_its_ages():
    fit = with_fixed(birds()[0], "p", lambda t: t.cohort == 2, age_bins=[0, 1, 2, 3, 4, 5])
    assert [labels for labels, _ in lines(fit, "p")] == [{}, {"cohort": 2}]

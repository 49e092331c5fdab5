"""The occupancy types against sums over everything that is hidden, and their codes and messages."""

import itertools
import math

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp
from stated_values import chances, design_of

import pymark as pm
from pymark.data.observations.observation import Decoded
from pymark.design.cells import label, lay_out
from pymark.engine.runtime.devices import computing
from pymark.models import find_model

SEASONS = [0, 1, 0, 0, 2, 0]


def trials(visits, p):
    """`p` is a chance, or one for each visit."""
    each = np.broadcast_to(p, len(visits))
    return math.prod({"1": x, "0": 1 - x, ".": 1}[h] for h, x in zip(visits, each, strict=True))


def over_paths(seasons, first, move, emit):
    """`move` and `emit` also take the number of the season."""
    return sum(
        first[path[0]]
        * math.prod(move(t, path[t - 1])[path[t]] for t in range(1, len(path)))
        * math.prod(emit(t, state, seasons[t]) for t, state in enumerate(path))
        for path in itertools.product(range(len(first)), repeat=len(seasons))
    )


def turnover(t, occupied):
    return (0.3, 0.7) if occupied else (0.8, 0.2)


TURNOVER = {"Psi": 0.6, "Epsilon": 0.3, "Gamma": 0.2}


def test_three_classes_are_drawn_anew_in_each_season():
    sites = [("10", "0.1", "00"), ("..", "000", "11"), ("00", "000", "0.")]

    def p(season, visit, kind):
        return 0.2 * kind + 0.05 * visit + 0.03 * season

    def emit(t, occupied, visits):
        rates = [occupied * p(t, np.arange(len(visits)) + 1, kind) for kind in (1, 2, 3)]
        return np.dot([0.1, 0.2, 0.7], [trials(visits, each) for each in rates])

    values = TURNOVER | {
        "pi": lambda row: 0.1 * row.mixture,
        "p": lambda row: p([1, 2, 4].index(row.session), row.time, row.mixture),
    }
    found = chances(
        list(map("".join, sites)), "RDOccupHetEG", values, time_intervals=SEASONS, mixtures=3
    )
    assert_allclose(found, [over_paths(each, (0.4, 0.6), turnover, emit) for each in sites])


def test_seasons_of_unequal_numbers_of_samples():
    sites = [(["10", "00"], ["00", "..", "1."]), (["00", "0."], ["00", "00", "00"])]

    def emit(t, occupied, samples):
        theta = occupied * (0.3 + 0.1 * np.arange(1, 4) + 0.05 * t)
        p = 0.1 * np.arange(1, 7).reshape(3, 2)
        return math.prod(
            theta[k] * trials(each, p[k]) + (1 - theta[k]) * trials(each, 0)
            for k, each in enumerate(samples)
        )

    values = TURNOVER | {
        "Theta": lambda row: 0.3 + 0.1 * row.time + 0.05 * (row.session - 1),
        "p": lambda row: 0.1 * row.time,
    }
    histories = ["".join(first + second) for first, second in sites]
    gaps = pm.build_time_intervals(2, [4, 6])
    found = chances(histories, "RDMultScalOcc", values, time_intervals=gaps, mixtures=2)
    assert_allclose(found, [over_paths(each, (0.4, 0.6), turnover, emit) for each in sites])


def test_a_covariate_of_each_sample_goes_with_theta():
    frame = pd.DataFrame({"ch": ["1000001000", "0000110000"]})
    frame = frame.assign(**{f"depth{k}": [k, -k] for k in range(1, 6)})
    gaps = pm.build_time_intervals(2, [4, 6])
    design = design_of(
        frame, {"Theta": "~depth"}, model="RDMultScalOcc", time_intervals=gaps, mixtures=2
    )
    assert "depth1 at session 1 time 1 ... depth5 at session 2 time 3" in design.notes[0]


def test_arrival_and_departure():
    arrive, leave, p = [0.1, 0.2, 0.3, 0.4], [0.15, 0.3, 0.45, 1], np.array([0.2, 0.3, 0.4, 0.5])
    sites = ["0110", "1.01", "000.", "0001"]

    def chance(visits):
        stays = [
            arrive[a]
            * np.prod(1 - np.array(leave[a:b]))
            * leave[b]
            * trials(visits, p * np.isin(range(4), range(a, b + 1)))
            for a, b in itertools.combinations_with_replacement(range(4), 2)
        ]
        return 0.7 * sum(stays) + 0.3 * trials(visits, 0)

    values = {
        "Psi": 0.7,
        "p": lambda row: p[row.time - 1],
        "pent": lambda row: arrive[row.time - 2],
        "d": lambda row: leave[row.time - 1],
    }
    assert_allclose(chances(sites, "OccRelClos", values), list(map(chance, sites)))


def test_three_occupied_states():
    sites = [("13", "0.2", "00"), ("00", "000", ".."), ("21", "330", "01")]

    def seen(observed, true):
        return 0.05 * observed + 0.04 * true

    def moves(t, origin):
        row = [0.05 + 0.03 * origin + 0.04 * to + 0.01 * t for to in range(4)]
        row[origin] += 1 - sum(row)
        return row

    def emit(t, true, visits):
        row = [seen(observed, true) * (observed <= true) for observed in (1, 2, 3)]
        return math.prod([1 - sum(row), *row][int(each)] for each in visits if each != ".")

    values = {
        "Phi0": lambda row: 0.1 * int(row.stratum),
        "Psi": lambda row: moves([1, 2, 4].index(row.time), int(row.stratum))[int(row.tostratum)],
        "p": lambda row: seen(int(row.stratum), int(row.tostratum)),
    }
    found = chances(list(map("".join, sites)), "RDMSOccupancy", values, time_intervals=SEASONS)
    assert_allclose(found, [over_paths(each, (0.4, 0.1, 0.2, 0.3), moves, emit) for each in sites])


def test_two_species_over_seasons():
    sites = [(["10", "01"], ["00", "..", "11"], ["01", "00"]), (["00"] * 2, ["00"] * 3, ["10"] * 2)]
    names = [each.name for each in find_model("RD2SpGEConOcc").parameters]
    v = dict(zip(names, np.linspace(0.1, 0.85, len(names)), strict=True))
    states = ["00", "10", "01", "11"]

    def pair(code, a, b_with_a, b_without):
        return trials(code, [a, b_with_a if code[0] == "1" else b_without])

    def moves(t, origin):
        next_year = {
            "11": (1 - v["EpsilonAB"], 1 - v["EpsilonBA"]),
            "10": (1 - v["EpsilonA"], v["GammaBA"]),
            "01": (v["GammaAB"], 1 - v["EpsilonB"]),
            "00": (v["GammaA"], v["GammaB"]),
        }
        return [trials(to, next_year[states[origin]]) for to in states]

    def emit(t, state, visits):
        rates = [(0, 0, 0), (v["pA"], 0, 0), (0, 0, v["pB"]), (v["rA"], v["rBA"], v["rBa"])][state]
        return math.prod(pair(each, *rates) for each in visits)

    first = [pair(each, v["PsiA"], v["PsiBA"], v["PsiBa"]) for each in states]
    histories = ["".join(itertools.chain(*each)) for each in sites]
    found = chances(histories, "RD2SpGEConOcc", v, time_intervals=SEASONS)
    assert_allclose(found, [over_paths(each, first, moves, emit) for each in sites])


def test_three_species_with_a_missed_visit():
    f = dict(zip(["a", "b", "ab", "c", "ac", "bc", "abc"], np.linspace(-1, 0.8, 7), strict=True))
    sites = {
        "05..04": ["1.0", "0.0", "1.1"],
        "000000": ["000"] * 3,
        "070200": ["100", "110", "100"],
    }
    odds = {
        there: np.exp(sum(x for members, x in f.items() if set(members) <= set(there)))
        for there in ["", *f]
    }

    def chance(by_species):
        own = list(zip("abc", by_species, (0.2, 0.4, 0.6), strict=True))
        given = [math.prod(trials(h, p * (name in there)) for name, h, p in own) for there in odds]
        return np.average(given, weights=list(odds.values()))

    values = {"f": lambda row: [*f.values()][row.mixture - 1], "p": lambda row: 0.2 * row.mixture}
    assert_allclose(chances(list(sites), "NSpeciesOcc", values), list(map(chance, sites.values())))


def log_probabilities(model, histories, values):
    """(values, histories) for rows of r, Lambda and VarAdd, in one kernel."""
    frame = pd.DataFrame({"ch": histories * len(values)})
    data = pm.process_data(frame, model)
    reals = dict(
        zip(("r", "Lambda", "VarAdd"), np.repeat(values, len(histories), 0).T, strict=True)
    )
    reals = {each.name: reals[each.name] for each in data.model.parameters}
    with computing():
        likelihood = jax.jit(data.model.likelihood, static_argnums=2)
        found = likelihood(reals, data.encounters, data.study.layout).log_prob
    return np.asarray(found).reshape(len(values), -1)


# Few animals and many; no tail, and one of tens of thousands; and detection of nearly 0 and 1.
ABUNDANCES = [
    (0.3, 2, 0),
    (0.3, 2, 5),
    (0.999, 0.01, 1),
    (0.02, 45, 0),
    (0.01, 120, 30),
    (0.004, 300, 3e4),
    (0.001, 20, 4e4),
    (1e-4, 9000, 0),
    (1e-4, 4000, 1e6),
]


def summed_directly(mean, added, log_given):
    number = np.arange(int(mean + 60 * np.sqrt(mean + added) + 60 * added / mean) + 2000)
    prior = stats.nbinom(mean**2 / added, mean / (mean + added)) if added else stats.poisson(mean)
    return logsumexp(prior.logpmf(number) + log_given(number))


@pytest.mark.parametrize("model", ["OccupRNPoisson", "OccupRNNegBin"])
def test_the_sum_over_abundance_of_detections_loses_no_tail(model):
    values = [each for each in ABUNDANCES if model == "OccupRNNegBin" or not each[2]]
    histories = ["0" * 30, "1" * 30, "1" + "." * 29, "110" * 10, "1" * 29 + "0"]

    def expected(r, mean, added, visits):
        found, missed = visits.count("1"), visits.count("0")

        def given(number):
            blank = number * np.log1p(-r)
            return found * np.log(np.maximum(-np.expm1(blank), 1e-300)) + missed * blank

        return summed_directly(mean, added, given)

    wanted = [[expected(*each, visits) for visits in histories] for each in values]
    assert_allclose(log_probabilities(model, histories, values), wanted, atol=1e-8)


def test_the_sum_over_abundance_of_counts_loses_no_tail():
    counts = [[0, 0, 0], [1, 0, 2], [3, 3, 3], [99, 80, 91], [40]]

    def expected(r, mean, added, own):
        return summed_directly(mean, added, lambda x: sum(stats.binom.logpmf(y, x, r) for y in own))

    histories = ["".join(f"{y:02d}" for y in own).ljust(6, ".") for own in counts]
    wanted = [[expected(*each, own) for own in counts] for each in ABUNDANCES[:-3]]
    found = log_probabilities("OccupRNegBin", histories, ABUNDANCES[:-3])
    assert_allclose(found, wanted, atol=1e-8)


def test_counts_that_do_not_go_together_have_no_finite_optimum():
    frame = pd.DataFrame({"ch": ["0300", "0003", "0102", "0201", "0101"], "freq": 6})
    with pytest.warns(pm.PymarkWarning, match="no finite optimum"):
        assert not pm.mark(frame, model="OccupRPoisson").converged


@pytest.mark.parametrize(
    ("model", "ch", "arguments"),
    [
        ("2SpecOccup", "001001..11", {}),
        ("NSpeciesOcc", "0063..12", {}),
        ("OccupRPoisson", "0099..07", {}),
        ("RDMSOccupancy", "0b.a", {"strata_labels": "ab", "time_intervals": [0, 1, 0]}),
    ],
)
def test_codes_are_written_as_they_were_read(model, ch, arguments):
    data = pm.process_data(pd.DataFrame({"ch": [ch]}), model, **arguments)
    decoded = Decoded(data.histories.live, data.histories.dead, data.study.states)
    assert list(data.model.history.encode(decoded)["ch"]) == [ch]


TWO = {"time_intervals": [0, 1, 0]}


@pytest.mark.parametrize(
    ("model", "ch", "arguments", "message"),
    [
        ("2SpecConOccup", "101.", {}, "unknown code '1.'.*10 \\(species A\\)"),
        ("2SpecConOccup", "10100", {}, "5 characters.*two a visit"),
        ("NSpeciesOcc", "0008", {"mixtures": 3}, "unknown code '08'.*00 to 07 for 3 species"),
        ("NSpeciesOcc", "0001", {"mixtures": 7}, "7 species exceed"),
        ("OccupRPoisson", "01-1", {}, "a count from 00 to 99"),
        ("MSOccupancy", "0130", {}, "unknown code '3'"),
        ("RDMSOccRepro", "0120", TWO | {"strata_labels": "123"}, "two occupied states"),
        ("MultScalOcc", "0110", {}, "number of replicates"),
        ("MultScalOcc", "01101", {"mixtures": 2}, "not two or more samples of 2"),
        ("MultScalOcc", "011010", {"time_intervals": [0, 1, 0, 0, 0]}, "must be one sample"),
        ("RDMultScalOcc", "0110", TWO | {"mixtures": 3}, "whole samples of 3"),
    ],
)
def test_what_cannot_be_read_is_refused(model, ch, arguments, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.process_data(pd.DataFrame({"ch": [ch]}), model, **arguments)


def test_an_interaction_of_species_may_be_left_out_of_a_formula():
    data = pm.process_data(pd.DataFrame({"ch": ["0301", "0002"]}), "NSpeciesOcc")
    ddl = pm.make_design_data(data)
    ddl["f"]["alone"] = ddl["f"].mixture.isin([1, 2]) * 1
    design = design_of(data, {"f": "~-1 + alone"}, ddl)
    assert list(design.matrix[design.blocks["f"].index, 0]) == [1, 1, 0]


def test_the_empty_state_is_no_level_where_it_has_no_cell():
    frame = pd.DataFrame({"ch": ["0120"]})
    design = design_of(frame, {"Phi0": "~stratum", "p": "~stratum"}, model="RDMSOccupancy", **TWO)
    names = [name for name in design.beta_names if not name.startswith("Psi")]
    assert names == ["Phi0:(Intercept)", "Phi0:stratum2", "p:(Intercept)", "p:stratum2"]


def test_truths_that_no_history_can_hold_are_refused():
    rates = {"pA": 0.5, "rAB": 0.2, "rAb": 0.2}
    with pytest.raises(pm.PymarkError, match=r"imply a probability of -0\.2"):
        pm.simulate(
            pm.study_design("2SpecOccup", 5, occasions=2), rates | {"PsiAB": 0.6, "PsiA": 0.4}
        )
    with pytest.raises(pm.PymarkError, match="counts up to 99"):
        pm.simulate(pm.study_design("OccupRPoisson", 5, occasions=2), {"r": 0.9, "Lambda": 500})


def test_messages_call_a_site_a_site():
    frame = pd.DataFrame({"ch": ["010", "000"], "cover": "open"})
    with pytest.raises(pm.PymarkError, match="hold no sites"):
        pm.process_data(frame.assign(freq=0), "Occupancy")
    with pytest.warns(pm.PymarkWarning, match="among the sites"):
        design_of(frame, {"Psi": "~cover"}, model="Occupancy")


@pytest.mark.parametrize(
    ("model", "arguments", "name", "column", "labels"),
    [
        ("OccRelClos", {}, "pent", "time", [2, 3, 4, 5]),
        ("RDMSOccupancy", TWO, "Phi0", "stratum", ["0", "1", "2"]),
    ],
)
def test_a_cell_found_by_subtraction_has_a_label(model, arguments, name, column, labels):
    data = pm.process_data(pd.DataFrame({"ch": ["0110"]}), model, **arguments)
    grid = next(each.grid for each in data.model.parameters if each.name == name)
    assert list(label(lay_out(grid, data), data)[column]) == labels

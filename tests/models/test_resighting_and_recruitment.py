"""Barker's types, the types with recruitment and those with effects on recoveries.

Each likelihood is held against a sum written out from its definition, with dots, losses on capture
and unequal intervals.
"""

import itertools
import math

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from stated_values import chances

import pymark as pm
from pymark.engine.runtime.devices import computing
from pymark.gof.multinomials import possible_histories
from pymark.inference.comparable import _require_same_kind
from pymark.models import find_model
from pymark.models.declaration import Members

GAPS = [2, 0.5, 1.5, 3]
TIMES = np.cumsum([1, *GAPS])
DEAD = None


def trial(code, chance):
    return {".": 1, "0": 1 - chance}.get(code, chance)


def at(period):
    """A factor that tells the periods apart."""
    return 1 - 0.1 * period


def by_period(value, shift=0):
    return lambda row: value * at(list(TIMES).index(row.time) + shift)


def normal(count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return list(zip(nodes, weights / weights.sum(), strict=True))


def between(code, survives, t):
    """Barker's table, for an animal alive at the start of interval t."""
    s, r = (0.9 * at(t)) ** GAPS[t], 0.4 * at(t)
    seen, seen_dying = (1 - (1 - x * at(t)) ** GAPS[t] for x in (0.3, 0.2))
    if survives:
        return s * {"0": 1 - seen, "1": 0, "2": seen, ".": 1}[code]
    return (1 - s) * {"0": (1 - r) * (1 - seen_dying), "1": r, "2": (1 - r) * seen_dying, ".": 1}[
        code
    ]


def barker(live, news, lost, states, move, caught):
    """Summed over paths. `caught(t)` is the chance of period t's captures, for state 0."""
    seen = [t for t, codes in enumerate(live) if "1" in codes]
    periods, total = range(seen[0], seen[-1] if lost else len(live)), 0
    for path in itertools.product([*states, DEAD], repeat=len(periods)):
        chance = 1
        for t, old, new in zip(periods, (0, *path), path, strict=False):
            if old is DEAD:
                chance *= new is DEAD and news[t] in "0."
            else:
                chance *= between(news[t], new is not DEAD, t)
            if t + 1 == len(live):
                chance *= new in (0, DEAD)
                continue
            chance *= 1 if DEAD in (old, new) else move(t)[old][new]
            chance *= caught(t + 1) if new == 0 else t + 1 not in seen
        total += chance
    return total


ANYWHERE = {"S": 0.9, "r": 0.4, "R": 0.3, "RPrime": 0.2, "F": 0.8}
ANYWHERE = {name: by_period(value) for name, value in ANYWHERE.items()}


@pytest.mark.parametrize("conventions", ["pymark", "MARK 10"])
def test_barker(conventions):
    def move(t):
        length = GAPS[t] if conventions == "pymark" else 1
        stay, away = (0.8 * at(t)) ** length, (1 - 0.35 * at(t)) ** length
        return [[stay, 1 - stay], [1 - away, away]]

    histories = ["10020010", "12000200", "0010.001", "100.1200", "10000000", "12001000", "00000012"]
    lost = [False] * 5 + [True, False]
    expected = [
        barker(h[::2], h[1::2], gone, (0, 1), move, lambda t, h=h: trial(h[2 * t], 0.6 * at(t)))
        for h, gone in zip(histories, lost, strict=True)
    ]
    # FPrime carries the label of the interval before its own.
    values = ANYWHERE | {"p": by_period(0.6), "FPrime": by_period(0.35, shift=1)}
    processing = {"time_intervals": GAPS, "conventions": conventions}
    found = chances(histories, "Barker", values, np.where(lost, -1, 1), **processing)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def session(codes, p=0.45, c=0.55):
    marked = ["1" in codes[:visit] for visit in range(len(codes))]
    return math.prod(trial(code, c if was else p) for code, was in zip(codes, marked, strict=True))


def p_star(codes):
    return 1 - session(codes.replace("1", "0"))


def test_robust_barker():
    def move(t):
        f = (0.8 * at(t)) ** GAPS[t]
        there = [(0.7 * at(t)) ** GAPS[t], 1 - (1 - 0.35 * at(t)) ** GAPS[t]]
        return [[f * a, f * (1 - a), 1 - f] for a in there] + [[0, 0, 1]]

    records = [("10 0 00 11", "0200"), ("01 1 .0 00", "2021"), ("00 1 00 0.", "0002")]
    histories, expected = [], []
    for live, news in records:
        live = live.split()
        histories.append("".join("0".join(x) + d for x, d in zip(live, news, strict=True)))
        first = next(codes for codes in live if "1" in codes)
        later = barker(live, news, False, (0, 1, 2), move, lambda t, x=live: session(x[t]))
        expected.append(session(first) / p_star(first) * later)
    values = {"aDoublePrime": by_period(0.7), "aPrime": by_period(0.35), "p": 0.45, "c": 0.55}
    intervals = [0, 2, 0.5, 0, 1.5, 0, 3]
    found = chances(histories, "RDBarkHug", ANYWHERE | values, time_intervals=intervals)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def entering(live, end, phi, growth, caught):
    """A and D, over each arrival and departure up to period `end`. `caught(t, codes)` is the chance
    of those codes for an animal that is there."""
    size = np.cumprod([1, *growth])
    arrivals = [1, *(size[:-1] * (np.array(growth) - phi))]

    def total(history):
        chance = 0
        for first, last in itertools.combinations_with_replacement(range(end + 1), 2):
            stay = math.prod(phi[first:last]) * (1 - phi[last] if last < end else 1)
            for t, codes in enumerate(history[: end + 1]):
                stay *= caught(t, codes) if first <= t <= last else "1" not in codes
            chance += arrivals[first] * stay
        return chance

    return total(live), sum(arrivals[: end + 1]) - total([x.replace("1", "0") for x in live])


LIVE, LOST = ["1010", "0.11", "0100", "1100", "1000"], [False, False, False, True, True]


def open_terms(history, lost, phi, growth, p, cut=False):
    def until(end):
        return np.array(entering(history, end, phi, growth, lambda t, x: trial(x, p * at(t))))

    own, whole = until(history.rindex("1") if lost else 3), until(3)
    # Entries after a loss could not have been this animal's, so A needs no more than `own`.
    return own[0], (own if cut else whole)[1]


def by_class(row):
    return (0.3, 0.7)[row.mixture - 1] * at(list(TIMES).index(row.time))


@pytest.mark.parametrize("model", ["PradelRecMix", "LinkBarkMix"])
def test_mixtures_are_shares_of_all_animals_or_of_those_seen(model):
    lengths, pi = np.array(GAPS[:3]), np.array([0.4, 0.6])
    growth = 1.1**lengths if model == "PradelRecMix" else 0.8**lengths + 0.3**lengths
    expected = []
    for history, lost in zip(LIVE, LOST, strict=True):
        cut = model == "PradelRecMix"
        terms = [open_terms(history, lost, 0.8**lengths, growth, p, cut) for p in (0.3, 0.7)]
        a, d = np.transpose(terms)
        expected.append(pi @ a / (pi @ d) if cut else pi @ (a / d))
    values = {"Phi": 0.8, "f": 0.3, "pi": 0.4, "p": by_class}
    processing = {"time_intervals": lengths, "conventions": "MARK"}
    found = chances(LIVE, model, values, np.where(LOST, -1, 1), **processing)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_link_barker_with_three_effects():
    lengths, expected = np.array(GAPS[:3]), np.zeros(len(LIVE))
    for (x, u), (y, v), (z, w) in itertools.product(normal(6), repeat=3):
        phi, f = expit(logit(0.8) + 0.7 * x) ** lengths, (0.3 * np.exp(0.4 * z)) ** lengths
        p = expit(logit(0.5) + y)

        def terms(history, end, phi=phi, f=f, p=p):
            return entering(history, end, phi, phi + f, lambda t, code: trial(code, p))

        for k, (history, lost) in enumerate(zip(LIVE, LOST, strict=True)):
            a = terms(history, history.rindex("1") if lost else 3)[0]
            expected[k] += u * v * w * a / terms(history, 3)[1]
    values = {"Phi": 0.8, "p": 0.5, "f": 0.3, "sigmaphi": 0.7, "sigmap": 1, "sigmaf": 0.4}
    processing = {"time_intervals": lengths, "nodes": 6}
    found = chances(LIVE, "LinkBarkRan", values, np.where(LOST, -1, 1), **processing)
    np.testing.assert_allclose(found, expected, rtol=1e-9)

    freq, tally = np.array([3.0, 2, 1, 4, 5]), np.array([0, 1, 0, 0, 0])
    frame = pd.DataFrame({"ch": LIVE, "freq": np.where(LOST, -freq, freq)})
    data = pm.process_data(frame, "LinkBarkRan", **processing)
    likelihood, layout = data.model.likelihood, data.study.layout
    distinct = likelihood.count(Members(data.encounters, freq, tally, 2), layout)
    reals = {
        each.name: np.full((*each.grid.shape(layout), 2), float(values[each.name]))
        for each in data.model.parameters
    }
    with computing():
        terms = jax.jit(likelihood.of_tallies, static_argnums=2)(reals, distinct, layout)
    np.testing.assert_allclose(terms.log_prob, np.bincount(tally, freq * np.log(expected)), 1e-9)


@pytest.mark.parametrize("conventions", ["pymark", "MARK"])
def test_robust_pradel(conventions):
    records = [("10 000 11", False), ("00 .11 00", False), ("01 010 00", True)]
    lengths, expected = np.array(GAPS[:2]), []
    for text, lost in records:
        whole = text.split()
        cut = (text[: text.rindex("1") + 1] if lost else text).split()

        def terms(live, end):
            def caught(t, codes):
                return p_star(codes) if "1" in codes else session(codes)

            return entering(live, end, 0.8**lengths, 1.1**lengths, caught)

        own = terms(cut if conventions == "MARK" else whole, len(cut) - 1)
        seen = own[1] if conventions == "MARK" else terms(whole, 2)[1]
        within = [session(x) / p_star(y) for x, y in zip(cut, whole, strict=False) if "1" in x]
        expected.append(own[0] / seen * math.prod(within))
    values = {"Phi": 0.8, "Lambda": 1.1, "p": 0.45, "c": 0.55, "f0": 10}
    histories = [text.replace(" ", "") for text, _ in records]
    processing = {"time_intervals": [0, 2, 0, 0, 0.5, 0], "conventions": conventions}
    found = chances(histories, "RDPdLClosed", values, [1, 1, -1], **processing)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_four_effects_integrated_one_at_a_time_are_their_joint_integral():
    def burnham(history, lost, s, p, r, f):
        live, dead = history[::2], history[1::2]
        first, last = live.index("1"), live.rindex("1")
        end, total = (last if lost else 4), 0
        # Alive until period `dies`, and in the study area until period `leaves`.
        for leaves, dies in itertools.combinations_with_replacement(range(last, end + 1), 2):
            if dead.find("1") not in (-1, dies) or leaves == 4:
                continue
            chance = math.prod(s**gap for gap in GAPS[first:dies])
            chance *= (1 - s ** GAPS[dies]) * trial(dead[dies], r) if dies < end else 1
            chance *= math.prod(f**gap for gap in GAPS[first:leaves])
            chance *= 1 - f ** GAPS[leaves] if leaves < min(dies, 3) else 1
            total += chance * math.prod(trial(code, p) for code in live[first + 1 : leaves + 1])
        return total

    histories, lost = ["10001000", "1010.001", "00100100", "10001000"], [False] * 3 + [True]
    medians, sigmas = {"S": 0.8, "p": 0.5, "r": 0.3, "F": 0.85}, np.array([0.9, 1.2, 0.5, 0.7])
    z, weights = np.transpose(list(itertools.product(normal(5), repeat=4)), (2, 1, 0))
    rates = expit(logit([*medians.values()])[:, None] + sigmas[:, None] * z)
    expected = [weights.prod(0) @ burnham(*x, *rates) for x in zip(histories, lost, strict=True)]
    values = medians | {f"sigma{name}": x for name, x in zip(medians, sigmas, strict=True)}
    processing = {"time_intervals": GAPS, "nodes": 5}
    found = chances(histories, "BurnhamLDRE", values, np.where(lost, -1, 1), **processing)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("history", "freq", "words"),
    [
        ("110200", 1, "encounter after its death"),
        ("021000", 1, "resighting before its first capture"),
        ("011000", 1, "encounter after its death"),
        ("100200", -1, "lost on capture"),
        ("130000", 1, "2 for a live resighting"),
    ],
)
def test_impossible_resightings_are_named(history, freq, words):
    frame = pd.DataFrame({"ch": ["121000", history], "freq": [-1, freq]})
    with pytest.raises(pm.PymarkError, match=f"{history} \\(row 1\\).*{words}"):
        pm.process_data(frame, "Barker")


def test_resightings_need_their_own_type_and_their_own_place():
    frame = pd.DataFrame({"ch": ["10020010", "12000010"]})
    with pytest.raises(pm.PymarkError, match="choose 'Barker'"):
        pm.process_data(frame, "Burnham")
    with pytest.raises(pm.PymarkError, match=r"row 1.*within a primary period"):
        pm.process_data(frame, "RDBarker", time_intervals=[0, 1, 0, 1])
    with pytest.raises(pm.PymarkError, match="Add the interval after the last occasion"):
        pm.process_data(frame, "RDBarker", time_intervals=[0, 1, 0])
    with pytest.raises(pm.PymarkError, match="ends in 0"):
        pm.process_data(frame, "RDBarker", time_intervals=[0, 1, 0, 0])


def test_older_input_files_give_f_prime_a_spare_column(tmp_path):
    sizes = {"S": 4, "p": 3, "r": 4, "R": 4, "R'": 4, "F": 3}
    pims = [f"group=1 {x} rows={n} cols={n} Triang Constant=1;" for x, n in sizes.items()]
    (path := tmp_path / "old.inp").write_text(
        "proc chmatrix occasions=4 groups=1 etype=Barker; 10020010 5; 00121001 3;\n"
        "proc estimate link=Logit; model={old};\n" + "\n".join(pims) + "\n"
        "group=1 F' rows=3 cols=3 Triang; 2 3 5; 4 5; 5;\n"
        "design matrix constraints=5 covariates=5 identity;\nproc stop;\n"
    )
    pim = pm.read_mark_input(path)._statement.design.pims["FPrime"][0]
    assert pim[pim >= 0].tolist() == [1, 2, 3]


STATED = {"S": 0.6, "r": 0.4, "R": 0.4, "RPrime": 0.3, "F": 0.7}


@pytest.mark.parametrize(
    ("model", "truth", "intervals"),
    [
        ("Barker", STATED | {"p": 0.5, "FPrime": 0.4}, [2, 0.5, 1]),
        ("LinkBarkMix", {"Phi": 0.7, "f": 0.4, "pi": 0.3, "p": [0.1, 0.8]}, [2, 0.5, 1]),
    ],
)
def test_simulated_histories_are_as_frequent_as_they_are_likely(model, truth, intervals):
    animals = pd.DataFrame({"freq": [50_000], "entry": 1})
    frame = pm.simulate(pm.study_design(model, animals, time_intervals=intervals), truth, seed=3)
    counts = frame["ch"].value_counts()
    if model == "LinkBarkMix":
        truth = truth | {"p": lambda row: (0.1, 0.8)[row.mixture - 1]}
    expected = 50_000 * chances(counts.index, model, truth, time_intervals=intervals)
    assert np.abs((counts - expected) / np.sqrt(expected)).max() < 4
    data = pm.process_data(frame[:1], model, time_intervals=intervals)
    assert possible_histories(data.model, data, np.arange(1)) == len(counts)


def test_a_robust_pradel_fit_is_simulated_from_its_whole_population():
    intervals = pm.build_time_intervals(4, 2)
    design = pm.study_design("RDPdfHuggins", 20_000, time_intervals=intervals)
    frame = pm.simulate(design, {"Phi": 0.7, "f": 0.4, "p": 0.3}, seed=1)
    pooled = frame["ch"].value_counts().rename("freq").reset_index()
    shared = {"p": {"share": True}}
    fit = pm.mark(pooled, model="RDPdfHuggins", time_intervals=intervals, model_parameters=shared)
    again = pm.simulate(fit, seed=2)
    for column in range(8):
        caught = [(each["ch"].str[column] == "1").sum() for each in (frame, again)]
        assert abs(caught[0] - caught[1]) < 4 * np.sqrt(2 * caught[0])


def test_a_robust_design_that_explains_first_captures_is_not_compared_with_others():
    with pytest.raises(pm.PymarkError, match="different parts of each history"):
        _require_same_kind(find_model("RDPdfHuggins"), find_model("RDHuggins"), "They")


def test_a_standard_deviation_of_zero_is_a_boundary_and_still_counts():
    """Survival falls with age here, and differences between animals could only make it rise."""
    recovered = {"11000000": 30, "10010000": 40, "10000100": 30, "10000001": 10, "10000000": 390}
    frame = pd.DataFrame({"ch": [*recovered], "freq": [*recovered.values()]})
    held = {"sigmar": {"fixed": 0}, "r": {"fixed": 0.25}}
    with pytest.warns(pm.PymarkWarning, match="boundary"):
        fit = pm.mark(frame, model="REDead", model_parameters=held, starts=1)
    assert fit.real.set_index("parameter")["note"]["sigmaS"] == "boundary"
    assert not len(fit.confounded)

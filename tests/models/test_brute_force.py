"""Likelihoods against sums over every hidden path, written out from the models' definitions.

The data have dots, losses on capture and unequal intervals, and the rates differ by time and age.
"""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit, logit
from stated_values import chances, held_at

import pymark as pm
from pymark.engine.runtime.devices import computing
from pymark.models.unseen import unseen_log_likelihood

GAPS = [1, 2, 0.5, 1.5]
TIMES = np.cumsum([1, *GAPS])
OPEN = {"time_intervals": GAPS[:3]}
DEAD = None


def phi(time, age=0):
    return expit(0.2 * time + 0.3 * age)


def p(time, age=0):
    return expit(0.5 - 0.25 * time + 0.1 * age)


def by_age(rate):
    return lambda row: rate(row.time, row.age)


def by_time(rate):
    return lambda row: rate(row.time)


def outcome(code, chance):
    return {".": 1, "0": 1 - chance}.get(code, chance)


def span(codes, lost):
    """The first capture, and the last occasion that the record says anything of."""
    seen = [place for place, code in enumerate(codes) if code not in "0."]
    return seen[0], seen[-1] if lost else len(codes) - 1


def over_paths(start, states, first, last, step):
    """The sum over all paths from `start` of the product of `step(occasion, from, to)`."""
    total = 0
    for path in itertools.product([*states, DEAD], repeat=last - first):
        moves = zip(range(first, last), (start, *path), path, strict=False)
        total += math.prod(step(*move) for move in moves)
    return total


def live_step(codes, survive, move, detect):
    """Survive in the old state, move, then be seen or not."""

    def step(t, old, new):
        code = codes[t + 1]
        if new is DEAD:
            return (code in "0.") * (1 if old is DEAD else 1 - survive(t, old))
        if old is DEAD or code not in ("0", ".", new):
            return 0
        return survive(t, old) * move(t, old, new) * outcome(code, detect(t + 1, new))

    return step


def cjs(ch, lost, phi=phi, p=p, first_age=0):
    first, last = span(ch, lost)
    ages = first_age + TIMES - TIMES[first]
    step = live_step(
        ch,
        lambda t, _: phi(TIMES[t], ages[t]) ** GAPS[t],
        lambda *_: 1,
        lambda t, _: p(TIMES[t], ages[t]),
    )
    return over_paths("1", "1", first, last, step)


HISTORIES = ["1000", "1.01", "0110", "0110", "1100", ".1.0", "1111", "0001", "1010"]
FREQ = np.array([3, 2, 1, -2, -1, 1.5, 1, 2, -1])
RECORDS = list(zip(HISTORIES, FREQ < 0, strict=True))


def test_cjs_with_an_age_at_marking():
    values = {"Phi": by_age(phi), "p": by_age(p)}
    found = chances(HISTORIES, "CJS", values, FREQ, initial_ages=2, **OPEN)
    np.testing.assert_allclose(found, [cjs(*record, first_age=2) for record in RECORDS])


def test_cjs_mixture():
    def second(time, age):
        return 0.9

    values = {
        "pi": 0.3,
        "Phi": by_age(phi),
        "p": lambda row: (p if row.mixture == 1 else second)(row.time, row.age),
    }
    expected = [0.3 * cjs(*record) + 0.7 * cjs(*record, p=second) for record in RECORDS]
    np.testing.assert_allclose(chances(HISTORIES, "CJSMixture", values, FREQ, **OPEN), expected)


def test_cjs_random_against_a_double_integral():
    z = np.linspace(-8, 8, 161)

    def shifted(rate, effect):
        return lambda time, age: expit(logit(rate(time, age)) + effect)

    def integrated(record):
        given = cjs(*record, phi=shifted(phi, 0.8 * z[:, None]), p=shifted(p, 1.5 * z))
        density = given * stats.norm.pdf(z[:, None]) * stats.norm.pdf(z)
        return integrate.trapezoid(integrate.trapezoid(density, z), z)

    values = {"sigmaphi": 0.8, "Phi": by_age(phi), "sigmap": 1.5, "p": by_age(p)}
    found = chances(HISTORIES, "CJSRandom", values, FREQ, **OPEN)
    np.testing.assert_allclose(found, [integrated(record) for record in RECORDS], rtol=1e-8)


def test_multistrata():
    histories, freq = ["A0B0", "B.AA", "0AB0", "0AB0", "A000"], np.array([1, 1, 1, -1, 1])
    scale, leave = {"A": 1, "B": 0.7}, {"A": 0.2, "B": 0.35}
    values = {
        "S": lambda row: phi(row.time) * scale[row.stratum],
        "p": lambda row: p(row.time) * scale[row.stratum],
        "Psi": lambda row: leave[row.stratum],
    }

    def chance(ch, lost):
        step = live_step(
            ch,
            lambda t, state: (phi(TIMES[t]) * scale[state]) ** GAPS[t],
            lambda t, old, new: leave[old] if old != new else 1 - leave[old],
            lambda t, state: p(TIMES[t]) * scale[state],
        )
        first, last = span(ch, lost)
        return over_paths(ch[first], "AB", first, last, step)

    found = chances(histories, "Multistrata", values, freq, **OPEN)
    np.testing.assert_allclose(found, list(map(chance, histories, freq < 0)))


def test_burnham():
    histories = ["10001001", "1100.000", "10.00100", "00101000", "00101000", "10000000"]
    freq = np.array([1, 1, 1, 1, -1, 1])

    def chance(ch, lost):
        live, dead = ch[::2] + ".", ch[1::2]
        first, last = span(live, lost)

        def step(t, old, new):
            survive = phi(TIMES[t], TIMES[t] - TIMES[first]) ** GAPS[t]
            if new is DEAD:
                dies = dead[t] == "0" if old is DEAD else (1 - survive) * outcome(dead[t], 0.3)
                return dies * (live[t + 1] != "1")
            if old is DEAD or dead[t] == "1":
                return 0
            stay = 0.8 ** GAPS[t]
            move = {"in": {"in": stay, "out": 1 - stay}, "out": {"in": 0, "out": 1}}[old][new]
            return survive * move * outcome(live[t + 1], p(TIMES[t + 1]) * (new == "in"))

        return over_paths("in", ["in", "out"], first, last, step)

    values = {"S": by_age(phi), "p": by_time(p), "r": 0.3, "F": 0.8}
    found = chances(histories, "Burnham", values, freq, time_intervals=GAPS)
    np.testing.assert_allclose(found, list(map(chance, histories, freq < 0)))


def test_recoveries_in_both_forms():
    s = [phi(time) ** gap for time, gap in zip(TIMES, GAPS, strict=False)]
    histories = ["00110000", "00100100", "00100001", "00100000"]
    alive = np.array([1, s[1], s[1] * s[2]])
    for model, values, recovered in (
        ("Recovery", {"r": 0.3}, alive * (1 - np.array(s[1:])) * 0.3),
        ("Brownie", {"f": 0.1}, alive * 0.1),
    ):
        found = chances(histories, model, {"S": by_time(phi), **values}, time_intervals=GAPS)
        np.testing.assert_allclose(found, [*recovered, 1 - recovered.sum()])


def test_known_fates_with_late_entry_and_a_gap():
    s = [phi(end) ** gap for end, gap in zip(TIMES[1:], GAPS, strict=True)]
    found = chances(["00101100", "10001010"], "Known", {"S": by_time(phi)}, time_intervals=GAPS)
    np.testing.assert_allclose(found, [s[1] * (1 - s[2]), s[0] * s[2] * s[3]])


def neg2lnl(histories, freq, model, values, **processing):
    data = pm.process_data(pd.DataFrame({"ch": histories, "freq": freq}), model, **processing)
    return pm.mark(data, held_at(data, values)).neg2lnl


def from_entry(ch, lost, enter, survive):
    """Pr(history) of an animal that enters at each occasion with the given chances."""
    last = span(ch, lost)[1] if "1" in ch else 3
    step = live_step(ch, lambda t, _: survive[t], lambda *_: 1, lambda t, _: p(TIMES[t]))
    return sum(
        enter[t] * outcome(ch[t], p(TIMES[t])) * over_paths("1", "1", t, last, step)
        for t in range(last + 1)
        if "1" not in ch[:t]
    )


def test_popan_with_its_constant():
    histories, freq = ["1.00", "1.01", "0.10", "0.10", "0.01"], np.array([4, 2, 3, -2, 1])
    survive = [phi(time) ** gap for time, gap in zip(TIMES, GAPS[:3], strict=False)]
    enter = [0.4, 0.2, 0.2, 0.2]
    log_l = math.lgamma(31) - math.lgamma(19) - math.log(math.factorial(6) * math.factorial(5))
    log_l += 18 * math.log(from_entry("0.00", False, enter, survive))
    for ch, n in zip(histories, freq, strict=True):
        log_l += abs(n) * math.log(from_entry(ch, n < 0, enter, survive))
    values = {"Phi": by_time(phi), "p": by_time(p), "pent": 0.2, "N": 30}
    assert neg2lnl(histories, freq, "POPAN", values, **OPEN) == pytest.approx(-2 * log_l)


def test_pradel_recruitment():
    survive = [phi(time) ** gap for time, gap in zip(TIMES, GAPS[:3], strict=False)]
    size, enter = 1, [1]
    for time, gap, stays in zip(TIMES, GAPS, survive, strict=False):
        growth = (phi(time) + 0.3) ** gap
        enter.append(size * (growth - stays))
        size *= growth
    histories = ["1000", "0110", "1011", "0001"]
    seen = sum(enter) - from_entry("0000", False, enter, survive)
    expected = [from_entry(ch, False, enter, survive) / seen for ch in histories]
    values = {"Phi": by_time(phi), "p": by_time(p), "f": 0.3}
    np.testing.assert_allclose(chances(histories, "Pradrec", values, **OPEN), expected)


def within(codes, lost=False):
    """Pr(a closed period's captures), with p by occasion and c = 0.6."""
    codes = codes[: codes.rindex("1") + 1] if lost else codes
    return math.prod(
        outcome(code, 0.6 if "1" in codes[:place] else p(place + 1))
        for place, code in enumerate(codes)
    )


def never(codes):
    return within(codes.replace("1", "0"))


def test_huggins():
    expected = [within(*record) / (1 - never(record[0])) for record in RECORDS]
    found = chances(HISTORIES, "Huggins", {"p": by_time(p), "c": 0.6}, FREQ)
    np.testing.assert_allclose(found, expected)


def test_robust_is_the_open_likelihood_plus_each_closed_one():
    """Over an interval L, MARK uses S^L, (1 - γ″)^L and γ′^L."""
    records = {
        ("11", "0.0", "01", "00"): 3,
        ("10", "0.1", "00", "11"): 2,
        ("00", "1.0", "00", "00"): 4,
        ("01", "0.0", "10", "00"): -1,
        ("00", "0.0", "00", "01"): 2,
    }
    unseen, log_l = 7.5, 0
    for periods, n in records.items():
        codes = ["1" if "1" in period else "0" for period in periods]
        first, last = span(codes, n < 0)

        def move(t, old, new):
            stay = {"1": 1 - 0.25, "away": 0.4}[old] ** GAPS[t]
            return stay if old == new else 1 - stay

        step = live_step(
            codes,
            lambda t, _: phi(TIMES[t]) ** GAPS[t],
            move,
            lambda t, state, periods=periods: (1 - never(periods[t])) * (state == "1"),
        )
        log_l += abs(n) * math.log(over_paths("1", ["1", "away"], first, last, step))
        for t, period in enumerate(periods):
            log_l += abs(n) * math.log(within(period, n < 0 and t == last)) if "1" in period else 0
    for t, period in enumerate(next(iter(records))):
        seen = sum(abs(n) for periods, n in records.items() if "1" in periods[t])
        log_l += math.lgamma(seen + unseen + 1) - math.lgamma(unseen + 1)
        log_l += unseen * math.log(never(period))

    values = {"S": by_time(phi), "GammaDoublePrime": 0.25, "GammaPrime": 0.4}
    values |= {"p": by_time(p), "c": 0.6, "f0": unseen}
    histories, intervals = list(map("".join, records)), [0, 1, 0, 0, 2, 0, 0.5, 0]
    processing = {"time_intervals": intervals, "conventions": "MARK"}
    found = neg2lnl(histories, list(records.values()), "Robust", values, **processing)
    assert found == pytest.approx(-2 * log_l)


def test_the_unseen_part_is_a_binomial():
    seen = np.arange(41.0)
    with computing():
        terms = np.asarray(unseen_log_likelihood(np.full(41, 0.7 / 0.3), 40 - seen, seen))
    orderings = [math.lgamma(m + 1) for m in seen]
    np.testing.assert_allclose(terms - orderings, stats.binom.logpmf(seen, 40, 0.3), rtol=1e-10)


def test_dynamic_occupancy():
    sites = [("00", "000", "00"), ("10", "...", "01"), ("..", "0.1", "00"), ("11", "000", "1.")]

    def chance(seasons):
        total = 0
        for path in itertools.product([0, 1], repeat=3):
            occupied = [0.6, *(0.7 if before else 0.2 for before in path[:2])]
            total += math.prod(
                outcome(str(state), psi)
                * math.prod(outcome(code, state * p(j + 1)) for j, code in enumerate(codes))
                for state, psi, codes in zip(path, occupied, seasons, strict=True)
            )
        return total

    values = {"Psi": 0.6, "Epsilon": 0.3, "Gamma": 0.2, "p": by_time(p)}
    found = chances(
        list(map("".join, sites)), "RDOccupEG", values, time_intervals=[0, 1, 0, 0, 2, 0]
    )
    np.testing.assert_allclose(found, list(map(chance, sites)))

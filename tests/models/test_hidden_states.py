"""The types with uncertain states, open periods, Omega or entry by state, against plain sums."""

import itertools
import math
import random
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from stated_values import design_of, held_at, terms_at

import pymark as pm
from pymark.engine.likelihood.blocks import pack
from pymark.engine.likelihood.records import gather_records
from pymark.engine.runtime.devices import computing
from pymark.gof.multinomials import possible_histories
from pymark.programs.mark.input_file import model_of_mark_text

STATES, GAPS, TIMES = "ABC", (2, 0.5), (1, 3, 3.5)
SIZES = (3, 1, 2)
ROBUST = {"time_intervals": [0, 0, 2, 0.5, 0], "strata_labels": list(STATES)}
OPEN = {"time_intervals": GAPS, "strata_labels": list(STATES)}
LABELS = ("event", "stratum", "tostratum", "session", "cohort", "time")


@cache
def rate(name, *cell):
    """A different value for each cell, which is named by its `LABELS`."""
    low, high = (0.5, 0.9) if name in ("S", "Phi") else (0.3, 0.7) if name in "pc" else (0.1, 0.3)
    return random.Random(
        str([name, *(x if isinstance(x, str) else float(x) for x in cell)])
    ).uniform(low, high)


def share(choice, choices, left_out, rate_of):
    rest = 1 - sum(rate_of(each) for each in choices if each != left_out)
    return rest if choice == left_out else rate_of(choice)


def rates_of(data):
    def of_row(name):
        return lambda row: rate(name, *(getattr(row, x) for x in LABELS if hasattr(row, x)))

    return {each.name: of_row(each.name) for each in data.model.parameters}


def found(model, records, **processing):
    """The likelihood of each (history, freq), with every cell at its `rate`."""
    data = pm.process_data(pd.DataFrame(records, columns=["ch", "freq"]), model, **processing)
    return np.exp(terms_at(data, rates_of(data)).log_prob)


def over_paths(first, end, start, emission):
    """The sum over all true states, "-" for dead, from period `first` up to `end`."""
    total, cohort = 0, TIMES[first]
    for path in itertools.product(STATES, *[STATES + "-"] * (end - first - 1)):
        chance = start(path[0])
        for t, (old, new) in enumerate(itertools.pairwise(path), first):
            alive = 0 if old == "-" else rate("S", old, cohort, TIMES[t]) ** GAPS[t]
            if new == "-":
                chance *= (1 - alive) * emission(t + 1, None)
            else:
                move = share(new, STATES, old, lambda to: rate("Psi", old, to, cohort, TIMES[t]))  # noqa: B023
                chance *= alive * move * emission(t + 1, new)
        total += chance
    return total


def span(periods, lost):
    seen = [t for t, codes in enumerate(periods) if codes.strip("0.")]
    return seen[0], seen[-1] + 1 if lost else len(periods)


def test_events():
    def chance(ch, lost):
        first, end = span(ch, lost)

        def start(state):
            if ch[first] in STATES:
                return ch[first] == state
            return share(state, STATES, "C", lambda s: rate("pi", ch[first], s, TIMES[first]))

        def emission(t, state):
            if state is None or ch[t] == ".":
                return ch[t] in "0."
            cell = state, TIMES[first], TIMES[t]
            p, doubts = rate("p", *cell), {x: rate("Delta", x, *cell) for x in "uv"}
            written = {code: p * x for code, x in doubts.items()} | {"0": 1 - p}
            return (written | {state: p * (1 - sum(doubts.values()))}).get(ch[t], 0)

        return over_paths(first, end, start, emission)

    histories = [*["".join(x) for x in itertools.product("0ABCuv", repeat=3)][1:], "u.B", "A0."]
    records = [(ch, freq) for ch in histories for freq in (1, -1)]
    expected = [chance(ch, freq < 0) for ch, freq in records]
    assert_allclose(found("HidMarkov", records, events=["u", "v"], **OPEN), expected, rtol=1e-12)


def test_entry_by_state_with_rates_that_go_by_the_entry():
    def chance(ch, last_entry, end):
        def entering(entry):
            def emission(t, state):
                if state is None or ch[t] == ".":
                    return ch[t] in "0."
                p = rate("p", state, TIMES[entry], TIMES[t])
                return {"0": 1 - p, state: p}.get(ch[t], 0)

            def start(state):
                pi = share(state, STATES, "C", lambda s: rate("pi", s, 1))
                pent = share(entry, range(3), 0, lambda t: rate("pent", state, TIMES[t]))
                return pi * pent * emission(entry, state)

            return over_paths(entry, end, start, emission)

        return sum(map(entering, range(last_entry + 1)))

    histories = [*["".join(x) for x in itertools.product("0ABC", repeat=3)][1:], ".0B", "A.C"]
    records = [(ch, freq) for ch in histories for freq in (1, -1)]
    expected = [
        chance(ch, *span(ch, freq < 0)) / (1 - chance(unseen(ch), 2, 3)) for ch, freq in records
    ]
    assert_allclose(found("MSJollySeber", records, **OPEN), expected, rtol=1e-12)


def unseen(codes):
    return "".join(x if x == "." else "0" for x in codes)


@cache
def in_period(model, t, state, codes):
    """Pr(a period's record | state), summed over the visits of arrival and departure."""
    n, cell, late = len(codes), (state, TIMES[t]), model == "ORDMSState"

    def at_visit(j):
        again = model == "CRDMSOHug" and codes[:j].strip("0.")
        p = rate("c" if again else "p", *cell, j + 1)
        told = rate("Delta", *cell, j + 1) if "MisClass" in model else 1
        return {".": 1, "0": 1 - p, "u": p * (1 - told), state: p * told}.get(codes[j], 0)

    if model in ("RDMSMisClass", "CRDMSOHug"):
        return math.prod(map(at_visit, range(n)))
    total = 0
    for come, go in itertools.combinations_with_replacement(range(n), 2):
        stays = [rate("Phi", *cell, come + 1, j + 1) for j in range(come, n - 1)] + [0]
        total += (
            share(come, range(n), n - 1, lambda j: rate("pent", *cell, j + 1 + late))
            * math.prod(stays[: go - come])
            * (1 - stays[go - come])
            * math.prod(map(at_visit, range(come, go + 1)))
            * (not (codes[:come] + codes[go + 1 :]).strip("0."))
        )
    return total


def shown(codes):
    """All that the chain reads of a period: the state, or u, or 0."""
    return next((x for x in STATES + "u" if x in codes), "0")


@cache
def of_kind(model, t, state, effort, kind):
    ways = itertools.product(*("." if x == "." else "0u" + state for x in effort))
    return sum(in_period(model, t, state, "".join(x)) for x in ways if shown(x) == kind)


def robust_chance(model, ch, lost):
    """The chance of the history, and that of its states as samples of Omega."""
    periods = [ch[a:b] for a, b in itertools.pairwise(np.cumsum([0, *SIZES]))]
    first, end = span(periods, lost)

    def omega(t, state):
        return share(state, STATES, "C", lambda s: rate("Omega", s, TIMES[t]))

    def emission(t, state, kind=None):
        kind = kind or shown(periods[t])
        return kind == "0" if state is None else of_kind(model, t, state, unseen(periods[t]), kind)

    def mixed(t, chance_in):
        return sum(omega(t, state) * chance_in(state) for state in STATES)

    def start(state):
        if first == 1 and shown(periods[first]) == "u":
            return share(state, STATES, "C", lambda s: rate("pi", s, TIMES[1]))
        return omega(first, state) * emission(first, state) / mixed(first, of_first)

    def of_first(state):
        return emission(first, state)

    def within(t):
        codes = periods[t]
        if lost and t == end - 1:
            codes = codes.rstrip("0.").ljust(len(codes), ".")
        kind = mixed(t, lambda state: emission(t, state))
        record = mixed(t, lambda state: in_period(model, t, state, codes))
        return record / kind, kind / mixed(t, lambda state: 1 - emission(t, state, "0"))

    parts = np.prod([within(t) for t in range(3) if shown(periods[t]) != "0"], axis=0)
    return over_paths(first, end, start, emission) * parts[0], parts[1]


@pytest.mark.parametrize(
    "model", ["ORDMS", "ORDMSState", "CRDMSOHug", "RDMSMisClass", "RDMSOpenMisClass"]
)
def test_robust_designs(model):
    """Each history's chance sums to one over its cohort, before the states are counted again."""
    codes = "0u" if "MisClass" in model else "0"
    by_period = [
        sorted({"".join(x) for s in STATES for x in itertools.product(codes + s, repeat=n)})
        for n in SIZES
    ]
    whole = [x for x in itertools.product(*by_period) if x[0] in ("000", "A0A", "0u0")][1:]
    whole = [x for x in whole if x[0] != "000" or x[1] != "0" or x[2] in ("0B", "uu")]
    odd = [("0B.0A0", 1), ("A00..C", 1), ("0B0000", -1), ("C0.0A0", -1), ("AA0B00", -1)]
    records = [("".join(x), 1) for x in whole] + odd
    proper, again = np.transpose([robust_chance(model, ch, freq < 0) for ch, freq in records])
    chances = found(model, records, **ROBUST) / (1 if model == "ORDMS" else again)
    assert_allclose(chances, proper, rtol=1e-11)

    later = [(k, x[1]) for k, x in enumerate(whole) if x[0] == "000" and x[1] != "0"]
    rows, cohort = map(list, zip(*later, strict=True))
    assert_allclose(pd.Series(chances[rows]).groupby(cohort).sum(), 1, rtol=1e-11)


def test_tallies_of_open_periods_give_the_sum_over_records():
    records = [("A0A0B0", 3), ("0B.0AA", 1), ("0B0000", -2), ("CC0A0C", -1), ("00ABB0", 2)]
    records += [("000A0A", 1), ("B0B000", 4)]
    ch, freq = zip(*records, strict=True)
    data = pm.process_data(pd.DataFrame({"ch": ch, "freq": freq}), "ORDMSState", **ROBUST)
    design = design_of(data, ddl=held_at(data, rates_of(data)))
    proper, again = np.transpose([robust_chance("ORDMSState", x, n < 0) for x, n in records])
    with computing():
        assert pack(design, gather_records(design), None).signature.tallied
        total = float(pm.log_likelihood(data, held_at(data, rates_of(data)))(np.zeros(0)))
    assert total == pytest.approx(np.abs(freq) @ np.log(proper * again), rel=1e-12)


def robust_data(model, *histories, **processing):
    frame = pd.DataFrame({"ch": histories or ["A0A0B0", "0B0000", "000A0A"]})
    return pm.process_data(frame, model, time_intervals=ROBUST["time_intervals"], **processing)


@pytest.mark.parametrize("formula", ["~Age", "~age", "~stratum + I(Age^2)"])
def test_age_within_a_period_is_refused(formula):
    with pytest.raises(pm.PymarkError, match=r"0 throughout.*I\(Time - Cohort\)"):
        design_of(robust_data("ORDMS"), {"Phi": formula})


def test_time_since_arrival():
    data = robust_data("ORDMS")
    ddl = pm.make_design_data(data)
    ddl["Phi"]["Age"] = ddl["Phi"].Time - ddl["Phi"].Cohort
    stated, computed = (design_of(data, {"Phi": x}, ddl) for x in ("~Age", "~I(Time - Cohort)"))
    for design in (stated, computed):
        assert_allclose(design.matrix[design.blocks["Phi"].index].sum(1), 1 + ddl["Phi"].Age)
    with pytest.warns(pm.PymarkWarning, match="0 throughout"):
        design_of(data, {"pent": "~Age"})


def test_a_share_found_by_subtraction_is_of_a_state_that_can_be_seen():
    data = robust_data("ORDMSState", unobservable=["U"])
    omega = pm.make_design_data(data)["Omega"]
    assert omega.groupby("stratum", observed=True).fix.count().to_dict() == {"A": 0, "U": 3}
    chosen = pm.make_design_data(data, {"Omega": {"subtract_stratum": "A"}})
    assert set(design_of(data, ddl=chosen).blocks["Omega"].table.stratum) == {"B", "U"}


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("HidMarkov", {}, "needs events"),
        ("HidMarkov", {"events": "uAB"}, "no state besides"),
        ("HidMarkov", {"events": "u", "unobservable": "u"}, "both an unobservable state"),
        ("HidMarkov", {"events": "v", "strata_labels": "AB"}, "unknown state 'u'"),
        ("Multistrata", {"events": "u"}, "takes no events"),
        ("RDMSMisClass", {"time_intervals": [0, 0, 1]}, "two states within one primary period"),
    ],
)
def test_bad_codes_are_refused(model, arguments, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.process_data(pd.DataFrame({"ch": ["AuB0", "uA0B"]}), model, **arguments)


def test_the_histories_of_entrants_are_counted_over_the_states():
    data = pm.process_data(pd.DataFrame({"ch": ["A0B", "0.B"]}), "MSJollySeber")
    assert list(possible_histories(data.model, data, np.arange(2))) == [3**3 - 1, 3**2 - 1]


def test_an_m_array_needs_known_states():
    data = pm.process_data(pd.DataFrame({"ch": ["AuB0"]}), "HidMarkov", events=["u"])
    with pytest.raises(pm.PymarkError, match="state of every sighting"):
        pm.m_array(data)


def test_an_input_file_names_its_events_and_the_state_of_pi():
    pims = ["S A:", "S B:", "p A:", "p B:", "Psi A to B", "Psi B to A", "Delta 5|B", "Delta 5|A"]
    text = (
        "proc chmatrix occasions=2 groups=1 etype=HidMarkov events=1 strata=2 hist=2;"
        "strata=A B 5; 5A 3; B5 2; proc estimate link=Logit;"
        + "".join(f"group=1 {x} rows=1 cols=1 Triang; {k};" for k, x in enumerate(pims, 1))
        + "group=1 pi B|5 rows=1 cols=2 Square; 9 9;"
        "design matrix constraints=9 covariates=9 identity; proc stop;"
    )
    model = model_of_mark_text(text, "events.inp")
    for each in (model, pm.PimModel(model.data, model.pims())):
        assert each.pims()["pi"].index.tolist() == [(1, "5", "B")]
        assert each.pims()["Delta"].to_numpy().ravel().tolist() == [8, 7]


def test_simulated_states_keep_to_omega():
    intervals = pm.build_time_intervals(3, 2)
    study = pm.study_design("CRDMSOHug", 40_000, time_intervals=intervals, strata_labels=["A", "B"])
    truth = {"S": 0.8, "Psi": [[0.9, 0.1], [0.4, 0.6]], "Omega": [0.3, 0.5, 0.2], "p": 0.5}
    sizes = np.reshape(pm.simulate(study, truth, seed=3).attrs["true_N"], (2, 3))
    assert_allclose(sizes[0] / sizes.sum(0), truth["Omega"], atol=0.015)

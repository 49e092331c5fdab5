"""`conventions=`: what each switch does, and that a fit which it would change says so."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from stated_values import chances, held_at

import pymark as pm
from pymark.cli import main
from pymark.design.links import HEEDLESS_ROLE, LINK_NAMES, REMAINDER_ROLE, role_of, to_reals

ROBUST = pd.DataFrame({"ch": ["101101", "110010", "100000", "010100"], "freq": [9, 7, 12, 8]})
GAMMAS = {"S": 0.9, "GammaDoublePrime": 0.2, "GammaPrime": 0.5, "p": 0.5, "c": 0.5}
GROWTH = {"Phi": 0.8, "p": 0.5, "Lambda": 1.2}
# All are caught and survive, so the moves are multinomial.
MOVES = pd.DataFrame({"ch": ["AA", "AB", "AC", "BB", "CC"], "freq": [30, 10, 5, 9, 9]})


def told(call, *arguments, **keywords):
    """The result, and the warnings that name the argument."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pm.PymarkWarning)
        result = call(*arguments, **keywords)
    return result, [str(each.message) for each in caught if "conventions=" in str(each.message)]


def test_gammas_are_per_interval_in_mark_10():
    def found(values, **conventions):
        intervals = [0, 2, 0, 2, 0]
        return chances(ROBUST.ch, "RDHuggins", values, time_intervals=intervals, **conventions)

    per_interval = GAMMAS | {"GammaDoublePrime": 1 - 0.8**2, "GammaPrime": 0.5**2}
    assert_allclose(found(GAMMAS), found(per_interval, conventions="MARK 10"))
    assert_allclose(found(GAMMAS), found(GAMMAS, conventions="MARK"))


@pytest.mark.parametrize(
    ("interval", "changes", "conventions", "n_warnings"),
    [
        (2, {}, "pymark", 1),
        (2, {}, "MARK", 0),
        (1, {}, "pymark", 0),
        (2, {"GammaDoublePrime": 0, "GammaPrime": 1}, "pymark", 0),
    ],
)
def test_a_robust_design_says_when_it_matters(interval, changes, conventions, n_warnings):
    intervals = [0, interval, 0, 1, 0]
    data = pm.process_data(ROBUST, "RDHuggins", time_intervals=intervals, conventions=conventions)
    fit, messages = told(pm.mark, data, held_at(data, GAMMAS | changes))
    assert len(messages) == len(fit.warnings) == n_warnings
    assert all("conventions='MARK 10'" in message for message in messages)


def test_a_loss_ends_marks_denominator():
    first_seen = [0.5, (0.5 * 0.8 + 0.4) * 0.5, (0.4 * 0.8 + 1.2 * 0.4) * 0.5]
    records = (["110", "110", "011"], "Pradlambda", GROWTH, [-1, 1, -1])
    ours, marks = chances(*records), chances(*records, conventions="MARK")
    assert ours[0] == pytest.approx(0.5 * 0.8 * 0.5 / sum(first_seen))
    assert_allclose(marks / ours, [sum(first_seen) / sum(first_seen[:2]), 1, 1])


def test_a_set_speaks_of_losses_once_and_does_not_mix_conventions():
    frame = pd.DataFrame({"ch": ["110", "111", "100", "010", "001", "101", "011", "110"]})
    frame["freq"] = [9, 5, 20, 18, 25, 5, 9, -4]
    formulas = {"p": ["~1", "~Time"]}
    ours, messages = told(pm.mark_wrapper, frame, None, formulas, model="Pradlambda")
    assert "".join(messages).count("conventions='MARK'") == 1
    marks = pm.mark(frame, model="Pradlambda", conventions="MARK")
    with pytest.raises(pm.PymarkError, match="same conventions"):
        pm.collect_models([ours[0], marks])


def test_mark_lets_growth_fall_below_survival(tmp_path):
    histories = ["100", "110", "101", "111", "010", "011", "001"]
    truth = GROWTH | {"Lambda": 0.7}
    expected = 1000 * chances(histories, "Pradlambda", truth, conventions="MARK")
    frame = pd.DataFrame({"ch": histories, "freq": expected})
    ours, messages = told(pm.mark, frame, model="Pradlambda")
    assert len(messages) == 1
    assert ours.real.estimate[2] == pytest.approx(ours.real.estimate[0], abs=1e-4)

    pm.mark(frame, model="Pradlambda", conventions="MARK").save(tmp_path / "fit.pymark")
    marks = pm.load(tmp_path / "fit.pymark")
    assert marks.data.arguments["conventions"] == "MARK"
    assert_allclose(marks.real.estimate, list(truth.values()), atol=1e-5)
    recruits = marks.derived["f"].iloc[0]
    assert recruits.estimate == pytest.approx(-0.1, abs=1e-5)
    assert recruits.lcl < recruits.estimate < recruits.ucl
    assert marks.neg2lnl < ours.neg2lnl - 1
    with pytest.raises(pm.PymarkError, match="below survival"):
        pm.simulate(pm.study_design("Pradlambda", 50, occasions=3), truth)


@pytest.mark.parametrize(
    ("remainder", "expected"),
    [(REMAINDER_ROLE, [0.2, 0.2, 0.2, 0.4]), (HEEDLESS_ROLE, [0.05, 0.2, 0.25, 0.5])],
)
def test_an_mlogit_set_beside_a_fixed_cell(remainder, expected):
    mlogit = role_of(LINK_NAMES.index("mlogit"))
    role = np.array([remainder, 0.2, mlogit, mlogit])
    assert_allclose(to_reals(np.log([1, 1, 1, 2]), role, ("mlogit",), 0), expected)


def moves(conventions):
    data = pm.process_data(MOVES, "Multistrata", conventions=conventions)
    ddl = pm.make_design_data(data)
    ddl["Psi"]["fix"] = [np.nan, 0.6, 0, 0, 0, 0]
    return told(pm.mark, data, ddl, {"S": {"fixed": 1}, "p": {"fixed": 1}}, starts=1)


def test_the_mlogit_rule_changes_the_betas_alone():
    (ours, messages), (marks, none) = moves("pymark"), moves("MARK")
    assert (len(messages), len(none)) == (1, 0)
    assert ours.beta.estimate.item() == pytest.approx(np.log(10 / 30), abs=1e-5)
    assert marks.beta.estimate.item() == pytest.approx(np.log(0.1 / 0.9), abs=1e-5)
    for table in (pm.transition_matrix(fit) for fit in (ours, marks)):
        assert_allclose(table.estimate.iloc[0], [0.3, 0.1, 0.6], atol=1e-6)
        assert table.se.iloc[0, 1] == pytest.approx(0.4 * np.sqrt(0.25 * 0.75 / 40), rel=1e-4)
    profiles = [pm.profile_intervals(fit, "Psi")[["lcl", "ucl"]] for fit in (ours, marks)]
    assert_allclose(*profiles, atol=1e-4)
    limits = [pm.profile_intervals(fit, "Psi")[["lcl", "ucl"]] for fit in (ours, marks)]
    assert_allclose(*limits, atol=1e-4)


def test_the_names_are_checked():
    assert pm.process_data(ROBUST, conventions="mark10").arguments["conventions"] == "MARK 10"
    with pytest.raises(pm.PymarkError, match="Choose from: pymark, MARK, MARK 10"):
        pm.process_data(ROBUST, conventions="RMark")


def test_the_command_takes_it(tmp_path):
    pd.concat([ROBUST, ROBUST[:1].assign(ch="000000")]).to_csv(tmp_path / "a.csv", index=False)
    flags = ["--conventions", "MARK10", "--drop-impossible", "--save", str(tmp_path / "a.pymark")]
    main(["fit", str(tmp_path / "a.csv"), *flags])
    data = pm.load(tmp_path / "a.pymark").data
    assert (data.arguments["conventions"], len(data.frame)) == ("MARK 10", 4)

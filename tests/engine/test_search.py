"""Starts, sets, time limits and progress."""

import io
import itertools
import sys

import numpy as np
import pandas as pd
import pytest

import pymark as pm
from pymark import fitting, progress
from pymark.engine.search import solve

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
STARTS = ([2, -1, -2], [2, 1, 1], [3, -0.5, 1], [1, 1, -1])


@pytest.fixture(scope="module")
def frame():
    return pm.simulate(pm.study_design("CJS", 500, occasions=6), {"Phi": 0.7, "p": 0.6}, seed=1)


@pytest.mark.parametrize("released", [200_000, 5_000_000])
def test_a_start_that_stalls_on_a_plateau_is_no_local_optimum(released):
    recoveries = [[41, 17, 9, 5], [36, 19, 6], [39, 18], [44]]
    frame = pm.recovery_histories(recoveries, releases=[released] * 4)
    fit = pm.mark(frame, model="Recovery", starts=20)
    assert fit.warnings == []
    stalled = pm.mark(frame, model="Recovery", initial=[9, 12], starts=1)
    assert stalled.neg2lnl == pytest.approx(fit.neg2lnl, abs=1e-6)


@pytest.mark.parametrize("growth", [0.6, 0.05])
def test_a_start_is_found_below_a_fixed_rate_of_growth(frame, growth):
    fit = pm.mark(frame, None, {"Lambda": {"fixed": growth}}, model="Pradlambda")
    assert fit.converged
    assert 0 < fit.real["estimate"][0] <= growth + 1e-4


def test_a_model_of_a_set_starts_again_from_a_smaller_one_that_does_better(monkeypatch):
    design = pm.study_design("Recovery", 10_000, occasions=5)
    truth = {"S": [0.95, 0.9, 0.5, 0.6, 0.7], "r": [0.3, 0.4, 0.12, 0.07, 0.05]}
    frame = pm.simulate(design, truth, seed=1).value_counts().rename("freq").reset_index()
    frame = pd.concat([frame.assign(sex="F"), frame.assign(sex="M")])
    formulas, settings = ["~Time", "~Time + sex"], {"model": "Recovery", "groups": "sex"}
    best = pm.mark(frame, None, {"S": formulas[0]}, starts=30, **settings)
    optima = (pm.mark(frame, None, {"S": "~Time"}, initial=x, starts=1, **settings) for x in STARTS)
    trapped = np.insert(max(optima, key=lambda fit: fit.neg2lnl).beta["estimate"].to_numpy(), 2, 0)

    def starts(likelihood, *_):
        beta = best.beta["estimate"] if likelihood.basis.rank == 3 else trapped
        return (likelihood.basis.from_beta @ beta)[None]

    monkeypatch.setattr(solve, "_starts", starts)
    assert pm.mark(frame, None, {"S": formulas[1]}, **settings).neg2lnl > best.neg2lnl + 0.1
    models = pm.mark_wrapper(frame, None, {"S": formulas}, **settings)
    np.testing.assert_allclose(models.table["neg2lnl"], best.neg2lnl, atol=1e-6)


def test_a_time_limit_gives_the_best_point_so_far(frame, monkeypatch):
    model = {"Phi": "~time"}
    whole, reached = pm.mark(frame, None, model), []
    for limit in (0.5, 4.5):
        monkeypatch.setattr(fitting, "monotonic", itertools.count().__next__)
        with pytest.warns(pm.PymarkWarning, match="not converged: it reached its `time_limit`"):
            fit = pm.mark(frame, None, model, time_limit=limit)
        assert not fit.converged
        assert fit.real["se"].isna().all()
        reached.append(fit.neg2lnl)
    assert reached[0] > reached[1] > whole.neg2lnl
    held = fit.beta["estimate"].to_numpy()
    np.testing.assert_array_equal(fitting.initial_betas(fitting.fitted_of(fit).design, fit), held)
    pd.testing.assert_frame_equal(pm.mark(frame, None, model, time_limit=1e6).real, whole.real)
    with pytest.raises(pm.PymarkError, match="time_limit is 0"):
        pm.mark(frame, time_limit=0)


@pytest.mark.parametrize("shown", [True, False])
def test_a_long_fit_shows_progress_in_a_terminal(frame, monkeypatch, shown):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(progress, "_REFRESH", 0)
    fit = pm.mark(frame, progress=shown)
    assert (f"-2lnL {fit.neg2lnl:.3f}" in sys.stderr.getvalue()) == shown


def test_a_start_leaves_room_for_a_fixed_cell_under_marks_mlogit_rule(frame):
    pent = {"formula": "~1", "fixed": {"time": 2, "value": 0.8}}
    ours, marks = (
        pm.mark(frame, None, {"pent": pent}, model="POPAN", conventions=x, starts=1)
        for x in ("pymark", "MARK")
    )
    assert marks.neg2lnl == pytest.approx(ours.neg2lnl, abs=1e-3)

"""The tests keep their size when the model holds, and find the departure each is meant for."""

from collections import defaultdict

import numpy as np
import pytest
from gof.recapture_simulator import simulate_states
from scipy import stats

from pymark.gof.components import MULTI_STATE, RELEASE, SINGLE_STATE, run_components
from pymark.gof.fates import Sightings


def run(rng, components, n_states=1, **truth):
    """Each test's chi-square, degrees of freedom and signed statistic in one simulated study."""
    seen, lost = simulate_states(rng, n_states=n_states, **truth)
    parts = defaultdict(list)
    for outcome in run_components(
        Sightings(seen.T, np.ones(len(seen)), lost, n_states), components
    ):
        if outcome.statistic.df:
            chi2, df, _, z = outcome.statistic
            parts[outcome.test].append((chi2, df, z))
    return {test: np.sum(rows, axis=0) / [1, 1, np.sqrt(len(rows))] for test, rows in parts.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("components", "n_states", "marked", "studies"),
    [(SINGLE_STATE + RELEASE, 1, 400, 300), (MULTI_STATE, 2, 1000, 120)],
    ids=["one state", "two states"],
)
def test_size_under_the_null_with_losses_on_capture(components, n_states, marked, studies):
    rng = np.random.default_rng(11)
    runs = [run(rng, components, n_states, marked=marked, p=0.4, loss=0.1) for _ in range(studies)]
    for component in components:
        chi2, df, z = np.array([found[component.name] for found in runs]).T
        rejected = int((stats.chi2.sf(chi2, df) < 0.05).sum())
        assert stats.binomtest(rejected, studies, 0.05).pvalue > 0.001, component.name
        assert chi2.sum() / df.sum() == pytest.approx(1, abs=0.15), component.name
        if not np.isnan(z).any():
            assert stats.kstest(z, "norm").pvalue > 0.001, component.name


def test_sparse_data_do_not_raise_false_alarms():
    rng = np.random.default_rng(12)
    totals = [sum(run(rng, SINGLE_STATE, marked=12).values()) for _ in range(200)]
    assert np.mean([stats.chi2.sf(chi2, df) < 0.05 for chi2, df, _ in totals]) <= 0.05


@pytest.mark.parametrize(
    ("n_states", "departure", "target", "sign", "unmoved"),
    [
        (1, {"transients": 0.3}, "3.SR", 1, ["3.Sm", "2.CT", "2.CL"]),
        (1, {"trap": 0.25}, "2.CT", -1, ["3.SR", "3.Sm", "2.CL"]),
        (1, {"trap": -0.25}, "2.CT", 1, ["3.SR", "3.Sm", "2.CL"]),
        (3, {"transients": 0.3}, "3G.SR", 1, ["WBWA", "3G.Sm", "M.ITEC", "M.LTEC"]),
        (3, {"trap": 0.3}, "M.ITEC", None, ["WBWA", "3G.SR", "3G.Sm"]),
        (3, {"memory": 0.4}, "WBWA", None, ["3G.SR"]),
    ],
)
def test_a_departure_shows_in_its_own_component(n_states, departure, target, sign, unmoved):
    components = SINGLE_STATE if n_states == 1 else MULTI_STATE
    found = run(np.random.default_rng(13), components, n_states, marked=800, **departure)
    p = {test: stats.chi2.sf(chi2, df) for test, (chi2, df, _) in found.items()}
    assert p[target] < 1e-6
    assert min(p[test] for test in unmoved) > 0.001
    if sign:
        assert sign * found[target][2] > 4

"""However the records are pooled and paged, the likelihood is the same."""

import jax
import numpy as np
import pandas as pd
import pytest
from stated_values import design_of

import pymark as pm
from pymark.engine.likelihood import blocks
from pymark.engine.likelihood.by_record import log_probabilities
from pymark.engine.likelihood.objective import Likelihood, Objective
from pymark.engine.likelihood.whole import WholeLikelihood
from pymark.engine.runtime.devices import computing, find_devices

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    animals = pd.DataFrame({"x": rng.normal(size=300), "sex": rng.choice(["F", "M"], 300)})
    return pm.simulate(pm.study_design("CJS", animals, occasions=5), {"Phi": 0.7, "p": 0.5}, seed=1)


def whole(design, theta):
    with computing():
        return float(jax.jit(WholeLikelihood(design))(np.array(theta)).log_likelihood)


def test_tallies_and_wide_blocks_agree_with_the_whole_likelihood(frame, monkeypatch):
    formulas = {"Phi": "~sex*x + offset(x/3)", "p": "~Time + offset(Age)"}
    design = design_of(frame, formulas, groups="sex", time_intervals=[1, 2, 0.5, 1])
    beta, one = np.linspace(-0.5, 0.5, 6), np.arange(1)
    with computing():
        function = jax.jit(jax.hessian(lambda x: -WholeLikelihood(design)(x).log_likelihood))
        expected = function(beta)
        for small, tallied, b in [(10**6, True, 1), (0, False, 32)]:
            monkeypatch.setattr(blocks, "SMALL", small)
            likelihood = Likelihood.of(design)
            assert likelihood.blocks.signature.tallied == tallied
            assert likelihood.blocks.page.weights.shape[1] == b
            batch = Objective([likelihood], [1], find_devices(None)[0]).batch
            assert -batch.sums(beta[None], one).value[0] == pytest.approx(whole(design, beta))
            np.testing.assert_allclose(
                batch.second_order(beta[None], one)[0][0], expected, atol=1e-9
            )
    assert log_probabilities(design, beta).sum() == pytest.approx(whole(design, beta))


def test_an_offset_is_a_beta_held_at_its_value(frame):
    free = pm.mark(frame, None, {"Phi": "~x", "p": "~Time"})
    slope, trend = free.beta["estimate"][["Phi:x", "p:Time"]]
    held = pm.mark(frame, None, {"Phi": f"~offset({slope}*x)", "p": f"~offset({trend}*Time)"})
    assert (held.npar, held.neg2lnl) == (2, pytest.approx(free.neg2lnl, abs=1e-7))
    np.testing.assert_allclose(held.real["estimate"], free.real["estimate"], rtol=1e-5)


def test_effects_of_the_animal_give_the_likelihood_of_cjsrandom(frame):
    formulas = {"Phi": "~1 + (1|animal)", "p": "~1 + (1|animal)"}
    ours = whole(design_of(frame[["ch"]], formulas), [0.8, -0.2, 0.7, 1.3])
    marks = whole(
        design_of(frame[["ch"]], model="CJSRandom"), [np.log(0.7), 0.8, np.log(1.3), -0.2]
    )
    assert ours == pytest.approx(marks, abs=1e-6)


def test_an_effect_of_the_animal_is_conditioned_on_being_seen():
    frame = pd.DataFrame({"ch": ["10", "01", "11"], "freq": [3, 4, 5]})
    design = design_of(frame, {"p": {"formula": "~(1|animal)", "share": True}}, model="Huggins")
    effect = np.linspace(-9, 9, 2001)
    p, density = 1 / (1 + np.exp(0.3 - 1.5 * effect)), np.exp(-(effect**2) / 2)
    once, twice = density @ (p * (1 - p)), density @ p**2
    expected = 7 * np.log(once) + 5 * np.log(twice) - 12 * np.log(2 * once + twice)
    assert whole(design, [-0.3, 1.5]) == pytest.approx(expected, abs=1e-7)

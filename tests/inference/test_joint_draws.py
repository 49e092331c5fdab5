"""`draw_estimates`, `total_abundance` and independent fits, against the analytic covariances."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, closed, closed_fit, known_fates, quietly

import pymark as pm
from pymark import PymarkError, PymarkWarning, delta_method, draw_estimates, total_abundance


def known_fit(formula="~time", **settings):
    return quietly(known_fates(), model_parameters={"S": {"formula": formula, **settings}})


def recruits(e):
    return e["young"].real("S", time=2) * e["old"].real("Phi", sex="F", time=2)


def test_the_variances_of_independent_fits_add_up():
    old = [bird_fit("~sex"), bird_fit("~rain")]
    fits = {"young": known_fit(), "old": old}
    a = fits["young"].real.iloc[0]
    b = pm.model_average(old, "Phi", {"sex": "F", "time": 2}).iloc[0]
    table, vcv = delta_method(fits, lambda e: [recruits(e), e["young"].real("S", time=2)], vcv=True)
    assert table.estimate[0] == pytest.approx(a.estimate * b.estimate)
    assert table.se[0] == pytest.approx(np.hypot(a.se * b.estimate, b.se * a.estimate))
    assert vcv[0][1] == pytest.approx(a.se**2 * b.estimate)
    assert draw_estimates(fits, recruits, seed=1)[0].std() == pytest.approx(table.se[0], rel=0.08)


def test_the_flaws_of_one_fit_reach_the_function_of_several():
    def function(e):
        first, last = e["old"].real("Phi", time=[1, 5])
        return e["young"].real("S", time=3) * jnp.array([first, last])

    old = bird_fit("~time", "~time")
    with pytest.warns(PymarkWarning, match="of young that is on a boundary"):
        table = delta_method({"young": known_fit(), "old": old}, function)
    assert table.se[0] == pytest.approx(old.real.se[0])
    assert np.isnan(table.se[1])
    assert "confounded" in table.note[1]


def test_a_dict_that_is_not_read_by_key_is_a_set():
    fits = {"young": bird_fit("~sex"), "old": bird_fit("~rain")}
    found = delta_method(fits, lambda e: e.real("p"))
    assert found.se[0] == pytest.approx(pm.model_average(fits, "p").se[0])
    with pytest.warns(PymarkWarning, match="fitted to the same histories"):
        delta_method(fits, lambda e: e["young"].real("p") - e["old"].real("p"))
    with pytest.raises(PymarkError, match=r"cannot be compared.*by its key"):
        delta_method([bird_fit(), known_fit()], lambda e: e.real("p"))
    with pytest.raises(PymarkError, match="Did you mean 'young'"):
        delta_method(fits, lambda e: e["yuong"].real("p"))


def test_draws_of_betas_have_their_covariance_with_chat():
    fit = bird_fit("~sex", chat=2)
    names = list(fit.beta.index)
    draws = draw_estimates(fit, lambda e: {x: e.beta(x) for x in names}, draws=4000, seed=1)
    assert draws.mean().to_numpy() == pytest.approx(fit.beta.estimate.to_numpy(), abs=0.015)
    assert draws.cov().to_numpy() == pytest.approx(fit.beta_vcv.to_numpy(), abs=0.004)


def test_draws_are_labelled_and_repeatable():
    draws = draw_estimates(bird_fit("~sex"), draws=5, seed=1)
    assert list(draws) == ["Phi[sex=F]", "Phi[sex=M]", "p"]
    assert draws.equals(draw_estimates(bird_fit("~sex"), draws=5, seed=1))


@pytest.mark.parametrize("link", ["mlogit", "identity"])
def test_transitions_stay_in_range_and_sum_to_one(link):
    histories = ["AB00", "AC00", "ABB0", "ACC0", "AA00", "BB00", "BA00", "BC00", "CC00", "CA00"]
    frame = pd.DataFrame({"ch": histories, "freq": [6, 5, 2, 2, 1, 5, 1, 3, 6, 1]})
    frame = pd.concat([frame, pd.DataFrame({"ch": ["CB00"], "freq": 2})], ignore_index=True)
    settings = {"S": "~1", "p": {"formula": "~1", "fixed": 1}, "Psi": {"link": link}}
    fit = quietly(frame, model="Multistrata", model_parameters=settings)
    states = list("ABC")
    draws = draw_estimates(fit, lambda e: e.real("Psi", stratum=states, tostratum=states), seed=1)
    assert draws.min().min() >= 0
    assert (draws.min().min() < 1e-8) == (link == "identity")  # some had to be brought back
    assert draws.to_numpy().reshape(-1, 3).sum(axis=1) == pytest.approx(1, abs=1e-4)


def test_fixed_and_boundary_values_do_not_vary():
    fit = known_fit(fixed={"time": [2], "value": 0.7})
    with pytest.warns(PymarkWarning, match=r"drawn as if known.*S\[time=3\]"):
        draws = draw_estimates(fit, lambda e: e.real("S", time=[2, 3, 4]), seed=1)
    assert (draws["S[time=2]"] == 0.7).all()
    assert draws["S[time=3]"].min() > 1 - 1e-6
    assert draws["S[time=4]"].std() > 0.05


def test_what_depends_on_a_confounded_value_is_missing_even_through_a_comparison():
    def function(e):
        first, last = e.real("Phi", time=[1, 5])
        return {"first": first, "rises": last > first, "root": np.linalg.eigvalsh([[last]])}

    with pytest.warns(PymarkWarning, match=r"do not determine Phi\[time=5\]"):
        draws = draw_estimates(bird_fit("~time", "~time"), function, draws=50, seed=1)
    assert draws.count().tolist() == [50, 0, 0]


def test_a_set_is_drawn_by_its_weights():
    models = pm.collect_models([bird_fit("~sex"), bird_fit()])
    draws = draw_estimates(models, draws=3000, seed=1)
    alike = draws["Phi[sex=F]"] == draws["Phi[sex=M]"]
    assert alike.mean() == pytest.approx(models.weights[1], abs=0.02)


@pytest.mark.parametrize("model", ["Huggins", "Closed"])
def test_draws_of_abundance_have_its_whole_error(model):
    fit = closed_fit(model)
    draws = draw_estimates(fit, draws=2000, seed=1)
    assert draws["N"].std() == pytest.approx(fit.derived["N"].se[0], rel=0.1)
    assert draws["N"].min() >= closed(model).histories.freq.sum()


def test_a_function_must_read_the_same_estimates():
    times = iter([1, 2])
    with pytest.raises(PymarkError, match="read the same estimates"):
        draw_estimates(bird_fit("~rain"), lambda e: e.real("Phi", time=next(times)))


def test_a_total_over_groups_that_share_detection_is_the_estimate_without_groups():
    frame = closed("Huggins").frame
    frame = frame.assign(site=np.arange(len(frame)) % 3)
    shared = {"p": {"formula": "~1", "share": True}}
    fit = quietly(frame, model="Huggins", groups="site", model_parameters=shared)
    columns = ["estimate", "se", "lcl", "ucl"]
    whole = closed_fit("Huggins").derived["N"][columns].to_numpy()
    assert total_abundance(fit)[columns].to_numpy() == pytest.approx(whole, rel=1e-5)
    assert total_abundance(fit).se[0] > 1.1 * np.linalg.norm(fit.derived["N"].se)
    by_site = total_abundance(fit, by="site")
    assert by_site[columns].to_numpy() == pytest.approx(fit.derived["N"][columns].to_numpy())
    with pytest.raises(PymarkError, match="no number of animals"):
        total_abundance(fit, "p_star")

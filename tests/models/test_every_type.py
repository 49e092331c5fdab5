"""What must hold for every model type in the registry."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from sampled_types import SAMPLE
from stated_values import terms_at

import pymark as pm
from pymark import models
from pymark.data.observations.live_dead import LiveDeadResighted
from pymark.data.observations.observation import Decoded
from pymark.engine.likelihood.objective import Likelihood, Objective
from pymark.engine.runtime.devices import computing, find_devices
from pymark.models.declaration import REGISTRY
from pymark.results.model_results import fitted_of
from validation.any_type import layout, truth_for, without_betas

pytestmark = pytest.mark.some_types
TYPES = list(REGISTRY.values())
IDS = [model.name + (model.form or "") for model in TYPES]


def test_the_sample_has_a_type_of_each_family():
    assert all(SAMPLE & {each.name for each in family.TYPES} for family in models._FAMILIES)


def uneven_values(model):
    """A different value for each cell, within a range that all the types allow."""
    rng = np.random.default_rng(5)
    ranges = {"f": (0.05, 0.15), "Lambda": (0.9, 1.2), "pent": (0.1, 0.3), "N": (1e4, 2e4)}
    if model.history.keeps_unseen:  # some of whose values must leave room for others
        shares = [each.name for each in model.parameters if each.sums_over is not None]
        ranges |= dict.fromkeys([*shares, "PsiAB", "rAB", "rAb", "raB"], (0.15, 0.3))
    return {
        each.name: lambda row, name=each.name: rng.uniform(*ranges.get(name, (0.45, 0.55)))
        for each in model.parameters
    } | ({"Gamma": lambda row: rng.uniform(0.2, 0.6)} if model.history.keeps_unseen else {})


def site_histories(model):
    """All of them; for counts, those of two visits up to a number with no chance to speak of."""
    study = pm.study_design(animals=1, **layout(model, (2, 1, 2), 4))._data.study
    n_codes, n_visits = model.history.n_codes(study), sum(study.sessions)
    ways = [range(n_codes)] * n_visits
    if not model.history.repeats:
        ways = [range(30)] * 2 + [[-1]] * (n_visits - 2)
    found = np.array(list(itertools.product(*ways)))
    return model.history.encode(Decoded(found, 0 * found, study.states)).assign(release=0)


def with_resightings(periods, first, last):
    """The histories with these captures, by what each interval since the first may have held."""
    for news in itertools.product("012", repeat=len(periods) - first):
        news = "0" * first + "".join(news)
        if "1" not in news[:last] and not news.partition("1")[2].strip("0"):
            yield "".join("0".join(codes) + own for codes, own in zip(periods, news, strict=True))


def outcomes(model):
    """Every record that can be observed, and the set of alternatives that each belongs to.

    The alternatives are those with the same release: its period and state, and for the backward
    model the last capture. Where nothing is released they are all the histories of a site, or all
    those of an animal that is seen at least once.
    """
    history = model.history
    if model.name == "Nest":  # checked on days 1, 2 and 4
        visits = [(1, 1, 2, 1), (1, 2, 4, 1), (1, 4, 4, 0)]
        columns = ["FirstFound", "LastPresent", "LastChecked", "Fate"]
        return pd.DataFrame(visits, columns=columns).assign(release=0)
    if history.keeps_unseen:
        return site_histories(model)
    if history.censored:  # watched throughout
        return pd.DataFrame({"ch": ["11000000", "10110000", "10101100", "10101011", "10101010"]}
                            ).assign(release=0)  # fmt: skip
    states, strata = (
        "AB" + "u" * ("events" in history.arguments)
        if "strata_labels" in history.arguments
        else "1",
        "XY" if "recovery_labels" in history.arguments else "1",
    )
    sizes = (2, 1, 2) if history.periods == "robust" else (1,) * 4
    by_period = [
        {"".join(codes) for state in states for codes in itertools.product("0" + state, repeat=n)}
        for n in sizes
    ]
    records = []
    for periods in itertools.product(*map(sorted, by_period)):
        seen = [(place, max(codes)) for place, codes in enumerate(periods) if max(codes) != "0"]
        recaptured = len(seen) > 1 and not history.recaptures
        if not seen or recaptured:
            continue
        entered = model.counted is not None and not model.given_first_session
        release = 0 if entered else str(seen[-(model.name == "Pradel")])
        if history.width == 1:
            records.append(("".join(periods), release))
            continue
        if isinstance(history, LiveDeadResighted):
            records += [(ch, release) for ch in with_resightings(periods, seen[0][0], seen[-1][0])]
            continue
        for death in [None, *itertools.product(range(seen[-1][0], 4), strata)]:
            dead = [death[1] if death and death[0] == place else "0" for place in range(4)]
            records.append(("".join(map(str.__add__, periods, dead)), release))
    return pd.DataFrame(records, columns=["ch", "release"])


@pytest.mark.parametrize("model", TYPES, ids=IDS)
def test_the_chances_of_all_histories_sum_to_one(model):
    """A robust design multiplies the open part by each period's captures, given a capture.

    That product is proper given the first period seen. What a full likelihood adds for the
    animals never seen is a binomial, which test_brute_force.py shows to be proper too.
    """
    if model.counts_states_twice:
        pytest.skip("test_hidden_states.py takes the second count of the states out first")
    if {"counts", "areas"} & {*model.history.arguments}:
        pytest.skip("test_resight_and_density.py sums over their counts and fixes too")
    records = outcomes(model)
    data = pm.process_data(records, **layout(model, (2, 1, 2), 4))
    chance = np.exp(terms_at(data, uneven_values(model)).log_prob)
    assert np.all(chance > 0)
    np.testing.assert_allclose(pd.Series(chance).groupby(records["release"]).sum(), 1, rtol=1e-11)


@pytest.fixture(scope="module", params=TYPES, ids=IDS)
def study(request):
    """A large simulated study, the betas behind it, and its fit."""
    model = request.param
    # Temporary emigration cannot be told from survival with fewer than four periods.
    sessions = (4, 5, 4) if "strata_labels" in model.history.arguments else (4, 2, 4, 3)
    arguments = layout(model, sessions, 8 if model.has_mixtures or model.has_effects else 5)
    animals = pd.DataFrame({"w": [-1.0, 1.0], "freq": 10_000})
    if {"counts", "areas"} & {*model.history.arguments}:  # whose records seldom repeat
        animals["freq"], arguments["nodes"] = 1000, 15 if model.has_effects else None
    truth = truth_for(model)
    frame = pm.simulate(pm.study_design(animals=animals, **arguments), truth, seed=11)
    pooled = frame.value_counts().rename("freq").reset_index()
    formulas = without_betas(truth)
    for each in model.parameters:
        if each.of_population and each.plus_seen:  # its betas stand above each period's counts
            formulas[each.name] = "~session"
            del truth[each.name]
    if (
        "f0" in [each.name for each in model.parameters]
        and "strata_labels" in model.history.arguments
    ):
        formulas["f0"] = "~-1 + stratum:session"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*starts disagree", pm.PymarkWarning)
        warnings.filterwarnings("ignore", ".*conventions=", pm.PymarkWarning)
        counts = frame.attrs.get("counts")
        fit = pm.mark(pooled, model_parameters=formulas, starts=2, counts=counts, **arguments)
    return fit, truth, frame.attrs


def test_the_truth_is_recovered(study):
    fit, truth, noted = study
    assert fit.converged
    assert fit.npar_estimable == fit.npar
    assert any(name.endswith(":w") for name in fit.beta.index)
    for parameter, stated in truth.items():
        found = fit.beta[fit.beta.index.str.startswith(parameter + ":")]
        assert np.all(np.abs(found["estimate"] - stated["beta"]) < 4 * found["se"]), found
        own = fitted_of(fit).block(parameter).parameter
        in_animals = own.of_population and own.link == "identity"  # of some 5000
        assert np.all(found["se"] < (50 if in_animals else 0.4)), found
    term = fit.data.model.group_term
    if term and (term.estimand in fit.derived or "counts" in noted):
        name = term.estimand
        found = fit.derived[name] if name in fit.derived else fit.real[fit.real.parameter == name]
        assert np.all(np.abs(found["estimate"] - noted[f"true_{name}"]) < 4 * found["se"]), found
        assert np.all(found["se"] < 0.1 * found["estimate"])


def test_the_hessian_agrees_with_finite_differences(study):
    fit = study[0]
    rng = np.random.default_rng(0)
    with computing():
        likelihood, one = Likelihood.of(fitted_of(fit).design), np.arange(1)
        objective = Objective([likelihood], [2], find_devices(None)[0])
        z = likelihood.basis.from_beta @ (fit.beta["estimate"] + rng.normal(0, 0.05, fit.npar))
        hessian = objective.hessian(z[None], one)[0]
        gradient = objective.value_and_gradient(z[None], one)[1][0]
        around = [np.array([z + step, z - step]) for step in 1e-5 * np.eye(len(z))]
        found = np.array(
            [np.column_stack(objective.value_and_gradient(x, np.arange(2))) for x in around]
        )
    differences = (found[:, 0] - found[:, 1]) / 2e-5
    np.testing.assert_allclose(differences[:, 0], gradient, atol=1e-5 * np.abs(gradient).max())
    np.testing.assert_allclose(differences[:, 1:], hessian, atol=1e-6 * np.abs(hessian).max())


def test_a_saved_fit_loads(study, tmp_path):
    fit = study[0]
    fit.save(tmp_path / "fit.pymark")
    loaded = pm.load(tmp_path / "fit.pymark")
    assert (loaded.name, loaded.aicc, loaded.deviance) == (fit.name, fit.aicc, fit.deviance)
    pd.testing.assert_frame_equal(loaded.real, fit.real)
    assert list(loaded.derived) == list(fit.derived)
    for name, table in fit.derived.items():
        pd.testing.assert_frame_equal(loaded.derived[name], table)


def test_log_likelihood_at_the_estimates_is_the_fit(study):
    fit, stated = study[0], fitted_of(study[0]).statement
    lnl = pm.log_likelihood(fit.data, stated.compiler.ddl, stated.model_parameters)
    with computing():
        assert -2 * float(lnl(fit.beta["estimate"])) == pytest.approx(fit.neg2lnl, rel=1e-11)


def test_it_is_printed_drawn_and_averaged(study):
    fit = study[0]
    assert fit.beta.index[0] in str(fit)
    alone = pm.collect_models([fit])
    free = fit.real[~fit.real["fixed"]]["parameter"].unique()
    for name in free:
        average, own = pm.model_average(alone, name, derived=False), pm.get_real(fit, name)
        np.testing.assert_allclose(average[["estimate", "se"]], own[["estimate", "se"]], rtol=1e-9)
    for name in (free[0], *list(fit.derived)[:1]):
        ax = fit.plot(name)
        assert ax.has_data()
        plt.close(ax.figure)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
def test_a_posterior_of_ample_data_is_near_the_fit(study):
    fit, stated = study[0], fitted_of(study[0]).statement
    chain = {"draws": 30, "warmup": 30, "chains": 1, "seed": 1}
    posterior = pm.sample(fit.data, stated.compiler.ddl, stated.model_parameters, **chain)
    away = (posterior.beta["estimate"] - fit.beta["estimate"]) / fit.beta["se"]
    assert np.all(np.abs(away) < 3), away
    assert list(posterior.derived) == list(fit.derived)

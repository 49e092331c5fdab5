"""One beta in the formulas of several parameters."""

import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, birds
from scipy.special import expit

import pymark as pm
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.identity import identity
from pymark.design.statement import FormulaModel

SHARED = "~sex + shared(weight)", "~shared(weight)"


def stated(phi, p, ddl=None):
    data, own = birds()
    return FormulaModel(FormulaCompiler(data, ddl or own), {"Phi": phi, "p": p})


def test_it_is_the_model_that_a_design_matrix_states():
    fit = bird_fit(*SHARED)
    assert list(fit.beta.index) == ["Phi:(Intercept)", "Phi:sexM", "Phi+p:weight", "p:(Intercept)"]
    matrix = [[1, 0, "weight", 0], [1, 1, "weight", 0], [0, 0, "weight", 1]]
    pims = bird_fit("~sex", "~1").pims()
    by_matrix = pm.PimModel(fit.data, pims, design_matrix=matrix, links="logit").fit()
    assert fit.neg2lnl == pytest.approx(by_matrix.neg2lnl, abs=1e-6)
    assert fit.beta.to_numpy() == pytest.approx(by_matrix.beta.to_numpy(), abs=1e-4)
    assert pm.likelihood_ratio_test(fit, bird_fit("~sex+weight", "~weight")).df[0] == 1


def test_predictions_use_it_also_from_an_archive(tmp_path):
    (fit := bird_fit(*SHARED)).save(tmp_path / "fit.pymark")
    row = np.array([0, 0, 23, 1])
    value = expit(row @ fit.beta.estimate)
    se = value * (1 - value) * np.sqrt(row @ fit.beta_vcv @ row)
    for each in (fit, pm.load(tmp_path / "fit.pymark")):
        found = pm.covariate_predictions(each, "p", {"weight": 23})
        assert [found.estimate[0], found.se[0]] == pytest.approx([value, se])


@pytest.mark.parametrize(
    ("phi", "p", "names"),
    [
        ("~shared(1)", "~shared(1) + sex", "Phi+p:(Intercept) p:sexM"),
        ("~0 + shared(sex)", "~shared(sex) - 1", "Phi+p:sexF Phi+p:sexM"),
        ("~shared(1 + sex:weight)", "~shared(weight:sex + 1)", None),
        ("~shared(scale(temp1))", "~shared(scale(temp1))", None),
        ("~-1 + Time*temp + shared(temp)", "~shared(temp)", None),
    ],
)
def test_it_is_the_sum_of_the_columns_that_it_would_have_apart(phi, p, names):
    design = stated(phi, p).design
    apart = stated(phi.replace("shared", ""), p.replace("shared", "")).design
    if names:
        assert design.beta_names == names.split()
    assert len(design.beta_names) < len(apart.beta_names)
    columns = {
        name: dict(zip(x.beta_names, x.rows().T, strict=True))
        for name, x in enumerate((design, apart))
    }
    own = {(x.split(":")[0], frozenset(x.split(":")[1:])): v for x, v in columns[1].items()}
    for name, column in columns[0].items():
        owners, *factors = name.split(":")
        assert column == pytest.approx(sum(own[x, frozenset(factors)] for x in owners.split("+")))
    assert identity(design) != identity(apart)


@pytest.mark.parametrize(
    ("phi", "p", "message"),
    [
        ("~shared(time)", "~shared(time)", "different things in Phi and p"),
        ("~shared(sex)", "~0 + shared(sex)", "different things"),
        ("~shared(scale(Age))", "~shared(scale(Age))", "different things"),
        ("~sex:shared(weight)", "~1", "whole terms"),
        ("~shared(weight)*sex", "~1", "whole terms"),
        ("~(Time + shared(weight) + temp):sex", "~1", "whole terms"),
        ("~shared(offset(weight))", "~1", "whole terms"),
        ("~shared((1|time))", "~1", "whole terms"),
        ("~shared()", "~1", "cannot be read"),
        ("~shared(weight", "~1", "cannot be read"),
    ],
)
def test_what_would_have_no_one_meaning_is_refused(phi, p, message):
    with pytest.raises(pm.PymarkError, match=message):
        _ = stated(phi, p).design


def test_a_term_that_one_formula_shares_is_its_own():
    with pytest.warns(pm.PymarkWarning, match=r"Only Phi estimates shared\(weight\)"):
        design = stated("~shared(weight)", "~weight").design
    assert identity(design) == identity(stated("~weight", "~weight").design)


def test_a_truth_gives_it_with_the_first_parameter():
    study = pm.study_design("CJS", pd.DataFrame({"x": np.linspace(-1, 1, 50)}), occasions=4)

    def simulated(formula, beta):
        phi = {"formula": formula, "beta": [1, 0.8]}
        return pm.simulate(study, {"Phi": phi, "p": {"formula": formula, "beta": beta}}, seed=1)

    assert simulated("~shared(x)", [0.2]).equals(simulated("~x", [0.2, 0.8]))
    with pytest.raises(pm.PymarkError, match="given once, with the first"):
        simulated("~shared(x)", [0.2, 0.8])


def test_it_has_one_prior_and_leaves_those_of_the_means_alone():
    distributions = pytest.importorskip("numpyro.distributions")
    from pymark.posterior.priors import model_prior

    model = stated(*SHARED)
    rows = model.design.rows()[:-2]
    means = np.array([rows[:2].mean(axis=0), rows[2]])  # of the predictors of Phi, and of p
    parts, words = model_prior(model, {"Phi+p:weight": distributions.Normal(0, 1)})
    assert list(words) == ["Phi", "Phi+p:weight", "p"]
    assert [bool(part.weights[2].any()) for part in parts] == [False, True, False]
    assert means @ parts[1].weights == pytest.approx(np.zeros((2, 1)), abs=1e-9)

    of_phi, of_p = model_prior(model, None)[0]
    assert not of_p.weights[:3].any()
    assert means[1] @ of_phi.weights == pytest.approx(np.zeros(3), abs=1e-9)
    with pytest.raises(pm.PymarkError, match="ties those together"):
        model_prior(stated("~shared(sex)", "~shared(sex)"), {"p": distributions.Beta(1, 1)})

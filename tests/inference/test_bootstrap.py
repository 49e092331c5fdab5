"""`bootstrap`, against analytic errors and against fits of the resampled records."""

import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, birds, closed_fit, known_fates, quietly

import pymark as pm
from pymark import PymarkError, PymarkWarning, bootstrap
from pymark.inference import resamples


def known_fit(frame, formula="~1", **options):
    return quietly(frame, model="Known", model_parameters={"S": formula}, **options)


def test_errors_agree_with_the_analytic_ones():
    fit = bird_fit("~sex")
    found = bootstrap(fit, replicates=400, level=0.8, seed=1)
    assert found.table.estimate.to_numpy() == pytest.approx(fit.real.estimate.to_numpy())
    assert found.table.se.to_numpy() == pytest.approx(fit.real.se.to_numpy(), rel=0.12)
    assert found.table.lcl.to_numpy() == pytest.approx(found.draws.quantile(0.1).to_numpy())
    assert "80% percentile" in repr(found)


@pytest.mark.parametrize("model", ["Huggins", "Closed"])
def test_abundance_keeps_the_error_of_how_many_were_seen(model):
    fit = closed_fit(model)
    found = bootstrap(fit, lambda e: e.derived("N"), replicates=600, seed=1)
    assert found.table.se["N"] == pytest.approx(fit.derived["N"].se[0], rel=0.12)


def test_broods_that_share_their_fate_double_the_error():
    fates = np.where(np.arange(100) < 30, "1100", "1000")
    frame = pd.DataFrame({"ch": fates.repeat(4), "brood": np.arange(100).repeat(4)})
    fit = known_fit(frame)
    options = {"function": lambda e: e.real("S"), "replicates": 500, "seed": 1}
    assert bootstrap(fit, **options).table.se["S"] == pytest.approx(fit.real.se[0], rel=0.1)
    clustered = bootstrap(fit, cluster="brood", **options)
    assert clustered.table.se["S"] == pytest.approx(np.sqrt(0.3 * 0.7 / 100), rel=0.1)
    fits = {"chicks": fit, "adults": known_fit(frame[::-1])}
    options["function"] = lambda e: {name: e[name].real("S") for name in fits}
    both = bootstrap(fits, cluster={"chicks": "brood"}, **options)
    assert both.table.se["chicks"] / both.table.se["adults"] == pytest.approx(2, rel=0.15)


def test_a_set_is_refitted_and_ranked_as_on_the_resampled_records(monkeypatch):
    drawn, draw = [], resamples.Resampler.draw
    monkeypatch.setattr(
        resamples.Resampler, "draw", lambda *given: drawn.append(draw(*given)) or drawn[-1]
    )
    models, options = [bird_fit("~sex"), bird_fit()], {"replicates": 3, "chunk_size": 3, "seed": 2}
    averaged, best = (
        bootstrap(models, lambda e: e.real("Phi", sex="M"), average=average, **options)
        for average in (True, False)
    )
    rows = drawn[-1].replicate == 2
    frame = (
        birds()[0].frame.iloc[drawn[-1].record[rows]].assign(freq=drawn[-1].histories.freq[rows])
    )
    again = pm.mark_wrapper(frame, groups="sex", model_parameters={"Phi": ["~sex", "~1"]})
    expected = (pm.covariate_predictions(x, "Phi", {"sex": "M"}) for x in (again, again[0]))
    assert [averaged.draws.iloc[2, 0], best.draws.iloc[2, 0]] == pytest.approx(
        [each.estimate[0] for each in expected], abs=2e-5
    )
    assert best.models.best.sum() == pytest.approx(1)


def test_the_seed_decides_and_the_chunks_do_not():
    one, other = (bootstrap(bird_fit(), replicates=6, seed=3, chunk_size=size) for size in (2, 6))
    assert one.draws.to_numpy() == pytest.approx(other.draws.to_numpy(), abs=1e-9)


def test_fits_of_the_same_records_get_the_same_resamples():
    fits = {"one": bird_fit(), "other": bird_fit("~sex")}
    found = bootstrap(fits, lambda e: [e[x].real("p") for x in fits], replicates=30, seed=1)
    assert found.draws.corr()[0][1] > 0.95


def test_failed_resamples_are_counted_and_kept_as_missing():
    frame = pd.DataFrame({"ch": ["10000", "01000", "00110", "00001"], "freq": [5, 5, 1, 5]})
    fit = quietly(frame, model="Huggins", model_parameters={"p": {"share": True}})
    with pytest.warns(PymarkWarning, match="of 60 resamples could not be fitted"):
        found = bootstrap(fit, lambda e: e.derived("N"), replicates=60, seed=1)
    assert 12 < len(found.failed) < 32  # the one recapture is missed with a chance of 0.36
    assert found.draws.index[found.draws["N"].isna()].tolist() == found.failed
    assert found.models.no_finite_optimum.tolist() == [len(found.failed)]
    assert found.table.resamples["N"] == 60 - len(found.failed)


def test_a_group_that_a_resample_lacks_has_no_value_there():
    frame = pd.DataFrame({"ch": ["1000", "1100"] * 2, "site": list("aabb"), "freq": [30, 20, 1, 1]})
    with pytest.warns(PymarkWarning, match="undetermined in"):
        found = bootstrap(
            known_fit(frame, "~site", groups="site"), lambda e: e.real("S"), replicates=99, seed=1
        )
    assert found.table.resamples.iloc[0] == 99
    assert 4 < 99 - found.table.resamples.iloc[1] < 25  # expected: 13
    assert set(found.draws.iloc[:, 1].dropna().round(3)) >= {0, 0.5, 1}


def test_a_boundary_and_a_confounded_value_get_no_error():
    with pytest.warns(PymarkWarning, match="boundary"):
        table = bootstrap(known_fit(known_fates().frame, "~time"), replicates=20, seed=1).table
    assert table.se.isna().tolist() == [False, True, False, False]
    with pytest.warns(PymarkWarning, match="confounded"):
        found = bootstrap(bird_fit("~time", "~time"), replicates=5, seed=1)
    assert list(found.draws.columns[found.draws.isna().all()]) == ["Phi[time=5]", "p[time=6]"]


@pytest.mark.parametrize(
    ("columns", "cluster", "message"),
    [
        ({"freq": 1.5}, None, "fractions"),
        ({"brood": 1}, "brood", "one cluster"),
        ({"brood": [1, 2, 3, 4, None]}, "brood", "missing in 1 records"),
        ({"brood": 1}, "broods", "Did you mean 'brood'"),
    ],
)
def test_what_cannot_be_resampled_is_refused(columns, cluster, message):
    with pytest.raises(PymarkError, match=message):
        bootstrap(known_fit(known_fates().frame.assign(**columns)), cluster=cluster)

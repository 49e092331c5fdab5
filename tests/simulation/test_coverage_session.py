"""The session that measures coverage: that its rule can fail, and that it measures the product."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pymark as pm
from pymark.simulation import tabulate
from validation.coverage import theory, verdicts
from validation.coverage.__main__ import main
from validation.coverage.averages import averaged
from validation.coverage.refits import unlike_mark
from validation.coverage.scenarios import all_scenarios

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")


def scenario(model, name):
    (found,) = all_scenarios([model], [name])
    return found


@pytest.mark.parametrize(
    ("quantity", "replicates", "intervals", "covered", "verdict"),
    [
        ("p[time=2]", 400, 400, 380, verdicts.COVERS),
        ("p[time=2]", 400, 400, 369, verdicts.SUSPECT),  # 92.25%, but 90% could give it
        ("p[time=2]", 400, 400, 364, verdicts.SUSPECT),  # 91%, but 92% could give it
        ("p[time=2]", 4000, 4000, 3690, verdicts.COVERS),
        ("p[time=2]", 4000, 4000, 3600, verdicts.OUTSIDE),
        ("p[time=2]", 4000, 4000, 3980, verdicts.OUTSIDE),
        ("p[time=2]", 400, 300, 285, verdicts.WITHHELD),
        ("p[time=2]", 400, 0, 0, verdicts.WITHHELD),
        ("p[time=3]", 400, 2, 0, verdicts.NO_INTERVAL),
        ("p[time=3]", 400, 6, 6, verdicts.SUSPECT),
        ("p[time=3]", 400, 400, 380, verdicts.FALSE_PRECISION),
    ],
)
def test_the_rule(quantity, replicates, intervals, covered, verdict):
    index = pd.MultiIndex.from_product([["real"], ["p[time=2]", "p[time=3]"]])
    counts = {"replicates": replicates, "intervals": intervals, "covered": covered, "confounded": 0}
    table = pd.DataFrame(counts, index.set_names(["kind", "quantity"]))
    assert verdicts.judge(table, "CJS", "time")["real", quantity] == verdict


def test_every_type_has_its_scenarios():
    found = {(each.type_name, each.name) for each in all_scenarios([])}
    assert set(theory.CONFOUNDED) <= found


def test_errors_that_are_too_small_fail_by_name(monkeypatch, capsys, tmp_path):
    arguments = ["CJS", "--scenarios", "constant", "--batch", "128"]
    assert main([*arguments, "--results", str(tmp_path / "counts.csv")]) == 0
    honest = tabulate.with_limits
    monkeypatch.setattr(tabulate, "with_limits", lambda x, se, *rest: honest(x, se / 2, *rest))
    assert main([*arguments, "--results", str(tmp_path / "counts.csv")]) == 0  # not run again
    assert main([*arguments, "--refits", "0"]) == 1
    assert "CJS, constant, Phi: outside" in capsys.readouterr().out
    assert main([*arguments, "--refits", "1"]) == 1
    assert "CJS, constant, Phi: unlike mark" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("name", ["covariate", "time"])
def test_a_study_has_the_intervals_and_the_ridges_of_mark(name):
    own = scenario("POPAN", name)
    study = own.study(2, seed=1)
    assert unlike_mark(own, study, 1) == []
    counts = verdicts.count(study.estimates)
    stated = theory.confounded("POPAN", name, list(counts.index.get_level_values("quantity")))
    assert counts["confounded"].tolist() == [2 * each for each in stated]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "name"), [("CJS", "Phi"), ("Huggins", "N")])
def test_an_average_is_that_of_model_average(model, name):
    own = scenario(model, "average")
    own = replace(own, animals=own.animals.assign(freq=20))
    study = own.study(2, seed=1)
    fits = [pm.mark(study.data(1), None, each, **own.processing) for each in own.models]
    expected = pm.model_average(fits, name)[["estimate", "se", "lcl", "ucl"]].drop_duplicates()
    found = averaged(study, own.model).query("replicate == 1")
    found = found[found["quantity"].str.partition("[")[0] == name]
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-4)

"""Unchanged RMark, with pymark in MARK's place, finds what pymark finds."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymark as pm
from validation.rmark_examples import has_rmark, standing_in

COLUMNS = ["estimate", "se", "lcl", "ucl"]


def test_an_analysis_in_r_agrees_with_pymark(tmp_path):
    if not has_rmark():
        pytest.skip("R with the package RMark is not installed")
    rng = np.random.default_rng(1)
    birds = pd.DataFrame({"sex": rng.choice(["F", "M"], 400), "weight": rng.normal(size=400)})
    truth = {"Phi": {"formula": "~weight", "beta": [0.5, 0.2]}, "p": 0.6}
    frame = pm.simulate(pm.study_design("CJS", birds, occasions=5), truth, seed=1)
    frame.to_csv(tmp_path / "birds.csv", index=False)
    with standing_in() as environment:
        script = ["Rscript", Path(__file__).with_name("analysis.R")]
        r = subprocess.run(script, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert r.returncode == 0, r.stderr
    found = {each.stem: pd.read_csv(each) for each in tmp_path.glob("*.csv")}

    formulas = {"Phi": ["~weight", "~sex+weight", "~time"], "p": ["~1", "~Time"]}
    models = pm.mark_wrapper(frame, model_parameters=formulas, groups="sex")
    assert_allclose(found["table"]["AICc"], models.table["aicc"], atol=1e-5)
    one = pm.mark(frame, model_parameters={"Phi": "~sex+weight"}, groups="sex")
    first_cell = {"sex": "F", "time": 1, "weight": [-1, 2]}
    for name, own in {
        "average": pm.model_average(models, "Phi"),
        "real": pm.get_real(one, "Phi"),
        "predicted": pm.covariate_predictions(models, "Phi", first_cell),
    }.items():
        assert_allclose(found[name][COLUMNS], own[COLUMNS], atol=1e-5, err_msg=name)

    assert len(found["survivors"]) == 1
    assert "Phi(~1)p(~1) was not fitted" in r.stdout
    assert found["confounded"][["npar", "npar.unadjusted"]].to_numpy().tolist() == [[8, 7]]
    assert found["confounded"]["singular"].item() in (4, 8)
    assert "Confounded" in r.stderr

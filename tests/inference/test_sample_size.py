"""The choice of a sample size for AICc."""

import json
import math

import numpy as np
import pytest
from example_fits import bird_fit, birds

import pymark as pm
from pymark.cli import main


@pytest.mark.parametrize(("ess", "n"), [(20, 20), ("animals", 400), (math.inf, math.inf)])
def test_it_sets_the_correction_and_is_kept(ess, n, tmp_path):
    usual = bird_fit("~sex")
    pm.adjust_chat(pm.adjust_ess(usual, ess), 2).save(tmp_path / "fit.pymark")
    fit = pm.load(tmp_path / "fit.pymark")
    assert fit.ess == n
    assert fit.aicc == pytest.approx(usual.neg2lnl / 2 + 6 + 24 / (n - 4))
    assert f"sample size {n}" in str(fit)
    assert pm.adjust_ess(fit, None).ess == usual.ess != n
    assert "sample size" not in str(usual)


def test_a_set_ranks_by_it_and_a_checkpoint_lets_it_change(tmp_path):
    for n in (6, 30):
        models = pm.mark_wrapper(*birds(), {"Phi": ["~1", "~sex"]}, ess=n, checkpoint=tmp_path)
        table, k = pm.load(tmp_path).table, models.table.npar
        assert table.equals(models.table)
        assert np.allclose(table.aicc, table.neg2lnl + 2 * k * n / (n - k - 1))
        assert f"(sample size {n})" in str(models)


def test_a_set_has_one_but_a_test_needs_none():
    fits = [bird_fit("~1"), bird_fit("~sex", ess=50)]
    with pytest.raises(pm.PymarkError, match="adjust_ess"):
        pm.collect_models(fits)
    assert pm.likelihood_ratio_test(*fits).df[0] == 1


def test_pim_models_and_commands_take_it(tmp_path):
    frame = birds()[0].frame[["ch"]]
    assert pm.PimModel(pm.process_data(frame), {"Phi": 1, "p": 2}).fit(ess=50).ess == 50
    frame.to_csv(source := tmp_path / "birds.csv", index=False)
    main(["fit", str(source), "--ess", "animals", "--json", str(tmp_path / "out.json")])
    assert json.loads((tmp_path / "out.json").read_text())["ess"] == 400


@pytest.mark.parametrize("ess", [0, -3, math.nan, True, "birds", [10, 20]])
def test_what_is_no_size_is_refused(ess):
    with pytest.raises(pm.PymarkError, match="Give a positive number"):
        pm.mark(*birds(), ess=ess)

"""Archives that version 1 wrote, of simulated data. Every release must open them as they are."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import pymark as pm

FOLDER = Path(__file__).parent / "version1"


def test_a_formula_fit():
    fit = pm.load(FOLDER / "formula.pymark")
    assert (fit.chat, fit.aicc, fit.deviance) == pytest.approx((1.25, 296.323260, 354.814187))
    assert list(fit.beta.index[[2, 4]]) == ["Phi:weight", "p:sexF"]
    estimates = [1.093081, 0.096239, 0.014666, -0.384621, -0.037468, 1.12105]
    errors = [2.703838, 0.621136, 0.132874, 0.46582, 0.510807, 0.480186]
    np.testing.assert_allclose(fit.beta[["estimate", "se"]].T, [estimates, errors], atol=1e-6)
    assert list(fit.real.estimate[:2]) == pytest.approx([0.799772, 0.81474], abs=1e-6)
    assert str(fit.data.source.ringed[1]) == "2001-05-02 00:00:00"


def test_a_fit_from_pims():
    fit = pm.load(FOLDER / "pims.pymark")
    assert (fit.aicc, fit.deviance) == pytest.approx((367.413310, 359.191088))
    assert list(fit.beta.se) == pytest.approx([2.764996, 0.559923, 0.137138, 0.224236], abs=1e-6)
    assert fit.real.estimate[0] == pytest.approx(0.736774, abs=1e-6)


def test_a_set():
    models = pm.load(FOLDER / "set.pymark")
    table = models.table
    assert list(models.weights) == pytest.approx([0.545131, 0.33362, 0.076281, 0.044969], abs=1e-6)
    assert list(table.deviance[:4]) == pytest.approx([47.40097, 54.652279, 51.334177, 45.908086])
    assert (table.model[3], table.npar_estimable[3]) == ("Phi(~time)p(~time)", 7)
    assert table.note[3] == "confounded"
    assert table.note[4].startswith("failed: Unknown variable")


# As that release gave them: ess, AICc, deviance, the rows of `real` and the sum of their `lcl`.
# The data have fractional intervals, losses on capture and, for Huggins, dots.
BEFORE_CORRECTIONS = {
    "Burnham": (228, 448.382669, 436.002578, 5, 2.8029037),
    "Huggins": (740, 970.341498, 962.287076, 3, 1.4738437),
    "Closed": (740, -8.714074, -18.795818, 4, 1.5739396),
    "Robust": (458, -563.635198, -584.127368, 9, 8.3068040),
    "MSLiveDead": (261, 681.637058, 667.194370, 6, 2.8278477),
    "Pradlambda": (207, 644.674045, 634.375538, 4, 2.9259630),
    "ages": (231, 477.723725, -8.922288, 11, 3.4276958),
}


@pytest.mark.parametrize("name", BEFORE_CORRECTIONS)
def test_tables_are_as_before_later_corrections(tmp_path, name):
    first = pm.load(FOLDER / "corrected" / f"{name}.pymark")
    first.save(tmp_path / "again")
    for fit in (first, pm.load(tmp_path / "again")):
        found = fit.ess, fit.aicc, fit.deviance, len(fit.real), fit.real.lcl.sum()
        assert found == pytest.approx(BEFORE_CORRECTIONS[name], abs=1e-6)


def test_a_checkpoint_resumes_though_its_ages_were_rounded(tmp_path):
    shutil.copytree(FOLDER / "corrected" / "ages_checkpoint", tmp_path, dirs_exist_ok=True)
    files, earlier = sorted(tmp_path.iterdir()), pm.load(tmp_path)
    bins = {"p": {"age_bins": [0, 1 / 3, 9]}}
    options = {"design_parameters": bins, "starts": 1, "checkpoint": tmp_path}
    with pytest.warns(pm.PymarkWarning, match="^Of 3 fits: boundary in 1"):
        resumed = pm.mark_wrapper(
            earlier[0].data, None, {"Phi": ["~1", "~age", "~Age+w"]}, **options
        )
    assert list(resumed.table.aicc) == pytest.approx([470.646904, 472.630169, 477.215436])
    assert sorted(tmp_path.iterdir()) == files


def test_a_checkpoint_of_a_corrected_likelihood_is_fitted_again(tmp_path):
    shutil.copytree(FOLDER / "corrected" / "burnham_checkpoint", tmp_path, dirs_exist_ok=True)
    earlier = pm.load(tmp_path)
    data = pm.process_data(
        earlier[0].data.source, **earlier[0].data.arguments | {"conventions": "pymark"}
    )
    with pytest.warns(pm.PymarkWarning, match="superseded"):
        resumed = pm.mark_wrapper(data, None, {"S": ["~1"]}, starts=1, checkpoint=tmp_path)
    assert resumed[0].neg2lnl == pytest.approx(pm.mark(data, starts=1).neg2lnl)
    assert list(pm.load(tmp_path).table.aicc) == [resumed[0].aicc]
    (kept,) = tmp_path.glob("superseded-*")
    assert list(pm.load(kept).table.aicc) == pytest.approx([449.756473, 450.942916])

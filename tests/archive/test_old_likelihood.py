"""Release 0.1 wrote this archive, of simulated data, before Burnham's F was per unit of time."""

from pathlib import Path

import pytest

import pymark as pm

BURNHAM = Path(__file__).parent / "version1" / "burnham.pymark"


def test_it_keeps_its_likelihood_and_says_so(tmp_path):
    pm.load(BURNHAM).save(tmp_path / "again.pymark")
    for fit in map(pm.load, (BURNHAM, tmp_path / "again.pymark")):
        assert (fit.neg2lnl, fit.aicc) == pytest.approx((1184.343532, 1192.416259))
        assert list(fit.real.estimate) == pytest.approx(
            [0.807358, 0.634456, 0.405318, 0.652929], 1e-5
        )
        assert "keeps the likelihood of pymark 0.1" in fit.warnings[0]
        limits = pm.profile_intervals(fit, "F").loc[0, ["lcl", "ucl"]]
        assert list(limits) == pytest.approx([0.541203, 0.783674], abs=1e-4)


def test_a_new_fit_has_the_corrected_one():
    old = pm.load(BURNHAM)
    intervals = old.data.arguments["time_intervals"]
    new = pm.mark(old.data.source, model="Burnham", time_intervals=intervals, starts=1)
    assert new.warnings == []
    assert abs(new.neg2lnl - old.neg2lnl) > 0.1

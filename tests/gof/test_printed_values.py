"""The values that RELEASE and R2ucare print for the dipper and the Canada goose."""

import json

import numpy as np
import pandas as pd
import pytest

from pymark import process_data
from pymark.gof.release_tests import release_gof

NAMES = {
    "test3sr": "3.SR",
    "test3sm": "3.Sm",
    "test2ct": "2.CT",
    "test2cl": "2.CL",
    "overall_CJS": "Total",
    "test3Gwbwa": "WBWA",
    "test3Gsr": "3G.SR",
    "test3Gsm": "3G.Sm",
}
METHODS = {"Chi-square": "chi-square", "Fisher": "exact", "None": "none"}


def printed(shared, name):
    return json.loads((shared / "reference" / "inference" / f"gof_{name}.json").read_text())


def run(shared, name, **arguments):
    frame = pd.read_csv(shared / "reference" / "data" / f"{name}.csv", dtype={"ch": str})
    return release_gof(process_data(frame, **arguments))


@pytest.fixture(scope="module")
def dipper(shared):
    return run(shared, "dipper", groups=["sex"])


@pytest.fixture(scope="module")
def geese(shared):
    return run(shared, "geese", model="Multistrata")


def test_release_on_the_dipper(shared, dipper):
    for name, (chi2, df, p) in printed(shared, "release_dipper")["release_gof"].items():
        row = dipper.release.loc[name]
        # RELEASE approximates the step from an exact P to a chi-square: 3.5740 for 3.5759.
        assert row.chi2 == pytest.approx(chi2, abs=0.003)
        assert (row.df, row.p) == pytest.approx((df, p), abs=2e-4)


@pytest.mark.parametrize("sex", ["Female", "Male"])
def test_ucare_on_the_dipper(shared, dipper, sex):
    for name, expected in printed(shared, "ucare_dipper")[sex].items():
        row = dipper.by_group.loc[sex, NAMES[name]]
        # R2ucare adds up values that it has rounded to three decimals.
        assert (row.chi2, row.df) == pytest.approx((expected["stat"], expected["df"]), abs=0.003)
        if row.df:
            assert row.p == pytest.approx(expected["p_val"], abs=1e-3)
        details = dipper.details.query(f"group == '{sex}' and test == '{NAMES[name]}'")
        # R2ucare also takes its signed roots from the rounded values.
        roots = np.sign(details.z) * np.sqrt(details.chi2.round(3))
        if "sign_test" in expected:
            # It counts empty tables in the divisor, which U-CARE and pymark do not.
            z = roots.sum() / np.sqrt(len(details))
            assert z == pytest.approx(expected["sign_test"], abs=1e-3)
            assert row.z == pytest.approx(roots.sum() / np.sqrt(row.df), abs=5e-3)
        for part in expected.get("details", []):
            found = details[details.time == part["component"]]
            if part["test_perf"] == "None":
                assert found.df.sum() == 0
                continue
            found = found.iloc[0]
            assert found.method == METHODS[part["test_perf"]]
            assert (found.chi2, found.p) == pytest.approx((part["stat"], part["p_val"]), abs=1e-3)
            if "signed_test" in part:
                assert roots[found.name] == pytest.approx(part["signed_test"], abs=1e-3)


def test_ucare_on_the_sparse_wolves(shared):
    found = run(shared, "wolf").table.loc[["3.SR", "3.Sm", "2.CT", "2.CL"]]
    assert found.chi2.tolist() == pytest.approx([65.414, 22.977, 64.451, 27.888], abs=0.003)
    assert found.df.tolist() == [29, 25, 31, 30]


def test_signed_tests_of_the_male_dipper_are_those_of_ucare_itself(dipper):
    """As printed in section 5.5.1 of the MARK book."""
    male = dipper.by_group.loc["Male"]
    assert male.loc["3.SR", ["z", "p_z"]].tolist() == pytest.approx([-1.5302, 0.93701], abs=1e-4)
    assert male.loc["2.CT", ["z", "p_z"]].tolist() == pytest.approx([-1.4636, 0.14329], abs=1e-4)
    assert male.chi2["Total"] == pytest.approx(11.0621, abs=1e-4)


@pytest.mark.parametrize("name", ["test3Gwbwa", "test3Gsr", "test3Gsm"])
def test_3g_on_the_geese(shared, geese, name):
    expected = printed(shared, "ucare_geese_jmv")[name]
    parts = pd.DataFrame(expected["details"])
    found = geese.details[geese.details.test == NAMES[name]]
    assert found.time.tolist() == parts.occasion.tolist()
    assert found.stratum.astype(int).tolist() == parts.site.tolist()
    assert found.df.tolist() == parts.df.tolist()
    assert found.chi2.tolist() == pytest.approx(parts.stat.tolist(), rel=1e-6)
    assert found.p.tolist() == pytest.approx(parts.p_val.tolist(), abs=1e-6)
    assert geese.table.chi2[NAMES[name]] == pytest.approx(expected["stat"], abs=1e-3)


@pytest.mark.parametrize(("name", "test"), [("testMitec", "M.ITEC"), ("testMltec", "M.LTEC")])
def test_m_on_the_geese(shared, geese, name, test):
    parts = pd.DataFrame(printed(shared, "ucare_geese_jmv")[name]["details"])
    found = geese.details[geese.details.test == test]
    assert found.df.tolist() == parts.df.tolist()
    # R2ucare's values come from a search with random starts, and vary from run to run.
    assert found.chi2.tolist() == pytest.approx(parts.stat.tolist(), rel=2e-3)


def test_total_on_the_geese(shared, geese):
    expected = printed(shared, "ucare_geese_jmv")["overall_JMV"]
    assert geese.table.df["Total"] == expected["df"]
    assert geese.chat == pytest.approx(expected["stat"] / expected["df"], rel=1e-4)

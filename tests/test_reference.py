"""MARK's own results in ../shared/reference: a few cases, or with --all-cases, all."""

import importlib.util
import json
import re
from pathlib import Path

import numpy as np
import pytest
from sampled_types import SAMPLE

import pymark
from pymark import PymarkWarning
from pymark.models.declaration import REGISTRY

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"
# Cases in which MARK's output is not the right answer, with what the fit must say instead.
# docs/validation.md has the reasons.
STRANDED = "markinput/RDFullHet_mark9-groups-unequal"
BETTER_THAN_MARK = {
    STRANDED: r"boundary, with no standard error: S\[group=sexF\];",
    "markinput/Multistrata_wild-orchid07": "no finite optimum",
    "formula/2SpecConOccup_bears_01": r"local optima \(.*2422\.28",
}
STRANDED_AWAY = (
    "formula/RDBarkHet_sim_robust_barker_mix_01",
    "markinput/RDBarkFHet_sim_robust_barker_mix_01",
)
ON_A_RIDGE = "markinput/POPAN_wild-goose01"


def type_of(path):
    case = json.loads(path.read_text())
    if "input" not in case:
        return case.get("process", {}).get("model", "MSRecovery" if "mssrvrcv" in case else "CJS")
    text = (REFERENCE / "inputs" / case["input"]).read_text("latin-1")
    return re.search(r"etype\s*=\s*(\w+)", text, re.IGNORECASE)[1]


def cases(everything):
    """Of the types that pymark has. The few are the design data, and a fit of each sampled type."""
    names = {model.name.lower(): model.name for model in REGISTRY.values()}
    names |= {model.etype.lower(): model.name for model in REGISTRY.values() if model.etype}
    found = {}
    for path in sorted(REFERENCE.glob("cases/*/*.json")):
        name, whole = names.get(type_of(path).lower()), everything or path.parent.name == "design"
        if name and (whole or name in SAMPLE):
            found.setdefault(path if whole else name, f"{path.parent.name}/{path.stem}")
    # Cases of one type stand together, as they often share kernels.
    return sorted(found.values(), key=lambda case: case.split("/")[::-1])


def pytest_generate_tests(metafunc):
    if "case" in metafunc.fixturenames:
        metafunc.parametrize("case", cases(metafunc.config.getoption("all_cases")) or ["absent"])


@pytest.fixture(scope="module")
def checker(shared):
    spec = importlib.util.spec_from_file_location("check", shared / "reference" / "check.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_agrees_with_mark(checker, case):
    path = REFERENCE / "cases" / f"{case}.json"
    if case in STRANDED_AWAY:
        stated = json.loads(path.read_text())
        assert checker._fit(pymark, stated).neg2lnl < stated["expect"]["neg2lnl"][0] - 1
        return
    if case not in (*BETTER_THAN_MARK, ON_A_RIDGE):
        assert checker.check(path) == []
        return
    stated = json.loads(path.read_text())
    with pytest.warns(PymarkWarning):
        fit = checker._fit(pymark, stated)
    marks, tolerance = stated["expect"]["neg2lnl"]
    if case in BETTER_THAN_MARK:
        assert fit.neg2lnl < marks - tolerance
        assert re.search(BETTER_THAN_MARK[case], " ".join(fit.warnings))
        return
    assert fit.neg2lnl == pytest.approx(marks, abs=tolerance)
    assert fit.npar_estimable == fit.npar - 4  # the first and the last p of each sex
    survival = fit.real.query("parameter == 'Phi'")
    assert survival["note"].tolist() == 2 * [*5 * [""], "confounded"]
    printed = np.array(stated["expect"]["real"]["Phi"])
    found, sound = survival[["estimate", "se", "lcl", "ucl"]], (survival["note"] == "").to_numpy()
    np.testing.assert_allclose(found[sound], printed[sound], rtol=0.01)


@pytest.mark.slow
def test_agrees_with_mark_where_it_was_stranded(checker, tmp_path):
    """MARK ended with GammaPrime at 1. Held there, the fit has all of MARK's values and errors."""
    stated = json.loads((REFERENCE / "cases" / f"{STRANDED}.json").read_text())
    text = (REFERENCE / "inputs" / stated["input"]).read_text()
    held = tmp_path / "held.inp"
    held.write_text(re.sub(r"model=\{.*\};", r"\g<0> fixed=1; parm(4)=1;", text))
    with pytest.warns(PymarkWarning):
        fit = pymark.read_mark_input(held, conventions=stated["conventions"]).fit()
    assert list(checker._fit_faults(fit, stated["expect"])) == []


@pytest.mark.slow
def test_agrees_with_mark_where_it_was_stranded_with_every_absentee_returning(checker):
    """MARK ended with aPrime at 1. Held there, the fit has all of MARK's values and errors."""
    stated = json.loads((REFERENCE / "cases" / f"{STRANDED_AWAY[0]}.json").read_text())
    stated["parameters"]["aPrime"] = {"fixed": 1}
    stated["expect"]["columns"] -= 1
    assert list(checker._fit_faults(checker._fit(pymark, stated), stated["expect"])) == []

"""The .out and .vcv files, read by their columns and records, beside MARK's and pymark's own."""

import re
import struct
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from programs.input_files import CJS, mark_text

import pymark as pm
from pymark.archive.container import release
from pymark.models import REGISTRY
from pymark.programs.rmark import backend

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")

EVERY_TIME = """proc chmatrix occasions=3 groups=1 etype=Live;
111 21; 110 18; 101 7; 100 35; 011 14; 010 21;
proc estimate link=Logit;
group=1 Phi rows=2 cols=2 Triang Time=1;
group=1 p rows=2 cols=2 Triang Time=3;
design matrix constraints=4 covariates=4 identity;
rlabel(2)=Phi t1982; rlabel(4)=p t1983;
"""


def read_out(content):
    lines = content.decode("latin-1").splitlines()

    def where(phrase):
        return [k for k, line in enumerate(lines) if re.search(phrase, line, re.IGNORECASE)]

    def value(phrase, once=True):
        first, *others = where(phrase)
        assert not (once and others), phrase
        return float(lines[first].rpartition(" = ")[2].replace("NA", "nan"))

    def table(start, end, width):
        rows = []
        for line in lines[start:end]:
            if f" {len(rows) + 1}:" in line[:20]:
                rows.append(line)
        cells = [[row[width + 16 * k :][:16] for k in range(4)] for row in rows]
        return np.array(cells, dtype=float), [row[93:98] == "Fixed" for row in rows]

    (betas,), (reals,) = where("(logit|specific) link"), where("Real Function Parameters")
    covariates = where("(?-i:Variable *Value)")
    order = where("Attempted ordering")
    real, fixed = table(reals, -1, 27)
    assert len(where("proc stop")) == 1
    return SimpleNamespace(
        ess=value("Effective Sample Size "),
        neg2lnl=value(r"-2logL \{"),
        npar=value("Number of Estimated"),
        deviance=value("DEVIANCE ", once=False),
        df=value("DEVIANCE Degrees of Freedom "),
        aicc=value("AICc"),
        beta=table(betas, reals, 26)[0],
        real=real,
        fixed=fixed,
        covariate=[float(lines[k + 2][-15:]) for k in covariates],
        order=[int(each) for k in order for each in lines[k + 1].split()],
    )


def read_vcv(content):
    """The name and length of each record, and (4 + n, n) for the betas, reals and each block."""
    layout, blocks = [], []
    while content:
        (length,) = struct.unpack("<i", content[:4])
        assert content[4 + length :][:4] == content[:4]
        name, body, content = (
            content[4:12].decode(),
            content[12 : 4 + length],
            content[8 + length :],
        )
        layout.append((name, length))
        if name.endswith(" PAR"):
            blocks.append([])
        if not name.startswith(("BINARY", "DERIVED")):
            blocks[-1].append(np.frombuffer(body, "<f8"))
    return layout, list(map(np.array, blocks))


def run(text, **settings):
    out, vcv, messages, urgent = backend.answer(text.encode(), "m.inp", settings)
    assert vcv, messages
    found = read_out(out)
    found.text, found.messages, found.urgent = out.decode(), " ".join(messages), urgent
    found.layout, found.blocks = read_vcv(vcv)
    return found


def refusal(text, **settings):
    out, vcv, (reason,), urgent = backend.answer(text.encode(), "m.inp", settings)
    assert urgent
    assert not vcv
    assert b"not fitted" in out
    assert b"Effective" not in out
    return reason


@pytest.mark.parametrize("name", ["fullhet_zero_beta", "popan_singular", "rdoccupeg_covariate"])
def test_the_files_are_laid_out_as_marks_and_hold_its_numbers(shared, name):
    sample = shared / "rmark" / "samples" / name
    ours = run(sample.with_suffix(".inp").read_text())
    marks = read_out(sample.with_suffix(".out").read_bytes())
    layout, blocks = read_vcv(sample.with_suffix(".vcv").read_bytes())
    assert ours.layout == layout
    assert (ours.ess, ours.df + ours.npar) == (marks.ess, marks.df + marks.npar)
    assert_allclose([ours.neg2lnl, ours.deviance], [marks.neg2lnl, marks.deviance], atol=0.005)
    assert_allclose(ours.covariate, marks.covariate, rtol=1e-7)
    assert list(ours.beta[:, 0] == 0) == list(marks.beta[:, 0] == 0)
    assert all(np.isfinite(each).all() for each in ours.blocks)
    if name == "popan_singular":  # MARK stopped short, elsewhere on a ridge
        sound = [0, *range(2, 9), 12, 13, 14]
        assert_allclose(ours.real[sound, :2], marks.real[sound, :2], rtol=0.01)
        for own, theirs in zip(ours.blocks[2:], blocks[2:], strict=True):
            assert_allclose(own[:4, -1], theirs[:4, -1], rtol=0.01)
        assert sorted(ours.order) == sorted(marks.order)
        return
    assert (ours.npar, ours.aicc) == (marks.npar, pytest.approx(marks.aicc))
    known = marks.beta[:, 0] != 0  # and here each beta has one real
    assert_allclose(ours.beta[known], marks.beta[known], rtol=1e-3, atol=1e-6)
    assert_allclose(ours.real[-2:], marks.real[-2:], rtol=1e-3)
    assert_allclose(ours.blocks[0][4:][known][:, known], blocks[0][4:][known][:, known], 1e-2, 1e-6)
    for own, theirs in zip(ours.blocks[2:], blocks[2:], strict=True):
        assert_allclose(own, theirs, rtol=1e-3)


def test_the_numbers_are_those_of_the_fit(tmp_path):
    text = CJS.replace("1 1 0;", "1 mass 0;").replace("design", "fixed=1; parm(4)=0.5; design")
    (tmp_path / "m.inp").write_text(text)
    fit, found = pm.read_mark_input(tmp_path / "m.inp").fit(), run(text)
    assert f"pymark {release()}" in found.text.splitlines()[0]
    assert (found.npar, found.order, found.messages, found.urgent) == (3, [], "", False)
    assert_allclose([found.neg2lnl, found.aicc], [fit.neg2lnl, fit.aicc], rtol=1e-10)
    assert_allclose(found.beta, fit.beta, rtol=1e-8)
    assert_allclose(found.blocks[0], np.vstack([fit.beta.T, fit.beta_vcv]), rtol=1e-8)
    assert_allclose(found.real, fit.real[["estimate", "se", "lcl", "ucl"]], rtol=1e-8)
    assert found.fixed == [False, False, False, True]
    frame = fit.data.frame
    assert found.covariate == [pytest.approx(np.average(frame["mass"], weights=frame["freq"]))]
    held = run(text.replace("design", "icvalues=2; design"))
    assert held.covariate == [2]
    assert held.real[1, 0] == pytest.approx(1 / (1 + np.exp(-held.beta[:2, 0] @ [1, 2])))


def test_profile_limits_replace_those_of_the_listed_reals(tmp_path):
    (tmp_path / "m.inp").write_text(CJS)
    profiled = pm.profile_intervals(pm.read_mark_input(tmp_path / "m.inp").fit(chat=2), "Phi")
    plain, found = run(CJS), run(CJS.replace("design", "Profile Intervals chat=2 2; design"))
    plain.real[1, 2:] = profiled.loc[1, ["lcl", "ucl"]]
    assert_allclose(found.real, plain.real, rtol=1e-5)


def test_confounded_values_get_huge_errors_and_spoil_no_others(tmp_path):
    (tmp_path / "m.inp").write_text(EVERY_TIME)
    fit, found = pm.read_mark_input(tmp_path / "m.inp").fit(), run(EVERY_TIME)
    assert_allclose(found.real[::2, 1], fit.real["se"][::2], rtol=1e-6)
    assert (found.real[1::2, 1] > 1).all()
    assert (found.npar, found.df) == (3, 6 - 2 - 3)
    assert sorted(found.order) == [1, 2, 3, 4]
    assert found.order[-1] in (2, 4)
    assert found.urgent
    assert re.search("Confounded.*Phi t1982, p t1983", found.messages)


def test_only_a_beta_that_the_likelihood_ignores_is_zero():
    text = CJS.replace("constraints=4 covariates=3;", "constraints=5 covariates=4;")
    text = re.sub(r"(?m)^(\d \d \d);", r"\1 0;", text).replace("blabel(1)", "0 0 0 1; blabel(1)")
    found = run(text.replace("design", "initial 0 0 0 3; design"))
    assert list(found.beta[:, 0] == 0) == [False, False, False, True]
    assert (found.npar, found.order[-1], found.real[4, 0]) == (3, 4, 0.5)


def test_an_estimate_of_zero_is_still_counted(monkeypatch):
    solve = backend.solve
    monkeypatch.setattr(backend, "solve", lambda *a, **k: replace(solve(*a, **k), beta=np.zeros(3)))
    assert (run(CJS).beta[:, 0] != 0).all()


def test_a_fit_that_has_not_converged_says_so_and_has_huge_errors(monkeypatch):
    solve = backend.solve
    monkeypatch.setattr(backend, "solve", lambda *a, **k: replace(solve(*a, **k), stationary=False))
    found = run(CJS)
    assert found.urgent
    assert "has not converged" in found.messages
    assert "has not converged" in found.text
    assert (found.beta[:, 1] > 10).all()


def test_no_name_can_be_taken_for_a_heading():
    name = "deviance AICc logit link Variable Value Real Function Parameters proc stop ĉ #1"
    found = run(CJS.replace("Phi(sex; mass) p(.)", name).replace("=male;", "=AICc ü;"))
    plain = run(CJS)
    assert (found.deviance, found.aicc) == (plain.deviance, plain.aicc)
    assert_allclose(found.beta, plain.beta)
    assert found.text.isascii()


def test_the_environment_sets_conventions_and_what_is_dropped():
    assert "Conventions: MARK\n" in run(CJS).text
    assert "Conventions: MARK 10" in run(CJS, PYMARK_CONVENTIONS="mark10").text
    for name in ("PYMARK_CONVENTIONS", "PYMARK_STARTS", "PYMARK_DROP_IMPOSSIBLE"):
        assert f"{name} is 'many'" in refusal(CJS, **{name: "many"})
    certain = CJS.replace("design", "fixed=1; parm(3)=1; design")
    assert "PYMARK_DROP_IMPOSSIBLE=yes" in refusal(certain)
    assert "Dropped 2 of 12 records" in run(certain, PYMARK_DROP_IMPOSSIBLE="yes").messages


def test_a_model_with_every_parameter_fixed_has_one_beta_for_rmark_to_read():
    text = EVERY_TIME.replace("covariates=4 identity;", "covariates=0; blabel(0)=; fixed=4;")
    found = run(
        text.replace("fixed=4;", "fixed=4; parm(1)=.6; parm(2)=.6; parm(3)=.5; parm(4)=.5;")
    )
    assert (found.npar, found.fixed, found.blocks[0].shape) == (0, [True] * 4, (5, 1))
    assert "adjust=FALSE" in found.messages


def test_a_fault_in_pymark_fails_one_model(monkeypatch):
    monkeypatch.setattr(backend, "solve", None)
    assert re.search("(?s)a fault in pymark.*TypeError", refusal(CJS))


def test_a_fit_that_nobody_waits_for_ends():
    assert "no longer waits" in backend.answer(CJS.encode(), "m.inp", {}, lambda: True)[2][0]


def test_growth_is_followed_by_its_logarithm():
    frame = pd.DataFrame({"ch": ["111", "110", "101", "100", "011", "010", "001"]})
    data = pm.process_data(frame.assign(freq=[21, 18, 7, 35, 24, 21, 60]), "Pradrec")
    growth, logs = run(mark_text(pm.PimModel(data, {"Phi": 1, "p": 2, "f": [3, 4]}))).blocks[2:]
    assert_allclose(logs[:2], [np.log(growth[0]), growth[1] / growth[0]])
    assert_allclose(logs[2:4], logs[0] + [[-1.96], [1.96]] * logs[1])
    assert_allclose(logs[4:], growth[4:] / np.outer(growth[0], growth[0]))


def test_a_transition_matrix_is_listed_whole_for_each_time():
    titles = [
        "Phi0",
        *(f"{name}[{k}{to}]" for name, to in (("Psi", ""), ("R", ",2")) for k in "012"),
    ]
    titles += [f"{name} Session {s}" for name in ("p[1]", "p[2]", "Delta[2,2]") for s in "123"]
    pims = {title: "2 3" if title.startswith("Psi") else "1 1" for title in titles}
    found = run(
        "proc chmatrix occasions=6 groups=1 etype=RDMSOccRepro strata=2; time interval 0 1 0 1 0;"
        "strata=1 2; 001121 3; 200000 5; 101100 4; proc estimate link=Logit;"
        + "".join(f"group=1 {title} rows=1 cols=2 Square; {row};" for title, row in pims.items())
        + "fixed=2; parm(2)=0.2; parm(3)=0.7; design matrix constraints=3 covariates=1; 1; 0; 0;"
    )
    assert_allclose(found.blocks[2][0].reshape(2, 3, 3)[..., 0], [[0.8] * 3, [0.3] * 3])


def test_every_declared_block_is_a_value_of_its_type():
    for model in REGISTRY.values():
        names = {each.name for each in model.derived}
        assert {each.removeprefix("log ") for each in model.mark_derived} <= names, model.name

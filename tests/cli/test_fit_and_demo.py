import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import pymark as pm
from pymark.cli import main


@pytest.fixture(scope="module")
def frame():
    animals = pd.DataFrame({"site": ["=A1"] * 150 + ["Île"] * 150})
    design = pm.study_design("CJS", animals, occasions=5)
    return pm.simulate(design, {"Phi": 0.7, "p": 0.6}, seed=1)


@pytest.fixture
def run(frame, tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds birds.csv."""
    monkeypatch.chdir(tmp_path)
    frame.to_csv("birds.csv", index=False)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_one_model_and_its_files(frame, run):
    model = "--groups site --formula Phi=~site --link Phi=loglog --fixed p[time=2,3]=0.6 --chat 2"
    files = "--csv out --json out/all.json --save fit.pymark --figures out --plot Phi:site"
    status, out, err = run(f"fit birds.csv {model} {files}")
    parameters = {
        "Phi": {"formula": "~site", "link": "loglog"},
        "p": {"fixed": {"time": [2, 3], "value": 0.6}},
    }
    want = pm.mark(frame, None, parameters, groups="site", chat=2)
    assert (status, out, err) == (0, f"{want}\n", "")
    assert pm.load("fit.pymark").aicc == pytest.approx(want.aicc)
    assert list(pd.read_csv("out/beta.csv").se) == pytest.approx(list(want.beta.se))
    assert list(pd.read_csv("out/real.csv").site[:2]) == ["'=A1", "Île"]
    written = json.loads(Path("out/all.json").read_text())
    assert (written["real"][0]["site"], written["real"][0]["time"]) == ("=A1", None)
    assert Path("out/Phi_by_site.png").read_bytes().startswith(b"\x89PNG")


def test_a_set_from_an_inp_file(frame, run):
    pm.write_inp(frame, "birds.inp", groups=["site"])
    formulas = "--formula Phi=~time --formula p=~site --formula p=~time"
    status, out, err = run(f"fit birds.inp {formulas} --csv out --checkpoint kept")
    assert status == 0
    assert "DeltaAICc" in out
    assert err.startswith("pymark: warning: Of 2 fits: confounded")
    assert err.count("\n") == 1
    assert list(pd.read_csv("out/models.csv").model) == list(pm.load("kept").table.model)


def test_a_row_for_each_capture(frame, run):
    seen = [(k, 2001 + t) for k, ch in enumerate(frame.ch) for t in range(5) if ch[t] == "1"]
    pd.DataFrame(seen, columns=["ring", "year"]).to_csv("seen.csv", index=False)
    assert run("fit seen.csv --id ring --occasion year --save a")[0] == 0
    assert pm.load("a").neg2lnl == pytest.approx(pm.mark(frame).neg2lnl)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("fit absent.csv", "absent.csv"),
        ("fit birds.csv --model CSJ", "Did you mean 'CJS'"),
        ("fit birds.csv --formula ~time", "in the form"),
        ("fit birds.csv --formula Phi=~tiem", "Did you mean 'time'"),
        ("fit birds.csv --formula Phi=/home/time", "in quotes"),
        ("fit birds.csv --fixed p", "in the form"),
        ("fit birds.csv --link p=sin --link p=log", "twice"),
        ("fit birds.csv --time-intervals a,b", "list of numbers"),
        ("fit birds.csv --captures --ch ch", "--ch cannot apply"),
        ("fit birds.csv --plot Phi", "--figures"),
        ("fit birds.csv --json a --save a", "same file"),
        ("fit birds.csv --csv birds.csv", "cannot be made"),
        ("demo --seed -1", "--seed"),
    ],
)
def test_a_mistake_gives_one_line(run, line, message):
    status, out, err = run(line)
    assert status in (1, 2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


@pytest.mark.parametrize("flag", ["--json real.csv", "--save ./x/../real.csv", "--csv ."])
def test_the_input_is_never_overwritten(run, flag):
    before = Path("birds.csv").rename("real.csv").read_bytes()
    status, _, err = run(f"fit real.csv {flag}")
    assert (status, Path("real.csv").read_bytes()) == (1, before)
    assert "never overwritten" in err


def test_demo(run):
    status, out, _ = run("demo --figures figures --figure-format svg")
    assert status == 0
    rows = [line.split() for line in out.splitlines()]
    with_truth = [list(map(float, x[1:])) for x in rows if len(x) == 6 and x[1][-1].isdigit()]
    assert len(with_truth) == 12
    assert all(abs(estimate - truth) < 3 * se for estimate, se, _, _, truth in with_truth)
    assert len(list(Path("figures").glob("*.svg"))) == 3


def test_help_and_version(run):
    assert "--time-intervals" in run("fit --help")[1]
    command = [sys.executable, "-m", "pymark", "--version"]
    assert subprocess.check_output(command, text=True).startswith("pymark 0.")


@pytest.mark.parametrize(("flag", "name"), [("--save a", "a"), ("--csv .", "real.csv")])
def test_a_read_only_file_is_refused_before_fitting(run, flag, name):
    Path(name).write_text("published")
    Path(name).chmod(0o444)
    status, out, err = run(f"fit birds.csv {flag}")
    assert (status, out, Path(name).read_text()) == (1, "", "published")
    assert f"{name} is read-only" in err

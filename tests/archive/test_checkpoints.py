import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymark as pm
from pymark.archive.checkpoint import Checkpoint
from pymark.design.formula import Formula

RELEASED = Path(__file__).parent / "version1"
MODELS = {"Phi": ["~1", "~sex+weight"]}


@pytest.fixture(scope="module")
def frame():
    return pm.load(RELEASED / "formula.pymark").data.source[["ch", "sex", "weight"]]


@pytest.fixture
def run(frame, tmp_path, monkeypatch):
    """Fits a set with the checkpoint tmp_path. `run.fitted` counts the fits of the last call."""
    keep = Checkpoint.keep

    def counted(*arguments):
        run.fitted += 1
        keep(*arguments)

    def run(models=MODELS, data=frame, ddl=None, **options):
        run.fitted = 0
        options = {"groups": "sex"} | options
        return pm.mark_wrapper(data, ddl, models, checkpoint=tmp_path, **options)

    monkeypatch.setattr(Checkpoint, "keep", counted)
    return run


def design_data(frame, **columns):
    ddl = pm.make_design_data(pm.process_data(frame, groups="sex"))
    return ddl | {"p": ddl["p"].assign(**columns)}


def test_a_grown_set_holds_each_model_once(run, tmp_path):
    run()
    grown = run(MODELS | {"p": ["~ 1", "~sex"]}, chat=2, level=0.9)
    assert run.fitted == 2
    loaded = pm.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.table, grown.table)
    pd.testing.assert_frame_equal(loaded[0].real, grown[0].real)


def test_another_spelling_gets_its_own_name_and_the_right_betas(run, tmp_path):
    first = run()["Phi(~sex+weight)p(~1)"]
    again = run({"Phi": "~weight+sex"})["Phi(~weight+sex)p(~1)"]
    assert (run.fitted, len(pm.load(tmp_path)), again.name) == (0, 2, "Phi(~weight+sex)p(~1)")
    pd.testing.assert_frame_equal(again.beta, first.beta, check_like=True)
    pd.testing.assert_frame_equal(again.real, first.real)


SAME = {
    "groups in a list": lambda x: {"groups": ["sex"]},
    "defaults given": lambda x: {"time_intervals": np.ones(4), "begin_time": 1.0, "model": "CJS"},
    "objects": lambda x: {"data": x.astype({"ch": object, "weight": object})},
    "other types": lambda x: {"data": x.astype({"ch": "string", "sex": "category"})},
    "shuffled": lambda x: {"data": x.iloc[::-1, ::-1].reset_index(drop=True)},
    "split": lambda x: {"data": pd.concat([x, x]).assign(freq=0.5)},
    "rounding": lambda x: {"data": x.assign(weight=np.nextafter(x.weight, 99))},
    "a new column": lambda x: {"data": x.assign(wing=1.0), "ddl": design_data(x, rain=2.0)},
}


@pytest.mark.parametrize("how", SAME)
def test_the_same_data_resume(run, frame, tmp_path, how):
    first = run()
    resumed = run(MODELS | {"p": ["~1", "~weight"]}, **SAME[how](frame))
    assert run.fitted == 2
    for fit in first:
        pd.testing.assert_frame_equal(resumed[fit.name].real, fit.real, check_dtype=False)
    pd.testing.assert_frame_equal(pm.load(tmp_path).table, resumed.table)
    run()
    assert run.fitted == 0


OTHER = [
    ("data, .* histories", lambda x: {"data": x.iloc[1:]}),
    ("data, .* times", lambda x: {"time_intervals": [1, 2, 1, 1]}),
    ("data, .* histories,", lambda x: {"data": x.assign(sex=x.sex.array[::-1])}),
    ("data, .* were M, F in", lambda x: {"data": x.astype({"sex": str})}),
    (r"data, .* \(weight\)", lambda x: {"data": x.assign(weight=np.roll(x.weight, 1))}),
    ("design data, .* Time of p", lambda x: {"ddl": design_data(x, Time=1.0)}),
    ("design data, .* fix of p", lambda x: {"ddl": design_data(x, fix=0.5)}),
    ("starts,", lambda x: {"starts": 3}),
    ("initial,", lambda x: {"initial": 0.1}),
]


@pytest.mark.parametrize(("what", "options"), OTHER, ids=[what for what, _ in OTHER])
def test_other_work_is_refused_and_nothing_is_lost(run, frame, tmp_path, what, options):
    run()
    with pytest.raises(pm.PymarkError, match=f"made with other {what}"):
        run(**options(frame))
    assert len(pm.load(tmp_path)) == 2


def test_a_column_may_change_until_a_fit_uses_it(run, frame):
    run({"Phi": "~1"}, frame.assign(weight=0.0))
    run()
    run()
    assert run.fitted == 0


def test_a_factor_with_another_first_level_is_fitted_again(run, frame):
    halves = frame.iloc[: len(frame) // 2 * 2]
    ring = np.resize(["red", "blue"], len(halves))
    run({"p": "~ring"}, halves.assign(ring=ring))
    with pytest.warns(pm.PymarkWarning, match="superseded"):
        run({"p": "~ring"}, halves.assign(ring=pd.Categorical(ring, ["red", "blue"])))
    assert run.fitted == 1


def test_a_checkpoint_is_a_folder(frame, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(pm.PymarkError, match="is a folder"):
        pm.mark_wrapper(frame, None, [{}], checkpoint=tmp_path / "file")


def test_a_damaged_fit_blocks_no_other(run, tmp_path):
    table = run().table
    os.truncate(damaged := min(tmp_path.glob("fit-*")), 100)
    with pytest.warns(pm.PymarkWarning, match=f"Left out.*{damaged.name}"):
        assert len(pm.load(tmp_path)) == 1
    with pytest.warns(pm.PymarkWarning, match="fitted again"):
        run()
    assert run.fitted == 1
    pd.testing.assert_frame_equal(pm.load(tmp_path).table, table)


def test_a_fit_from_before_a_correction_is_kept_apart(run, tmp_path, monkeypatch):
    before, compile_formula = run()["Phi(~sex+weight)p(~1)"], Formula.__init__

    def corrected(self, *arguments, **options):
        compile_formula(self, *arguments, **options)
        self.matrix[:, 1:] *= 2

    monkeypatch.setattr(Formula, "__init__", corrected)
    with pytest.warns(pm.PymarkWarning, match=r"superseded.*Phi\(~sex\+weight\)"):
        run()
    assert (run.fitted, len(pm.load(tmp_path))) == (1, 2)
    (path,) = tmp_path.glob("superseded-*")
    pd.testing.assert_frame_equal(pm.load(path)[0].beta, before.beta)


def test_a_checkpoint_of_version_1(run, frame, tmp_path):
    """It holds three models in five files, two of them in two spellings."""
    shutil.copytree(RELEASED / "checkpoint", tmp_path, dirs_exist_ok=True)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert list(pm.load(tmp_path).table.aicc) == pytest.approx([243.600069, 244.026737, 247.066217])

    settings = {"chat": 1.5, "initial": {"Phi:(Intercept)": 1}}
    with pytest.raises(pm.PymarkError, match="other data"):
        run(data=frame.iloc[1:], **settings)
    assert list(run(**settings).weights) == pytest.approx([0.849805, 0.150195], abs=1e-6)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files

    grown = run(MODELS | {"p": ["~1", "~sex"]}, **settings)
    assert run.fitted == 1
    assert list(pm.load(tmp_path).weights) == pytest.approx(list(grown.weights))

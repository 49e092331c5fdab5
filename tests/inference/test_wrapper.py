import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from example_fits import birds, known_fates

import pymark as pm
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.identity import identity
from pymark.engine.runtime import kernels
from pymark.inference import wrapper

GRID = {"Phi": ["~1", "~sex", "~Time"], "p": ["~1", "~sex"]}


@pytest.fixture(scope="module")
def frame():
    animals = pd.DataFrame({"sex": ["F"] * 150 + ["M"] * 150})
    design = pm.study_design("CJS", animals, occasions=5)
    return pm.simulate(design, {"Phi": 0.7, "p": 0.6}, seed=1)


@pytest.fixture(scope="module")
def data(frame):
    return pm.process_data(frame, groups="sex")


@pytest.fixture(scope="module")
def table(data):
    return pm.mark_wrapper(data, None, GRID).table


@pytest.fixture
def solved(monkeypatch):
    """The designs that are fitted in this process."""
    designs, solve = [], wrapper.solve_together
    monkeypatch.setattr(
        wrapper, "solve_together", lambda x, *rest: designs.extend(x) or solve(x, *rest)
    )
    return designs


def test_every_combination_is_fitted_as_mark_would(data, table):
    fits = [pm.mark(data, None, {"Phi": a, "p": b}) for a in GRID["Phi"] for b in GRID["p"]]
    pd.testing.assert_frame_equal(table, pm.collect_models(fits).table)


def test_a_list_takes_what_mark_takes(frame):
    wanted = [{}, {"Phi": "~ 1"}, {"Phi": "~sex", "p": {"fixed": 0.6}}]
    options = {"groups": "sex", "chat": 2, "initial": {"Phi:sexM": 0.1}}
    models = pm.mark_wrapper(frame, model_parameters=wanted, **options)
    assert set(models.table.model) == {"Phi(~1)p(~1)", "Phi(~sex)p(fixed=0.6)"}
    assert models.chat == 2


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("~sex+Time", "Time + sex"),
        ("~sex*Time", "~1 + Time + sex + Time:sex"),
        ("~I(Time^2)", "~I( Time ^ 2 )"),
        ("~-1+sex", "~0+sex"),
        (None, {"formula": "~1", "link": "Logit", "share": False}),
        ({"fixed": 0.5}, {"formula": "~sex", "link": "log", "fixed": np.float32(0.5)}),
        ({"fixed": {"time": [2, 3], "value": 0.5}}, {"fixed": {"value": 0.5, "time": ("3", 2.0)}}),
    ],
)
def test_spelling_makes_no_second_model(data, one, other):
    assert len(pm.mark_wrapper(data, None, {"p": [one, other]}).table) == 1


def test_models_that_differ_in_one_thing_are_all_fitted(data):
    entries = ["~1", "~sex", "~group", "~-1+sex", "~Time", "~I(Time^2)", "~sex:Time"]
    entries += [{"link": "loglog"}, {"fixed": 0.5}, {"fixed": 0.6}]
    entries += [{"fixed": {"time": time, "value": 0.5}} for time in (2, 3)]
    assert len(pm.mark_wrapper(data, None, {"p": entries})) == len(entries)


@pytest.mark.filterwarnings("ignore:.*levels:pymark.PymarkWarning")
def test_offsets_and_random_terms_are_part_of_a_model(data):
    def count(*formulas):
        compiler = FormulaCompiler(data, pm.make_design_data(data))
        return len({identity(compiler.design({"p": each})) for each in formulas})

    assert count("~(1|sex:time)+offset(Time)", "~offset(Time) + (1|time:sex)") == 1
    assert count("~Time", "~Time+offset(Time)", "~Time+offset(2*Time)", "~Time+(1|time)") == 4


def test_collected_fits_are_known_by_meaning_too(data):
    fits = [pm.mark(data, None, {"Phi": formula}) for formula in ("~sex+Time", "~Time+sex")]
    with pytest.warns(pm.PymarkWarning, match="In the set twice"):
        pm.collect_models(fits)


def test_a_set_compiles_nothing_after_its_first_model(data):
    pm.mark(data)
    before = set(kernels._compiled)
    pm.mark_wrapper(data, None, {"Phi": ["~time", "~sex+Time"], "p": ["~1", "~Time"]}).table  # noqa: B018
    assert set(kernels._compiled) == before


def test_failures_keep_their_rows_under_one_warning(data):
    choices = {"Phi": ["~time", "~sexx", {"fixed": 0}], "p": "~time"}
    with pytest.warns(pm.PymarkWarning, match="Could not be fitted.*confounded in 1") as caught:
        models = pm.mark_wrapper(data, None, choices)
    assert len(caught) == 1
    assert (len(models), len(models.table), list(models.weights)) == (1, 3, [1])
    assert "sexx" in models.table.note[1]
    assert "failed" in repr(models)
    with pytest.raises(pm.PymarkError, match="could not be fitted"):
        models[2]


@pytest.mark.parametrize(
    ("choices", "options", "message"),
    [
        ({"phi": ["~1"]}, {}, "Did you mean 'Phi'"),
        ({"Phi": []}, {}, "is empty"),
        (["~1"], {}, "lists of formulas"),
        ({"Phi": ["~nothing"]}, {}, "No model of the set could be fitted"),
        ({"Phi": ["~1"] * 999, "p": ["~1"] * 999}, {}, "limit"),
        (GRID, {"checkpoints": "x"}, "Did you mean 'checkpoint'"),
        (GRID, {"device": "abacus"}, "no device"),
        (GRID, {"initial": {"Phi:x": 0}}, "beta in initial"),
    ],
)
def test_mistakes(data, choices, options, message):
    with pytest.raises(pm.PymarkError, match=message):
        pm.mark_wrapper(data, None, choices, **options)


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_pools_give_the_same_table(data, table, kind):
    with kind(2 if kind is ThreadPoolExecutor else 1) as pool:
        pd.testing.assert_frame_equal(pm.mark_wrapper(data, None, GRID, executor=pool).table, table)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_gives_the_same_table_though_a_worker_is_killed(data, table, tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "killed"

    class KillsOnce(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            import os

            if finish == "executing" and key.endswith("-3") and not marker.exists():
                marker.touch()
                os._exit(1)

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        client.register_plugin(KillsOnce())
        found = pm.mark_wrapper(data, None, GRID, executor=client).table
    assert marker.exists()
    pd.testing.assert_frame_equal(found, table)


KILLED_RUN = f"""
import os, sys, pymark as pm
from pymark.inference import wrapper
wrapper._BATCH_MODELS = 1
solve, lives = wrapper.solve_together, iter(range(2, -1, -1))
wrapper.solve_together = lambda *arguments: solve(*arguments) if next(lives) else os._exit(9)
pm.mark_wrapper(pm.load(sys.argv[1]).data, None, {GRID}, checkpoint=sys.argv[2])
"""


def test_a_killed_run_resumes(data, table, tmp_path, solved):
    pm.mark(data).save(tmp_path / "data")
    command = [sys.executable, "-c", KILLED_RUN, tmp_path / "data", tmp_path / "kept"]
    assert subprocess.run(command, check=False).returncode == 9
    assert len(pm.load(tmp_path / "kept")) == 2
    resumed = pm.mark_wrapper(data, None, GRID, checkpoint=tmp_path / "kept")
    assert len(solved) == 4
    pd.testing.assert_frame_equal(resumed.table, table)


def test_the_warning_names_the_parameters_in_trouble():
    with pytest.warns(pm.PymarkWarning) as caught:
        pm.mark_wrapper(*birds(), [{"Phi": "~time", "p": "~time"}, {"p": "~sex+group"}, {}])
    message = str(caught[0].message)
    assert message.startswith("Of 3 fits: confounded in 2 (p in 2, Phi in 1).")
    with pytest.warns(pm.PymarkWarning, match=r"boundary in 1 \(S\).* S\(~time\), .* S\[time=3\]"):
        pm.mark_wrapper(known_fates(), None, {"S": ["~1", "~time"]})

"""Kernels are compiled once, kept on disk, and fit for any device."""

import os
import subprocess
import sys
import warnings
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import pymark as pm
from pymark.engine.likelihood import pages
from pymark.engine.runtime import kernels
from pymark.engine.runtime.devices import computing
from pymark.engine.runtime.disk_cache import DiskCache
from pymark.models.declaration import REGISTRY
from validation.any_type import layout

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
FIT = """
import jax, pandas as pd, pymark as pm
work = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: work.append(name))
before = dict(jax.config.values)
fit = pm.mark(pd.DataFrame({"ch": ["10", "11"], "freq": [3, 1]}), model="Known")
assert dict(jax.config.values) == before
print(*(any(step in name for name in work) for step in ("trace", "backend_compile")))
print(round(fit.beta["estimate"].iloc[0], 4))
"""


def run_python(script, **environment):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", script],
        env={**os.environ, **{name: str(value) for name, value in environment.items()}},
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_other_formulas_on_the_same_data_compile_nothing():
    rng = np.random.default_rng(0)
    animals = pd.DataFrame({"x": rng.normal(size=230), "sex": rng.choice(["F", "M"], 230)})
    design = pm.study_design("Robust", animals, time_intervals=pm.build_time_intervals(5, 2))
    frame = pm.simulate(design, {"S": 0.8, "GammaDoublePrime": 0.2, "p": 0.5}, seed=1)
    data = pm.process_data(frame, "Robust", groups="sex")
    compiled = []

    def count(event, seconds, **_):
        if event.endswith("backend_compile_duration"):
            compiled.append(event)

    def fit_and_read(formulas):
        return str(pm.mark(data, None, formulas))

    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        fit_and_read({})
        assert compiled
        compiled.clear()
        fit_and_read({"S": "~x*sex", "p": {"formula": "~session:time + x", "share": True}})
        fit_and_read({"S": "~time", "GammaPrime": {"fixed": 0}, "f0": "~session*sex"})
        fit_and_read({"S": "~time", "GammaPrime": "~time", "GammaDoublePrime": "~time"})
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert compiled == []


def test_other_intervals_compile_nothing():
    frame = pd.DataFrame({"ch": ["110", "101", "111", "100", "011"], "freq": [5, 3, 6, 9, 4]})
    usual = pm.mark(frame)
    before = set(kernels._compiled)
    doubled = pm.mark(frame, time_intervals=[2, 2])
    assert set(kernels._compiled) == before
    assert doubled.real["estimate"][0] ** 2 == pytest.approx(usual.real["estimate"][0])


@pytest.mark.skipif(sys.platform != "linux", reason="counts Linux's memory maps")
def test_old_kernels_are_freed():
    script = """
import gc, pathlib, pandas as pd, pymark as pm
from pymark.engine.runtime import kernels
kernels.MOST_KERNELS = 2
for occasions in range(1, 5):
    frame = pd.DataFrame({"ch": ["10" * occasions, "11" + "00" * (occasions - 1)]})
    pm.mark(frame, model="Known")
    gc.collect()
    print(pathlib.Path("/proc/self/maps").read_text().count("r-xp 00000000 00:00"))
"""
    maps = list(map(int, run_python(script, PYMARK_CACHE_DIR="off")))
    assert 0 < maps[-1] < 1.5 * maps[1]


@pytest.mark.parametrize(
    "setting",
    [
        lambda: jax.numpy_rank_promotion("raise"),
        lambda: jax.numpy_dtype_promotion("strict"),
        lambda: jax.transfer_guard("disallow"),
        lambda: jax.debug_nans(True),
        jax.disable_jit,
    ],
)
def test_checks_that_a_user_gave_jax_do_not_break_a_fit(setting, monkeypatch):
    monkeypatch.setattr(kernels, "_compiled", type(kernels._compiled)())
    monkeypatch.setenv("PYMARK_CACHE_DIR", "off")
    with setting():
        fit = pm.mark(pd.DataFrame({"ch": ["10", "11"], "freq": [3, 1]}), model="Known")
        assert fit.derived["survival"]["estimate"][0] == pytest.approx(0.75)


def test_a_warning_raised_while_tracing_reaches_the_user(monkeypatch, tmp_path):
    known = REGISTRY["Known", None]

    def likelihood(*arguments):
        warnings.warn("while tracing", DeprecationWarning, stacklevel=1)
        return known.likelihood(*arguments)

    monkeypatch.setenv("PYMARK_CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(REGISTRY, ("Known", None), replace(known, likelihood=likelihood))
    with pytest.warns(DeprecationWarning, match="while tracing"):
        pm.mark(pd.DataFrame({"ch": ["10", "11"], "freq": [3, 1]}), model="Known")


def test_the_users_precision_is_left_alone():
    fit = pm.mark(pd.DataFrame({"ch": ["10", "11"], "freq": [3, 1]}), model="Known")
    assert fit.neg2lnl == pytest.approx(-2 * (3 * np.log(0.75) + np.log(0.25)), abs=1e-9)
    assert jax.numpy.ones(1).dtype == np.float32


def test_the_disk_cache_is_used_and_survives_damage(tmp_path):
    compiled, loaded = ["True", "True", "1.0986"], ["False", "False", "1.0986"]
    assert run_python(FIT, PYMARK_CACHE_DIR=tmp_path) == compiled
    assert run_python(FIT, PYMARK_CACHE_DIR=tmp_path) == loaded
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:-20])
    assert run_python(FIT, PYMARK_CACHE_DIR=tmp_path) == compiled
    assert run_python(FIT, PYMARK_CACHE_DIR=tmp_path) == loaded

    changed = "from pymark.engine.runtime import disk_cache; disk_cache._SOURCE = 'another'"
    assert run_python(changed + FIT, PYMARK_CACHE_DIR=tmp_path) == ["True", "False", "1.0986"]


def test_kernels_that_differ_only_in_an_unused_argument_are_kept_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("PYMARK_CACHE_DIR", str(tmp_path))
    for length in (2, 3):
        arguments = np.ones(1, np.float32), np.ones(length, np.float32)
        lowered = jax.jit(lambda used, unused: used + 1).lower(*arguments)
        kernel = DiskCache(jax.devices()[0]).by_code(lowered, None, lowered.compile)
        assert kernel(*arguments) == 2


def test_a_cache_that_is_off_or_cannot_be_written_is_harmless(tmp_path):
    (tmp_path / "file").touch()
    for setting in ("off", tmp_path / "file" / "cache"):
        assert run_python(FIT, PYMARK_CACHE_DIR=setting, XDG_CACHE_HOME=tmp_path)[-1] == "1.0986"
    assert [each.name for each in tmp_path.iterdir()] == ["file"]


def test_a_cache_that_the_user_gave_jax_is_the_one_used(tmp_path):
    run_python(
        FIT,
        PYMARK_CACHE_DIR=tmp_path / "ours",
        JAX_COMPILATION_CACHE_DIR=tmp_path / "theirs",
        JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0,
    )
    assert any((tmp_path / "theirs").iterdir())
    assert not (tmp_path / "ours").exists()


def test_batches_spread_over_all_devices_and_a_fit_uses_the_chosen_one():
    script = """
import jax, numpy as np, pymark as pm
from pymark.engine.runtime.kernels import _compiled
def used(kernel):
    return sorted({key[2].id for key in _compiled if key[0].__name__ == kernel})
design = pm.study_design("Known", 50, occasions=2)
one = pm.simulation_study(design, {"S": 0.7}, replicates=30, seed=1, device="cpu:1")
assert used("slope") == used("derive") == [1]
spread = pm.simulation_study(design, {"S": 0.7}, replicates=30, seed=1)
assert used("slope") == [0, 1, 2]
np.testing.assert_allclose(spread.estimates["estimate"], one.estimates["estimate"], rtol=1e-10)
_compiled.clear()
str(pm.mark(one.data(0), model="Known", device=jax.devices()[2]))
assert used("slope") == used("derive") == [2]
"""
    run_python(script, JAX_NUM_CPU_DEVICES=3)


def test_an_unknown_device_is_refused():
    with pytest.raises(pm.PymarkError, match="no device 'abacus' here, only cpu:0"):
        pm.mark(pd.DataFrame({"ch": ["10", "11"]}), model="Known", device="abacus")


def lower_for_cuda(request):
    with computing():
        jitted = jax.jit(request.function, static_argnums=0)
        exported = jax.export.export(jitted, platforms=["cuda"])(request.static, *request.arguments)
    assert exported.platforms == ("cuda",)
    assert "custom_call" not in exported.mlir_module()  # which is how a host callback would show


class CapturedError(Exception):
    """Carries a model's kernels out before they are compiled for this machine."""


def capture(requests, device):
    raise CapturedError(requests)


@pytest.mark.some_types
@pytest.mark.parametrize("model", REGISTRY.values(), ids=lambda each: each.name + (each.form or ""))
def test_every_likelihood_lowers_for_cuda(model, monkeypatch):
    design = pm.study_design(animals=20, **layout(model, (2, 2), 4))
    monkeypatch.setattr(pages, "compile_kernels", capture)
    with pytest.raises(CapturedError) as caught:
        pm.mark(design._data)
    for request in caught.value.args[0]:
        lower_for_cuda(request)


def test_the_kernels_of_batches_and_results_lower_for_cuda(monkeypatch):
    seen, compile_kernels = {}, kernels.compile_kernels

    def record(requests, device):
        seen.update({each.function.__name__: each for each in requests})
        return compile_kernels(requests, device)

    for module in (kernels, pages):
        monkeypatch.setattr(module, "compile_kernels", record)
    pm.simulation_study(
        pm.study_design("Closed", 80, occasions=4), {"p": 0.4}, replicates=4, seed=1
    )
    assert set(seen) == {"slope", "curvature", "group_slopes", "derive"}
    for request in seen.values():
        lower_for_cuda(request)

"""Kernels are compiled once, kept on disk, and fit for any device."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import pymark as pm
from pymark.engine import batch, objective, runtime
from pymark.models.declaration import REGISTRY

pytestmark = pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
FIT = """
import jax, pandas as pd, pymark as pm
hits = []
jax.monitoring.register_event_listener(lambda name, **_: hits.append(name.endswith("/cache_hits")))
before = dict(jax.config.values)
fit = pm.mark(pd.DataFrame({"ch": ["10", "11"], "freq": [3, 1]}), model="Known")
assert dict(jax.config.values) == before
print(sum(hits), round(fit.beta["estimate"].iloc[0], 4))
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


def test_the_users_precision_is_left_alone():
    fit = pm.mark(pd.DataFrame({"ch": ["10", "11"], "freq": [3, 1]}), model="Known")
    assert fit.neg2lnl == pytest.approx(-2 * (3 * np.log(0.75) + np.log(0.25)), abs=1e-9)
    assert jax.numpy.ones(1).dtype == np.float32


def test_the_disk_cache_is_used_and_survives_damage(tmp_path):
    assert run_python(FIT, PYMARK_CACHE_DIR=tmp_path) == ["0", "1.0986"]
    assert run_python(FIT, PYMARK_CACHE_DIR=tmp_path) == ["2", "1.0986"]
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert run_python(FIT, PYMARK_CACHE_DIR=tmp_path) == ["0", "1.0986"]
    run_python(FIT, PYMARK_CACHE_DIR=tmp_path)
    assert run_python(FIT, PYMARK_CACHE_DIR=tmp_path)[0] == "2"


def test_a_cache_that_is_off_or_cannot_be_written_is_harmless(tmp_path):
    (tmp_path / "file").touch()
    for setting in ("off", tmp_path / "file" / "cache"):
        assert run_python(FIT, PYMARK_CACHE_DIR=setting, XDG_CACHE_HOME=tmp_path)[1] == "1.0986"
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
from pymark.engine.runtime import _compiled
def used(kernel):
    return sorted({key[2].id for key in _compiled if key[0].__name__ == kernel})
design = pm.study_design("Known", 50, occasions=2)
one = pm.simulation_study(design, {"S": 0.7}, replicates=30, seed=1, device="cpu:1")
assert used("batch_slope") == [1]
spread = pm.simulation_study(design, {"S": 0.7}, replicates=30, seed=1)
assert used("batch_slope") == [0, 1, 2]
np.testing.assert_allclose(spread.estimates["estimate"], one.estimates["estimate"], rtol=1e-10)
pm.mark(one.data(0), model="Known", device=jax.devices()[2])
assert used("slope") == [2]
"""
    run_python(script, JAX_NUM_CPU_DEVICES=3)


def test_an_unknown_device_is_refused():
    with pytest.raises(pm.PymarkError, match="no device 'abacus' here, only cpu:0"):
        pm.mark(pd.DataFrame({"ch": ["10", "11"]}), model="Known", device="abacus")


def lower_for_cuda(request):
    with runtime.computing():
        jitted = jax.jit(request.function, static_argnums=0)
        exported = jax.export.export(jitted, platforms=["cuda"])(request.static, *request.arguments)
    assert exported.platforms == ("cuda",)
    assert "custom_call" not in exported.mlir_module()  # which is how a host callback would show


class CapturedError(Exception):
    """Carries a model's kernels out before they are compiled for this machine."""


def capture(requests, device):
    raise CapturedError(requests)


@pytest.mark.parametrize("model", REGISTRY.values(), ids=lambda each: each.name + (each.form or ""))
def test_every_likelihood_lowers_for_cuda(model, monkeypatch):
    history = model.history
    design = pm.study_design(
        model.name,
        20,
        occasions=4,
        form=model.form,
        time_intervals=[0, 1, 0] if history.periods == "robust" else None,
        strata_labels="AB" if "strata_labels" in history.arguments else None,
        recovery_labels="12" if "recovery_labels" in history.arguments else None,
    )
    monkeypatch.setattr(objective, "compile_kernels", capture)
    with pytest.raises(CapturedError) as caught:
        pm.mark(design._data)
    for request in caught.value.args[0]:
        lower_for_cuda(request)


def test_the_kernels_of_batches_and_results_lower_for_cuda(monkeypatch):
    seen, compile_kernels = {}, runtime.compile_kernels

    def record(requests, device):
        seen.update({each.function.__name__: each for each in requests})
        return compile_kernels(requests, device)

    for module in (runtime, batch):
        monkeypatch.setattr(module, "compile_kernels", record)
    pm.simulation_study(
        pm.study_design("Closed", 80, occasions=4), {"p": 0.4}, replicates=4, seed=1
    )
    assert set(seen) == {"batch_slope", "batch_curvature", "link_slopes", "derive"}
    for request in seen.values():
        lower_for_cuda(request)

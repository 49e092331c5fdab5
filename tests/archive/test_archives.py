import io
import json
import os
import random
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymark as pm
from pymark import limits

FORMULA, PIMS = (Path(__file__).parent / f"version1/{n}.pymark" for n in ("formula", "pims"))
STORED = Path(__file__).parent / "version2/formula.pymark"


def rewritten(source, target, change=None, members=None):
    """A copy of an archive, with its manifest changed in place and some members replaced."""
    with zipfile.ZipFile(source) as zipped:
        content = {name: zipped.read(name) for name in zipped.namelist()}
    manifest = json.loads(content["manifest.json"])
    if change:
        change(manifest)
    content |= {"manifest.json": json.dumps(manifest)} | (members or {})
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, raw in content.items():
            zipped.writestr(name, raw)
    return target


def first_fit(manifest):
    return manifest["content"]["fits"][0]


@pytest.mark.parametrize("kind", ["formulas", "pims"])
def test_a_loaded_fit_is_the_original(tmp_path, kind):
    data = pm.load(FORMULA).data
    if kind == "pims":
        fit = pm.PimModel(data, {"Phi": 1, "p": 2}, [[1, "weight", 0], [0, 0, 1]]).fit()
    else:
        fixed = {"time": np.array([2002]), "value": np.float32(0.5)}
        model = {"Phi": "~poly(weight, 2)", "p": {"formula": "~sex", "fixed": fixed}}
        fit = pm.adjust_parameter_count(pm.mark(data, None, model, chat=2, model_name="mine"), 9)
    fit.save(tmp_path / "a")
    loaded = pm.load(tmp_path / "a")
    assert (repr(loaded), loaded.aicc) == (repr(fit), fit.aicc)
    pd.testing.assert_frame_equal(loaded.beta_vcv, fit.beta_vcv, check_exact=True)
    at = pd.DataFrame({"weight": [15.0, 25]})
    pd.testing.assert_frame_equal(*(pm.covariate_predictions(x, "Phi", at) for x in (loaded, fit)))


def test_a_set_holds_its_data_once(tmp_path):
    frame = pm.load(FORMULA).data.source
    fits = {"a": pm.mark(frame), "b": pm.mark(frame, None, {"p": "~Time"})}
    models = pm.adjust_chat(pm.collect_models(fits), 1.5)
    models.save(tmp_path / "a")
    loaded = pm.load(tmp_path / "a")
    pd.testing.assert_frame_equal(loaded.table, models.table, check_exact=True)
    pd.testing.assert_frame_equal(pm.model_average(loaded, "p"), pm.model_average(models, "p"))
    assert loaded["a"].data is loaded["b"].data


def test_arguments_changed_after_fitting_are_not_saved(tmp_path):
    intervals = [1, 1, 1, 1]
    fit = pm.mark(pm.load(FORMULA).data.source, time_intervals=intervals)
    intervals[0] = 5
    fit.save(tmp_path / "a")
    assert pm.load(tmp_path / "a").data.study.times == (1, 2, 3, 4, 5)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "a").write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(pm.PymarkError, match="No space left"):
        pm.load(FORMULA).save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"earlier")


def test_files_that_are_no_archive(tmp_path):
    (tmp_path / "text").write_text("ch\n101\n")
    (tmp_path / "cut").write_bytes(FORMULA.read_bytes()[:5000])
    rewritten(FORMULA, tmp_path / "newer", lambda manifest: manifest.update(version=3, content=0))
    rewritten(FORMULA, tmp_path / "zip", lambda manifest: manifest.clear())
    messages = {
        "text": "not a pymark archive",
        "zip": "not a pymark archive",
        "cut": "damaged",
        "newer": "version 3 archive, from a newer release",
        "absent": "cannot be opened",
        "": "no checkpoint",
    }
    for name, message in messages.items():
        with pytest.raises(pm.PymarkError, match=message):
            pm.load(tmp_path / name)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: first_fit(m)["model"]["model_parameters"].update(Phi="~weight+age"),
        lambda m: first_fit(m)["model"]["model_parameters"]["p"].update(link="loglog"),
        lambda m: first_fit(m)["model"]["model_parameters"]["p"]["fixed"].update(value=0.61),
        lambda m: m["content"]["data"][0]["arguments"].update(time_intervals=[1, 1, 2, 3]),
        lambda m: m["content"]["design_data"][0]["p"]["values"].__setitem__(
            -1, {"kind": "array", "values": [True, False, False, True, True] * 4}
        ),
    ],
)
def test_another_design_is_noticed(tmp_path, change):
    with pytest.raises(pm.PymarkError, match=r"does not give the design|does not have"):
        pm.load(rewritten(FORMULA, tmp_path / "a", change))


def test_no_code_is_run(tmp_path):
    marker = tmp_path / "ran"
    code = f"open({str(marker)!r}, 'w')"

    class Pickled:
        def __reduce__(self):
            return open, (str(marker), "w")

    for formula in ("~I(weight + {})", "~{{{}}}", "~poly(weight, 2, raw={})", "~weight + {}"):

        def change(manifest, formula=formula):
            first_fit(manifest)["model"]["model_parameters"]["Phi"] = formula.format(code)

        with pytest.raises(pm.PymarkError, match="cannot be loaded"):
            pm.load(rewritten(FORMULA, tmp_path / "a", change))
    with pytest.raises(pm.PymarkError, match="cannot be loaded"):
        pm.load(
            rewritten(
                PIMS,
                tmp_path / "a",
                lambda m: first_fit(m)["model"]["pims"].update(expressions=[code]),
            )
        )
    np.save(pickled := io.BytesIO(), np.array([Pickled()]), allow_pickle=True)
    with pytest.raises(pm.PymarkError, match="holds object"):
        pm.load(rewritten(FORMULA, tmp_path / "a", members={"arrays/0.npy": pickled.getvalue()}))
    assert not marker.exists()


def test_oversized_archives_are_refused(tmp_path, monkeypatch):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(claim := io.BytesIO(), header)
    with pytest.raises(pm.PymarkError, match="size that it declares"):
        pm.load(rewritten(FORMULA, tmp_path / "a", members={"arrays/0.npy": claim.getvalue()}))
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", limits.ARCHIVE_BYTES._replace(most=10**6))
    with pytest.raises(pm.PymarkError, match="unpacked bytes exceed"):
        pm.load(rewritten(FORMULA, tmp_path / "a", members={"arrays/0.npy": bytes(2 * 10**6)}))


@pytest.mark.parametrize("source", [FORMULA, STORED], ids=["version 1", "version 2"])
def test_any_damage_gives_the_same_fit_or_an_error(tmp_path, source):
    rng, raw, want = random.Random(1), source.read_bytes(), pm.load(FORMULA).beta
    refused = 0
    for _ in range(100):
        damaged = bytearray(raw)
        damaged[rng.randrange(len(raw))] ^= 1 << rng.randrange(8)
        (tmp_path / "a").write_bytes(damaged)
        try:
            pd.testing.assert_frame_equal(pm.load(tmp_path / "a").beta, want)
        except pm.PymarkError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize("source", [FORMULA, PIMS])
def test_any_manifest_gives_a_fit_or_an_error(tmp_path, source):
    rng = random.Random(2)

    def change(node):
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if isinstance(node[key], dict | list) and node[key] and rng.random() < 0.85:
            return change(node[key])
        node[key] = rng.choice([None, -1, 10**30, 0.5, "x", [], {}, {"$": "x"}, [[1]]])
        return None

    for _ in range(80):
        try:
            fit = pm.load(rewritten(source, tmp_path / "a", lambda m: change(m["content"])))
        except pm.PymarkError:
            continue
        assert fit.beta.estimate.notna().all()

"""An archive holds its design, so no later correction can lock it."""

import pickle
import zipfile
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, birds, closed_fit, movers, quietly

import pymark as pm
from pymark import processing
from pymark.archive import shelf
from pymark.archive.saved_fits import Archive, Saved, restore, save
from pymark.design.design import Design
from pymark.design.formula import Formula
from pymark.design.from_formulas import FormulaCompiler
from pymark.design.from_pims import PimStatement
from pymark.design.identity import identity, same_numbers
from pymark.design.statement import FormulaModel
from pymark.models.declaration import REGISTRY
from pymark.results.model_results import fitted_of

FITS = {
    "covariates": lambda: bird_fit("~sex+poly(weight,2)+rain", "~colour+temp"),
    "states": lambda: quietly(*movers(), model_parameters={"Psi": "~distance"}),
    "shared": lambda: closed_fit("Closed", "~time"),
    "pims": lambda: pm.PimModel(
        birds()[0], {"Phi": 1, "p": 2}, [[1, "weight", 0], [0, 0, 1]]
    ).fit(),
}
WEIGHTS = {"weight": [15.0, 25.0]}


def saved(fit, tmp_path):
    fit.save(tmp_path / "fit")
    return tmp_path / "fit"


def tables(fit):
    return [fit.beta, fit.real, fit.design_matrix, *fit.derived.values(), *fit.pims().values()]


def refuse(*arguments, **options):
    raise pm.PymarkError("A later release refuses this.")


@pytest.mark.parametrize("kind", FITS)
def test_every_table_comes_from_what_is_stored(tmp_path, monkeypatch, kind):
    fit = FITS[kind]()
    path, text, wanted = saved(fit, tmp_path), repr(fit), tables(fit)
    monkeypatch.setattr(processing, "_process", refuse)
    monkeypatch.setattr(FormulaCompiler, "__init__", refuse)
    monkeypatch.setattr(PimStatement, "_check_sizes", refuse)
    monkeypatch.setattr(Design, "__post_init__", refuse)
    for name in ("sample_size", "saturated"):
        monkeypatch.setitem(vars(fit.data.model), name, refuse)
    loaded = pm.load(saved(pm.load(path), tmp_path))
    assert (repr(loaded), loaded.deviance) == (text, fit.deviance)
    for found, table in zip(tables(loaded), wanted, strict=True):
        pd.testing.assert_frame_equal(found, table, check_exact=True)


@pytest.mark.parametrize("kind", ["covariates", "pims"])
def test_a_loaded_fit_predicts_and_travels(tmp_path, kind):
    fit = FITS[kind]()
    loaded = pickle.loads(pickle.dumps(pm.load(saved(fit, tmp_path))))
    pd.testing.assert_frame_equal(
        *(pm.covariate_predictions(each, "Phi", WEIGHTS) for each in (loaded, fit))
    )
    pd.testing.assert_frame_equal(*(pm.simulate(each, seed=1) for each in (loaded, fit)))


@pytest.mark.parametrize("change", ["refused", "columns", "covariates"])
def test_a_changed_formula_stops_predictions_alone(tmp_path, monkeypatch, change):
    fit, compile_formula = bird_fit("~sex+weight"), Formula.__init__

    def changed(self, *arguments, **options):
        compile_formula(self, *arguments, **options)
        if change == "columns":
            self.matrix[:, 1:] *= 1.001
        for covariate in self.covariates * (change == "covariates"):
            covariate.values[:] += 0.01

    monkeypatch.setattr(Formula, "__init__", refuse if change == "refused" else changed)
    loaded = pm.load(saved(fit, tmp_path))
    with pytest.raises(pm.PymarkError, match=r"no values at other covariates.*Fit it again"):
        pm.covariate_predictions(loaded, "Phi", WEIGHTS)
    pd.testing.assert_frame_equal(loaded.real, fit.real)
    pd.testing.assert_frame_equal(*(pm.model_average([x], "Phi") for x in (loaded, fit)))


def test_a_set_holds_what_its_models_share_once(tmp_path):
    def size(*formulas):
        path = saved(pm.collect_models([bird_fit(each, "~temp") for each in formulas]), tmp_path)
        with zipfile.ZipFile(path) as zipped:
            return sum(each.file_size for each in zipped.infolist())

    covariates = fitted_of(bird_fit("~1", "~temp")).design.covariates.values
    assert size("~1", "~sex") - size("~1") < covariates.nbytes


def test_new_fields_take_their_defaults_and_unknown_ones_are_refused(monkeypatch):
    @dataclass(frozen=True)
    class Later:
        old: np.ndarray
        new: int = 7

    monkeypatch.setitem(shelf.CLASSES, "thing", Later)
    reader = shelf.ShelfReader({})
    assert reader.value({"@": "thing", "value": {"old": 1}}) == Later(1, 7)
    for plain in ({"@": "thing", "value": {"old": 1, "newer": 2}}, {"@": "Popen", "value": {}}):
        with pytest.raises(pm.PymarkError, match="newer release"):
            reader.value(plain)
    with pytest.raises(TypeError, match="Later is not among"):
        shelf.ShelfWriter().plain(Later(1))


def test_a_type_that_this_release_lacks(tmp_path, monkeypatch):
    path = saved(bird_fit(), tmp_path)
    monkeypatch.delitem(REGISTRY, ("CJS", None))
    with pytest.raises(pm.PymarkError, match="unknown type CJS"):
        pm.load(path)


@pytest.mark.parametrize(
    "formula",
    ["~offset(weight/20+rain/500)+(1|time)+(0+weight|sex:time)", "~(1|colour)+(1|animal)"],
)
@pytest.mark.filterwarnings("ignore:.*levels:pymark.PymarkWarning")
def test_offsets_and_random_terms_are_stored(tmp_path, monkeypatch, formula):
    model = FormulaModel(FormulaCompiler(*birds()), {"Phi": formula})
    solution = replace(fitted_of(bird_fit()).solution, beta=np.zeros(len(model.design.beta_names)))
    save(tmp_path / "a", Archive(False, [Saved("a", model, solution)], {}))
    design = restore(tmp_path / "a").fits[0].statement.design
    assert same_numbers(design, model.design)
    assert identity(design) == identity(model.design)

    def compare(given):
        rows = np.array([0, 7])
        for function in ("rows_at", "offset_at", "effects_at"):
            found, wanted = (getattr(x.blocks["Phi"], function) for x in (design, model.design))
            np.testing.assert_allclose(found(rows, given), wanted(rows, given))

    with monkeypatch.context() as patch:
        patch.setattr(Formula, "__init__", refuse)
        compare({})
    compare({"weight": np.array([15.0, 25.0]), "colour": np.array(["_red"] * 2, dtype=object)})


def test_reals_stay_at_the_covariates_that_an_input_file_chose(tmp_path, monkeypatch):
    fitted = fitted_of(FITS["pims"]())
    fit = pm.Fit(replace(fitted, statement=replace(fitted.statement, reported_at={"weight": 30})))
    path, real = saved(fit, tmp_path), fit.real
    assert real.estimate[0] > pm.Fit(fitted).real.estimate[0]
    monkeypatch.setattr(PimStatement, "_check_sizes", refuse)
    pd.testing.assert_frame_equal(pm.load(path).real, real)

"""`model_average`, against its formulas."""

from dataclasses import replace

import numpy as np
import pytest
from example_fits import bird_fit, birds, closed, closed_fit, known_fates, movers, quietly

import pymark as pm
from pymark import PymarkError, PymarkWarning, model_average
from pymark.results.model_results import fitted_of


def by_hand(models, tables):
    values, errors = (np.array([table[name] for table in tables]) for name in ("estimate", "se"))
    mean = models.weights @ values
    return mean, np.nan_to_num(errors) ** 2 + (values - mean) ** 2


def test_both_formulas_for_the_unconditional_error():
    models = pm.collect_models([bird_fit("~sex"), bird_fit("~rain"), bird_fit("~1")])
    mean, squares = by_hand(models, [pm.get_real(fit, "Phi") for fit in models])
    table, vcv = model_average(models, "Phi", vcv=True)
    assert table.estimate.tolist() == pytest.approx(mean)
    assert table.se.tolist() == pytest.approx(np.sqrt(models.weights @ squares))
    older = model_average(models.fits, "Phi", revised=False)
    assert older.se.tolist() == pytest.approx(models.weights @ np.sqrt(squares))
    assert np.diag(vcv) == pytest.approx(table.se**2)
    assert np.linalg.eigvalsh(vcv).min() > -1e-12


def test_abundance_keeps_its_interval_above_the_animals_seen():
    models = pm.collect_models([closed_fit("Huggins"), closed_fit("Huggins", "~Time")])
    mean, squares = by_hand(models, [fit.derived["N"] for fit in models])
    (row,) = model_average(models, "N").itertuples()
    seen = len(models[0].data.frame)
    assert [row.estimate, row.se] == pytest.approx([*mean, *np.sqrt(models.weights @ squares)])
    assert (row.lcl - seen) * (row.ucl - seen) == pytest.approx((row.estimate - seen) ** 2)


def test_a_model_without_the_covariate_adds_its_flat_line():
    models = pm.collect_models({"with": bird_fit("~rain"), "without": bird_fit()})
    sloped = pm.covariate_predictions(models["with"], "Phi", {"rain": [0, 900]}).estimate
    weight = models.table.set_index("model").weight["with"]
    expected = weight * sloped + (1 - weight) * models["without"].real.estimate[0]
    found = pm.covariate_predictions(models, "Phi", {"rain": [0, 900]})
    assert found.estimate.tolist() == pytest.approx(expected.tolist())


def test_other_pims_and_coarser_groups_line_up():
    data = birds()[0]
    coarse = quietly(
        data.source,
        model_parameters={"Phi": "~time"},
        design_parameters={"Phi": {"pim_type": "time"}},
    )
    found, expected = (
        model_average([each, bird_fit("~sex")], "Phi") for each in (coarse, bird_fit("~time"))
    )
    assert found.estimate.tolist() == pytest.approx(expected.estimate.tolist(), rel=1e-5)
    assert found.sex.tolist() == expected.sex.tolist()


def test_a_group_of_one_model_sets_the_individual_covariate_of_another():
    ungrouped = quietly(birds()[0].source, model_parameters={"Phi": "~sex"})
    for data in (None, {"sex": ["M", "F"]}, {}):
        found, expected = (
            model_average([each, bird_fit("~rain")], "Phi", data)
            for each in (ungrouped, bird_fit("~sex"))
        )
        assert found.sex.tolist() == expected.sex.tolist()
        assert found[["estimate", "se"]].to_numpy() == pytest.approx(
            expected[["estimate", "se"]].to_numpy(), rel=1e-5
        )


def test_groups_of_one_name_must_be_the_same_groups():
    frame = birds()[0].source
    swapped = frame.assign(sex=frame.sex.map({"F": "M", "M": "F"}))
    with pytest.raises(PymarkError, match="other members"):
        model_average([bird_fit("~sex"), quietly(swapped, groups="sex")], "Phi")


def test_a_total_is_not_averaged_with_the_abundance_of_each_group():
    frame = closed("Huggins").source
    grouped = quietly(frame.assign(half=frame.index % 2), model="Huggins", groups="half")
    with pytest.raises(PymarkError, match="no N for each group"):
        model_average([grouped, closed_fit("Huggins")], "N")


def test_a_covariate_that_was_rescaled_between_models_cannot_be_set():
    def with_weight(frame):
        fit = quietly(frame, groups="sex", model_parameters={"Phi": "~sex+weight"})
        return [fit, bird_fit("~weight")]

    frame = birds()[0].source
    assert len(model_average(with_weight(frame[::-1]), "Phi", {"weight": 20})) == 2
    fits = with_weight(frame.assign(weight=frame.weight - 20))
    assert "weight" not in model_average(fits, "Phi", {"sex": "F"})
    with pytest.raises(PymarkError, match="'weight' differs"):
        model_average(fits, "Phi", {"weight": 20})


def test_a_column_that_differs_between_models_cannot_be_set():
    data, ddl = birds()
    other = ddl | {"Phi": ddl["Phi"].assign(rain=np.sqrt(ddl["Phi"].rain))}
    fits = [bird_fit("~rain"), quietly(data, other, model_parameters={"Phi": "~rain"})]
    assert "rain" not in model_average(fits, "Phi")
    with pytest.raises(PymarkError, match="differs between the design data"):
        model_average(fits, "Phi", {"rain": 200})


def test_a_confounded_value_is_left_out_and_said_to_be():
    sound = bird_fit("~time")
    models = pm.collect_models([sound, bird_fit("~time", "~time")])
    with pytest.warns(PymarkWarning, match="confounded in Phi"):
        table = model_average(models, "Phi", {"time": [4, 5]})
    assert table.note.tolist() == ["", f"confounded in {models.weights[1]:.1%} of the weight"]
    assert table.estimate[1] == pytest.approx(sound.real.estimate[4])


def test_an_average_mostly_on_a_boundary_has_no_error():
    fits = [quietly(known_fates(), model_parameters={"S": each}) for each in ("~time", "~1")]
    with pytest.warns(PymarkWarning, match="on a boundary"):
        table = model_average(fits, "S")
    assert table.se.isna().tolist() == [False, True, False]
    assert table.note[1].startswith("boundary in")


def test_a_model_that_has_not_converged_is_left_out():
    fit = bird_fit("~weight")
    fitted = fitted_of(fit)
    stalled = pm.Fit(replace(fitted, solution=replace(fitted.solution, stationary=False)))
    with pytest.warns(PymarkWarning) as caught:
        table = model_average([stalled, bird_fit()], "p")
    assert any("Left out" in str(each.message) for each in caught)
    assert table.estimate[0] == bird_fit().real.estimate[1]
    with pytest.raises(PymarkError, match="nothing to average"), pytest.warns(PymarkWarning):
        model_average([stalled], "p")


def test_names_are_checked():
    fits = [closed_fit("Huggins"), closed_fit("Huggins", "~Time")]
    with pytest.raises(PymarkError, match="Did you mean 'p_star'"):
        model_average(fits, "pstar")
    with pytest.raises(PymarkError, match="derived value, which cannot be set by 'weight'"):
        model_average(fits, "N", {"weight": 1})


def test_other_subtracted_states_and_bins_line_up():
    data, ddl = movers()
    options = {"Psi": {"subtract_stratum": list("BBB")}, "S": {"age_bins": [0, 0.5, 9]}}
    usual, other = quietly(data, ddl), quietly(data, design_parameters=options)
    with pytest.warns(PymarkWarning, match="twice"):
        models = pm.collect_models([usual, other])
    expected = pm.get_real(models[0], "Psi").estimate.tolist()
    assert model_average(models, "Psi").estimate.tolist() == pytest.approx(expected, abs=1e-6)
    assert set(model_average(models, "S").age) == {0, 1, 2}


def test_abundance_is_averaged_across_model_types():
    models = pm.collect_models([closed_fit("Closed"), closed_fit("FullHet", "~mixture")])
    mean, _ = by_hand(models, [fit.derived["N"] for fit in models])
    assert model_average(models, "N").estimate[0] == pytest.approx(mean[0], rel=1e-12)
    with pytest.raises(PymarkError, match="other cells"):
        model_average(models, "p")

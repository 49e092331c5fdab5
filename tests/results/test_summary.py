"""How a fit prints, and how its real values are labelled."""

import pytest
from example_fits import bird_fit, birds, closed_fit, movers, quietly

import pymark as pm

RESULTS = ["parameter", "estimate", "se", "lcl", "ucl", "fixed", "note"]


def test_the_summary_has_the_scores_and_every_table():
    fit = closed_fit("Closed")
    text = str(fit)
    for part in (fit.name, f"AICc {fit.aicc:.3f}", f"{fit.neg2lnl:.3f}", "f0:(Intercept)"):
        assert part in text
    assert f"{fit.derived['N'].se[0]:.4f}" in text
    assert "estimable" not in text


def test_the_summary_tells_of_confounding_chat_and_columns():
    text = repr(bird_fit("~time", "~time", chat=1.5))
    assert "10 parameters (9 estimable)" in text
    assert "QAICc" in text
    assert "Warning: Confounded" in text
    assert "temp1 at time 1 ... temp5 at time 5" in repr(bird_fit("~temp"))


def test_long_tables_and_names_fit_a_terminal():
    fit = bird_fit("~sex*time+age", "~sex*time", model_name="a long name " * 20)
    lines = repr(fit).splitlines()
    assert max(map(len, lines)) <= 100
    assert "... and 24 more in fit.real" in lines


def test_html_escapes_labels():
    page = bird_fit("~colour", model_name="<script>x</script>")._repr_html_()
    assert "&lt;b&gt;grey" in page
    assert "<b>grey" not in page
    assert "<script>" not in page


@pytest.mark.parametrize(
    ("phi", "labels", "rows"),
    [
        ("~1", [], 1),
        ("~sex", ["sex"], 2),
        ("~age+time", ["time", "age"], 15),
        ("~rain", ["time", "rain"], 5),
        ("~temp", ["time"], 5),
        ({"formula": "~sex", "fixed": {"time": [2], "value": 0.5}}, ["sex", "time"], 4),
    ],
)
def test_real_values_have_the_labels_that_tell_them_apart(phi, labels, rows):
    real = bird_fit(phi).real
    assert [name for name in real if name not in RESULTS] == labels
    assert (real.parameter == "Phi").sum() == rows


def test_a_group_whose_value_is_constant_is_listed_once():
    fit = pm.PimModel(birds()[0], {"Phi": [[1] * 5, [2, 3, 4, 5, 5]], "p": 6}).fit()
    real = fit.real.query("parameter == 'Phi'")
    assert real.sex.tolist() == ["F", *"MMMMM"]
    assert real.time.isna().tolist() == [True] + [False] * 5


def test_transitions_are_listed_by_both_states():
    real = quietly(*movers(), model_parameters={"Psi": "~1"}).real.query("parameter == 'Psi'")
    assert (real.stratum + real.tostratum).tolist() == ["AB", "AC", "BA", "BC", "CA", "CB"]


def test_a_model_in_pims_is_labelled_and_predicted_alike():
    data = birds()[0]
    matrix = [[1, "weight", 0], [0, 0, 1]]
    fit = pm.PimModel(data, {"Phi": 1, "p": 2}, matrix, links="logit").fit()
    found, expected = (
        pm.covariate_predictions(each, "Phi", {"weight": [17, 23]})
        for each in (fit, bird_fit("~weight"))
    )
    assert found.se.tolist() == pytest.approx(expected.se.tolist(), rel=1e-4)
    assert "mean of weight" in repr(fit)


def test_numbered_columns_in_a_design_matrix_are_one_covariate():
    matrix = [*([1, f"temp{k}", 0] for k in range(1, 6)), [0, 0, 1]]
    fit = pm.PimModel(birds()[0], {"Phi": [1, 2, 3, 4, 5], "p": 6}, matrix, links="logit").fit()
    for data in ({"temp": [0, 6]}, {"temp4": [0, 6]}, {"sex": "F"}):
        found, expected = (
            pm.covariate_predictions(x, "Phi", data) for x in (fit, bird_fit("~temp"))
        )
        assert found.se.tolist() == pytest.approx(expected.se.tolist(), rel=1e-4)


def test_a_continuous_design_covariate_is_rounded_in_the_labels():
    data = birds()[0]
    ddl = pm.make_design_data(data)
    ddl["Phi"]["rain"] = ddl["Phi"]["Time"] / 7
    assert "rain=0.1428571]" in str(pm.mark(data, ddl, {"Phi": "~rain"}))

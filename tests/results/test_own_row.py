"""A prediction depends on its own row of the request, and on the columns that the model uses."""

import warnings

import numpy as np
import pandas as pd
import pytest
from example_fits import bird_fit, birds
from matplotlib.figure import Figure

import pymark as pm

pytestmark = pytest.mark.filterwarnings("ignore:.*(at its mean|does not depend)")

REQUESTS = [
    ("~Time+rain", {"Time": [0, 7, 4, 1.5]}),
    ("~Time*sex+temp", {"Time": [2.5, 3, 0], "sex": ["F", "M", "F"]}),
    ("~Age+Time+rain", {"Age": [0, 0.5, 1, 9], "Time": [2, 2, 2.5, 8]}),
    ("~scale(weight)+rain", {"weight": [15, 20, 31], "time": [1, 1, 4]}),
    ("~weight+time", {"weight": [15, 20, 31], "cohort": [1, np.nan, 4]}),
]


@pytest.mark.parametrize(("formula", "columns"), REQUESTS)
@pytest.mark.parametrize("averaged", [False, True])
def test_rows_together_give_what_they_give_alone(formula, columns, averaged):
    fit, rows = bird_fit(formula), pd.DataFrame(columns)
    models = [fit, bird_fit("~sex")] if averaged else fit
    predict = pm.model_average if averaged else pm.covariate_predictions
    together = predict(models, "Phi", rows)
    alone = pd.concat([predict(models, "Phi", rows.iloc[[k]]) for k in range(len(rows))])
    np.testing.assert_allclose(together[["estimate", "se"]], alone[["estimate", "se"]])


def test_a_point_of_a_figure_does_not_move_with_the_others():
    def drawn(times):
        ax = bird_fit("~Time+rain").plot("Phi", "Time", at={"Time": times}, ax=Figure().subplots())
        return ax.lines[0].get_ydata()

    assert drawn([0, 1, 4, 7])[:3] == pytest.approx(drawn([0, 1, 4]))


def test_a_trend_that_is_not_smooth_says_so():
    with pytest.warns(pm.PymarkWarning, match="rain is at a cell's own value"):
        pm.covariate_predictions(bird_fit("~Time+rain"), "Phi", {"Time": [0, 0.5, 1]})


def test_only_a_gap_in_a_column_that_the_model_uses_is_refused():
    fit, rows = bird_fit("~weight"), birds()[0].frame[["weight", "sex", "temp1", "colour"]].head(4)
    expected = pm.covariate_predictions(fit, "Phi", rows[["weight"]]).estimate
    gappy = rows.copy()
    gappy.iloc[1, 1:] = np.nan
    assert pm.covariate_predictions(fit, "Phi", gappy).estimate.tolist() == pytest.approx(expected)
    for name in ("sex", "temp1", "colour"):
        with pytest.raises(pm.PymarkError, match=f"{name} has a missing value"):
            pm.covariate_predictions(bird_fit(f"~{name}"), "Phi", gappy[[name]])


def test_a_covariate_of_an_offset_is_read_like_any_other():
    fit = bird_fit("~offset(temp/10)")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = pm.covariate_predictions(fit, "Phi", {"temp3": [0, 5]})
    assert found.time.tolist() == [3, 3]
